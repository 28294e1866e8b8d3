"""One model with its settings and regressors, ready to be asked for forecasts."""

import logging
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import pandas as pd

from ..data.options import ReadOptions
from ..data.reader import Data, RateSource
from ..data.regressors import Regressors
from ..errors import ForecastError, InputError
from ..forecasters.ensemble import ONLY_IN_A_RUN, Ensemble
from ..forecasters.interface import Forecaster
from ..forecasters.registry import CustomModel, choose_models
from ..pipeline.options import Options
from ..pipeline.planning.entries import make_entry
from ..pipeline.planning.planner import Planner
from ..run_folder.manifest import ModelEntry
from ..search.searchers import check_searcher
from ..settings.presets import DEFAULT_PRESET, load_settings
from ..settings.schema import Settings
from ..support.failure import Failure
from ..support.text import listed

log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class ModelSpec:
    """One model with its settings and regressors, and the options that it runs under."""

    key: str
    model: Forecaster
    settings: Settings
    options: Options
    regressors: Regressors = field(default_factory=Regressors)
    #: What a run folder says of the model, if it comes from one.
    stored: ModelEntry | None = None
    #: Its fingerprint here, if only the paths in its code differ from the run's. The run's fits
    #: hold the old paths, so it gets fits of its own.
    moved_to: str = ""
    #: The series that a joint model sees, on their calendar.
    members: Mapping[str, pd.Series] = field(default_factory=dict)

    @classmethod
    def of(cls, model: str | CustomModel, options: Options, name: str = "Model") -> "ModelSpec":
        """Choose a `--model`, or a user's object called `name`, under a preset and its options."""
        settings = options.applied_to(load_settings(options.preset or DEFAULT_PRESET))
        key, forecaster = choose_one(model, name)
        check_settings({key: forecaster}, {key: settings}, options)
        return cls(key, forecaster, settings, options)

    @property
    def name(self) -> str:
        """The model's name in tables."""
        return self.model.names[0]

    @cached_property
    def entry(self) -> ModelEntry:
        """The model's description, from which the keys of its searches and fits are made."""
        own = self.options.custom_searcher, self.regressors, self.members
        return self.stored or make_entry(self.key, self.model, self.settings, *own)

    @property
    def pools_data(self) -> bool:
        """Whether the model is tuned or fitted on all series of the user's data."""
        return self.entry.pooled and self.settings.pool.series == "data"

    def days_to_ask(self, horizon: int) -> int:
        """Return the days to ask the model for. A fit is told its horizon, and serves no other."""
        return max(horizon, self.settings.windows.test) if self.model.has_one_horizon else horizon

    def planner(self, pool: Mapping[str, pd.Series]) -> Planner:
        """Begin a plan. `pool` has all series of the data, and matters only if `pools_data`."""
        models, entries = {self.key: self.model}, {self.key: self.entry}
        members = self.members if self.model.is_joint else {}
        return Planner(models, entries, pool, self.regressors, None, self.moved_to, members)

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


def check_settings(
    models: Mapping[str, Forecaster], by_model: Mapping[str, Settings], options: Options
) -> None:
    """Refuse an unknown searcher, and any option that would change nothing for these models."""
    tuned = {key: by_model[key] for key, model in models.items() if model.spaces(by_model[key])}
    for settings in (by_model if options.searcher else tuned).values():
        if options.custom_searcher is None:
            check_searcher(settings.search.searcher)
    pooled = [models[key].is_pooled(settings) for key, settings in tuned.items()]
    months = next(iter(by_model.values())).pool.months
    if options.pool not in (None, "none") and tuned and all(models[key].is_joint for key in tuned):
        raise InputError("A JointModel is tuned on all of the run's series. Leave out --pool.")
    if not any(pooled) and any(x.pool.tunables and x.pool.series != "none" for x in tuned.values()):
        raise InputError(
            "A pool needs a preset that standardises rates, such as robust. Use that, or leave "
            "out --pool."
        )
    if pooled and all(pooled) and (options.retune or 1) > 1:
        raise InputError(
            f"--retune does not apply to a pooled search, which is repeated every {months} "
            "months. Set pool.months in a preset, or use --pool none."
        )
    fitted = [model.is_pooled(by_model[key]) for key, model in models.items() if model.is_fitted]
    if (options.refit or 1) > 1 and not fitted:
        raise InputError(
            "--refit is for a Model with a fit, and this sweep has none. Leave it out."
        )
    if (options.refit or 1) > 1 and all(fitted):
        raise InputError(
            f"--refit does not apply to a pooled fit, which is repeated every {months} months. "
            "Set pool.months in a preset, or leave out --pool."
        )


def open_regressors(
    given: Data,
    ahead: Data,
    models: Iterable[Forecaster],
    rates: RateSource | ReadOptions,
    is_for_score: bool = False,
) -> Regressors:
    """Read both kinds of regressor, and name the columns of a frame of rates that no model sees."""
    found, models = Regressors(), list(models)
    for source, flag, readers in (
        (given, "--regressors", "a Model, with fit and predict, or Chronos sees"),
        (
            ahead,
            "--known-ahead",
            "a Model, Chronos, an MLForecast or a statsforecast model with regressors sees such",
        ),
    ):
        if source is None:
            continue
        from ..data.files.regressors import read_regressors

        is_ahead = flag == "--known-ahead"
        if not (is_for_score or any(model.sees(is_ahead) for model in models)):
            raise InputError(
                f"Only {readers} regressors, and none is to be run. Leave out {flag}, or derive "
                "your model from regpred_dist.Model."
            )
        read = read_regressors(source, rates.options if isinstance(rates, RateSource) else rates)
        found = found.beside(replace(read, ahead=frozenset(read.columns)) if is_ahead else read)
    if unused := [
        name for name in getattr(rates, "extra_columns", ()) if name not in found.columns
    ]:
        log.warning(
            "The frame's other columns are not used: %s. For a Model to see them, pass the frame "
            "as regressors= too.",
            listed(unused),
        )
    return found
