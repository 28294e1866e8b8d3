"""From losses to the targets of the Gaussian process: standardised, and highest for the lowest.

Losses span many orders of magnitude, and may be infinite. Both warps are the same for any scale and
shift of the loss. `order` sorts the losses.
"""

import math
from functools import lru_cache

import numpy as np
from scipy.special import ndtri

from ..model.types import Array
from ..support.jit import jit

_FARTHEST = 150  # median distances; all losses beyond are as bad


def by_rank(losses: Array, order: np.ndarray) -> Array:
    """Warp losses to the normal scores of their ranks, which keeps close leaders apart."""
    scores: Array = _normal_scores(len(losses))[_twice_ranks(losses, order)]
    return scores


@lru_cache(maxsize=256)
def _normal_scores(count: int) -> Array:
    return np.asarray(-ndtri(np.arange(2 * count) / (2 * count)))


@jit
def _twice_ranks(losses: Array, order: np.ndarray) -> np.ndarray:
    """Count the lower losses twice and the equal ones once, for each loss."""
    ranks, first = np.empty(len(order), np.int64), 0
    for end in range(1, len(order) + 1):
        if end == len(order) or losses[order[end]] != losses[order[first]]:
            for i in range(first, end):
                ranks[order[i]] = first + end
            first = end
    return ranks


@jit
def by_distance(losses: Array, order: np.ndarray) -> Array:
    """Warp each loss to log(1 + its distance from the lowest, in units of the median's).

    It is smooth at the minimum, which ranks are not.
    """
    n = finite = len(losses)
    while finite and losses[order[finite - 1]] == np.inf:
        finite -= 1
    logs, mean, squares = np.zeros(n), 0.0, 0.0
    if not finite:
        return logs
    lowest, highest = losses[order[0]], losses[order[finite - 1]]
    unit = (losses[order[finite // 2]] - lowest) or (highest - lowest) or 1.0
    worst = min(highest - lowest, _FARTHEST * unit) / unit
    for i in range(n):
        # What is not finite is a little worse than any that is.
        logs[i] = math.log1p(min((losses[i] - lowest) / unit, worst + (1 + worst) / 10))
        mean += logs[i]
    for i in range(n):
        logs[i] -= mean / n
        squares += logs[i] * logs[i]
    for i in range(n):
        logs[i] /= -(math.sqrt(squares / n) or 1.0)
    return logs
