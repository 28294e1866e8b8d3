"""Racing: a candidate is scored on more and more origins, and dropped once it is clearly behind."""

import math

import numpy as np

from ..model.types import Array

#: Standard errors of the paired difference by which a candidate must trail to be dropped.
#: Few origins leave little to save, and a result that `moving` will shrink anyway.
_BEHIND, _BEHIND_AMONG_FEW, _FEW_ORIGINS = 0.5, 0.0, 48
_FIRST_RUNG = (3, 16)  # origins: an eighth of them, within these limits


def rungs(origins: int) -> list[int]:
    """Return the numbers of origins at which candidates are compared. Each is twice the last."""
    size, found = min(max(origins // 8, _FIRST_RUNG[0]), _FIRST_RUNG[1]), []
    while 4 * size <= 3 * origins:
        found.append(size)
        size *= 2
    return [*found, origins]


def is_behind(own: Array, leader: Array) -> bool:
    """Whether a candidate has failed, or trails the leader on the origins that it has had."""
    gaps = (own - leader)[~np.isnan(own)]
    if math.isinf(gaps[0]):
        return True
    errors = _BEHIND if len(leader) > _FEW_ORIGINS else _BEHIND_AMONG_FEW
    if len(gaps) < 2 or (mean := gaps.mean()) <= 0 or not errors:
        return len(gaps) > 1 and bool(mean > 0)
    return bool(mean > errors * gaps.std(ddof=1) / math.sqrt(len(gaps)))
