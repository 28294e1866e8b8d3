"""statsforecast's models as they are, without importing that library."""

from typing import Any

import numpy as np

from ...distribution import Distribution
from ...model.types import Array

#: The bands that are asked for. Between them a normal distribution is interpolated exactly.
_LEVELS = [10, 30, 50, 70, 80, 90, 95, 98, 99, 99.9, 99.98]


def is_statsforecast(model: object) -> bool:
    """Whether it is one of that library's models, or such a class, or derived from one."""
    kind = model if isinstance(model, type) else type(model)
    return hasattr(kind, "forecast") and any(
        base.__module__.startswith("statsforecast.models") for base in kind.__mro__
    )


def statsforecast_forecast(model: Any, rates: Array, horizon: int) -> Distribution | Array:
    """From its prediction intervals. One that has none gives a point forecast."""
    try:
        found = model.forecast(y=rates.copy(), h=horizon, level=list(_LEVELS))
    except Exception:  # how it says that it has none; any other error comes again below
        return np.asarray(model.forecast(y=rates.copy(), h=horizon)["mean"])
    mean = np.asarray(found["mean"], float)
    edges = {f"lo-{level}": (100 - level) / 200 for level in _LEVELS}
    edges |= {f"hi-{level}": (100 + level) / 200 for level in _LEVELS}
    if not edges.keys() <= found.keys():
        return mean
    bands = Distribution.from_quantiles(list(edges.values()), [found[name] for name in edges])
    return Distribution(mean, bands.quantiles)
