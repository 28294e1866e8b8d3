"""Racing: a candidate is scored on more and more origins, and dropped once it is clearly behind.

A fit with epochs is raced in the same way, on more and more of those.
"""

import math
from collections.abc import Mapping, Sequence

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


#: A fit's validation loss after some numbers of epochs. A negative number is the fit's own end.
Curve = dict[int, float]
#: A fit goes on if it is among this share of the best, of at least so many earlier ones.
_PROMOTED, _FEWEST_RIVALS = 0.2, 2
_SETTLED = 4  # epochs, before which a loss may rise by chance


def is_rung(epoch: int) -> bool:
    """Say whether a fit is scored after this epoch. Each rung is twice the last."""
    return epoch & (epoch - 1) == 0


def best_rung(curve: Curve) -> int:
    """Return the rung with the lowest loss."""
    return min(curve, key=curve.__getitem__)


def should_stop(curve: Curve, bars: Mapping[int, float]) -> bool:
    """Say whether a fit is behind the others, or has gained nothing by doubling its epochs.

    The first fits have no bars, and run to their end.
    """
    rung = next(reversed(curve))
    has_stalled = rung >= _SETTLED and best_rung(curve) != rung
    return bool(bars) and (has_stalled or curve[rung] > bars.get(rung, math.inf))


def bars_from(curves: Sequence[Curve]) -> dict[int, float]:
    """Return the loss that a fit must have reached by each rung, after these earlier fits."""
    bars = {}
    for rung in sorted({epoch for curve in curves for epoch in curve if epoch > 0}):
        reached = [
            min(x for at, x in curve.items() if abs(at) <= rung)
            for curve in curves
            if rung in curve
        ]
        if len(reached) >= _FEWEST_RIVALS:
            bars[rung] = float(np.quantile(reached, _PROMOTED))
    return bars
