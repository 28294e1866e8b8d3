"""Rerunning one window of a run in the calling process, from the folder's own copy of the data."""

import logging

import numpy as np

from ..data.naming import normalise
from ..distribution import Distribution
from ..errors import InputError, choices_hint
from ..forecasters.registry import CustomModel
from ..pipeline.options import Options
from ..pipeline.planning.entries import make_entry
from ..pipeline.planning.inputs import Inputs
from ..run_folder.manifest import ModelEntry
from ..run_folder.removal import find_models
from ..run_folder.store import Store
from ..scoring.scores import PROBABILITIES, crps
from ..support.stamps import moment, read_stamp, shown, stamp
from .frames import walk_beside
from .model_spec import ModelSpec
from .repeating import rerun, stored_parameters
from .tested import load_model

log = logging.getLogger(__name__)


def debug_window(
    store: Store, name: str, code: CustomModel | None, pair: str | None, cutoff: str | None
) -> Distribution:
    """Run one window as a sweep does, but let the model's own errors through. See `Run.debug`."""
    (key,) = find_models(store.run, [name])
    stored = store.run.models[key]
    model, settings = load_model(key, stored, name, code), stored.preset
    zone = settings.windows.timezone
    cutoff = read_stamp("--cutoff", cutoff, zone)
    pair, cutoff, has_failed = _choose_window(store, stored, pair, cutoff)
    regressors = Inputs(store).regressors([stored])
    log.warning("Rerunning %s on %s %s.", stored.names[0], pair, shown(cutoff, zone))
    entry, day = (
        make_entry(key, model, settings, None, regressors, store.run.data),
        moment(cutoff, zone),
    )
    spec = ModelSpec(key, model, settings, Options(backend="cpu", debug=True), stored=entry)
    parameters = None
    if has_failed and entry.code == stored.code:  # otherwise the search runs again
        parts = store.results(pair, ["cutoff", "model", "search"]).values()
        rows = (row for part in parts for row in part.to_pylist())
        search = next(
            x["search"] for x in rows if (stamp(x["cutoff"]), x["model"]) == (cutoff, spec.name)
        )
        parameters = stored_parameters(store, pair, search)
    series, forecast = rerun(store, spec, pair, day, parameters)
    known, horizon = series.loc[:day].rename(pair), settings.windows.test
    actual = series.to_numpy()[len(known) : len(known) + horizon]
    both = forecast, walk_beside(known, settings, horizon)
    ours, theirs = (np.nanmean(crps(actual, each.quantiles(PROBABILITIES))) for each in both)
    log.info(
        "It ran without an error. Its CRPS here is %.5g, and the random walk's is %.5g%s.",
        ours,
        theirs,
        f", a ratio of {ours / theirs:.3f}" if theirs else "",
    )
    return forecast


def _choose_window(
    store: Store, entry: ModelEntry, pair: str | None, cutoff: str | None
) -> tuple[str, str, bool]:
    """Return the window's pair and cutoff, and whether the model failed there."""
    manifest = store.run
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
