"""A move's quantiles, in standard deviations: normal, or Student's t with `tails` degrees."""

import math

import numpy as np
from scipy.special import ndtri, stdtrit

from .types import Array

#: A t distribution of log rates has no mean, so it is cut at this probability on each side.
FARTHEST = 1e-4


def unit_quantiles(probabilities: Array, tails: float = math.inf) -> Array:
    """With zero mean and unit variance. Infinite `tails` give the normal distribution."""
    if math.isinf(tails):
        return np.asarray(ndtri(probabilities))
    cut = np.clip(probabilities, FARTHEST, 1 - FARTHEST)
    return np.asarray(stdtrit(tails, cut) * math.sqrt(1 - 2 / tails))


def unit_limit(tails: float) -> float:
    """Where the distribution is cut."""
    return float(unit_quantiles(np.array(1.0), tails))
