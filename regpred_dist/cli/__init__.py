"""The `regpred` command. Each command imports what it needs, so that `--help` answers at once."""

import logging
import os
import sys
from collections.abc import Callable
from typing import Any

import typer
from typer.core import TyperCommand, TyperGroup

from .. import ForecastError, InputError, StorageError, __version__
from .data import data
from .forecast import forecast
from .holdout import holdout
from .messages import show_log
from .risk import risk
from .runs import debug, drop, report, status, withdraw
from .sweep import sweep

_EXAMPLES: dict[Callable[..., None], str] = {
    sweep: "--pair EUR/USD --model regpred --model garcht --out runs/usd",
    report: "runs/usd --baseline garcht --since 2020-01-01",
    holdout: "runs/usd --model regpred",
    forecast: "--from runs/usd --model regpred --data today.csv",
    withdraw: "runs/usd --cutoff 2026-03-02",
    risk: "flows.csv --home EUR --out runs/risk",
    status: "runs/usd",
    drop: "runs/usd --model garcht",
    debug: "runs/usd --model Mine --pdb",
    data: "rates.csv",
}


class _PlainFlags:
    """Keeps `--help` from showing a type beside a flag that takes no value."""

    def get_params(self, context: Any) -> list[Any]:
        parameters: list[Any] = super().get_params(context)  # type: ignore[misc]
        for flag in (each for each in parameters if getattr(each, "is_flag", False)):
            flag.metavar = ""
        return parameters


_Group, _Command = (type(x.__name__, (_PlainFlags, x), {}) for x in (TyperGroup, TyperCommand))
app = typer.Typer(
    cls=_Group, add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False
)
for command, example in _EXAMPLES.items():
    app.command(cls=_Command, epilog=f"Example: regpred {command.__name__} {example}")(command)


def _print_version(wanted: bool) -> None:
    if wanted:
        print(__version__)
        raise typer.Exit


@app.callback()
def _about(
    version: bool = typer.Option(
        False, "--version", callback=_print_version, is_eager=True, help="Show the version."
    ),
) -> None:
    """Backtest forecasters of market series, choose one, forecast with it, and measure risk.

    Exit status: 0 all done, 1 some window or series failed, 2 bad input or usage, 130 interrupted.
    """


def _fix_hash_seed() -> None:
    """Start again with the hash seed that models' processes have, if a user's file may be loaded.

    The order of a set of strings depends on that seed, and so may what the file computes.
    """
    words = sys.argv[1:]
    is_own_process = bool(words) and sys.orig_argv[-len(words) :] == words
    may_load = any(word.startswith(("--model", "--from", "--preset")) for word in words)
    if is_own_process and may_load and os.environ.get("PYTHONHASHSEED") != "0":
        os.environ["PYTHONHASHSEED"] = "0"
        os.execv(sys.executable, [sys.executable, *sys.orig_argv[1:]])


def main() -> None:
    """Run the `regpred` command."""
    _fix_hash_seed()
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # the work is spread by window instead
    for stream in (sys.stdout, sys.stderr):
        if reconfigure := getattr(stream, "reconfigure", None):
            reconfigure(errors="replace")  # an ASCII-only terminal must not fail a finished sweep
    try:
        with show_log(logging.WARNING):
            app(prog_name="regpred")
    except (InputError, ForecastError, StorageError) as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)
