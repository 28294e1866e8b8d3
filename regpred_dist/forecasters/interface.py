"""What every model is to the rest of the package: tune, then forecast."""

from __future__ import annotations

import warnings
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from ..data.calendar import BUSINESS_DAYS
from ..distribution import Distribution
from ..errors import ForecastError
from ..model.types import Array
from ..search.loop import Losses, Trials, run_search
from ..search.searchers import CustomSearcher, make_optimiser
from ..search.space import Space
from ..settings.schema import Settings
from ..simulators.backends import make_simulator
from ..support.seeds import Seeds

if TYPE_CHECKING:
    from ..simulators.interface import Simulator

#: What parameters were learned from: one series, a pool, or nothing (the starting values).
Source = Literal["series", "pool", "start"]

_CROSSING = 1e-9  # how far quantiles may fall by rounding, as a share of their size


@dataclass(frozen=True, eq=False)
class Context:
    """What a model may use besides the rates. It lasts for one window, or one shared search."""

    settings: Settings
    seeds: Seeds
    #: Makes the simulator, so that a model without one loads no kernel.
    simulator: Callable[[], Simulator] = partial(make_simulator, "cpu")  # noqa: RUF009
    searcher: CustomSearcher | None = None
    announce: Callable[[str], None] = lambda stage: None
    days_a_year: int = BUSINESS_DAYS
    #: For what tuning has worked out and forecasting needs again.
    memo: dict[Any, Any] = field(default_factory=dict)

    def search(self, label: str, space: Space, losses: Losses) -> Trials:
        """Run one stage's search, on a random stream that `label` names."""
        search, seed = self.settings.search, self.seeds.integer(f"search {label}")
        make = partial(make_optimiser, search, self.seeds.pair, seed, self.searcher)
        return run_search(losses, space, make, search.evals)


@dataclass(frozen=True, eq=False)
class Tuned:
    """The outcome of tuning."""

    #: All that `forecast` needs of it, as JSON.
    parameters: dict[str, Any] = field(default_factory=dict)
    #: For each stage that was searched.
    trials: Sequence[Trials] = ()
    #: For each stage that is forecast with, its parameters as `Space.numbers`.
    used: Sequence[dict[str, float]] = ()
    #: What the user should know of this search.
    notice: str | None = None
    #: Why there are no parameters.
    failure: str | None = None


@dataclass(frozen=True, eq=False)
class Forecast:
    """One result, with any figures that describe it, as JSON."""

    distribution: Distribution
    details: dict[str, Any] = field(default_factory=dict)


class Forecaster(ABC):
    """A model. It is handed no day after its cutoff, and depends on nothing else."""

    #: The names of its results, the main one first.
    names: tuple[str, ...]
    #: The settings that its results depend on besides the windows and the seed: tables or keys.
    reads: tuple[str, ...] = ()
    #: Whether a later forecast from one search wants all rates since that search's first day.
    learns_online = False
    #: The user's code in it, if any.
    code: object = None

    def spaces(self, settings: Settings) -> list[Space]:
        """One for each stage of its search; none if it is not tuned."""
        return []

    def is_pooled(self, settings: Settings) -> bool:
        """Whether its search is scored on the pool."""
        return False

    def tune(self, series: Sequence[Array], context: Context) -> Tuned:
        """From known days to parameters. A pool has any number of series, else there is one."""
        return Tuned()

    @abstractmethod
    def forecast(
        self, parameters: dict[str, Any], rates: Array, horizon: int, context: Context
    ) -> list[Forecast]:
        """One for each of `names`."""


def call_model(function: Callable[..., Any], rates: Array, *arguments: Any, **named: Any) -> Any:
    """Quietly, and on a copy of the rates, so that it can neither change them nor see beyond."""
    with warnings.catch_warnings(action="ignore"):
        return function(rates.copy(), *arguments, **named)


def checked_quantiles(forecast: Distribution, horizon: int, probabilities: Array) -> Array:
    """A forecast's quantiles at rising `probabilities`, unless it is no law of `horizon` days."""
    if not isinstance(forecast, Distribution) or np.shape(forecast.mean) != (horizon,):
        raise TypeError(f"A model must return a Distribution over {horizon} days.")
    with np.errstate(all="ignore"):
        quantiles = np.asarray(forecast.quantiles(probabilities.copy()), float)
    if quantiles.shape != (expected := (len(probabilities), horizon)):
        hint = " Transpose them." if quantiles.shape[::-1] == expected else ""
        raise ValueError(
            f"The quantiles must be [probability, day], here {expected}, not "
            f"{quantiles.shape}.{hint}"
        )
    size = max(quantiles.max(), -quantiles.min())
    if not (np.isfinite(size) and np.isfinite(forecast.mean).all()):
        raise ForecastError("The forecast is not finite.")
    if (quantiles[1:] - quantiles[:-1]).min(initial=0) < -_CROSSING * size:
        raise ValueError(
            "The quantiles fall as the probability rises. Is a standard deviation negative?"
        )
    return quantiles


def describe_error(error: BaseException) -> str:
    """One of ours by its message, and any other with its type."""
    return str(error) if isinstance(error, ForecastError) else f"{type(error).__name__}: {error}"
