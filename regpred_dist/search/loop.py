"""One stage's search, as ask and tell. It asks for losses, and never computes one.

A search is a generator. It yields what it needs to know, and goes on once its record has that. So
the same code runs inside one worker, or on the driver with its losses from a whole cluster.
An empty request is a pause: the search waits for a device, and other searches may go on meanwhile.
"""

from __future__ import annotations

from collections.abc import Callable, Generator, Sequence
from contextlib import nullcontext
from dataclasses import dataclass
from functools import cache
from typing import Any, Generic, NamedTuple, Protocol, TypeAlias, TypeVar

import numpy as np
from threadpoolctl import ThreadpoolController

from ..model.types import Array
from .proposals import Optimiser, Proposals
from .racing import is_behind
from .space import Space

Result = TypeVar("Result")
#: A candidate's parameters, as `Space.numbers` gives them.
Numbers: TypeAlias = dict[str, float]


class Ask(NamedTuple):
    """A request for one candidate's losses at some origins."""

    #: Its key in the record, and its parameters in words.
    candidate: str
    label: str
    #: In groups that are best computed together, such as those that share a fit.
    origins: list[list[int]]
    #: How many origins a whole evaluation has.
    of: int
    #: What the model needs to compute them.
    problem: Any


Asking: TypeAlias = Generator[list[Ask], None, Result]


class StageLoss(Protocol):
    """What a search minimises: the mean of a candidate's losses over origins."""

    @property
    def rungs(self) -> Sequence[int]:
        """The numbers of origins after which a candidate may be dropped. The last is all."""

    def gains(self, start: Numbers, other: Numbers) -> Asking[Array]:
        """Return by how much `other` beats `start`, in each of several periods apart in time."""

    def losses(self, candidates: Sequence[Numbers], origins: int) -> Asking[list[Array]]:
        """Return each candidate's losses at so many `origins`, and NaN at the other origins.

        A candidate that fails has infinite losses.
        """


@dataclass(frozen=True, eq=False)
class Trials:
    """Every point tried, in order. One that failed or diverged has an infinite loss."""

    space: Space
    points: Array
    #: The points as `Space.numbers`, ``[trial, parameter]``.
    numbers: Array
    #: For one that was dropped, the leader's loss plus its own distance behind the leader.
    losses: Array
    #: How many origins each was scored on.
    origins: np.ndarray
    #: Each one's learning curve, if its fit has epochs.
    curves: Sequence[dict[int, float]] = ()

    def ranked(self) -> Array:
        """Return the points with a finite loss on all origins, best first."""
        order = np.argsort(self.losses, kind="stable")
        is_whole = np.isfinite(self.losses) & (self.origins == self.origins.max())
        return np.asarray(self.points[order[is_whole[order]]])


def search_stage(
    objective: StageLoss,
    space: Space,
    make_optimiser: Callable[[Space], Optimiser],
    evals: int,
    parallel: int = 1,
    on_trial: Callable[[float], None] = lambda loss: None,
) -> Asking[Trials]:
    """Score `evals` candidates, `parallel` at a time, or fewer if the space allows only fewer.

    The space's own first points come first, and are scored on all origins.
    """
    evals = int(min(evals, space.size))
    proposals = Proposals(space, make_optimiser, evals)
    points: list[Array] = []
    losses: list[float] = []
    origins: list[int] = []
    leader: Array | None = None
    lowest = np.inf
    # Without racing the initial design is one batch, which is one launch on a GPU.
    size = len(proposals.planned) if len(objective.rungs) == 1 else proposals.starts
    while batch := [
        new for _ in range(min(size, evals - len(points))) if (new := proposals.next())
    ]:
        found = yield from _race(objective, [numbers for _, numbers in batch], leader)
        means = [_mean_loss(own, leader) for own in found]
        for (point, numbers), own, loss in zip(batch, found, means, strict=True):
            scored = int(np.count_nonzero(~np.isnan(own)))
            if scored == objective.rungs[-1] and loss < lowest:
                leader = own
            lowest = min(lowest, loss)
            points.append(point)
            losses.append(loss)
            origins.append(scored)
            proposals.tell(point, numbers, loss)
            on_trial(loss)
        size = parallel
    tried = np.array([list(numbers) for numbers in proposals.tried], float)
    return Trials(space, np.array(points), tried, np.array(losses), np.array(origins))


def _race(
    objective: StageLoss, candidates: list[Numbers], leader: Array | None
) -> Asking[list[Array]]:
    """Score candidates rung by rung, until each falls behind the `leader`, fails or ends."""
    found: dict[int, Array] = {}
    running = list(range(len(candidates)))
    for origins in objective.rungs if leader is not None else objective.rungs[-1:]:
        losses = yield from objective.losses([candidates[i] for i in running], origins)
        found.update(zip(running, losses, strict=True))
        if leader is None or origins == objective.rungs[-1]:
            break
        if not (running := [i for i in running if not is_behind(found[i], leader)]):
            break
    return list(found.values())


def _mean_loss(own: Array, leader: Array | None) -> float:
    if len(own) == 1:
        return float(own[0])
    if leader is None or not (is_lacking := np.isnan(own)).any():
        return float(own.mean())
    return float(leader.mean() + (own - leader)[~is_lacking].mean())


class SearchDriver(Generic[Result]):
    """Drives a search's generator."""

    def __init__(self, steps: Asking[Result]) -> None:
        self._steps = steps
        #: Set once the search has ended.
        self.result: Result

    def ask(self) -> list[Ask]:
        """Advance the search as far as its record allows, and return the losses it needs next."""
        while (asks := self.step()) == []:
            pass
        return asks or []

    def step(self) -> list[Ask] | None:
        """Advance the search to its next request or pause. Return None once it has ended."""
        # The matrices are too small for threads to pay, and threads would change the rounding.
        pools = _thread_pools()
        has_threads = any(each.get_num_threads() > 1 for each in pools.lib_controllers)
        with pools.limit(limits=1, user_api="blas") if has_threads else nullcontext():
            try:
                return next(self._steps)
            except StopIteration as end:
                self.result = end.value
                return None


@cache
def _thread_pools() -> ThreadpoolController:
    import scipy.linalg  # noqa: F401  # Numba calls SciPy's BLAS, which must be loaded to be found

    return ThreadpoolController().select(user_api="blas")
