"""Forecasts as the frames that users get: bands by day, and scenario paths."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from ..data.calendar import days_after
from ..data.history import History
from ..data.transform import Window
from ..distribution import Distribution
from ..errors import InputError
from ..forecasters.random_walk import randomwalk
from ..pipeline.options import check_horizon
from ..risk.scenarios import SeriesForecast, joint_paths
from ..settings.names import RANDOM_WALK
from ..settings.schema import Settings
from ..support.seeds import Seeds

MAX_SIMULATED = 50_000_000  # paths times days


def walk_beside(rates: pd.Series, settings: Settings, h: int) -> Distribution:
    """Return the random walk's forecast from the same known days, to stand beside a model's."""
    known = History.of(str(rates.name), rates)[settings.windows.first_row(len(rates) - 1) :]
    return randomwalk(Window.of(known, settings), h)


def joint_frame(
    forecasts: Sequence[SeriesForecast], model: str, paths: int, seed: int | None
) -> pd.DataFrame:
    """Draw scenarios of several series, in which each `sample_id` is one state of the world."""
    found = joint_paths(forecasts, paths, Seeds(seed or 0, "", "").generator("joint scenarios"))
    frames = [path_frame(f, model, found[str(f.rates.name)]) for f in forecasts]
    return pd.concat(frames, ignore_index=True)


def band_frame(
    own: SeriesForecast,
    settings: Settings,
    name: str,
    level: float | Sequence[float],
) -> pd.DataFrame:
    """Tabulate a model's mean, median and bands, and then the random walk's."""
    bands, rates, h = band_probabilities(level), own.rates, len(own.distribution.mean)
    walk = walk_beside(rates, settings, h)
    columns: dict[str, Any] = {"unique_id": rates.name, "ds": days_after(own.known_times, h)}
    columns["cutoff"] = rates.index[-1]
    for model, forecast in {name: own.distribution, RANDOM_WALK: walk}.items():
        quantiles = forecast.quantiles(np.array(list(bands.values())))
        columns[model] = forecast.mean
        columns |= {f"{model}-{band}": row for band, row in zip(bands, quantiles, strict=True)}
    return pd.DataFrame(columns)


def path_frame(forecast: SeriesForecast, model: str, paths: np.ndarray) -> pd.DataFrame:
    """Tabulate ``[path, day]`` paths as ``unique_id, ds, sample_id`` and the model's name."""
    count, h = paths.shape
    days = days_after(forecast.known_times, h)[np.tile(np.arange(h), count)]
    samples = np.repeat(np.arange(count), h)
    return pd.DataFrame(
        {"unique_id": forecast.rates.name, "ds": days, "sample_id": samples, model: paths.ravel()}
    )


def check_sizes(h: int, paths: int) -> None:
    """Refuse a horizon or a number of paths that makes no sense or would not fit in memory."""
    check_horizon(h)
    if not (isinstance(paths, int | np.integer) and 1 <= paths <= MAX_SIMULATED // h):
        raise InputError(
            f"The number of paths must be from 1 to {MAX_SIMULATED // h:,} at this horizon, "
            f"not {paths!r}."
        )


def band_probabilities(level: float | Sequence[float]) -> dict[str, float]:
    """Return the median's and the bands' probabilities, by the suffix of their column."""
    levels = sorted({float(each) for each in np.atleast_1d(np.asarray(level, float))})
    for each in levels:
        if not 1 <= each < 100:
            raise InputError(
                f"A level is a percentage from 1 to below 100, such as 95, not {each:g}."
            )
    lows = {f"lo-{each:g}": (100 - each) / 200 for each in reversed(levels)}
    return {"median": 0.5, **lows, **{f"hi-{each:g}": (100 + each) / 200 for each in levels}}
