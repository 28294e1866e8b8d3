"""`regpred forecast`."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Annotated, Any

import typer

from .. import InputError, ReadOptions
from . import options as o
from .reading import with_reading_flags


@with_reading_flags
def forecast(
    out: Annotated[
        str | None,
        typer.Option("--out", metavar="DIR", help="Folder or URI to write to. --from needs none."),
    ] = None,
    run: Annotated[
        str | None,
        typer.Option(
            "--from", metavar="RUN", help="Forecast as this run's backtest would, and record it."
        ),
    ] = None,
    model: o.Model = None,
    data: o.Data = None,
    pairs: o.Pairs = None,
    horizon: Annotated[
        int | None, typer.Option(metavar="N", help="Steps ahead: 100 days, or the run's.")
    ] = None,
    levels: Annotated[
        list[float] | None,
        typer.Option("--level", metavar="PERCENT", help="A band besides 80 and 95. Repeatable."),
    ] = None,
    paths: Annotated[int, typer.Option(metavar="N", help="Scenario paths to write.")] = 1000,
    preset: o.Preset = None,
    score: o.Score = None,
    model_files: Annotated[
        list[str] | None,
        typer.Option(
            "--model-file",
            metavar="FILE",
            help="A saved model to use without tuning. Repeatable.",
            rich_help_panel=o.RUNNING,
        ),
    ] = None,
    members: Annotated[
        list[str] | None,
        typer.Option(
            "--member",
            metavar="FILE.py:NAME",
            help="Where the file of an ensemble's member has moved to. Repeatable.",
            rich_help_panel=o.RUNNING,
        ),
    ] = None,
    accept_jump: Annotated[
        bool,
        typer.Option(
            "--accept-jump",
            help="The next rate really is far from the last one.",
            rich_help_panel=o.RUNNING,
        ),
    ] = False,
    redo: Annotated[
        bool,
        typer.Option(
            "--redo",
            help="Fit again if the run's fit is of other library versions.",
            rich_help_panel=o.RUNNING,
        ),
    ] = False,
    known: o.Known = None,
    transform: o.Transform = None,
    pool: o.Pool = None,
    regressors: o.Regressors = None,
    race: o.Race = None,
    move: o.Move = None,
    evals: o.Evals = None,
    layers: o.Layers = None,
    searcher: o.Searcher = None,
    seed: o.Seed = None,
    backend: o.Backend = "auto",
    timeout: o.Timeout = None,
    workers: o.Workers = None,
    address: o.Address = None,
    *,
    reading: ReadOptions,
) -> None:
    """Forecast the days after the last rate: bands, scenarios and a chart."""
    from .. import Outlook, Predictor, RateSource, open_run, read_rates

    if out is None and run is None:
        raise InputError("Give --out DIR to write to, or --from RUN to forecast from a backtest.")
    if run is None:
        _refuse("Only the ensemble of a run has members", {"member": members})
    outlook = Outlook(out, [80, 95, *(levels or [])], paths, seed)
    running: dict[str, Any] = {"backend": backend, "timeout": timeout, "progress": True}
    running |= {"workers": workers, "address": address, "horizon": horizon, "score": score}
    tuning: dict[str, Any] = {
        "preset": preset,
        "evals": evals,
        "layers": layers,
        "searcher": searcher,
    }
    tuning |= {"pool": pool, "race": race, "move": move, "known": known, "transform": transform}
    after = []
    if run is not None:
        _refuse(
            "--from uses the run's settings", tuning | {"seed": seed, "model-file": model_files}
        )
        (tested := open_run(run)).issue(
            model,
            RateSource(data, reading) if data else None,
            pairs=pairs or (),
            regressors=regressors or None,
            out=outlook,
            members=members or (),
            accept_jump=accept_jump,
            redo=redo,
            **running,
        )
        after = [tested.brief("live"), f"Report: {tested.report_address}"]
    elif model_files:
        _refuse("A --model-file is not tuned again", tuning | {"model": model})
        for predictor in map(Predictor.load, model_files):
            if data or pairs:
                source = RateSource(data, reading)
                newer = read_rates(source, pairs) if pairs else source
                predictor.update(newer, regressors or None, accept_jump=accept_jump)
            outlook.add(predictor, horizon)
        outlook.write()
    else:
        tuning |= {"preset": preset or "robust", "known": o.number_or_all("--known", known)}
        predictor = Predictor(model or "regpred", seed=seed, **tuning, **running)
        source = RateSource(data, replace(reading, zero_is_value=transform == "none"))
        predictor.fit(source, regressors or None, pairs=pairs or (), skip_failures=True)
        outlook.add(predictor, horizon)
        outlook.write()
    if text := str(outlook):
        print("\n\n".join(filter(None, [text, *after])))
    raise typer.Exit(1 if outlook.failures else 0)


def _refuse(reason: str, flags: Mapping[str, object]) -> None:
    if given := [f"--{name}" for name, value in flags.items() if value not in (None, [])]:
        raise InputError(f"{reason}. Leave out {', '.join(given)}.")
