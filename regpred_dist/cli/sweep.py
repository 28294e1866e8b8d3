"""`regpred sweep`."""

import os
import shlex
import signal
import sys
from typing import Annotated, Literal

import typer

from ..errors import InputError
from . import options as o
from .rates import read_for_preset


def sweep(
    out: o.Out,
    preset: o.Preset = None,
    data: o.Data = None,
    pairs: o.Pairs = None,
    windows: Annotated[
        str | None, typer.Option(metavar="N|all", help="The preset's first N windows of each pair.")
    ] = None,
    evals: o.Evals = None,
    layers: o.Layers = None,
    models: Annotated[
        list[str] | None,
        typer.Option(
            "--model",
            metavar="NAME",
            help="regpred (the default), arma, arima, garch, lstm or autolstm. Repeatable. "
            "randomwalk always runs.",
        ),
    ] = None,
    searcher: o.Searcher = None,
    seed: o.Seed = None,
    workers: Annotated[
        int | None,
        typer.Option(metavar="N", help="Windows at a time; by default one for each core."),
    ] = None,
    backend: o.Backend = "auto",
    address: Annotated[
        str | None, typer.Option(metavar="HOST:PORT", help="A Ray cluster to join, or auto.")
    ] = None,
    dashboard: Annotated[bool, typer.Option(help="Start Ray's dashboard for a local run.")] = True,
    columns: o.Columns = None,
    date_order: o.Order = None,
    decimal: o.Mark = None,
    duplicates: o.Keep = None,
) -> None:
    """Backtest on many windows. The same command again resumes, and computes only what is new."""
    signal.signal(signal.SIGINT, _interrupt)
    signal.signal(signal.SIGTERM, _interrupt)  # as `ray job stop` and schedulers send
    try:
        count = _window_count(windows)
        settings, rates = read_for_preset(
            preset, data, pairs, columns, date_order, decimal, duplicates
        )
        from .. import run_sweep

        run = run_sweep(
            out,
            rates,
            preset=settings,
            pairs=list(rates["unique_id"].unique()),
            windows=count,
            evals=evals,
            layers=layers,
            models=models or (),
            searcher=searcher,
            seed=seed,
            workers=workers,
            backend=backend,
            address=address,
            dashboard=dashboard,
        )
    except KeyboardInterrupt:
        print(
            f"Interrupted. Finished windows are kept. To resume:\n  {_command()}", file=sys.stderr
        )
        raise typer.Exit(130) from None
    from ..folder import Folder

    print(f"{run}\n\nReport: {Folder(out).shown('report.html')}")
    raise typer.Exit(1 if run.status().failed else 0)


def _interrupt(*_: object) -> None:
    """Once only, so that a second Ctrl-C cannot cut short the stopping of Ray."""
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, signal.SIG_IGN)
    raise KeyboardInterrupt


def _window_count(given: str | None) -> int | Literal["all"] | None:
    if given is None:
        return None
    if given == "all":
        return "all"
    if not given.isdecimal() or int(given) < 1:
        raise InputError(f"--windows takes a number from 1, or all, not {given!r}.")
    return int(given)


def _command() -> str:
    """The command line as it was given, but for credentials."""
    from ..locations import redact

    words = [
        "=".join(map(redact, word.split("=", 1))) if word.startswith("--") else redact(word)
        for word in sys.argv[1:]
    ]
    note = "  (with your credentials in the URI again)" if words != sys.argv[1:] else ""
    return shlex.join([os.environ.get("REGPRED_COMMAND", "regpred"), *words]) + note
