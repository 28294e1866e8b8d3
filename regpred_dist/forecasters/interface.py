"""What every model is to the rest of the package: tune it, perhaps fit it, then forecast."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import TYPE_CHECKING, Any, Literal

from ..data.calendar import BUSINESS_DAYS
from ..data.history import History
from ..distribution import Distribution
from ..model.types import Array
from ..search.loop import Ask, Asking, StageLoss, Trials, search_stage
from ..search.record import Record
from ..search.searchers import CustomSearcher, make_optimiser
from ..search.space import Space
from ..settings.schema import Settings
from ..simulators.backends import make_simulator
from ..support.failure import Failure
from ..support.seeds import Seeds
from .own.losses import Scorer
from .own.runner import Runner

if TYPE_CHECKING:
    from ..simulators.interface import Simulator

#: What parameters were learned from: one series, a pool, or nothing (the starting values).
Source = Literal["series", "pool", "start"]


@dataclass
class SearchProgress:
    """How many candidates a search has scored, and the lowest loss of its current stage."""

    evaluations: int = 0
    best: float = math.inf

    def add(self, loss: float) -> None:
        """Count one more candidate."""
        self.evaluations, self.best = self.evaluations + 1, min(self.best, loss)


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
    #: Calls a user's code.
    runner: Runner = field(default_factory=Runner)
    scorer: Scorer = field(default_factory=Scorer)
    #: The search's losses so far, which it does not compute again.
    record: Record = field(default_factory=Record)
    progress: SearchProgress = field(default_factory=SearchProgress)
    #: What `Forecaster.fit` has made, by the parameters as `fit_key` names them.
    fits: dict[str, Any] = field(default_factory=dict)
    #: Whether those were made for several windows, so that a forecast must make none of its own.
    has_shared_fit: bool = False
    #: The only probabilities at which quantiles will be asked for, if that is known.
    probabilities: Array | None = None
    #: For what tuning has worked out and forecasting needs again.
    memo: dict[Any, Any] = field(default_factory=dict)

    def search(self, label: str, space: Space, objective: StageLoss) -> Asking[Trials]:
        """Search one stage, on the random stream that `label` names."""
        search, seed = self.settings.search, self.seeds.integer(f"search {label}")
        make = partial(make_optimiser, search, self.seeds.pair, seed, self.searcher)
        self.progress.best = math.inf
        return search_stage(
            objective, space, make, search.evals, search.parallel, self.progress.add
        )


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
    failure: Failure | None = None


@dataclass(frozen=True, eq=False)
class Forecast:
    """One result, with any figures that describe it, as JSON."""

    distribution: Distribution
    details: dict[str, Any] = field(default_factory=dict)
    #: What the user should know of it.
    notice: str | None = None


class Forecaster(ABC):
    """A model. It is handed no day after its cutoff, and depends on nothing else."""

    #: The names of its results, the main one first.
    names: tuple[str, ...]
    #: Raise it with every change to the model's results. Those of an earlier revision stay in a
    #: run folder until a sweep names the model. For a user's model, it counts how that is run.
    revision = 1
    #: The settings that its results depend on besides the windows and the seed: tables or keys.
    reads: tuple[str, ...] = ()
    #: Whether a later forecast from one search wants all rates since that search's first day.
    learns_online = False
    #: Whether it has a `fit` that several forecasts can share.
    is_fitted = False
    #: Whether that fit is told its horizon, and serves no other.
    has_one_horizon = False
    #: Whether that fit yields after each epoch.
    has_epochs = False
    #: Whether it reads the regressors that are published, and those that are known in advance.
    sees_regressors = sees_known_ahead = False
    #: Whether it is handed all series as one history, and returns a `JointForecast`.
    is_joint = False
    #: Whether its search is on a loss of its own, and not on the study's score.
    has_own_loss = False
    #: A hash of the user's code in it, or nothing for a built-in model.
    fingerprint = ""
    #: Names the process that runs that code.
    code_digest = ""
    #: As in `ModelEntry`: the libraries that the code imports, and the state of what it reads.
    libraries: Mapping[str, str] = {}
    reading = ""
    #: Where that code was loaded from, as `--model` takes it.
    reference: str | None = None
    #: What one call needs, as Ray counts it, where that is not one core.
    resources: Mapping[str, float] = {}
    #: Whether a command that has a GPU to offer adds a share of it to `resources`.
    likes_gpu = False

    def spaces(self, settings: Settings) -> list[Space]:
        """Return the space of each stage of the model's search. An untuned model has none."""
        return []

    def sees(self, is_ahead: bool) -> bool:
        """Say whether the model reads a regressor of this kind."""
        return self.sees_known_ahead if is_ahead else self.sees_regressors

    def search_size(self, series: Sequence[History], context: Context) -> tuple[int, int]:
        """Return the most fits and the most calls that a search on these series can make."""
        return 0, context.settings.search.evals * len(self.spaces(context.settings))

    def is_pooled(self, settings: Settings) -> bool:
        """Say whether the model is tuned and fitted on the pool."""
        return False

    def untuned(self, settings: Settings) -> dict[str, Any]:
        """Return the model's parameters at their starting values, to show what tuning gained."""
        return {}

    def is_untuned(self, parameters: dict[str, Any], settings: Settings) -> bool:
        """Say whether a search has left every parameter at its starting value."""
        return False

    def forecast_main(
        self, parameters: dict[str, Any], known: History, horizon: int, context: Context
    ) -> Forecast:
        """Make only the model's main forecast, which needs no details to be worked out."""
        return self.forecast(parameters, known, horizon, context)[0]

    def forecast_untuned(self, known: History, horizon: int, context: Context) -> Distribution:
        """Make the model's main forecast with its parameters at their starting values."""
        return self.forecast(self.untuned(context.settings), known, horizon, context)[
            0
        ].distribution

    def kernels(self, settings: Settings) -> str:
        """Name the simulator's kernels that the model needs, if it needs any."""
        return ""

    def is_faster_on_gpu(self, settings: Settings) -> bool:
        """Say whether the model's search gains from a simulator on a GPU."""
        return False

    def use_kernels(self, settings: Settings) -> None:  # noqa: B027
        """Call each of the model's kernels once, so that it is compiled."""

    def finds_gpu(self) -> bool:
        """Say whether this machine has a GPU that the model could use, if it `likes_gpu`."""
        return False

    def check_installed(self) -> None:  # noqa: B027
        """Refuse, with the install command, if an extra that the model needs is missing."""

    def weights(self, settings: Settings) -> str:
        """Return what identifies a pretrained model's weights, and fetch them if need be."""
        return ""

    def released(self, settings: Settings) -> str | None:
        """Return the day on which it was published, if it was trained on data before that."""
        return None

    def describe(self, parameters: dict[str, Any], settings: Settings) -> dict[str, Any]:
        """Return the parameters that a search has found, by name, as a user would read them."""
        return {}

    def check_portable(self) -> None:  # noqa: B027
        """Refuse a model that cannot be sent to a worker."""

    def search(self, series: Sequence[History], context: Context) -> Asking[Tuned]:
        """Search for the model's parameters on the known days of one series, or of a pool."""
        yield from ()
        return Tuned()

    def score(self, ask: Ask, context: Context) -> Iterator[int]:
        """Put what `search` has asked for in the context's record.

        It pauses about every second, and yields how many origins it has scored since.
        """
        raise NotImplementedError

    def fit(self, parameters: dict[str, Any], series: Sequence[History], context: Context) -> None:  # noqa: B027
        """Put a fit in the context's `fits`, for forecasts from the series' last day or later."""

    @abstractmethod
    def forecast(
        self, parameters: dict[str, Any], known: History, horizon: int, context: Context
    ) -> list[Forecast]:
        """Forecast the days after `known`, with one result for each of `names`."""
