"""Bayesian optimisation with expected improvement, as ask and tell on the unit cube.

The process has a Matern 5/2 kernel, and learns losses as `warps` transforms them. Most candidates
are drawn near the best point, and the best `search.starts` of them take a few steps along the
gradient. `search.xi` is a margin of improvement in standard deviations, which applies at every
sixth point. The Sobol design has about six points, and the process allows for noise, which suits
small discrete spaces too.
"""

import math
from collections.abc import Iterable, Iterator, Sequence
from itertools import cycle

import numpy as np

from ..model.types import Array
from . import gp_kernels, warps
from .candidates import RUNNERS_UP, draw_candidates, draw_probes
from .space import Space
from .surrogate import Surrogate

_REFIT_EVERY = 32  # points; the length scales change slowly
_FITTED_POINTS = 40  # the length scales are fitted to this many at most, since a fit costs O(n³)
_FIT_STEPS = (6, 2)  # up to `_FITTED_POINTS`, and later; a fit goes on from the last one
#: Beyond `_FITTED_POINTS`, a refit leaves in the process only the best points and a sample of the
#: others. All points that come before the next refit are added to those.
_BEST_HELD, _OTHERS_HELD = 24, 8
_POLISH_REACH = 0.3  # a first step, as a share of the start's distance from the best point
_POLISH_STEPS = (8, 2)  # up to `_FITTED_POINTS`, and later, when each costs more and gains less
_MARGIN_EVERY = 6  # points; with a margin at every one, a minimum is never approached closely
_STALL_POINTS = 6  # at least, and else two for each dimension
_STALL_GAIN = 0.1  # of the median loss's distance from the best; with less, the search has stalled
#: With more, a search ends long before it is close to a minimum, and ranks guide it better.
_FEW_DIMENSIONS = 12
_RANDOM_TRIES = 256  # to find a point that is new, in a discrete space that is nearly used up
#: Where the length scales of a discrete space start: for a number, and for a choice's options.
_DISCRETE_LENGTHS = (1.0, 3.0)
#: Over the number of points, the shortest length scale. Few points cannot tell a shorter one from
#: noise, and under it the search would creep. With many dimensions there is no such limit.
_SHORTEST = 2.0
_RIVALS = 4  # the families besides the best one about whose own best points candidates are drawn


