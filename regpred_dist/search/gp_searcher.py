"""The GP/EI searcher."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from bayes_opt import BayesianOptimization
from ray import cloudpickle
from ray.tune.search import Searcher
from ray.tune.search.sample import Domain, Float, LogUniform, Quantized
from ray.tune.utils.util import flatten_dict, unflatten_dict
from scipy.stats import qmc

from ..model.types import Array
from ..settings.bounds import Bound
from .acquisition import LocalExpectedImprovement

Config = dict[str, Any]


class GPEISearcher(Searcher):
    """Bayesian optimisation with a Matern 5/2 process and expected improvement, for Ray Tune.

    The space holds `tune.uniform` and `tune.loguniform` ranges, given here or as the Tuner's
    `param_space`. The order is `points_to_evaluate`, `initial` Sobol points, then EI with the
    margin `xi` (in normal scores of the ranks), maximised by L-BFGS-B from `starts` points. A trial
    that fails or reports no finite value is kept as the worst observation. It never stops early.
    """

    def __init__(
        self,
        space: Config | None = None,
        metric: str | None = None,
        mode: str | None = None,
        *,
        points_to_evaluate: Sequence[Config] = (),
        initial: int = 16,
        starts: int = 5,
        xi: float = 0.01,
        seed: int | None = None,
    ) -> None:
        super().__init__(metric=metric, mode=mode)
        self.initial, self._starts, self._xi = initial, starts, xi
        self._first = list(points_to_evaluate)
        self._rng = np.random.default_rng(seed)
        self._bounds: dict[str, Bound] = {}
        self._live: dict[str, Array] = {}
        if space:
            self._set_space(space)

    def set_search_properties(
        self, metric: str | None, mode: str | None, config: Config, **spec: Any
    ) -> bool:
        """Take the metric, the mode and, unless one was given already, the space."""
        self._metric, self._mode = metric or self.metric, mode or self.mode
        if self._bounds:
            return False
        self._set_space(config)
        return True

    def suggest(self, trial_id: str) -> Config:
        """The next configuration to try."""
        if not (self._bounds and self.metric and self.mode):
            raise RuntimeError("Give GPEISearcher, or its Tuner, a space, a metric and a mode.")
        if self._queue:
            point = self._queue.pop(0)
        elif self._optimizer.space.empty:
            point = self._rng.random(len(self._bounds))
        else:
            point = np.array(list(self._optimizer.suggest().values()))
        self._live[trial_id] = point
        pairs = zip(self._bounds.items(), point.tolist(), strict=True)
        return unflatten_dict({name: bound.value(unit) for (name, bound), unit in pairs})

    def on_trial_complete(
        self, trial_id: str, result: Config | None = None, error: bool = False
    ) -> None:
        """Learn from a trial, also from one that failed."""
        value = None if error or not result else result.get(self.metric)
        self._register(self._live.pop(trial_id), value)

    def add_evaluated_point(
        self,
        parameters: Config,
        value: float,
        error: bool = False,
        pruned: bool = False,
        intermediate_values: list[float] | None = None,
    ) -> None:
        """Learn from a point that this searcher did not suggest."""
        self._register(self._to_point(parameters), None if error else value)

    def save(self, checkpoint_path: str) -> None:
        """Write the whole state, with the random stream, for `Tuner.restore`."""
        Path(checkpoint_path).write_bytes(cloudpickle.dumps(self.__dict__))

    def restore(self, checkpoint_path: str) -> None:
        """The inverse of `save`."""
        self.__dict__.update(cloudpickle.loads(Path(checkpoint_path).read_bytes()))

    def _set_space(self, space: Config) -> None:
        ranges = {k: v for k, v in flatten_dict(space).items() if isinstance(v, Domain)}
        if not ranges:
            raise ValueError("The space holds no tune.uniform or tune.loguniform range.")
        self._bounds = {name: _bound(name, domain) for name, domain in ranges.items()}
        d = len(self._bounds)
        self._optimizer = BayesianOptimization(
            f=None,
            pbounds=dict.fromkeys(self._bounds, (0.0, 1.0)),
            acquisition_function=LocalExpectedImprovement(self._xi, self._starts, d, self._rng),
            verbose=0,
        )
        sobol = qmc.Sobol(d, rng=self._rng).random_base2(max(self.initial - 1, 0).bit_length())
        self._queue = [*map(self._to_point, self._first), *sobol[: self.initial]]

    def _to_point(self, config: Config) -> Array:
        flat = flatten_dict(config)
        return np.array([bound.unit(flat[name]) for name, bound in self._bounds.items()])

    def _register(self, point: Array, value: float | None) -> None:
        target = -math.inf
        if value is not None and math.isfinite(value):
            target = value if self.mode == "max" else -value
        # Straight into the space: the optimizer's own `register` rebuilds a log of every point.
        if point not in self._optimizer.space:
            self._optimizer.space.register(point, target)


def _bound(name: str, domain: Domain) -> Bound:
    if isinstance(domain, Float) and not isinstance(domain.get_sampler(), Quantized):
        low, high = domain.lower, domain.upper
        if -math.inf < low < high < math.inf:
            is_log = isinstance(domain.get_sampler(), LogUniform)
            return Bound(low=low, high=high, scale="log" if is_log else "linear")
    raise ValueError(f"{name} must be tune.uniform or tune.loguniform, with low below high.")
