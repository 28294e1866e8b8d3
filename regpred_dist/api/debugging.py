"""Rerunning one window of a run in the calling process, from the folder's own copy of the data."""

import json
import logging
from dataclasses import replace
from typing import Any

import numpy as np

from ..data.history import History
from ..data.naming import normalise
from ..data.windows import from_start
from ..distribution import Distribution
from ..errors import ForecastError, InputError, choices_hint
from ..forecasters.checks import checked_quantiles
from ..forecasters.interface import Forecaster
from ..forecasters.own.loading import is_reference
from ..forecasters.own.runner import BareRunner
from ..forecasters.registry import CustomModel, choose_models
from ..pipeline.planning.entries import make_entry
from ..pipeline.planning.inputs import Inputs
from ..pipeline.planning.keys import Keys
from ..pipeline.work.study import Study
from ..run_folder.manifest import Manifest, ModelEntry
from ..run_folder.removal import find_models
from ..run_folder.store import Store
from ..scoring.scores import PROBABILITIES
from ..settings.names import POOL
from ..settings.presets import load_settings
from ..settings.schema import Settings

log = logging.getLogger(__name__)


def rerun_window(
    store: Store,
    manifest: Manifest,
    name: str,
    code: CustomModel | None,
    pair: str | None,
    cutoff: str | None,
) -> Distribution:
    """See `Run.debug`. The seeds are the sweep's, so the same calls are made."""
    (key,) = find_models(manifest, [name])
    stored, inputs = manifest.models[key], Inputs(store, manifest.settings)
    model, settings = _load(key, stored, name, code), _settings_of(stored, manifest)
    pair, cutoff, has_failed = _choose_window(store, manifest, stored, pair, cutoff)
    regressors, pool = inputs.regressors([stored]), inputs.pool()
    if (whole := store.rates(pair)) is None or (stored.pooled and pool is None):
        raise InputError(
            "The folder has no copy of these rates. Run its sweep's command once more."
        )
    log.warning("Rerunning %s on %s %s.", stored.names[0], pair, cutoff)

    series = from_start(whole, settings.windows)
    history = regressors.attach(History.of(pair, series))
    row = int(np.searchsorted(history.days, np.datetime64(cutoff)))
    keys = Keys(
        settings, {key: make_entry(key, model, settings, None, regressors)}, pool, regressors, {}
    )
    ((job,),) = keys.of_pair(pair, series, [row])
    study, known = Study(settings, {key: model}), history[job.first : row + 1]
    context = study.context(pair, cutoff, runner=BareRunner())

    parameters = _stored_parameters(store, pair, job.search) if has_failed else None
    if parameters is None:
        task = keys.searches.get(job.search or "")
        own = study.context(task.owner, task.cutoff, runner=context.runner) if task else context
        tuned = model.tune(task.series if task else [known], study.for_search(key, own))
        if tuned.failure:
            raise ForecastError(str(tuned.failure))
        parameters = tuned.parameters
    if fit := keys.fits.get(job.fit or ""):
        own = replace(context, seeds=study.context(fit.owner, fit.cutoff).seeds)
        model.fit(parameters, fit.series, study.for_search(key, own))
    found = model.forecast(parameters, known, settings.windows.test, context)[0].distribution
    checked_quantiles(found, settings.windows.test, PROBABILITIES)
    return found


def _load(key: str, entry: ModelEntry, given: str, code: CustomModel | None) -> Forecaster:
    if code is not None:
        return choose_models([], {key: code})[key]
    reference = given if is_reference(given) else entry.reference if entry.is_users else key
    if reference is None:
        raise InputError(
            f"{key} was not loaded from a file. Give it as FILE.py:{key}, or in Python "
            "pass its code."
        )
    return choose_models([reference])[key]


def _settings_of(entry: ModelEntry, manifest: Manifest) -> Settings:
    """The run's, with those that each of its models may have its own of."""
    own = entry.settings.get
    return load_settings(
        manifest.settings,
        search={"evals": own("search.evals")},
        pool={"tunables": own("pool.tunables")},
        fit={"refit": own("fit.refit")},
    )


def _choose_window(
    store: Store, manifest: Manifest, entry: ModelEntry, pair: str | None, cutoff: str | None
) -> tuple[str, str, bool]:
    """Its pair and cutoff, and whether the model failed there."""
    if (
        pair is not None
        and (pair := pair if pair in manifest.data else normalise(pair)) not in manifest.data
    ):
        raise InputError(f"The run has no pair {pair!r}. {choices_hint(pair, manifest.data)}")
    name, windows = entry.names[0], []
    for each in [pair] if pair else manifest.data:
        outcomes = store.outcomes(each)
        planned = (day for day, names in manifest.planned(each) if name in names)
        windows += [(each, day, outcomes.get((day, name)) is False) for day in planned]
    if cutoff is None:
        chosen = [window for window in windows if window[2]] or windows
    else:  # a shared search's own last day stands for the first window that it serves
        chosen = sorted((w for w in windows if w[1] >= cutoff), key=lambda w: (w[1], not w[2]))
    if not chosen:
        last = f" Its last is {max(window[1] for window in windows)}." if windows else ""
        raise InputError(
            f"{name} has no such window in this run.{last} Write a cutoff as 2024-01-31."
        )
    return chosen[0]


def _stored_parameters(store: Store, pair: str, search: str | None) -> dict[str, Any] | None:
    for owner in (pair, POOL):
        for part in store.searches(owner, ["key", "parameters"]).values():
            for row in part.to_pylist():
                if row["key"] == search and row["parameters"]:
                    return dict(json.loads(row["parameters"]))
    return None