def design_size(space: Space, budget: int = 0) -> int:
    """Return how many Sobol points a search begins with. Few do best on a small budget."""
    return max(5 + len(space.free) // 4, min(budget // 8, 16), len(space.families()))


def _evenly(order: np.ndarray, most: int) -> np.ndarray:
    """Return evenly spaced entries, with the first and the last."""
    if len(order) <= most:
        return order
    return order.take(np.linspace(0, len(order) - 1, most).round().astype(int))


class GPEI:
    """A Gaussian-process searcher with expected improvement (EI).

    Asks for `first` points, then `initial` Sobol points, then the point of highest EI.

    EI is looked at mostly near the best point. While that has stalled, every second point is the
    probe of highest EI, so that the first minimum found need not be the last.

    Points may be asked for before earlier ones are told. Those then count as observed, a little
    below the mean that the process expects there, which moves the next one elsewhere.

    In a conditional space, the Sobol points take the families in turn, and EI is also looked at
    near the best points of the other families. A point that a constraint forbids is passed over.

    Losses may be noisy, so the best point is that of the best posterior mean, not the lowest loss.
    """

    def __init__(
        self,
        space: Space,
        *,
        initial: int,
        starts: int,
        xi: float,
        seed: int | None,
        first: Sequence[Array] = (),
    ) -> None:
        from scipy.stats import qmc  # half a second, which a saved model need not pay

        self.initial, self._space, self._starts, self._xi = initial, space, starts, xi
        self._rng = np.random.default_rng(seed)
        sobol = qmc.Sobol(space.dimensions, rng=self._rng)
        design = sobol.random_base2(max(initial - 1, 0).bit_length())[:initial]
        for row, family in zip(design, cycle(space.families()), strict=False):
            row[:] = space.in_family(row[None], *family)[0]
        self._queue = [*first, *space.snap(design)]
        self._points, self._losses = np.empty((0, space.dimensions)), np.empty(0)
        self._pending: dict[bytes, Array] = {}
        self._seen: set[bytes] = set()
        self._surrogate, self._next_fit = Surrogate(space.dimensions), 0
        if space.discrete:
            for at in space.free.values():
                self._surrogate.lengths[at] = _DISCRETE_LENGTHS[at.stop - at.start > 1]
        self._reach = np.full(space.dimensions, _POLISH_REACH)
        for at in space.discrete.values():
            self._reach[at] = 0

    def ask(self) -> Array:
        """Return the next point to evaluate. It is a new one for as long as the space has any."""
        point = None
        while point is None and self._queue:
            point = self._first_new([self._queue.pop(0)])
        if point is None and len(self._losses):
            point = self._first_new(self._by_improvement())
        if point is None:
            draws = self._space.snap(self._rng.random((_RANDOM_TRIES, self._space.dimensions)))
            point = draws[0] if (new := self._first_new(draws)) is None else new
        self.expect(point)
        return point

    def expect(self, point: Array) -> None:
        """Note that a point is being evaluated."""
        self._seen.add(key := point.tobytes())
        self._pending[key] = point

    def tell(self, point: Array, loss: float) -> None:
        """Learn a loss. One that is not finite counts as the worst."""
        self._seen.add(key := point.tobytes())
        self._pending.pop(key, None)
        self._points = np.concatenate([self._points, point[None]])
        self._losses = np.concatenate([self._losses, [loss if math.isfinite(loss) else math.inf]])

    def _first_new(self, points: Iterable[Array]) -> Array | None:
        for point in points:
            if point.tobytes() not in self._seen and self._space.allows(point):
                return point
        return None

    def _by_improvement(self) -> Iterator[Array]:
        """Yield candidates in the order of their expected improvement."""
        surrogate, order = self._surrogate, self._losses.argsort(kind="stable")
        threshold, by_merit = self._condition(order)
        threshold += self._xi * (len(self._seen) % _MARGIN_EVERY == 0)
        good, *rivals = self._by_family(self._points.take(by_merit, axis=0))
        if len(self._seen) % 2 == 0 and self._has_stalled(order):
            yield from self._ranked(draw_probes(good[0], self._space, self._rng), threshold)
        drawn = [
            draw_candidates(each, surrogate.lengths, self._space, self._rng)
            for each in (good, *rivals[:_RIVALS])
        ]
        candidates = self._ranked(np.concatenate(drawn), threshold)
        starts = candidates[: self._starts].copy()
        reach, steps = np.abs(starts - good[0]), _POLISH_STEPS[len(order) > _FITTED_POINTS]
        if self._space.inside:
            reach *= self._space.active(starts)
        scores = gp_kernels.polish(starts, reach * self._reach, steps, threshold, surrogate.process)
        for start in (-scores).argsort(kind="stable"):
            yield starts[start]
        yield from candidates

    def _by_family(self, ranked: Array) -> list[Array]:
        """Split points that are ranked by merit into each family's best, the best family first."""
        if not self._space.inside:
            return [ranked[:RUNNERS_UP]]
        groups: dict[bytes, list[Array]] = {}
        for point, is_active in zip(ranked, self._space.active(ranked), strict=True):
            groups.setdefault(is_active.tobytes(), []).append(point)
        return [np.array(group[:RUNNERS_UP]) for group in groups.values()]

    def _ranked(self, candidates: Array, threshold: float) -> Array:
        scores = gp_kernels.expected_improvement(candidates, threshold, self._surrogate.process)
        return candidates.take((-scores).argsort(kind="stable"), axis=0)

    def _has_stalled(self, order: np.ndarray) -> bool:
        losses, recent = self._losses, max(_STALL_POINTS, 2 * self._space.dimensions)
        if len(losses) <= self.initial + recent or math.isinf(best := losses[order[0]]):
            return False
        median = losses[order[np.count_nonzero(losses < np.inf) // 2]]
        earlier = losses[losses[:-recent].argmin()]
        return bool(earlier - best <= _STALL_GAIN * (median - best))

    def _refit(self, order: np.ndarray, targets: Array) -> None:
        """Fit the length scales, and choose the points to hold until the next fit."""
        n, rows = len(order), _evenly(order, _FITTED_POINTS)
        shortest = min(_SHORTEST / n, 0.5) if self._space.dimensions <= _FEW_DIMENSIONS else 0.0
        steps = _FIT_STEPS[n > _FITTED_POINTS]
        self._surrogate.fit(self._points[rows], targets[rows], shortest, steps)
        self._next_fit = n + min(_REFIT_EVERY, max(2, n // 4))
        self._held = np.arange(self._next_fit)
        if n > _FITTED_POINTS:
            others = _evenly(order[_BEST_HELD:], _OTHERS_HELD)
            self._held = np.concatenate([order[:_BEST_HELD], others, self._held[n:]])

    def _condition(self, order: np.ndarray) -> tuple[float, np.ndarray]:
        """Update the surrogate, and return the best target and the order of the points by merit."""
        warp = warps.by_rank if self._space.dimensions > _FEW_DIMENSIONS else warps.by_distance
        surrogate, points, targets = self._surrogate, self._points, warp(self._losses, order)
        if (n := len(points)) >= self._next_fit:
            self._refit(order, targets)
        rows = self._held[: n - self._next_fit]  # without the points that are still to come
        points, targets = points.take(rows, axis=0), targets[rows]
        surrogate.condition(points, targets)
        merits = surrogate.denoised(targets)
        by_merit = (-merits).argsort(kind="stable")
        threshold = merits.item(by_merit[0])
        if self._pending:
            pending = np.array(list(self._pending.values()))
            mean, sd = surrogate.predict(pending)
            points, targets = np.concatenate([points, pending]), np.append(targets, mean - sd / 2)
            surrogate.condition(points, targets, provisional=len(pending))
            return float(max(threshold, targets[len(rows) :].max())), rows[by_merit]
        return threshold, rows[by_merit]
