"""statsforecast's models as they are, without importing that library."""

from typing import Any

import numpy as np

from ...distribution import Distribution
from ...model.types import Array

#: The bands that are asked for. Between them a normal distribution is interpolated exactly.
_LEVELS = [10, 30, 50, 70, 80, 90, 95, 98, 99, 99.9, 99.98]


def is_statsforecast(model: object) -> bool:
    """Say whether an object is a statsforecast model or class, or is derived from one."""
    kind = model if isinstance(model, type) else type(model)
    return hasattr(kind, "forecast") and any(
        base.__module__.startswith("statsforecast.") for base in kind.__mro__
    )


def statsforecast_forecast(model: Any, rates: Array, horizon: int) -> Distribution | Array:
    """Forecast with the model's prediction intervals. One that has none gives a point forecast."""
    for part in (model, getattr(model, "trend_forecaster", None)):
        if conformal := getattr(part, "prediction_intervals", None):
            conformal.h = horizon  # by default it is 1, and that day's band would stand for all
    try:
        found = model.forecast(y=rates.copy(), h=horizon, level=list(_LEVELS))
    except Exception as error:
        has_none = "`prediction_intervals`" in str(error) or "argument 'level'" in str(error)
        if not (has_none or isinstance(error, NotImplementedError)):
            raise
        return np.asarray(model.forecast(y=rates.copy(), h=horizon)["mean"])
    mean = np.asarray(found["mean"], float)
    edges = {f"lo-{level}": (100 - level) / 200 for level in _LEVELS}
    edges |= {f"hi-{level}": (100 + level) / 200 for level in _LEVELS}
    if not edges.keys() <= found.keys():
        return mean
    bands = Distribution.from_quantiles(list(edges.values()), [found[name] for name in edges])
    return Distribution(mean, bands.quantiles)
