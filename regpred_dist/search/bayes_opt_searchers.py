"""The searcher that runs on the bayesian-optimization library."""

import math
import warnings
from typing import Any

import numpy as np
from bayes_opt import BayesianOptimization
from bayes_opt.acquisition import ExpectedImprovement
from sklearn import config_context
from sklearn.gaussian_process.kernels import Matern

from ..model.types import Array
from . import warps
from .candidates import RUNNERS_UP, draw_candidates, draw_probes
from .space import Space

_REFIT_EVERY = 25  # points between two fits of the kernel's length scale
_FITTED_POINTS = 60  # the process is conditioned on this many of the best points
_DRAWS = 4  # sets of candidates for each suggestion
_NUGGET = 1e-4


class _LocalImprovement(ExpectedImprovement):
    """The library's expected improvement, looked at among a few hundred promising candidates.

    The library's own `suggest` fits the kernel five times and scores 10,000 uniform candidates for
    every point. Nearly all of those lie where RegPred Net diverges.
    """

    def __init__(self, space: Space, xi: float, rng: np.random.Generator) -> None:
        super().__init__(xi=xi)
        self._cube, self._draws, self._next_fit = space, rng, 0

    def suggest(self, gp: Any, target_space: Any, *_: Any, **__: Any) -> Array:
        """Return the candidate of the highest expected improvement."""
        losses, space = -target_space.target, self._cube
        order = losses.argsort(kind="stable")[:_FITTED_POINTS]
        points, targets = (
            target_space.params[order],
            warps.by_rank(losses[order], np.arange(len(order))),
        )
        if is_due := len(losses) >= self._next_fit:
            self._next_fit = len(losses) + min(_REFIT_EVERY, len(losses))
        gp.set_params(optimizer="fmin_l_bfgs_b" if is_due else None).fit(points, targets)
        gp.set_params(kernel=gp.kernel_)
        self.y_max = targets.max()
        lengths = np.ones(space.dimensions)
        drawn = [
            draw_candidates(points[:RUNNERS_UP], lengths, space, self._draws) for _ in range(_DRAWS)
        ]
        candidates = np.concatenate([*drawn, draw_probes(points[0], space, self._draws)])
        scores = np.nan_to_num(self.base_acq(*gp.predict(candidates, return_std=True)))
        new = (x for x in candidates[(-scores).argsort(kind="stable")] if x not in target_space)
        return next(filter(space.allows, new), self._draws.random(space.dimensions))


class QuickBayesOpt:
    """bayesian-optimization's Gaussian process and expected improvement, set up to be quick.

    The process learns the ranks of the best losses on the unit cube, so a failure is the worst.
    """

    def __init__(self, space: Space, initial: int, xi: float, seed: int) -> None:
        self.initial, self._space, self._asked = initial, space, 0
        self._rng = np.random.default_rng(seed)
        self._library = BayesianOptimization(
            f=None,
            pbounds={f"x{at:03}": (0.0, 1.0) for at in range(space.dimensions)},
            acquisition_function=_LocalImprovement(space, xi, self._rng),
            random_state=seed,
            verbose=0,
        )
        kernel = Matern(length_scale=0.5, length_scale_bounds=(0.02, 10), nu=2.5)
        self._library.set_gp_params(
            kernel=kernel, alpha=_NUGGET, normalize_y=False, n_restarts_optimizer=0
        )

    def ask(self) -> Array:
        """Return the next point."""
        self._asked += 1
        if self._asked <= self.initial or not len(self._library.space):
            return np.asarray(self._space.snap(self._rng.random((1, self._space.dimensions)))[0])
        with (
            warnings.catch_warnings(action="ignore"),
            config_context(assume_finite=True, skip_parameter_validation=True),
        ):
            return np.array(list(self._library.suggest().values()))

    def tell(self, point: Array, loss: float) -> None:
        """Take the loss of a point."""
        if point not in self._library.space:
            self._library.register(point, -loss if math.isfinite(loss) else -np.finfo(float).max)
