"""The points that a search tries, from any searcher, and never the same one twice."""

from collections.abc import Callable, Iterator
from typing import Protocol

import numpy as np

from ..model.types import Array
from .space import Space

_ASKS = 8  # after this many repeats in a row, a new point is drawn at random
_DRAWS = 1000  # after this many, the space is nearly used up and is gone through in order


class Optimiser(Protocol):
    """A searcher on the unit cube. It minimises."""

    #: How many of its first points depend on no result.
    initial: int

    def ask(self) -> Array:
        """The next point."""

    def tell(self, point: Array, loss: float) -> None:
        """The loss of a point, which it need not have asked for."""


class Proposals:
    """The space's first points, the searcher's initial design, then what it learns to ask for.

    A searcher that repeats a point is told the loss that it had, and is asked again.
    """

    def __init__(
        self, space: Space, make_optimiser: Callable[[Space], Optimiser], evals: int
    ) -> None:
        self._space = space
        #: The loss of each point so far, by its numbers. It is None until it has been told.
        self.tried: dict[tuple[float, ...], float | None] = {}
        self._repeats: list[tuple[Array, tuple[float, ...]]] = []
        #: Those that depend on no result, and have not been handed out.
        self.planned = [new for point in space.first_points()[:evals] if (new := self._new(point))]
        self._optimiser = make_optimiser(space) if evals > len(self.planned) else None
        for _ in range(min(getattr(self._optimiser, "initial", 0), evals - len(self.planned))):
            self.planned.append(self._ask())

    def next(self) -> tuple[Array, dict[str, float]]:
        """A new point, and its numbers."""
        return self.planned.pop(0) if self.planned else self._ask()

    def tell(self, point: Array, numbers: dict[str, float], loss: float) -> None:
        """Pass a loss on to the searcher."""
        self.tried[tuple(numbers.values())] = loss
        if self._optimiser:
            self._optimiser.tell(point, loss)
            self._answer_repeats(self._optimiser)

    def _ask(self) -> tuple[Array, dict[str, float]]:
        assert self._optimiser
        for _ in range(_ASKS):
            if new := self._new(point := self._optimiser.ask()):
                return new
            self._repeats.append((point, tuple(self._space.numbers(point).values())))
            self._answer_repeats(self._optimiser)
        return next(filter(None, map(self._new, self._other_points())))

    def _answer_repeats(self, optimiser: Optimiser) -> None:
        waiting, self._repeats = self._repeats, []
        for point, numbers in waiting:
            if (loss := self.tried[numbers]) is None:
                self._repeats.append((point, numbers))
            else:
                optimiser.tell(point, loss)

    def _other_points(self) -> Iterator[Array]:
        # Seeded by the points so far, and so by the searcher's own seed.
        rng = np.random.default_rng(np.array(list(self.tried), float).view(np.uint32).ravel())
        yield from self._space.snap(rng.random((_DRAWS, self._space.dimensions)))
        yield from self._space.every_point()

    def _new(self, point: Array) -> tuple[Array, dict[str, float]] | None:
        numbers = self._space.numbers(point)
        if (key := tuple(numbers.values())) in self.tried:
            return None
        self.tried[key] = None
        return point, numbers
