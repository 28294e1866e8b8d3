"""The searchers that settings can name, and the slot that takes any of Ray Tune's."""

from __future__ import annotations

import copy
import math
import warnings
from collections.abc import Callable
from contextlib import suppress
from typing import TYPE_CHECKING, TypeAlias

import numpy as np

from ..errors import ForecastError, InputError, choices_hint
from ..model.types import Array
from ..settings.schema import Search
from ..support.extras import require
from .proposals import Optimiser
from .space import Space

if TYPE_CHECKING:
    from ray.tune.search import Searcher

NAMES = ("gp-ei", "bayesopt", "random", "optuna")

#: A searcher without a space, which is copied for each stage, or a function of a seed that makes
#: one. Only the second can give each window a random stream of its own.
CustomSearcher: TypeAlias = "Searcher | Callable[[int], Searcher]"


class RandomSearch:
    """Independent draws."""

    initial = 0

    def __init__(self, space: Space, seed: int) -> None:
        self._space, self._rng = space, np.random.default_rng(seed)

    def ask(self) -> Array:
        return self._rng.random(self._space.dimensions)

    def tell(self, point: Array, loss: float) -> None:
        """Results do not steer it."""


class StockBayesOpt:
    """bayesian-optimization's own Gaussian process and EI, unchanged.

    It takes finite targets only, so a bad observation is told as the worst finite loss so far.
    """

    def __init__(self, space: Space, initial: int, xi: float, seed: int) -> None:
        from bayes_opt import BayesianOptimization
        from bayes_opt.acquisition import ExpectedImprovement

        self.initial, self._names = initial, _coordinate_names(space)
        self._worst = -math.inf
        self._untold: list[Array] = []
        self._stock = BayesianOptimization(
            f=None,
            pbounds=dict.fromkeys(self._names, (0.0, 1.0)),
            acquisition_function=ExpectedImprovement(xi=xi),
            random_state=seed,
            verbose=0,
        )

    def ask(self) -> Array:
        with warnings.catch_warnings(action="ignore"):
            suggestion = self._stock.suggest()
        return np.array([suggestion[name] for name in self._names])

    def tell(self, point: Array, loss: float) -> None:
        if math.isfinite(loss):
            self._worst = max(self._worst, loss)
            self._register(point, loss)
        else:
            self._untold.append(point)
        while self._untold and math.isfinite(self._worst):
            self._register(self._untold.pop(), self._worst)

    def _register(self, point: Array, loss: float) -> None:
        if point not in self._stock.space:
            self._stock.register(point, -loss)


class TuneAdapter:
    """Any of Ray Tune's searchers."""

    def __init__(self, space: Space, searcher: Searcher) -> None:
        from ray import tune

        from .tune_searcher import GPEISearcher

        self._searcher, self._names = searcher, _coordinate_names(space)
        self.initial = searcher.initial if isinstance(searcher, GPEISearcher) else 0
        self._live: list[tuple[Array, str]] = []
        self._asked = 0
        cube = {name: tune.uniform(0.0, 1.0) for name in self._names}
        if not searcher.set_search_properties("loss", "min", cube):
            raise ForecastError("The searcher came with a space of its own. Build it without one.")

    def ask(self) -> Array:
        self._asked += 1
        if not isinstance(config := self._searcher.suggest(str(self._asked)), dict):
            raise ForecastError(f"The searcher gave up after {self._asked} points.")
        point = np.array([config[name] for name in self._names], dtype=float)
        self._live.append((point, str(self._asked)))
        return point

    def tell(self, point: Array, loss: float) -> None:
        if self._live and self._live[0][0] is point:
            result = {"loss": loss, "training_iteration": 1}
            self._searcher.on_trial_complete(self._live.pop(0)[1], result)
            return
        with suppress(NotImplementedError):
            config = dict(zip(self._names, point.tolist(), strict=True))
            self._searcher.add_evaluated_point(config, loss)


def _coordinate_names(space: Space) -> list[str]:
    return [
        name if at.stop - at.start == 1 else f"{name}_option{option}"
        for name, at in space.free.items()
        for option in range(at.stop - at.start)
    ]


def check_searcher(name: str) -> None:
    """Refuse a name that `make_optimiser` could not build."""
    if name not in NAMES:
        raise InputError(f"Unknown searcher {name!r}. {choices_hint(name, NAMES)}")
    if name == "optuna":
        require("optuna", extra="optuna", purpose="The optuna searcher")


def make_optimiser(
    settings: Search, pair: str, seed: int, custom: CustomSearcher | None, space: Space
) -> Optimiser:
    """A fresh one, for one stage of one search."""
    if custom is not None:
        return TuneAdapter(space, custom(seed) if callable(custom) else copy.deepcopy(custom))
    check_searcher(settings.searcher)
    if settings.searcher == "random":
        return RandomSearch(space, seed)
    if settings.searcher == "optuna":
        import optuna
        from ray.tune.search.optuna import OptunaSearch

        optuna.logging.set_verbosity(optuna.logging.WARNING)
        return TuneAdapter(space, OptunaSearch(seed=seed))
    initial = min(settings.initial, settings.evals // 4)
    xi = settings.xi_by_pair.get(pair, settings.xi)
    if settings.searcher == "bayesopt":
        return StockBayesOpt(space, initial, xi, seed)
    from .gp_ei import GPEI

    optimiser = GPEI(space, initial=initial, starts=settings.starts, xi=xi, seed=seed)
    for point in space.first_points():
        optimiser.expect(point)
    return optimiser


def searcher_name(searcher: str | CustomSearcher | None) -> str | None:
    """What the settings record of a searcher."""
    if searcher is None or isinstance(searcher, str):
        return searcher
    if not (callable(searcher) or hasattr(searcher, "suggest")):
        raise InputError("A searcher is a name, a Tune Searcher, or a function that makes one.")
    return f"custom: {getattr(searcher, '__qualname__', type(searcher).__name__)}"
