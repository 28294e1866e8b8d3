"""Expected improvement, maximised near the best point so far."""

from typing import Any

import numpy as np
from bayes_opt import TargetSpace
from bayes_opt.acquisition import ExpectedImprovement
from scipy.optimize import fmin_l_bfgs_b
from scipy.special import ndtr, ndtri

from ..model.types import Array
from .surrogate import Surrogate

_SCATTERED = 48  # candidates around the best point
_MOVED = 5  # the coordinates in which one of them differs from it, on average
_NEAREST = 1e-3  # their distances run from this to the whole cube
_ONWARD = 12  # candidates beyond the best point, as seen from a runner-up
_RUNNERS_UP = 30
_REFIT_EVERY = 24  # points; the length scales change slowly, and a fit costs O(n³)
_POLISH_REACH = 0.3
_POLISH_EVALUATIONS = 2


def rank_to_normal(targets: Array) -> Array:
    """Normal scores of the ranks. Losses span many orders of magnitude, and may be infinite."""
    ordered = np.sort(targets)
    twice_rank = np.searchsorted(ordered, targets) + np.searchsorted(ordered, targets, "right")
    return np.asarray(ndtri(twice_rank / (2 * len(targets))))


class LocalExpectedImprovement(ExpectedImprovement):
    """bayesian-optimization's EI on the unit cube, with its own surrogate and starting points.

    Most of RegPred Net's box diverges and the rest is a thin sliver, so uniform candidates teach
    the model nothing. These are drawn near the best point, and L-BFGS-B then improves the best
    `starts` of them.
    """

    y_max: Any

    def __init__(self, xi: float, starts: int, dimensions: int, rng: np.random.Generator) -> None:
        super().__init__(xi=xi)
        self._starts, self._rng = starts, rng
        self._surrogate = Surrogate(dimensions)
        self._next_fit = 0

    def base_acq(self, mean: Array, std: Array) -> Array:
        """The parent's formula without `scipy.stats`, whose overhead is most of its cost."""
        by_mean, by_sd, gain = self._slopes(mean, std)
        return gain * by_mean + std * by_sd

    def suggest(self, gp: Any, target_space: TargetSpace, *_: Any, **__: Any) -> Array:
        """The next point. The stock `gp` is not used: see `surrogate`."""
        points, targets = target_space.params, rank_to_normal(target_space.target)
        self.y_max = float(targets.max())
        if len(points) >= self._next_fit:
            self._surrogate.fit(points, targets)
            self._next_fit = len(points) + min(_REFIT_EVERY, max(2, len(points) // 2))
        self._surrogate.condition(points, targets)

        ordered = points[np.argsort(-targets, kind="stable")]
        best = ordered[0]
        candidates = np.vstack([self._scatter(best), self._onward(ordered)]).clip(0, 1)
        scores = self.base_acq(*self._surrogate.predict(candidates))
        ranked: Array = candidates[np.argsort(-scores, kind="stable")]
        if self._starts:
            ranked = np.vstack([self._polish(ranked[: self._starts], best), ranked])
        fresh = (point for point in ranked if not (points == point).all(axis=1).any())
        return np.asarray(next(fresh, self._rng.random(best.size)))

    def _slopes(self, mean: Array, sd: Array) -> tuple[Array, Array, Array]:
        """EI's derivatives by the mean and by the deviation, and the mean's lead over the best."""
        gain = mean - self.y_max - self.xi
        z = gain / sd
        return ndtr(z), np.exp(-z * z / 2) / np.sqrt(2 * np.pi), gain

    def _scatter(self, best: Array) -> Array:
        """At log-uniform distances, and farther in the coordinates that matter less."""
        rng, shape = self._rng, (_SCATTERED, best.size)
        moved = rng.random(shape) < rng.random((_SCATTERED, 1)) * 2 * _MOVED / best.size
        moved[np.arange(_SCATTERED), rng.integers(best.size, size=_SCATTERED)] = True
        logs = np.log(self._surrogate.lengths)
        distance = _NEAREST ** rng.random((_SCATTERED, 1)) * np.exp(0.75 * (logs - logs.mean()))
        return np.asarray(best + moved * distance * rng.standard_normal(shape))

    def _onward(self, ordered: Array) -> Array:
        """Along the valley that led here, which random directions rarely follow."""
        others = ordered[self._rng.integers(min(len(ordered), _RUNNERS_UP), size=_ONWARD)]
        stride = 0.1 * 30 ** self._rng.random((_ONWARD, 1))
        return np.asarray(ordered[0] + stride * (ordered[0] - others))

    def _polish(self, starts: Array, best: Array) -> Array:
        """All starts in one L-BFGS-B call, as the sum of their log EI. Best first.

        Each keeps to the coordinates that it moved in, and to a box in proportion to that move.
        """
        rows, columns = np.nonzero(starts != best)
        if rows.size == 0:
            return starts
        origin = starts[rows, columns]
        reach = _POLISH_REACH * np.abs(origin - best[columns])
        low, high = np.maximum(-origin / reach, -1), np.minimum((1 - origin) / reach, 1)
        points, kept, kept_scores = starts.copy(), starts.copy(), np.zeros(len(starts))

        def objective(steps: Array) -> tuple[float, Array]:
            points[rows, columns] = np.clip(origin + steps * reach, 0, 1)
            mean, sd, mean_gradient, sd_gradient = self._surrogate.predict_with_gradients(points)
            by_mean, by_sd, gain = self._slopes(mean, sd)
            scores = np.maximum(gain * by_mean + sd * by_sd, 1e-300)
            better = scores > kept_scores
            kept[better], kept_scores[better] = points[better], scores[better]
            gradient = by_mean[:, None] * mean_gradient + by_sd[:, None] * sd_gradient
            return -np.log(scores).sum(), -gradient[rows, columns] / scores[rows] * reach

        bounds = np.column_stack([low, high])
        fmin_l_bfgs_b(objective, np.zeros(rows.size), bounds=bounds, maxfun=_POLISH_EVALUATIONS)
        return kept[np.argsort(-kept_scores, kind="stable")]
