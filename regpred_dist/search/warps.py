"""From losses to the targets of the Gaussian process: standardised, and highest for the lowest.

Losses span many orders of magnitude, and may be infinite. Both warps are the same for any scale and
shift of the loss. `order` sorts the losses.
"""

import math

import numpy as np
from scipy.special import ndtri

from ..model.types import Array

_FARTHEST = 150  # median distances; all losses beyond are as bad


def by_rank(losses: Array, order: np.ndarray) -> Array:
    """Warp losses to the normal scores of their ranks, which keeps close leaders apart."""
    ordered = losses[order]
    twice_rank = ordered.searchsorted(losses) + ordered.searchsorted(losses, "right")
    return np.asarray(-ndtri(twice_rank / (2 * len(losses))))


def by_distance(losses: Array, order: np.ndarray) -> Array:
    """Warp each loss to log(1 + its distance from the lowest, in units of the median's).

    It is smooth at the minimum, which ranks are not.
    """
    ordered = losses[order]
    finite = int(ordered.searchsorted(np.inf))
    if not finite:
        return np.zeros(len(losses))
    lowest, highest = ordered[0], ordered[finite - 1]
    unit = (ordered[finite // 2] - lowest) or (highest - lowest) or 1.0
    worst = min(highest - lowest, _FARTHEST * unit) / unit
    # What is not finite is a little worse than any that is.
    logs = np.log1p(np.minimum(losses - lowest, (worst + (1 + worst) / 10) * unit) / unit)
    logs -= logs.sum() / len(logs)
    return np.asarray(logs / -(math.sqrt(logs @ logs / len(logs)) or 1.0))
