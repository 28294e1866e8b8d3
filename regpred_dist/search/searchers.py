"""The searchers that settings can name, and the slot that takes any other."""

import copy
from collections.abc import Callable
from typing import Any

import numpy as np
from ray.tune.search import Searcher

from ..errors import InputError, choices_hint
from ..extras import require
from ..settings.schema import Search
from .gp_searcher import Config, GPEISearcher

NAMES = ("gp-ei", "random", "optuna")

#: A searcher without a space, which is copied for each layer, or a function of a seed that makes
#: one. Only the second can give each window a random stream of its own.
CustomSearcher = Searcher | Callable[[int], Searcher]


class RandomSearcher(Searcher):
    """Independent draws. Tune's own random search is not a `Searcher`."""

    def __init__(self, seed: int) -> None:
        super().__init__()
        self._rng = np.random.default_rng(seed)
        self._space: Config = {}

    def set_search_properties(
        self, metric: str | None, mode: str | None, config: Config, **spec: Any
    ) -> bool:
        self._space = config
        return True

    def suggest(self, trial_id: str) -> Config:
        return {name: domain.sample(random_state=self._rng) for name, domain in self._space.items()}

    def on_trial_complete(
        self, trial_id: str, result: Config | None = None, error: bool = False
    ) -> None:
        """Results do not steer it."""


def check_searcher(name: str) -> None:
    """Refuse a name that `make_searcher` could not build."""
    if name not in NAMES:
        raise InputError(f"Unknown searcher {name!r}. {choices_hint(name, NAMES)}")
    if name == "optuna":
        require("optuna", extra="optuna", purpose="The optuna searcher")


def make_searcher(
    settings: Search, pair: str, seed: int, custom: CustomSearcher | None = None
) -> Searcher:
    """A fresh searcher for one layer of one window."""
    if custom is not None:
        return copy.deepcopy(custom) if isinstance(custom, Searcher) else custom(seed)
    check_searcher(settings.searcher)
    if settings.searcher == "random":
        return RandomSearcher(seed)
    if settings.searcher == "optuna":
        import optuna
        from ray.tune.search.optuna import OptunaSearch

        optuna.logging.set_verbosity(optuna.logging.WARNING)
        return OptunaSearch(seed=seed)
    return GPEISearcher(
        initial=min(settings.initial, settings.evals // 4),
        starts=settings.starts,
        xi=settings.xi_by_pair.get(pair, settings.xi),
        seed=seed,
    )


def searcher_name(searcher: str | CustomSearcher | None) -> str | None:
    """What a run records of its searcher, so that it is not resumed with another."""
    if searcher is None or isinstance(searcher, str):
        return searcher
    if not (isinstance(searcher, Searcher) or callable(searcher)):
        raise InputError("A searcher is a name, a Tune Searcher, or a function that makes one.")
    return f"custom: {getattr(searcher, '__qualname__', type(searcher).__name__)}"
