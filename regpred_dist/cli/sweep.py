"""`regpred sweep`."""

import itertools
import shlex
import signal
import sys
from typing import TYPE_CHECKING, Annotated

import typer

from ..data.options import ReadOptions
from ..errors import InputError, OtherSettingsError
from ..settings.names import ENSEMBLE
from . import options as o
from .commands import command_line, program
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
    step: Annotated[
        int | None,
        typer.Option(metavar="N", help="Days between cutoffs.", rich_help_panel=o.WINDOWS),
    ] = None,
    horizon: Annotated[
        int | None, typer.Option(metavar="N", help="Test days of each window.")
    ] = None,
    baseline: o.Baseline = None,
    holdout: Annotated[
        str | None,
        typer.Option(
            metavar="DATE", help="Seal this day and all later ones, for `regpred holdout`."
        ),
    ] = None,
    known: o.Known = None,
    transform: o.Transform = None,
    regressors: o.Regressors = None,
    refit: Annotated[
        int | None,
        typer.Option(
            metavar="N",
            help="Windows that one fit of a Model serves, without a pool.",
            rich_help_panel=o.MODELS,
        ),
    ] = None,
    retune: Annotated[
        int | None,
        typer.Option(
            metavar="N",
            help="Windows that one search serves, without a pool.",
            rich_help_panel=o.TUNING,
        ),
    ] = None,
    pool: o.Pool = None,
    redo: Annotated[
        bool,
        typer.Option(
            "--redo",
            help="Set aside and redo the results that revised data touches.",
            rich_help_panel=o.RUNNING,
        ),
    ] = False,
    tables: o.Tables = False,
    evals: o.Evals = None,
    parallel: Annotated[
        int | None,
        typer.Option(
            metavar="N",
            help="Candidates of one search at a time. It changes the search.",
            rich_help_panel=o.TUNING,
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
            "lstm, autolstm, chronos, ensemble, FILE.py:NAME or MODULE:NAME. Repeatable. "
            "randomwalk always runs.",
        ),
    ] = None,
    searcher: o.Searcher = None,
    seed: o.Seed = None,
    workers: Annotated[
        int | None,
        typer.Option(
            metavar="N",
            help="Tasks at a time; by default one for each core.",
            rich_help_panel=o.RUNNING,
        ),
    ] = None,
    backend: o.Backend = "auto",
    address: o.Address = None,
    in_process: Annotated[
        bool, typer.Option("--in-process", help="Start no Ray. It is quicker for a small sweep.")
    ] = False,
    dashboard: Annotated[
        bool, typer.Option(help="Start Ray's dashboard for a local run.", rich_help_panel=o.RUNNING)
    ] = True,
    mlflow: Annotated[
        str | None,
        typer.Option(
            metavar="URI",
            help="Log every candidate, and a summary, to this MLflow.",
            rich_help_panel=o.TUNING,
        ),
    ] = None,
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
            baseline=baseline,
            holdout=holdout,
            mlflow=mlflow,
        )
    except OtherSettingsError as error:
        raise InputError(
            f"{error} For a new folder, run:\n  {_in_a_new_folder(out, preset)}"
        ) from None
    except KeyboardInterrupt:
        print(
            f"Interrupted. Finished windows are kept. To resume:\n  {command_line(sys.argv[1:])}",
            file=sys.stderr,
        )
        raise typer.Exit(130) from None
    from ..storage.folder import Folder

    print(f"{result_text(run, tables=tables)}\n\nReport: {Folder(out).shown('report.html')}")
    if step_after := _next_command(run, out, data or [], reading, regressors or []):
        print(f"Next:   {step_after}")
    raise typer.Exit(1 if run.status().failed else 0)


def _interrupt(*_: object) -> None:
    """Raise KeyboardInterrupt once only, so that a second Ctrl-C cannot disturb Ray's stop."""
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, signal.SIG_IGN)
    raise KeyboardInterrupt


def _next_command(
    run: "Run", out: str, data: list[str], reading: ReadOptions, regressors: list[str]
) -> str | None:
    """Propose a forecast from the run, by a model that luck alone is unlikely to have chosen.

    That is the best model that beats the baseline, or the only one that was tried. Otherwise it is
    the best built-in model, which may be the baseline itself.
    """
    from ..storage.locations import redact

    board = run.leaderboard()
    if (others := board[board["model"] != board["baseline"]]).empty:
        return None
    own = {entry.names[0] for entry in run._manifest.entries() if entry.is_users}
    clear = others[(others["verdict"] == "better") | (others["tries"] == 1)]
    safe = board[~board["model"].isin(own) | (board["model"] == board["baseline"])]
    best = str((clear if len(clear) else safe)["model"].iloc[0])
    has_regressors = any(
        x.regressors and best in (*x.names, ENSEMBLE) for x in run._manifest.entries()
    )
    files = [
        *(("--data", x) for x in data),
        *(("--regressors", x) for x in regressors * has_regressors),
    ]
    words = ["forecast", "--from", redact(out), "--model", best]
    words += [word for flag, file in files for word in (flag, redact(file))]
    return shlex.join([program(), *words, *reading_words(reading)])


def _in_a_new_folder(out: str, preset: str | None) -> str:
    """Write this command for a new folder beside `out`, which takes that one's settings."""
    from ..storage.folder import Folder
    from ..storage.locations import is_uri

    path, mark, query = out.partition("?") if is_uri(out) else (out, "", "")
    names = (f"{path.rstrip('/')}-{number}{mark}{query}" for number in itertools.count(2))
    new, words = next(name for name in names if not Folder(name).sizes()), sys.argv[1:]
    for at, word in enumerate(words):
        if word.startswith("--out="):
            words[at] = f"--out={new}"
        elif at and words[at - 1] == "--out":
            words[at] = new
    return command_line([*words, *["--preset", out] * (preset is None and not is_uri(out))])
