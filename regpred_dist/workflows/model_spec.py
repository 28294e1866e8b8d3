"""From the arguments that `forecast`, `risk` and `Predictor` share to one model, ready to run."""

import logging
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property

import pandas as pd

from ..api.pooling import check_pooling
from ..data.reader import Data, RateSource
from ..data.regressors import Regressors
from ..errors import ForecastError, InputError
from ..forecasters.ensemble import ONLY_IN_A_RUN, Ensemble
from ..forecasters.interface import Forecaster
from ..forecasters.registry import CustomModel, choose_models
from ..pipeline.execution import execute
from ..pipeline.placement import Placement
from ..pipeline.planning.entries import make_entry
from ..pipeline.planning.jobs import Work
from ..pipeline.planning.planner import AheadPlan
from ..pipeline.scheduling.collector import Receiver
from ..pipeline.work.study import Study
from ..run_folder.manifest import ModelEntry
from ..run_folder.store import Store
from ..search.searchers import check_searcher
from ..settings.schema import Settings
from ..support.failure import Failure
from ..support.text import listed

log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class Chosen:
    """One model with its settings and regressors, and the executor that runs its open windows."""

    key: str
    model: Forecaster
    settings: Settings
    where: Placement
    regressors: Regressors = field(default_factory=Regressors)
    searcher: object = None
    timeout: float | None = None
    #: What a run folder says of the model, if it comes from one.
    stored: ModelEntry | None = None
    #: Its fingerprint here, if only the paths in its code differ from the run's. The run's fits
    #: hold the old paths, so it gets fits of its own.
    moved_to: str = ""

    @property
    def name(self) -> str:
        """The model's name in tables."""
        return self.model.names[0]

    @cached_property
    def entry(self) -> ModelEntry:
        """The model's description, from which the keys of its searches and fits are made."""
        arguments = self.key, self.model, self.settings, self.searcher, self.regressors.series
        return self.stored or make_entry(*arguments)

    @property
    def pools_data(self) -> bool:
        """Whether the model is tuned or fitted on all series of the user's data."""
        return self.entry.pooled and self.settings.pool.series == "data"

    def days_to_ask(self, horizon: int) -> int:
        """Return the days to ask the model for. A fit is told its horizon, and serves no other."""
        return max(horizon, self.settings.windows.test) if self.model.is_fitted else horizon

    def plan(self, pool: Mapping[str, pd.Series]) -> AheadPlan:
        """Begin a plan. `pool` has all series of the data, and matters only if `pools_data`."""
        return AheadPlan({self.key: self.entry}, pool, self.regressors, self.moved_to)

    def run(self, work: Work, store: Store, receive: Receiver) -> None:
        """Run planned windows, and hand each outcome to `receive`."""
        entries, models = {self.key: self.entry}, {self.key: self.model}
        portable = not self.where.in_process
        study = Study.of(entries, models, self.searcher, self.timeout, portable=portable)
        execute(work, study, store, self.where, receive=receive)

    def error(self, failure: Failure) -> ForecastError:
        """Turn a window's failure into the error that a caller sees."""
        return ForecastError(
            failure.reason if failure.is_final else f"{self.name} failed. {failure}"
        )


def choose_one(model: str | CustomModel, name: str = "Model") -> tuple[str, Forecaster]:
    """Return the key and the forecaster of a `--model`, or of a user's object called `name`."""
    is_named = isinstance(model, str)
    models = choose_models([model] if is_named else [], {} if is_named else {name: model})  # type: ignore[list-item,dict-item]
    key = next((key for key in models if key != "randomwalk"), "randomwalk")
    if isinstance(models[key], Ensemble):
        raise InputError(ONLY_IN_A_RUN)
    return key, models[key]


def check_settings(settings: Settings, model: Forecaster, timeout: float | None) -> None:
    """Refuse a searcher, a pool or a time limit that this model cannot run with."""
    if not settings.search.searcher.startswith("custom"):
        check_searcher(settings.search.searcher)
    check_pooling(settings, [model])
    check_timeout(timeout)


def open_regressors(given: Data, models: Iterable[Forecaster], rates: RateSource) -> Regressors:
    """Read the regressors, and name the columns of a frame of rates that no model will see."""
    found = Regressors()
    if given is not None:
        from ..data.files.regressors import read_regressors

        if not any(model.sees_regressors for model in models):
            raise InputError(
                "Only a Model, with fit and predict, or Chronos sees regressors, and none is to "
                "be run. Leave out --regressors, or derive your model from regpred_dist.Model."
            )
        found = read_regressors(given, rates.options)
    if unused := [name for name in rates.extra_columns if name not in found.columns]:
        log.warning(
            "The frame's other columns are not used: %s. For a Model to see them, pass the frame "
            "as regressors= too.",
            listed(unused),
        )
    return found


def check_timeout(timeout: float | None) -> None:
    """Refuse a time limit that no call could keep."""
    if timeout is not None and not timeout > 0:
        raise InputError(f"--timeout is a number of seconds above 0, not {timeout}.")
