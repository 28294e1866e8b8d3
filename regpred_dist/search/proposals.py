"""The points that a search tries, from any searcher, and never the same one twice."""

import math
from collections.abc import Callable, Iterator
from typing import Protocol

import numpy as np

from ..model.types import Array
from .space import Space

_ASKS = 8  # after this many repeats in a row, a new point is drawn at random
_DRAWS = 1000  # after this many, the space is nearly used up and is gone through in order
_MOST_LISTED = 100_000  # a larger space is not gone through


class Optimiser(Protocol):
    """A searcher on the unit cube. It minimises."""

    #: How many of its first points depend on no result.
    initial: int

    def ask(self) -> Array:
        """Return the next point."""

    def tell(self, point: Array, loss: float) -> None:
        """Take the loss of a point, which the searcher need not have asked for."""


class Proposals:
    """The space's first points, the searcher's initial design, then what it learns to ask for.

    A searcher that repeats a point is told the loss that it had, and is asked again. So is one that
    asks for a point that the constraint forbids, whose loss is infinite.
    """

    def __init__(
        self, space: Space, make_optimiser: Callable[[Space], Optimiser], evals: int
    ) -> None:
        self._space = space
        #: The loss of each point so far, by its numbers. It is None until it has been told.
        self.tried: dict[tuple[float, ...], float | None] = {}
        self._repeats: list[tuple[Array, tuple[float, ...]]] = []
        #: The points that depend on no result, and have not been handed out.
        firsts = filter(space.allows, space.first_points())
        self.planned = [new for point in list(firsts)[:evals] if (new := self._new(point))]
        #: How many of the space's first points are among them.
        self.starts = len(self.planned)
        self._optimiser = make_optimiser(space) if evals > len(self.planned) else None
        for _ in range(min(getattr(self._optimiser, "initial", 0), evals - len(self.planned))):
            if new := self._ask():
                self.planned.append(new)

    def next(self) -> tuple[Array, dict[str, float]] | None:
        """Return a new point and its numbers, or None if the constraint allows no more."""
        return self.planned.pop(0) if self.planned else self._ask()

    def tell(self, point: Array, numbers: dict[str, float], loss: float) -> None:
        """Pass a loss on to the searcher."""
        self.tried[tuple(numbers.values())] = loss
        if self._optimiser:
            self._optimiser.tell(point, loss)
            self._answer_repeats(self._optimiser)

    def _ask(self) -> tuple[Array, dict[str, float]] | None:
        assert self._optimiser
        for _ in range(_ASKS):
            if not self._space.allows(point := self._optimiser.ask()):
                self._optimiser.tell(point, math.inf)
            elif new := self._new(point):
                return new
            else:
                self._repeats.append((point, tuple(self._space.numbers(point).values())))
                self._answer_repeats(self._optimiser)
        space = self._space
        untried = (
            p for p in self._other_points() if tuple(space.numbers(p).values()) not in self.tried
        )
        return next(map(self._new, filter(space.allows, untried)), None)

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
        space, draws = self._space, rng.random((_DRAWS, self._space.dimensions))
        yield from space.snap(draws)
        if space.size < (_MOST_LISTED if space.rule else math.inf):
            yield from space.every_point()
        else:  # the constraint leaves little room, so look ever closer to the allowed start
            start, shares = space.first_point(), np.geomspace(1, 1e-4, _DRAWS)[:, None]
            yield from space.snap(start + shares * (draws - start))

    def _new(self, point: Array) -> tuple[Array, dict[str, float]] | None:
        numbers = self._space.numbers(point)
        if (key := tuple(numbers.values())) in self.tried:
            return None
        self.tried[key] = None
        return point, numbers
