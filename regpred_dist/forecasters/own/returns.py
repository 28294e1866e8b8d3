"""From what a user's model returns to a `Distribution` over the days that were asked for."""

from typing import Any

import numpy as np

from ...data.history import History
from ...data.transform import why_levels
from ...distribution import Distribution, JointForecast, own_paths
from ..long_memory import bands_about

POINT_NOTICE = (
    "It returns a point forecast, so it gets longmemory's bands about its own path. Return a "
    "Distribution for bands of your own."
)


def as_distribution(
    result: Any, known: History, horizon: int, choice: str
) -> tuple[Distribution, bool]:
    """Return the distribution, and whether it had to be made from a point forecast.

    `choice` is the setting that says whether such bands are of logarithms.
    """
    if known.members:
        return _joint(result, known, horizon, choice)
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
    if known.is_pair and path.min() <= 0:
        raise ValueError(
            f"The point forecast falls to {path.min():.4g}, and an exchange rate is positive. "
            "Return the rates themselves, and not their changes or logarithms."
        )
    if not is_point:
        return result, False
    is_log = path.min() > 0 and not why_levels(known, choice)
    return bands_about(path, known.rates, log=is_log), True


def _joint(result: Any, known: History, horizon: int, choice: str) -> tuple[JointForecast, bool]:
    answers = dict(result.items()) if hasattr(result, "items") else {}
    if not (given := [each for each in known.members if each.name in answers]):
        raise TypeError(
            f"A JointModel returns a dictionary with a forecast for each unique_id, such as "
            f"{known.members[0].name!r}, and not "
            f"{repr(list(answers) or type(result).__name__)[:80]}."
        )
    found = {x.name: as_distribution(answers[x.name], x, horizon, choice) for x in given}
    by_series = {name: forecast for name, (forecast, _) in found.items()}
    counts = {name: len(draw(1)) for name, each in by_series.items() if (draw := own_paths(each))}
    if len(set(counts.values())) > 1:
        fewest, most = (pick(counts, key=counts.__getitem__) for pick in (min, max))
        raise ValueError(
            f"{most} has {counts[most]:,} paths, and {fewest} has {counts[fewest]:,}. Paths with "
            "the same index are one scenario, so return the same number for every series."
        )
    first, is_point = by_series[given[0].name], any(is_point for _, is_point in found.values())
    return JointForecast(first.mean, first.quantiles, by_series, {}), is_point


def check_positive(forecast: Distribution, known: History) -> None:
    """Refuse a forecast of an exchange rate whose 99% band reaches zero."""
    if known.is_pair and (low := np.min(forecast.quantiles(np.array([0.005])))) <= 0:
        raise ValueError(
            f"The 99% band falls to {low:.4g}, and an exchange rate is positive. Forecast the "
            "logarithm, and return Distribution.lognormal or Distribution.log_student."
        )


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
