"""How far a search's result leaves the starting values.

The best of many trials owes part of its lead to luck, and on few origins most of it. So the result
is shrunk toward the start, by less the more steadily the best trial beat it.
"""

import math
from typing import NamedTuple

import numpy as np

from ..model.types import Array
from ..settings.schema import Settings
from .loop import Asking, StageLoss, Trials
from .space import Space

#: The t statistic at which the result moves half way. At twice that, it moves 94% of the way.
_HALF_WAY = 1.4
_NEGLIGIBLE = 0.05
_FEWEST_EVENTS = 6


class Move(NamedTuple):
    """Where a stage ends, and the share of the way from the start to the best trial."""

    point: Array
    share: float


def settle(trials: Trials, best: Array, objective: StageLoss, settings: Settings) -> Asking[Move]:
    """Decide by `search.move` where a stage ends, between the starting values and `best`."""
    rule, space, start = settings.search.move, trials.space, trials.points[0]
    if rule == "best" or math.isinf(trials.losses[0]):
        return Move(trials.ranked()[0], 1.0)
    if rule != "evidence":
        return _moved(space, start, best, rule)
    first, last = space.numbers(start), space.numbers(best)
    if first == last:
        return Move(start, 0.0)
    gains = yield from objective.gains(first, last)
    evidence = evidence_share(gains)
    point, share = _moved(space, start, best, evidence)
    if (between := space.numbers(point)) in (first, last):
        return Move(point, share)
    # The way between two good points may cross a ridge, or values at which the model fails.
    before, after = yield from objective.losses([first, between], objective.rungs[-1])
    if after.mean() <= before.mean():
        return Move(point, share)
    return Move(best, 1.0) if share > 0.5 else Move(start, 0.0)


def evidence_share(gains: Array) -> float:
    """Return a share from 0 to 1 that rises with the t statistic of the `gains`.

    The gains are close to independent. A single one has no spread, and so is no evidence.
    """
    if len(gains) < 2 or not (mean := float(gains.mean())) > 0:
        return 0.0
    error = float(gains.std(ddof=1)) / math.sqrt(len(gains))
    share = 1 - 0.5 ** min(mean / (error or mean / 1e9) / _HALF_WAY, 100) ** 2
    return float(share) if share >= _NEGLIGIBLE else 0.0


def rests_on_enough_events(gains: np.ndarray, tail: float) -> bool:
    """Say whether gains in a tail's score rest on more than a handful of tail events.

    A narrower band gains in every quiet period, and only breaches show its cost, so enough of those
    must be due. A wider band gains only where the start was breached, so those are counted.
    """
    events = tail * len(gains) if np.median(gains) > 0 else np.count_nonzero(gains > 0)
    return bool(events >= _FEWEST_EVENTS)


def _moved(space: Space, start: Array, best: Array, share: float) -> Move:
    """Go a share of the way from `start` to `best`. A choice takes the nearer end's option.

    Nothing lies between two families, or where the constraint forbids it. The move then goes to
    the nearer end.
    """
    nearer = Move(best, 1.0) if share >= 0.5 else Move(start, 0.0)
    families = [space.family_of(space.numbers(point)) for point in (start, best)]
    if families[0] != families[1]:
        return nearer
    point = best + (1 - share) * (start - best) if share else start.copy()
    for at in space.discrete.values():
        if at.stop - at.start > 1:
            point[at] = nearer.point[at]
    return Move(point, share) if space.allows(point) else nearer
