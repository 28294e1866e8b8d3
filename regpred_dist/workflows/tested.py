"""One of a run's models, loaded again so that it can forecast as its backtest did."""

import logging
import os
import shlex
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from ..data.windows import from_start
from ..distribution import Distribution
from ..errors import ForecastError, InputError
from ..forecasters.ensemble import ONLY_IN_A_RUN
from ..forecasters.interface import Forecaster
from ..forecasters.own.loading import is_reference
from ..forecasters.registry import CustomModel, choose_models
from ..forecasters.user_model import UserModel
from ..pipeline.execution import execute
from ..pipeline.options import Options
from ..pipeline.planning.entries import ENSEMBLE_KEY, is_outdated, make_entry
from ..pipeline.planning.inputs import Inputs
from ..run_folder.manifest import ModelEntry
from ..run_folder.removal import find_models
from ..run_folder.rows import RESULTS
from ..run_folder.store import Store, joined
from ..scoring.scores import QUANTILES
from ..settings.names import POOL
from ..support.failure import Failure
from ..support.stamps import moment
from ..support.text import program
from .model_spec import ModelSpec

log = logging.getLogger(__name__)

_MOST_PAIRS_NAMED = 5


def load_model(
    key: str, entry: ModelEntry, given: str, code: CustomModel | None, flag: str = "--model"
) -> Forecaster:
    """Load a run's model from `code`, from the file that is `given`, or from where it was.

    If its file has moved, the refusal proposes `flag` to give the new place.
    """
    if key == ENSEMBLE_KEY and not entry.is_users:
        raise InputError(ONLY_IN_A_RUN)
    if code is not None:
        return choose_models([], {key: code})[key]
    reference = given if is_reference(given) else entry.reference if entry.is_users else key
    if reference is None:
        raise InputError(
            f"{key} was not loaded from a file. Give it as FILE.py:{key}, or in Python pass its "
            "code."
        )
    file = reference.rpartition(":")[0]
    if reference != given and file.endswith(".py") and not os.path.isfile(file):
        raise InputError(
            f"{key} was loaded from {file}, which is not on this machine. Say where it is now, as "
            f"in {flag} {Path(file).name}:{key}."
        )
    return choose_models([reference])[key]


def load_tested(
    store: Store, name: str, code: CustomModel | None, options: Options, flag: str = "--model"
) -> ModelSpec:
    """Return one of a run's models under its own settings. Refuse it if its code has changed.

    A built-in model that has been revised since is returned as it is today, with a notice.
    """
    (key,) = find_models(store.run, [name])
    entry, searcher = store.run.models[key], options.custom_searcher
    model = load_model(key, entry, name, code, flag)
    spec = ModelSpec(key, model, entry.preset, options, stored=entry)
    if entry.spaces and entry.preset.search.searcher.startswith("custom") and searcher is None:
        raise InputError(
            f"{spec.name} was tuned by a searcher of your own. In Python, pass that searcher to "
            "Run.predictor."
        )

    def described(version: Forecaster) -> ModelEntry:
        return make_entry(key, version, entry.preset, searcher, (), entry.regressors)

    if is_outdated(key, entry) and not entry.is_users:
        log.warning(
            "%s has been revised since this backtest, and forecasts as it does today. To redo the "
            "backtest, run:\n  %s",
            spec.name,
            redo_command(store, key),
        )
        return replace(spec, stored=described(model))
    if (now := described(model).code) == entry.code:
        return spec
    # A constant such as Path(__file__).parent changes when the file moves, and the model not.
    if isinstance(model, UserModel) and (
        described(model.as_recorded(entry.reference, entry.code)).code == entry.code
    ):
        return replace(spec, moved_to=now)
    # Fingerprints of different revisions cannot be compared, but forecasts can.
    if is_outdated(key, entry) and repeats_backtest(store, spec):
        return replace(spec, moved_to=now)
    if not (entry.is_users or entry.spaces):
        raise InputError(
            f"{spec.name} was backtested with the weights {entry.code}, and this machine has "
            f"{now}. Restore those weights, or run the sweep's command again."
        )
    raise InputError(
        f"The code of {spec.name} has changed since its backtest, or Python or a library that it "
        "uses has, so it would not be the model that was tested. Restore the code that was tested. "
        "Or run the sweep's command again to backtest the new code, and then this one."
    )


def redo_command(store: Store, key: str) -> str:
    """Write the sweep that backtests one of a run's models again."""
    run, entry = store.run, store.run.models[key]
    pairs = [pair for pair, plan in run.data.items() if key in plan.models]
    words = [program(), "sweep", "--out", str(store.folder), "--model", entry.reference or key]
    words += ["--windows", str(run.settings.windows.count)]
    words += [x for pair in pairs[:_MOST_PAIRS_NAMED] for x in ("--series", pair)]
    words += ["--data", "FILE"] * any(store.rates(pair) is None for pair in pairs)
    return shlex.join(words + ["--regressors", "FILE"] * bool(entry.regressors))


def rerun(
    store: Store, spec: ModelSpec, pair: str, cutoff: pd.Timestamp, parameters: str | None
) -> tuple[pd.Series, Distribution]:
    """Forecast one window of a run afresh, and return it with the series. Nothing is written.

    The search runs again too, unless its `parameters` are given.
    """
    inputs, spans = Inputs(store), spec.settings.windows
    regressors, pool = inputs.regressors([spec.entry]), inputs.pool([spec.entry])
    if (whole := store.rates(pair)) is None or pool is None:
        raise InputError(
            "The folder has no copy of these rates. Run its sweep's command once more."
        )
    planner, series = replace(spec, regressors=regressors).planner(pool), from_start(whole, spans)
    planner.ask(pair, series, {cutoff: spans.test})
    if parameters:
        planner.assume(parameters)
    if isinstance(outcome := execute(planner, spec.options)[pair], Failure):
        raise ForecastError(str(outcome))
    return series, outcome.distribution


def stored_parameters(store: Store, pair: str, search: str | None) -> str | None:
    """Return what the search with this key found, as JSON."""
    parts = (
        x for owner in (pair, POOL) for x in store.searches(owner, ["key", "parameters"]).values()
    )
    found = (row for part in parts for row in part.to_pylist() if row["key"] == search)
    return next((row["parameters"] for row in found), None)


def repeats_backtest(store: Store, spec: ModelSpec) -> bool:
    """Say whether a model gives again the forecast that the run has for one of its windows."""
    for pair in store.run.data:
        table = joined(store.results(pair).values(), RESULTS, ["cutoff", "model"])
        is_own = (table["model"].to_numpy() == spec.name) & table["error"].is_null().to_numpy()
        for row in table.filter(is_own)[-1:].to_pylist():
            here = replace(spec, options=Options(timeout=spec.options.timeout))
            parameters = stored_parameters(store, pair, row["search"])
            try:
                forecast = rerun(
                    store,
                    here,
                    pair,
                    moment(row["cutoff"], spec.settings.windows.timezone),
                    parameters,
                )[1]
            except ForecastError:
                return False
            names = ("lo-95", "hi-95")
            now = [forecast.mean, *forecast.quantiles(np.array([QUANTILES[n] for n in names]))]
            then = np.array([row[name] for name in ("mean", *names)])
            return bool(np.abs(now - then).max() <= 1e-6 * (np.ptp(then) + 1e-3 * abs(then).max()))
    return False
