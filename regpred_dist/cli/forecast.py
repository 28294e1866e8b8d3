"""`regpred forecast`."""

import json
import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from typing import TYPE_CHECKING, Annotated, Any

import typer

from .. import InputError, ReadOptions
from . import options as o
from .reading import with_reading_flags

if TYPE_CHECKING:
    from .. import Outlook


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
    accept_jump: o.AcceptJump = False,
    max_age: Annotated[
        float | None,
        typer.Option(
            metavar="DAYS",
            min=0,
            help="Refuse a series whose last value is older.",
            rich_help_panel=o.RUNNING,
        ),
    ] = None,
    as_json: Annotated[
        bool,
        typer.Option(
            "--json",
            help="Print each series' outcome for a program to read.",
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
    season: o.Season = None,
    pool: o.Pool = None,
    regressors: o.Regressors = None,
    known_ahead: o.KnownAhead = None,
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
    outlook = Outlook(out, [80, 95, *(levels or [])], paths, seed, max_age)
    running: dict[str, Any] = {"backend": backend, "timeout": timeout, "progress": True}
    running |= {"workers": workers, "address": address, "horizon": horizon, "score": score}
    tuning: dict[str, Any] = {
        "preset": preset,
        "evals": evals,
        "layers": layers,
        "searcher": searcher,
    }
    tuning |= {"pool": pool, "race": race, "move": move, "known": known, "transform": transform}
    tuning |= {"season": season}
    after = []
    with _outcomes_shown(outlook, as_json):
        if run is not None:
            _refuse(
                "--from uses the run's settings", tuning | {"seed": seed, "model-file": model_files}
            )
            (tested := open_run(run)).issue(
                model,
                RateSource(data, reading) if data else None,
                pairs=pairs or (),
                regressors=regressors or None,
                known_ahead=known_ahead or None,
                out=outlook,
                members=members or (),
                accept_jump=accept_jump,
                max_age=max_age,
                reading=reading,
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
                    predictor.update(
                        newer,
                        regressors or None,
                        known_ahead=known_ahead or None,
                        accept_jump=accept_jump,
                    )
                outlook.add(predictor, horizon)
            outlook.write()
        else:
            tuning |= {"preset": preset or "robust", "known": o.number_or_all("--known", known)}
            predictor = Predictor(model or "regpred", seed=seed, **tuning, **running)
            source = RateSource(data, replace(reading, zero_is_value=transform == "none"))
            predictor.fit(
                source,
                regressors or None,
                known_ahead=known_ahead or None,
                pairs=pairs or (),
                skip_failures=True,
            )
            outlook.add(predictor, horizon)
            outlook.write()
    if not as_json and (text := str(outlook)):
        print("\n\n".join(filter(None, [text, *after])))
    raise typer.Exit(1 if outlook.failures else 0)


@contextmanager
def _outcomes_shown(outlook: "Outlook", as_json: bool) -> Iterator[None]:
    """Say after the block why any series has no forecast. JSON is printed after an error too."""
    error = None
    try:
        yield
    except Exception as failure:
        error = str(failure)
        raise
    finally:
        if as_json:
            is_ok = error is None and not outlook.failures
            print(json.dumps({"ok": is_ok, "error": error, "series": outlook.outcomes}))
    for pair, reason in outlook.failures.items():
        print(f"No forecast for {pair}. {reason}", file=sys.stderr)


def _refuse(reason: str, flags: Mapping[str, object]) -> None:
    if given := [f"--{name}" for name, value in flags.items() if value not in (None, [])]:
        raise InputError(f"{reason}. Leave out {', '.join(given)}.")
