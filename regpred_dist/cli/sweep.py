"""`regpred sweep`."""

import os
import shlex
import signal
import sys
from typing import TYPE_CHECKING, Annotated

import typer

from ..data.options import ReadOptions
from . import options as o
from .reading import reading_words, with_reading_flags
from .runs import result_text

if TYPE_CHECKING:
    from .. import Run


@with_reading_flags
def sweep(
    out: o.Out,
    preset: o.Preset = None,
    data: o.Data = None,
    pairs: o.Pairs = None,
    windows: Annotated[
        str | None, typer.Option(metavar="N|all", help="The preset's first N windows of each pair.")
    ] = None,
    step: Annotated[int | None, typer.Option(metavar="N", help="Days between cutoffs.")] = None,
    horizon: Annotated[
        int | None, typer.Option(metavar="N", help="Test days of each window.")
    ] = None,
    known: o.Known = None,
    transform: o.Transform = None,
    regressors: o.Regressors = None,
    refit: Annotated[
        int | None,
        typer.Option(metavar="N", help="Windows that one fit of a Model serves, without a pool."),
    ] = None,
    retune: Annotated[
        int | None,
        typer.Option(metavar="N", help="Windows that one search serves, without a pool."),
    ] = None,
    pool: o.Pool = None,
    redo: Annotated[
        bool,
        typer.Option("--redo", help="Set aside and redo the results that revised data touches."),
    ] = False,
    tables: o.Tables = False,
    evals: o.Evals = None,
    parallel: Annotated[
        int | None,
        typer.Option(
            metavar="N", help="Candidates of one search at a time. It changes the search."
        ),
    ] = None,
    race: o.Race = None,
    move: o.Move = None,
    timeout: o.Timeout = None,
    layers: o.Layers = None,
    models: Annotated[
        list[str] | None,
        typer.Option(
            "--model",
            metavar="NAME",
            help="regpred (the default), longmemory, ewma, garch, garcht, figarch, arma, arima, "
            "lstm, autolstm, FILE.py:NAME or MODULE:NAME. Repeatable. randomwalk always runs.",
        ),
    ] = None,
    searcher: o.Searcher = None,
    seed: o.Seed = None,
    workers: Annotated[
        int | None,
        typer.Option(metavar="N", help="Tasks at a time; by default one for each core."),
    ] = None,
    backend: o.Backend = "auto",
    address: o.Address = None,
    in_process: Annotated[
        bool, typer.Option("--in-process", help="Start no Ray. It is quicker for a small sweep.")
    ] = False,
    dashboard: Annotated[bool, typer.Option(help="Start Ray's dashboard for a local run.")] = True,
    *,
    reading: ReadOptions,
) -> None:
    """Backtest on many windows. The same command again resumes, and computes only what is new."""
    signal.signal(signal.SIGINT, _interrupt)
    signal.signal(signal.SIGTERM, _interrupt)  # as `ray job stop` and schedulers send
    try:
        count = o.number_or_all("--windows", windows)
        from .. import run_sweep
        from ..data.reader import RateSource

        run = run_sweep(
            out,
            RateSource(data, reading),  # type: ignore[arg-type]
            preset=preset,
            pairs=pairs or (),
            windows=count,
            step=step,
            retune=retune,
            pool=pool,
            redo=redo,
            evals=evals,
            layers=layers,
            models=models or (),
            searcher=searcher,
            seed=seed,
            workers=workers,
            backend=backend,
            address=address,
            dashboard=dashboard,
            parallel=parallel,
            timeout=timeout,
            horizon=horizon,
            race=race,
            move=move,  # type: ignore[arg-type]
            refit=refit,
            regressors=regressors or None,
            in_process=in_process,
            known=o.number_or_all("--known", known),
            transform=transform,
        )
    except KeyboardInterrupt:
        print(
            f"Interrupted. Finished windows are kept. To resume:\n  {_command()}", file=sys.stderr
        )
        raise typer.Exit(130) from None
    from ..storage.folder import Folder

    print(f"{result_text(run, tables=tables)}\n\nReport: {Folder(out).shown('report.html')}")
    if step_after := _next_command(run, out, data or [], reading, regressors or []):
        print(f"Next:   {step_after}")
    raise typer.Exit(1 if run.status().failed else 0)


def _interrupt(*_: object) -> None:
    """Once only, so that a second Ctrl-C cannot cut short the stopping of Ray."""
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, signal.SIG_IGN)
    raise KeyboardInterrupt


def _next_command(
    run: "Run", out: str, data: list[str], reading: ReadOptions, regressors: list[str]
) -> str | None:
    """Propose a forecast from the run, by the model with the lowest error over all pairs."""
    from ..settings.names import RANDOM_WALK, REGPRED1
    from ..storage.locations import redact

    scored = run.summary().dropna(subset="crps_ratio")
    scored = scored[~scored["model"].isin([RANDOM_WALK, REGPRED1])]
    if scored.empty:
        return None
    best = str(scored.groupby("model")["crps_ratio"].mean().idxmin())
    is_fitted = any(entry.fitted and best in entry.names for entry in run._manifest.entries())
    files = [*(("--data", x) for x in data), *(("--regressors", x) for x in regressors * is_fitted)]
    words = ["forecast", "--from", redact(out), "--model", best]
    words += [word for flag, file in files for word in (flag, redact(file))]
    return shlex.join([_program(), *words, *reading_words(reading)])


def _program() -> str:
    return os.environ.get("REGPRED_COMMAND", "regpred")


def _command() -> str:
    """The command line as it was given, but for credentials."""
    from ..storage.locations import redact

    words = [
        "=".join(map(redact, word.split("=", 1))) if word.startswith("--") else redact(word)
        for word in sys.argv[1:]
    ]
    note = "  (with your credentials in the URI again)" if words != sys.argv[1:] else ""
    return shlex.join([_program(), *words]) + note
