"""`regpred sweep`."""

import shlex
import signal
import sys
from typing import TYPE_CHECKING, Annotated

import typer

from .. import InputError, OtherSettingsError, ReadOptions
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
        str | None, typer.Option(metavar="N|all", help="How many windows each series has.")
    ] = None,
    step: Annotated[
        int | None,
        typer.Option(
            metavar="N",
            help="Steps between cutoffs: 30, or the horizon.",
            rich_help_panel=o.WINDOWS,
        ),
    ] = None,
    horizon: Annotated[
        int | None, typer.Option(metavar="N", help="Test steps of each window.")
    ] = None,
    score: o.Score = None,
    baseline: o.Baseline = None,
    holdout: Annotated[
        str | None,
        typer.Option(
            metavar="DATE", help="Seal this day and all later ones, for `regpred holdout`."
        ),
    ] = None,
    follows: Annotated[
        str | None,
        typer.Option(
            metavar="RUN",
            help="Take over this run's seal, baseline and tries.",
            rich_help_panel=o.WINDOWS,
        ),
    ] = None,
    known: o.Known = None,
    transform: o.Transform = None,
    season: o.Season = None,
    regressors: o.Regressors = None,
    known_ahead: o.KnownAhead = None,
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
            help="Windows that one search serves, without a pool. By default a year of them.",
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
    accept_jump: o.AcceptJump = False,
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
        from .. import RateSource, run_sweep

        source = RateSource(data, reading) if data or reading_words(reading) else None
        run = run_sweep(
            out,
            source,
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
            known_ahead=known_ahead or None,
            in_process=in_process,
            known=o.number_or_all("--known", known),
            transform=transform,
            season=season,
            baseline=baseline,
            holdout=holdout,
            mlflow=mlflow,
            score=score,
            follows=follows,
            accept_jump=accept_jump,
        )
    except OtherSettingsError as error:
        raise InputError(
            f"{error} For a new folder, run:\n  {_in_a_new_folder(out, error.free_folder, preset)}"
        ) from None
    except KeyboardInterrupt:
        print(
            f"Interrupted. Finished windows are kept. To resume:\n  {command_line(sys.argv[1:])}",
            file=sys.stderr,
        )
        raise typer.Exit(130) from None
    print(f"{result_text(run, tables=tables)}\n\nReport: {run.report_address}")
    # Files that lack some of the run's series would leave those without a forecast.
    is_whole = source is not None and all(map(source.has, set(run.summary()["unique_id"])))
    files = (data or []) if is_whole else []
    if step_after := _next_command(run, out, files, reading, regressors or [], known_ahead or []):
        print(f"Next:   {step_after}")
    raise typer.Exit(1 if run.status().failed else 0)


def _interrupt(*_: object) -> None:
    """Raise KeyboardInterrupt once only, so that a second Ctrl-C cannot disturb Ray's stop."""
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, signal.SIG_IGN)
    raise KeyboardInterrupt


def _next_command(
    run: "Run",
    out: str,
    data: list[str],
    reading: ReadOptions,
    regressors: list[str],
    known_ahead: list[str],
) -> str | None:
    """Propose a forecast from the run, by the model that it recommends."""
    from .. import redact

    if (best := run.recommended()) is None:
        return None
    models = run.models()
    own = models if best == "Ensemble" else models[models["model"] == best]
    files = [("--data", x) for x in data]
    files += [("--regressors", x) for x in regressors * any(own["regressors"])]
    files += [("--known-ahead", x) for x in known_ahead * any(own["known_ahead"])]
    words = ["forecast", "--from", redact(out), "--model", best]
    words += [word for flag, file in files for word in (flag, redact(file))]
    return shlex.join([program(), *words, *reading_words(reading)])


def _in_a_new_folder(out: str, new: str, preset: str | None) -> str:
    """Write this command for a `new` folder, which carries on the study in `out`."""
    words = sys.argv[1:]
    for at, word in enumerate(words):
        if word.startswith("--out="):
            words[at] = f"--out={new}"
        elif at and words[at - 1] == "--out":
            words[at] = new
    return command_line([*words, "--follows" if preset else "--preset", out])
