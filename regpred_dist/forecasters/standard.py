"""What several models do to rates before they read them."""

from functools import lru_cache

import numpy as np

from ..errors import ForecastError
from ..model.types import Array

#: The rows in which a history has seen enough trends end, for a recent trend and a steady one.
_ROWS_FOR_A_TREND, _ROWS_FOR_A_DRIFT = 1000, 500
#: The moves over these steps show how much of the noise lasts, once there are a few such spans.
_SPANS, _FEWEST_SPANS = (16, 64), 8
_MARGIN = 2  # on that variance, so that a random walk keeps the variance of its single moves


def standardise(rates: Array, *, log: bool) -> tuple[Array, float]:
    """Return the distance from the last rate in daily standard deviations, and that deviation."""
    values = np.log(rates) if log else rates
    unit = float(np.sqrt(np.mean(np.diff(values) ** 2)))
    if unit == 0:
        raise ForecastError("The rate is constant on all known days, so there is nothing to fit.")
    return (values - values[-1]) / unit, unit


def weighted_variance(moves: Array, half_life: float) -> float:
    """Return the mean square, with weights that halve every `half_life` days back."""
    return float((moves**2 * _fading_weights(len(moves), half_life)).sum())


@lru_cache(maxsize=16)
def _fading_weights(days: int, half_life: float) -> Array:
    weights = 0.5 ** (np.arange(days)[::-1] / half_life)
    return np.asarray(weights / weights.sum())


def caution(rows: int, enough: int = _ROWS_FOR_A_TREND) -> float:
    """Return how many times the usual evidence a trend needs, in a history of so many rows."""
    return min(max(enough / rows, 1.0), 2.0)


def evident_drift(moves: Array, evidence: float) -> Array:
    """Return each day's drift: the mean move so far, times ``(t² / (t² + evidence²))²``.

    t is that mean's t statistic. With `evidence` at 1.5, a t of 1 keeps 9%, and one of 4 keeps 77%.
    Noise that the next steps undo does not count against a drift. A short history needs `caution`.
    """
    days = np.arange(1, len(moves) + 1)
    mean, variance = _running_moments(moves)
    sums = np.cumsum(np.append(0, moves))
    for span in _SPANS:
        first = _FEWEST_SPANS * span
        lasting = _running_moments(sums[span:] - sums[:-span])[1][first - span :] / span
        variance[first - 1 :] = np.minimum(variance[first - 1 :], _MARGIN * lasting)
    evidence *= caution(max(len(moves), 1), _ROWS_FOR_A_DRIFT)
    signal, noise = days * mean**2, evidence**2 * variance
    return np.asarray(mean * (signal / (signal + noise + 1e-300)) ** 2)


def _running_moments(values: Array) -> tuple[Array, Array]:
    """Return the mean and the variance of the values up to each row."""
    counts = np.arange(1, len(values) + 1)
    mean = np.cumsum(values) / counts
    return mean, np.maximum(np.cumsum(values**2) / counts - mean**2, 0)
