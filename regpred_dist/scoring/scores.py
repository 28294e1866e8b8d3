"""Scoring forecasts on their test days. An undefined score is NaN.

A new score is one function of `Days`, and one line in `SCORES`.
"""

import warnings
from collections.abc import Callable, Mapping
from functools import partial

import numpy as np

from ..model.types import Array

_STEPS = 200
#: Every model is scored from these quantiles, whatever the shape of its distribution.
PROBABILITIES = np.arange(1, _STEPS) / _STEPS
#: Twice the trapezoid rule's, with the outermost quantiles standing in for 0 and 1.
CRPS_WEIGHTS = np.array([3, *[2] * (_STEPS - 3), 3]) / _STEPS
_FAR = np.array([0.0001, 0.0005, 0.002])
_INNER = slice(len(_FAR), -len(_FAR))
#: `PROBABILITIES` with a few beyond them, to place an actual rate that falls outside the 99% band.
WIDE_PROBABILITIES = np.concatenate([_FAR, PROBABILITIES, 1 - _FAR[::-1]])

_LOWER = np.array([0, 1, 2, 3, 4, 7, 12, 22, 32, 42, 62, 82])
#: The places, among those, of the 25 quantiles that stand for a whole distribution in a file.
KEPT_ROWS = np.array([*_LOWER, len(WIDE_PROBABILITIES) // 2, *(-1 - _LOWER[::-1])])
KEPT_PROBABILITIES = WIDE_PROBABILITIES[KEPT_ROWS]

#: The last known values that are stored with a forecast.
HISTORY_DAYS = 60
LEVELS = (99, 95, 80)
#: The quantiles that are kept, by name.
QUANTILES = {
    "median": 0.5,
    **{f"lo-{level}": (100 - level) / 200 for level in LEVELS},
    **{f"hi-{level}": (100 + level) / 200 for level in LEVELS},
}
_KEPT = np.array([round(p * _STEPS) - 1 for p in QUANTILES.values()])
_TAILS = ("lo-99", "lo-95", "hi-95", "hi-99")

#: What `score_days` gives, and the rates ``y`` and ``history``, stacked as ``[window, day]``.
Days = Mapping[str, np.ndarray]


def pinball(actual: Array, quantile: Array, probability: float | Array) -> Array:
    """Return the loss of a quantile."""
    errors = actual - quantile
    return np.asarray(errors * (probability - (errors < 0)))


def crps(actual: Array, quantiles: Array) -> Array:
    """Return each day's CRPS, which is twice the integral of the pinball loss."""
    errors = actual - quantiles  # a pinball loss is p * error - min(error, 0)
    slope = np.einsum("p,pd->d", CRPS_WEIGHTS * PROBABILITIES, errors)
    return np.asarray(slope - np.einsum("p,pd->d", CRPS_WEIGHTS, np.minimum(errors, 0, out=errors)))


def tail_pinball(actual: Array, quantiles: Array) -> Array:
    """Return each day's mean pinball loss of the edges of the 95% and the 99% band."""
    return _tail_pinball({"y": actual, **_named(quantiles)})


def probability_below(actual: Array, wide: Array) -> Array:
    """Return each actual rate's probability under its quantiles at `WIDE_PROBABILITIES`.

    It is interpolated, and stops at 0.01% on each side. A rate that ties with several quantiles
    gets the middle of theirs.
    """
    days, last = np.arange(len(actual)), len(wide) - 1
    below, not_above = (x.sum(axis=0, dtype=np.int16) for x in (wide < actual, wide <= actual))
    upper = np.minimum(np.maximum(below, 1), last)
    low, high = wide[upper - 1, days], wide[upper, days]
    share = np.divide(actual - low, high - low, out=1.0 * (actual > high), where=high > low)
    place = np.where(not_above > below, (below + not_above - 1) / 2, upper - 1 + share)
    found = np.interp(place, np.arange(last + 1), WIDE_PROBABILITIES)
    return np.where(np.isnan(actual), np.nan, found)


def score_days(actual: Array, mean: Array, wide: Array) -> dict[str, Array]:
    """Compute what is kept for each day of a forecast with quantiles at `WIDE_PROBABILITIES`."""
    scores = {"crps": crps(actual, wide[_INNER]), "pit": probability_below(actual, wide)}
    return {"mean": mean, **named_bands(wide), **scores}


def pack_quantiles(wide: Array) -> np.ndarray:
    """Keep the `KEPT_ROWS` of wide quantiles in half the space, as distances from the median."""
    with np.errstate(over="ignore"):
        return np.asarray(wide[KEPT_ROWS] - wide[len(wide) // 2], np.float32).ravel()


def unpack_quantiles(median: Array, packed: np.ndarray) -> Array:
    """Return the ``[probability, day]`` quantiles that `pack_quantiles` kept."""
    return np.asarray(median + packed.reshape(-1, len(median)))


def named_bands(wide: Array) -> dict[str, Array]:
    """Pick the median and the bands' edges from quantiles at `WIDE_PROBABILITIES`."""
    return _named(wide[_INNER])


def _named(quantiles: Array) -> dict[str, Array]:
    return dict(zip(QUANTILES, quantiles[_KEPT], strict=True))


def _tail_pinball(days: Days) -> Array:
    return np.asarray(sum(pinball(days["y"], days[n], QUANTILES[n]) for n in _TAILS) / len(_TAILS))


def below(days: Days, level: int) -> Array:
    """Return 1 where the actual rate is under the band, and NaN where no band was stored."""
    return np.asarray(np.sign(days[f"lo-{level}"] - days["y"]).clip(0))


def above(days: Days, level: int) -> Array:
    """Return 1 where the actual rate is over the band, and NaN where no band was stored."""
    return np.asarray(np.sign(days["y"] - days[f"hi-{level}"]).clip(0))


def covered(days: Days, level: int) -> Array:
    """Return 1 where the actual rate is within the band."""
    return 1 - below(days, level) - above(days, level)


def width(days: Days, level: int) -> Array:
    """Return the width of the band on each day."""
    return np.asarray(days[f"hi-{level}"] - days[f"lo-{level}"])


def _varies(values: Array) -> np.ndarray:
    return np.asarray(np.ptp(values, axis=1) > 1e-12 * np.abs(values).max(axis=1))


def _squared_error(days: Days) -> Array:
    return np.asarray(np.nanmean((days["y"] - days["mean"]) ** 2, axis=1))


def _correlation(days: Days) -> Array:
    a, m = (x - x.mean(axis=1, keepdims=True) for x in (days["y"], days["mean"]))
    r = np.mean(a * m, axis=1) / (a.std(axis=1) * m.std(axis=1))
    return np.where(_varies(days["mean"]) & _varies(days["y"]), r, np.nan)


def _determination(days: Days) -> Array:
    return np.where(_varies(days["y"]), 1 - _squared_error(days) / days["y"].var(axis=1), np.nan)


def _direction(days: Days) -> Array:
    actual, mean = (np.hstack([days["history"][:, -1:], days[name]]) for name in ("y", "mean"))
    hits = np.sign(np.diff(mean)) == np.sign(np.diff(actual))
    return np.where(_varies(mean), hits.mean(axis=1), np.nan)


#: Each gives one value for each window, or one for each day, which are then averaged.
SCORES: dict[str, Callable[[Days], Array]] = {
    "r": _correlation,
    "r2": _determination,
    "rmse": lambda days: np.sqrt(_squared_error(days)),
    "mda": _direction,
    "crps": lambda days: days["crps"],
    "coverage_95": partial(covered, level=95),
    "coverage_80": partial(covered, level=80),
    "width_95": partial(width, level=95),
    "width_80": partial(width, level=80),
    "coverage_99": partial(covered, level=99),
    "width_99": partial(width, level=99),
    "below_95": partial(below, level=95),
    "above_95": partial(above, level=95),
    "below_99": partial(below, level=99),
    "above_99": partial(above, level=99),
    "tail_pinball": _tail_pinball,
}


def window_scores(days: Days) -> dict[str, Array]:
    """Compute every score, with one value for each window. A gap's day counts in none."""
    with warnings.catch_warnings(action="ignore"):
        found = ((name, score(days)) for name, score in SCORES.items())
        return {name: x if x.ndim == 1 else np.nanmean(x, axis=1) for name, x in found}


def energy_score(actual: Array, scenarios: Array) -> float:
    """Return the energy score of ``[scenario, series]``, without the bias of their number."""
    from scipy.spatial.distance import pdist

    return float(np.linalg.norm(scenarios - actual, axis=1).mean() - pdist(scenarios).mean() / 2)


def variogram_score(actual: Array, scenarios: Array) -> float:
    """Return Scheuerer and Hamill's variogram score of order 0.5, which judges the dependence."""
    one, two = np.triu_indices(len(actual), 1)
    expected = np.sqrt(np.abs(scenarios[:, one] - scenarios[:, two])).mean(axis=0)
    return float(2 * np.sum((np.sqrt(np.abs(actual[one] - actual[two])) - expected) ** 2))
