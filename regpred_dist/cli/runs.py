"""The commands on a run folder: `report`, `status`, `drop` and `debug`."""

import logging
from typing import TYPE_CHECKING, Annotated

import typer

from . import options as o
from .messages import show_log

if TYPE_CHECKING:
    from .. import Run


def result_text(run: "Run", *, tables: bool) -> str:
    """Write a run's result on one screen, or with all `tables`, as the paper's always has."""
    return str(run) if tables or run.settings.objective.loss == "paper" else run.brief()


def report(
    folder: o.RunFolder,
    baseline: o.Baseline = None,
    since: Annotated[
        str | None, typer.Option(metavar="DATE", help="Rank only on test days from this date.")
    ] = None,
    until: Annotated[
        str | None, typer.Option(metavar="DATE", help="Rank only on test days up to this date.")
    ] = None,
    score: o.Score = None,
    ahead: Annotated[int | None, typer.Option(metavar="N", help="Rank on this step alone.")] = None,
    tables: o.Tables = False,
) -> None:
    """Rebuild a run's tables and report.html, also while it is unfinished."""
    from .. import open_run

    run = open_run(folder)
    address = run.write_report(
        progress=True, baseline=baseline, since=since, until=until, score=score, ahead=ahead
    )
    print(f"{result_text(run, tables=tables)}\n\n{run.status()}.\nReport: {address}".lstrip())


def status(folder: o.RunFolder) -> None:
    """Show how many of a run's windows are done, failed and left."""
    from .. import open_run

    found = open_run(folder).status()
    state = "Running" if found.running else "Stopped" if found.left else "Finished"
    hint = " Run the sweep's command again to resume." if state == "Stopped" else ""
    print(f"{state}. {found}.{hint}")
    for search in found.searches:
        print(f"  {search}")


def drop(
    folder: o.RunFolder,
    models: Annotated[
        list[str] | None,
        typer.Option("--model", metavar="NAME", help="A model to delete whole. Repeatable."),
    ] = None,
    old: Annotated[
        bool, typer.Option("--old", help="Delete only what was set aside, of any --model.")
    ] = False,
) -> None:
    """Delete a model's results, or those that were set aside. Nothing else ever deletes any."""
    from .. import open_run

    deleted = open_run(folder).drop(models or (), old=old)
    print(f"Deleted {deleted:,} result{'s' * (deleted != 1)}{' that had been set aside' * old}.")


def withdraw(
    folder: o.RunFolder,
    cutoff: Annotated[
        str, typer.Option(metavar="DATE", help="The last day that the forecasts knew.")
    ],
    models: Annotated[
        list[str] | None,
        typer.Option("--model", metavar="NAME", help="Only this model's. Repeatable."),
    ] = None,
    pairs: o.Pairs = None,
) -> None:
    """Mark a morning's forecasts as withdrawn. They are kept and counted, but no longer scored."""
    from .. import open_run

    number = open_run(folder).withdraw(cutoff, models or (), pairs=pairs or ())
    print(f"Withdrew {number:,} forecast{'s' * (number != 1)}.")


def debug(
    folder: o.RunFolder,
    model: Annotated[
        str, typer.Option(metavar="NAME", help="One of the run's models, or its FILE.py:NAME.")
    ],
    pair: Annotated[
        str | None, typer.Option("--pair", "--series", metavar="NAME", help="Such as EUR/USD.")
    ] = None,
    cutoff: Annotated[
        str | None,
        typer.Option(metavar="DATE", help="The last known day. By default the first that failed."),
    ] = None,
    pdb: Annotated[
        bool, typer.Option("--pdb", help="Open Python's debugger at the error.")
    ] = False,
) -> None:
    """Rerun one window of a model in this process, where breakpoints work. Nothing is written."""
    import traceback
    from pdb import post_mortem

    from .. import InputError, open_run

    try:
        with show_log(logging.INFO):
            open_run(folder).debug(model, pair=pair, cutoff=cutoff)
    except InputError:
        raise
    except Exception as error:
        traceback.print_exception(error)
        if pdb:
            post_mortem(error.__traceback__)
        raise typer.Exit(1) from None
