"""What several models do to rates before they read them."""

from functools import lru_cache

import numpy as np

from ..errors import ForecastError
from ..model.types import Array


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


def evident_drift(moves: Array, evidence: float) -> Array:
    """Return each day's drift: the mean move so far, times ``(t² / (t² + evidence²))²``.

    t is that mean's t statistic. With `evidence` at 1.5, a t of 1 keeps 9%, and one of 4 keeps 77%.
    """
    days = np.arange(1, len(moves) + 1)
    mean = np.cumsum(moves) / days
    variance = np.maximum(np.cumsum(moves**2) / days - mean**2, 0)
    signal = days * mean**2
    return np.asarray(mean * (signal / (signal + evidence**2 * variance + 1e-300)) ** 2)
