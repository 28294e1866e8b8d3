"""From what a user's model returns to a `Distribution` over the days that were asked for."""

from typing import Any

import numpy as np

from ...distribution import Distribution
from ...model.types import Array
from ..long_memory import bands_about

POINT_NOTICE = (
    "It returns a point forecast, so it gets longmemory's bands about its own path. Return a "
    "Distribution for bands of your own."
)


def as_distribution(result: Any, rates: Array, horizon: int) -> tuple[Distribution, bool]:
    """The distribution, and whether it had to be made from a point forecast."""
    is_point = not isinstance(result, Distribution)
    try:
        path = np.asarray(result if is_point else result.mean, float)
    except (TypeError, ValueError):
        path = None
    if result is None or path is None:
        raise TypeError(
            f"The model returned {'None' if result is None else 'a ' + type(result).__name__}. "
            f"Return a Distribution over {horizon} days, or an array of {horizon} rates."
        )
    if is_point and path.shape == (horizon, 1):
        path = path[:, 0]
    if path.shape != (horizon,):
        raise ValueError(_wrong_shape(path.shape, horizon))
    if not is_point:
        return result, False
    if (path <= 0).any():
        raise ValueError(
            f"The point forecast falls to {path.min():.4g}, and a rate is positive. Return the "
            "rates themselves, and not their changes or logarithms."
        )
    return bands_about(path, rates), True


def _wrong_shape(shape: tuple[int, ...], horizon: int) -> str:
    wanted = f"A model must return a Distribution over {horizon} days, or an array of that length"
    if not shape:
        return f"{wanted}, not a single number. For a flat path, use np.full(horizon, value)."
    if len(shape) > 1:
        return (
            f"{wanted}, not one of shape {shape}. For simulated paths use Distribution.from_paths, "
            "and for quantiles Distribution.from_quantiles."
        )
    return f"{wanted}, not {shape[0]:,} days. Use the horizon that it is called with."
