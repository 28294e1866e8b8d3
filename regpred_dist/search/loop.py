"""One stage's search: ask, evaluate, tell."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Protocol

import numpy as np
from threadpoolctl import ThreadpoolController

from ..model.types import Array
from .space import Space

#: A batch of candidates, each as `Space.numbers` gives it, to their losses.
Losses = Callable[[Sequence[dict[str, float]]], Array]


class Optimiser(Protocol):
    """A searcher on the unit cube. It minimises."""

    #: How many of its first points depend on no result.
    initial: int

    def ask(self) -> Array:
        """The next point."""

    def tell(self, point: Array, loss: float) -> None:
        """The loss of a point, which it need not have asked for."""


@dataclass(frozen=True, eq=False)
class Trials:
    """Every point tried, in order. A bad observation has an infinite loss."""

    space: Space
    points: Array
    #: The points as `Space.numbers`, ``[trial, parameter]``.
    numbers: Array
    losses: Array

    def ranked(self) -> Array:
        """The points with a finite loss, best first."""
        order = np.argsort(self.losses, kind="stable")
        return self.points[order[: np.isfinite(self.losses).sum()]]

    def held(self, point: Array, hold: float) -> Array:
        """`point`, moved the share `hold` of the way back to the first. A choice stays as it is."""
        moved: Array = point + hold * (self.points[0] - point)
        for at in self.space.discrete.values():
            if at.stop - at.start > 1:
                moved[at] = point[at]
        return moved


def run_search(
    losses_of: Losses, space: Space, make_optimiser: Callable[[Space], Optimiser], evals: int
) -> Trials:
    """`evals` evaluations, starting at the space's first point; fewer if it has fewer points."""
    points, evals = [space.first_point()], int(min(evals, space.size))
    candidates: list[dict[str, float]] = []
    losses: list[float] = []

    def evaluate_new() -> range:
        done = len(losses)
        candidates.extend(map(space.numbers, points[done:]))
        losses.extend(losses_of(candidates[done:]).tolist())
        return range(done, len(losses))

    # The matrices are too small for threads to pay, and threads would change the rounding.
    with _thread_pools().limit(limits=1, user_api="blas"):
        if evals > 1:
            optimiser = make_optimiser(space)
            # The initial design depends on no result, so it is one batch: one launch on a GPU.
            points += [optimiser.ask() for _ in range(min(optimiser.initial, evals - 1))]
        while len(points) < evals:
            for trial in evaluate_new():
                optimiser.tell(points[trial], losses[trial])
            points.append(optimiser.ask())
        evaluate_new()
    numbers = np.array([list(each.values()) for each in candidates], float)
    return Trials(space, np.array(points), numbers, np.array(losses))


@cache
def _thread_pools() -> ThreadpoolController:
    import scipy.linalg  # noqa: F401  # Numba calls SciPy's BLAS, which must be loaded to be found

    return ThreadpoolController()
