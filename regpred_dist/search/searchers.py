"""The searchers that settings can name, and the slot that takes any of Ray Tune's."""

from __future__ import annotations

import copy
from collections.abc import Callable
from typing import TYPE_CHECKING, TypeAlias

import numpy as np

from ..errors import InputError, choices_hint
from ..model.types import Array
from ..settings.schema import Search
from ..support.extras import require
from ..support.ray_internals import first_points_of
from .proposals import Optimiser
from .space import Space, name_of
from .tune_adapters import OptunaAdapter, RealView, TuneAdapter

if TYPE_CHECKING:
    from ray.tune.search import Searcher

NAMES = ("gp-ei", "bayesopt", "random", "optuna")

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
        """Ignore a loss, since results do not steer this searcher."""


def check_searcher(name: str) -> None:
    """Refuse a name that `make_optimiser` could not build."""
    if name not in NAMES:
        raise InputError(f"Unknown searcher {name!r}. {choices_hint(name, NAMES)}")
    if name == "optuna":
        require("optuna", extra="optuna", purpose="The optuna searcher")


def make_optimiser(
    settings: Search, pair: str, seed: int, custom: CustomSearcher | None, space: Space
) -> Optimiser:
    """Make a fresh searcher for one stage of one search."""
    if custom is not None:
        searcher = custom(seed) if callable(custom) else copy.deepcopy(custom)
        return TuneAdapter(RealView(space), searcher)
    check_searcher(settings.searcher)
    if settings.searcher == "random":
        return RandomSearch(space, seed)
    if settings.searcher == "optuna":
        import optuna

        optuna.logging.set_verbosity(optuna.logging.WARNING)
        return OptunaAdapter(space, seed)
    xi = settings.xi_by_pair.get(pair, settings.xi)
    if settings.searcher == "bayesopt":
        from .bayes_opt_searchers import QuickBayesOpt

        return QuickBayesOpt(space, min(settings.initial, settings.evals // 4), xi, seed)
    from .gp_ei import GPEI, design_size

    initial = min(settings.initial, settings.evals // 3, design_size(space))
    optimiser = GPEI(space, initial=initial, starts=settings.starts, xi=xi, seed=seed)
    for point in space.first_points():
        optimiser.expect(point)
    return optimiser


def searcher_name(searcher: str | CustomSearcher | None) -> str | None:
    """Return the name under which the settings record a searcher, with its first points."""
    if searcher is None or isinstance(searcher, str):
        return searcher
    if not (callable(searcher) or hasattr(searcher, "suggest")):
        raise InputError("A searcher is a name, a Tune Searcher, or a function that makes one.")
    name = f"custom: {getattr(searcher, '__qualname__', type(searcher).__name__)}"
    if not (points := first_points_of(searcher(0) if callable(searcher) else searcher)):
        return name
    return f"{name}, from {name_of(points)}"
