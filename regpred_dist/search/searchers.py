"""The searchers that settings can name, and the slot that takes any of Ray Tune's."""

from __future__ import annotations

import copy
import math
import warnings
from collections.abc import Callable
from contextlib import suppress
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from ..errors import ForecastError, InputError, choices_hint
from ..model.types import Array
from ..settings.schema import Search
from ..support.extras import require
from .proposals import Optimiser
from .ranges import Choice, Range, Steps
from .space import Space

if TYPE_CHECKING:
    from ray.tune.search import Searcher

NAMES = ("gp-ei", "bayesopt", "random", "optuna")
_FEW_INTEGERS = 16

#: A searcher without a space, which is copied for each stage, or a function of a seed that makes
#: one. Only the second can give each window a random stream of its own.
CustomSearcher: TypeAlias = "Searcher | Callable[[int], Searcher]"


class RandomSearch:
    """Random search: independent, uniform points."""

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

        self.initial, self._space = initial, space
        self._worst = -math.inf
        self._untold: list[Array] = []
        self._told: set[bytes] = set()
        self._bounds = {name: _stock_bounds(space.ranges[name]) for name in space.free}
        with warnings.catch_warnings(action="ignore"):  # it calls its typed parameters experimental
            self._stock = BayesianOptimization(
                f=None,
                pbounds=self._bounds,
                acquisition_function=ExpectedImprovement(xi=xi),
                random_state=seed,
                verbose=0,
            )

    def ask(self) -> Array:
        with warnings.catch_warnings(action="ignore"):
            suggestion = self._stock.suggest()
        point = np.zeros(self._space.dimensions)
        for name, at in self._space.free.items():
            each, value = self._space.ranges[name], suggestion[name]
            if isinstance(each, Choice):
                point[at.start + int(value)] = 1
            elif isinstance(each, Steps) and self._bounds[name][-1] is int:
                point[at] = each.unit(each.low + int(value) * each.step)
            else:
                point[at] = value
        return point

    def tell(self, point: Array, loss: float) -> None:
        if math.isfinite(loss):
            self._worst = max(self._worst, loss)
            self._register(point, loss)
        else:
            self._untold.append(point)
        while self._untold and math.isfinite(self._worst):
            self._register(self._untold.pop(), self._worst)

    def _register(self, point: Array, loss: float) -> None:
        numbers, parameters = self._space.numbers(point), dict[str, Any]()
        for name, at in self._space.free.items():
            each = self._space.ranges[name]
            if isinstance(each, Choice):
                parameters[name] = str(int(numbers[name]))
            elif isinstance(each, Steps) and self._bounds[name][-1] is int:
                parameters[name] = round((numbers[name] - each.low) / each.step)
            else:
                parameters[name] = float(point[at.start])
        if (key := repr(parameters).encode()) not in self._told:
            self._told.add(key)
            self._stock.register(parameters, -loss)


def _stock_bounds(each: Range) -> Any:
    """A category for each option, and integers as such, unless they are many on a log scale."""
    if isinstance(each, Choice):
        return tuple(map(str, range(len(each))))
    if isinstance(each, Steps) and not (each.log and len(each) > _FEW_INTEGERS):
        return 0, len(each) - 1, int
    return 0.0, 1.0


class TuneAdapter:
    """Makes any of Ray Tune's searchers an `Optimiser`."""

    def __init__(self, space: Space, searcher: Searcher) -> None:
        from ray import tune

        from .tune_searcher import GPEISearcher

        self._searcher, self._names = searcher, _coordinate_names(space)
        self._live: dict[int, tuple[Array, str]] = {}
        self._asked = 0
        self.initial = 0
        cube = {name: tune.uniform(0.0, 1.0) for name in self._names}
        if not searcher.set_search_properties("loss", "min", cube):
            raise ForecastError("The searcher came with a space of its own. Build it without one.")
        if isinstance(searcher, GPEISearcher):
            self.initial = searcher.initial or 0

    def ask(self) -> Array:
        self._asked += 1
        if not isinstance(config := self._searcher.suggest(str(self._asked)), dict):
            raise ForecastError(f"The searcher gave up after {self._asked} points.")
        point = np.array([config[name] for name in self._names], dtype=float)
        self._live[id(point)] = point, str(self._asked)
        return point

    def tell(self, point: Array, loss: float) -> None:
        if asked := self._live.pop(id(point), None):
            self._searcher.on_trial_complete(asked[1], {"loss": loss, "training_iteration": 1})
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
    from .gp_ei import GPEI, design_size

    if allows_noise := settings.version > 1:
        initial = min(settings.initial, settings.evals // 3, design_size(space))
    optimiser = GPEI(
        space, initial=initial, starts=settings.starts, xi=xi, seed=seed, allows_noise=allows_noise
    )
    for point in space.first_points():
        optimiser.expect(point)
    return optimiser


def searcher_name(searcher: str | CustomSearcher | None) -> str | None:
    """What the settings record of a searcher."""
    if searcher is None or isinstance(searcher, str):
        return searcher
    if not (callable(searcher) or hasattr(searcher, "suggest")):
        raise InputError("A searcher is a name, a Tune Searcher, or a function that makes one.")
    if _has_first_points(searcher(0) if callable(searcher) else searcher):
        raise InputError(
            "The searcher has points_to_evaluate, but it is run on the unit cube and not in your "
            "parameters' own units. Leave them out, and give them as the Tunable's start=[...], or "
            "as `start` in a preset's bounds."
        )
    return f"custom: {getattr(searcher, '__qualname__', type(searcher).__name__)}"


def _has_first_points(searcher: object) -> bool:
    """Tune's searchers keep them under one name, also inside a ConcurrencyLimiter or a Repeater."""
    inner = getattr(searcher, "searcher", None)
    has_own = bool(getattr(searcher, "_points_to_evaluate", None))
    return has_own or (inner is not None and _has_first_points(inner))
