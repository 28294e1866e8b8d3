"""A formula with nothing tuned: five volatilities, heavy tails, and a drift on strong evidence."""

import numpy as np

from ..distribution import Distribution
from ..model.types import Array
from ..settings.schema import Settings
from .standard import evident_drift, standardise, weighted_variance

_HALF_LIVES = (5, 20, 60, 250, 1000)
_EVEN_AT = 30  # days ahead at which the five weigh the same; later, the slow ones weigh more
_CLIP = 5  # deviations
_TAILS = 5
_EVIDENCE = 1.5


def longmemory(
    rates: Array, horizon: int, settings: Settings, rng: np.random.Generator
) -> Distribution:
    """Student's t law, whose variance is a weighted mean of five moving averages."""
    series, unit = standardise(rates, log=True)
    moves, days = np.diff(series), np.arange(1, horizon + 1)
    clipped = moves.clip(-_CLIP, _CLIP)
    variances = [weighted_variance(clipped, each) for each in _HALF_LIVES]
    weights = (days[:, None] / _EVEN_AT) ** np.linspace(0, 1, len(_HALF_LIVES))
    sd = unit * np.sqrt(days * (weights @ variances) / weights.sum(axis=1))
    drift = unit * evident_drift(moves, _EVIDENCE)[-1]
    return Distribution.log_student(rates[-1] * np.exp(drift * days), sd, _TAILS)
