"""`regpred holdout`."""

from typing import Annotated

import typer

from ..data.options import ReadOptions
from . import options as o
from .reading import with_reading_flags


@with_reading_flags
def holdout(
    folder: o.RunFolder,
    models: Annotated[
        list[str] | None,
        typer.Option(
            "--model",
            metavar="NAME",
            help="One of the run's models, or its FILE.py:NAME. Repeatable.",
        ),
    ] = None,
    data: o.Data = None,
    regressors: o.Regressors = None,
    workers: o.Workers = None,
    address: o.Address = None,
    backend: o.Backend = "auto",
    timeout: o.Timeout = None,
    *,
    reading: ReadOptions,
) -> None:
    """Test the chosen models on a run's sealed days. The run records that they have been seen."""
    from .. import open_run
    from ..data.reader import RateSource
    from ..pipeline.placement import Placement
    from ..reporting.text.leaderboard import holdout_note, leaderboard_text
    from ..run_folder.manifest import HOLDOUT
    from ..storage.locations import join
    from ..workflows.holdout import open_holdout

    run, where = open_run(folder), Placement.of(backend, workers, address, progress=True)
    source = RateSource(data, reading) if data else None
    board = open_holdout(run, models or (), {}, source, regressors or None, where, timeout)
    text = leaderboard_text(board, run._manifest, whole=True)
    print(f"{text}\n\n{holdout_note(run._manifest)}\nReport: {run._folder.shown('report.html')}")
    raise typer.Exit(1 if open_run(join(folder, HOLDOUT)).status().failed else 0)
