"""A move's quantiles, in standard deviations: normal, or Student's t with `tails` degrees."""

import math

import numpy as np
from scipy.special import ndtri, stdtrit

from .types import Array

#: A t distribution of log rates has no mean, so it is cut at this probability on each side.
FARTHEST = 1e-4


def unit_quantiles(probabilities: Array, tails: float = math.inf) -> Array:
    """Return the quantiles of a t distribution of variance 1. Infinite `tails` make it normal."""
    if math.isinf(tails):
        return np.asarray(ndtri(probabilities))
    cut = np.clip(probabilities, FARTHEST, 1 - FARTHEST)
    return np.asarray(stdtrit(tails, cut) * math.sqrt(1 - 2 / tails))


def unit_limit(tails: float) -> float:
    """Return the value at which a t distribution of variance 1 is cut."""
    return float(unit_quantiles(np.array(1.0), tails))
