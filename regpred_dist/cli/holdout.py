"""`regpred holdout`."""

from typing import Annotated

import typer

from .. import ReadOptions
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
    known_ahead: o.KnownAhead = None,
    score: o.Score = None,
    accept_jump: o.AcceptJump = False,
    workers: o.Workers = None,
    address: o.Address = None,
    backend: o.Backend = "auto",
    timeout: o.Timeout = None,
    *,
    reading: ReadOptions,
) -> None:
    """Test the chosen models on a run's sealed days. The run records that they have been seen."""
    from .. import RateSource, open_run

    (run := open_run(folder)).open_holdout(
        models or (),
        data=RateSource(data, reading) if data else None,
        regressors=regressors or None,
        known_ahead=known_ahead or None,
        workers=workers,
        address=address,
        backend=backend,
        timeout=timeout,
        score=score,
        accept_jump=accept_jump,
        reading=reading,
    )
    text = run.brief("holdout")
    if score:
        (sealed := run.holdout()).write_report(score=score)
        text += "" if sealed.brief() == run.holdout().brief() else f"\n\n{sealed.brief()}"
    print(f"{text}\nReport: {run.report_address}")
    raise typer.Exit(1 if run.holdout().status().failed else 0)
