"""`regpred forecast`."""

import logging
from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Annotated

import typer

from ..data.options import ReadOptions
from ..errors import ForecastError, InputError
from ..settings.frequencies import DAILY, FREQUENCIES
from . import options as o
from .reading import with_reading_flags

if TYPE_CHECKING:
    from ..api.outlook import ForecastFolder

log = logging.getLogger(__name__)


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
    model_files: Annotated[
        list[str] | None,
        typer.Option(
            "--model-file",
            metavar="FILE",
            help="A saved RegPred to use without tuning. Repeatable.",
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
    from .. import Predictor
    from ..api.outlook import ForecastFolder
    from ..data.reader import RateSource
    from ..pipeline.placement import Placement
    from ..settings.presets import DEFAULT_PRESET
    from ..workflows.frames import band_probabilities, check_sizes
    from .forecast_from import forecast_from

    levels = [80, 95, *(levels or [])]
    check_sizes(DAILY.horizon if horizon is None else horizon, paths)
    band_probabilities(levels)
    if out is None and run is None:
        raise InputError("Give --out DIR to write to, or --from RUN to forecast from a backtest.")
    if run is None:
        _refuse("Only the ensemble of a run has members", {"member": members})
    folder = ForecastFolder(out, levels)
    tuning = {"preset": preset, "evals": evals, "layers": layers, "searcher": searcher}
    tuning |= {"pool": pool, "race": race, "move": move, "known": known, "transform": transform}
    after = ""
    if run is not None:
        _refuse(
            "--from uses the run's settings", tuning | {"seed": seed, "model-file": model_files}
        )
        where = Placement.of(backend, workers, address, progress=True)
        source = RateSource(data, reading) if data else None
        after = forecast_from(
            run,
            model,
            source,
            tuple(pairs or ()),
            regressors or None,
            horizon,
            where,
            timeout,
            folder,
            members=members or [],
            accept_jump=accept_jump,
            redo=redo,
        )
    elif model_files:
        _refuse(
            "A --model-file is not tuned again", tuning | {"model": model, "regressors": regressors}
        )
        _from_files(model_files, data, pairs, reading, accept_jump, horizon, folder)
    else:
        predictor = Predictor(
            model or "regpred",
            preset or DEFAULT_PRESET,
            horizon=horizon,
            known=o.number_or_all("--known", known),
            transform=transform,
            pool=pool,
            evals=evals,
            layers=layers,
            searcher=searcher,
            race=race,
            move=move,  # type: ignore[arg-type]
            seed=seed,
            backend=backend,
            timeout=timeout,
            workers=workers,
            address=address,
            progress=True,
        )
        source = RateSource(data, replace(reading, zero_is_value=transform == "none"))
        series = source.select(pairs or (), predictor._chosen.settings.pairs).series
        if predictor._chosen.entry.spaces:
            log.warning("Tuning %s.", ", ".join(series))
        latest = predictor._learn(source, series, regressors or None, usual_horizon=not horizon)
        folder.add_latest(predictor._chosen, latest)
    if text := folder.write(paths, seed):
        print("\n\n".join(filter(None, [text, after])))
    raise typer.Exit(1 if folder.failed else 0)


def _refuse(reason: str, flags: Mapping[str, object]) -> None:
    if given := [f"--{name}" for name, value in flags.items() if value not in (None, [])]:
        raise InputError(f"{reason}. Leave out {', '.join(given)}.")


def _from_files(
    files: list[str],
    data: list[str] | None,
    pairs: list[str] | None,
    reading: ReadOptions,
    accept_jump: bool,
    horizon: int | None,
    folder: "ForecastFolder",
) -> None:
    from .. import RegPred, load_settings
    from ..data.frames import to_frame
    from ..data.naming import is_pair
    from ..data.reader import RateSource

    saved, newer = {each.name: each for each in map(RegPred.load, files)}, None
    if data or pairs:
        wanted = pairs or (list(saved) if all(map(is_pair, saved)) else ())
        newer = to_frame(RateSource(data, reading).select(wanted, load_settings().pairs))
    for pair, model in saved.items():
        if newer is not None:
            model.update(newer, accept_jump=accept_jump)
        try:
            folder.add_regpred(
                model, horizon or FREQUENCIES[model._fitted.settings.windows.frequency].horizon
            )
        except ForecastError as error:
            folder.add_failure(pair, error)
