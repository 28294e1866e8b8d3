"""`regpred forecast`."""

import logging
from collections.abc import Callable
from copy import copy
from functools import partial
from typing import Annotated

import typer

from ..errors import ForecastError, InputError
from . import options as o
from .rates import read_for_preset

log = logging.getLogger(__name__)


def forecast(
    out: o.Out,
    preset: o.Preset = None,
    data: o.Data = None,
    pairs: o.Pairs = None,
    horizon: Annotated[int, typer.Option(metavar="N", help="Business days ahead.")] = 100,
    paths: Annotated[int, typer.Option(metavar="N", help="Scenario paths to write.")] = 1000,
    levels: Annotated[
        list[float] | None,
        typer.Option("--level", metavar="PERCENT", help="A band besides 80 and 95. Repeatable."),
    ] = None,
    model_files: Annotated[
        list[str] | None,
        typer.Option(
            "--model-file", metavar="FILE", help="A fitted model to use without tuning. Repeatable."
        ),
    ] = None,
    evals: o.Evals = None,
    layers: o.Layers = None,
    searcher: o.Searcher = None,
    seed: o.Seed = None,
    backend: o.Backend = "auto",
    columns: o.Columns = None,
    date_order: o.Order = None,
    decimal: o.Mark = None,
    duplicates: o.Keep = None,
) -> None:
    """Tune on the latest window, and forecast the days after it: bands, scenarios and a chart."""
    from .. import RegPred
    from ..api.estimator import band_probabilities, check_sizes
    from ..data.naming import is_pair
    from ..progress import Meter
    from ..simulators.backends import choose_backend
    from .forecast_folder import ForecastFolder

    levels = [80, 95, *(levels or [])]
    check_sizes(horizon, paths)
    band_probabilities(levels)
    folder = ForecastFolder(out, horizon, levels, paths, seed)
    reading = (columns, date_order, decimal, duplicates)

    jobs: dict[str, Callable[[], RegPred]] = {}
    if model_files:
        if any(flag is not None for flag in (preset, evals, layers, searcher)):
            raise InputError(
                "A --model-file is not tuned again. Leave out --preset, --evals, --layers and "
                "--searcher."
            )
        models = [RegPred.load(file) for file in model_files]
        names = [model.name for model in models]
        if data or pairs:
            wanted = pairs or (names if all(map(is_pair, names)) else None)
            _, rates = read_for_preset(None, data, wanted, *reading)
            jobs = {model.name: partial(model.update, rates) for model in models}
        else:
            jobs = {model.name: partial(copy, model) for model in models}
    else:
        settings, rates = read_for_preset(preset, data, pairs, *reading)
        for name, rows in rates.groupby("unique_id", sort=False):
            model = RegPred(
                settings, evals=evals, layers=layers, searcher=searcher, seed=seed, backend=backend
            )
            jobs[str(name)] = partial(model.fit, rows)
        log.warning("Tuning %s. Back end: %s.", ", ".join(jobs), choose_backend(backend))

    with Meter(len(jobs), "series") as meter:
        for name, job in jobs.items():
            try:
                folder.add(job())
                meter.advance()
            except ForecastError as error:
                log.error("No forecast for %s. %s", name, error)
                meter.advance(failed=True)
    if meter.failed < len(jobs):
        print(folder.write())
    raise typer.Exit(1 if meter.failed else 0)
