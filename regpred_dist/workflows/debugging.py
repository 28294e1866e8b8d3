"""Rerunning one window of a run in the calling process, from the folder's own copy of the data."""

import logging
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..data.naming import normalise
from ..data.windows import from_start
from ..distribution import Distribution
from ..errors import ForecastError, InputError, choices_hint
from ..forecasters.own.runner import BareRunner
from ..forecasters.registry import CustomModel
from ..pipeline.execution import scratch_store
from ..pipeline.in_process import run_lane
from ..pipeline.planning.entries import make_entry
from ..pipeline.planning.inputs import Inputs
from ..pipeline.planning.planner import AheadPlan
from ..pipeline.scheduling.collector import Collector
from ..pipeline.scheduling.lanes import make_lanes
from ..pipeline.work.outcomes import Made
from ..pipeline.work.study import Study
from ..run_folder.manifest import Manifest, ModelEntry
from ..run_folder.removal import find_models
from ..run_folder.store import Store
from ..scoring.scores import PROBABILITIES, crps
from ..support.failure import Failure
from ..support.progress import Meter
from .frames import walk_beside
from .tested import load_model

log = logging.getLogger(__name__)


class Rerun(NamedTuple):
    """A window's forecast, with its mean CRPS and the random walk's."""

    distribution: Distribution
    crps: float
    walks_crps: float


def rerun_window(
    store: Store,
    manifest: Manifest,
    name: str,
    code: CustomModel | None,
    pair: str | None,
    cutoff: str | None,
) -> Rerun:
    """Run one window as a sweep does, but let the model's own errors through. See `Run.debug`."""
    (key,) = find_models(manifest, [name])
    stored, inputs = manifest.models[key], Inputs(store)
    model, settings = load_model(key, stored, name, code), stored.preset
    pair, cutoff, has_failed = _choose_window(store, manifest, stored, pair, cutoff)
    regressors, pool = inputs.regressors([stored]), inputs.pool([stored])
    if (whole := store.rates(pair)) is None or pool is None:
        raise InputError(
            "The folder has no copy of these rates. Run its sweep's command once more."
        )
    log.warning("Rerunning %s on %s %s.", stored.names[0], pair, cutoff)

    series, horizon = from_start(whole, settings.windows), settings.windows.test
    row = int(series.index.searchsorted(np.datetime64(cutoff)))
    entries = {key: make_entry(key, model, settings, None, regressors.series)}
    plan = AheadPlan(entries, pool, regressors)
    plan.add(pair, series, {row: horizon})
    if has_failed:  # otherwise the search runs again, and stops at its first failing candidate
        plan.take_searches(store)
    work, outcomes = plan.work(), list[Made | Failure]()
    study = Study.of(entries, {key: model}, None, None, portable=False)
    with scratch_store() as scratch:
        study = replace(study, fit_folder=str(scratch.folder))
        meter = Meter(1, "windows", show=False)
        collector = Collector(work, scratch, meter, lambda *about: outcomes.append(about[-1]))
        for lane in make_lanes(work, study, "cpu"):
            run_lane(lane, study, scratch, collector, BareRunner())
    if isinstance(outcome := outcomes[0], Failure):
        raise ForecastError(str(outcome))
    actual = series.to_numpy()[row + 1 : row + 1 + horizon]
    walk = walk_beside(series.iloc[: row + 1].rename(pair), settings, horizon)
    ours, theirs = (crps(actual, x.quantiles(PROBABILITIES)) for x in (outcome.distribution, walk))
    return Rerun(outcome.distribution, float(ours.mean()), float(theirs.mean()))


def _choose_window(
    store: Store, manifest: Manifest, entry: ModelEntry, pair: str | None, cutoff: str | None
) -> tuple[str, str, bool]:
    """Return the window's pair and cutoff, and whether the model failed there."""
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
