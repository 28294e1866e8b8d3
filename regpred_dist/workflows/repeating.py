"""Checking that a user's model is still the one that made a run's results.

Its version covers the files that Python has seen it read. Nothing sees everything that a model can
depend on, so one stored window is also forecast again.
"""

import logging
import os
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from ..data.windows import from_start
from ..distribution import Distribution
from ..errors import ForecastError, InputError
from ..forecasters.interface import Forecaster
from ..forecasters.own.reading import FileState, changed_files
from ..pipeline.execution import execute
from ..pipeline.options import Options
from ..pipeline.planning.inputs import Inputs
from ..pipeline.planning.keys import digest
from ..pipeline.planning.sweep_plan import SweepPlan
from ..run_folder.manifest import ModelEntry
from ..run_folder.readings import recorded_files
from ..run_folder.store import Store
from ..scoring.scores import QUANTILES
from ..settings.names import POOL
from ..support.failure import Failure
from ..support.stamps import moment, shown
from .model_spec import ModelSpec

log = logging.getLogger(__name__)

_BANDS = ("lo-95", "hi-95")
#: Another machine's rounding may move a forecast by this share of its band.
_ROUNDING = 1e-4
RETEST = (
    "Restore that. Or run the sweep's command again to backtest the model as it is now, and then "
    "this one."
)


def changes_by_reading(
    store: Store, entry: ModelEntry, model: Forecaster
) -> dict[str, Mapping[str, str]]:
    """Return, for each `ModelEntry.reading` of a model's code, the files that differ now."""
    folder = os.path.dirname((model.reference or "").rpartition(":")[0]) or None
    return {
        reading: changed_files({name: FileState(*x) for name, x in files.items()}, folder)
        for reading, files in recorded_files(store.folder, entry).items()
    }


def present_reading(store: Store, spec: ModelSpec) -> str:
    """Name the state of the files that a model reads. It is a run's own if that still holds."""
    now, old = spec.entry, store.run.models.get(spec.key)
    changes = changes_by_reading(store, now, spec.model)
    if old and old.code == now.code and not changes.get(old.reading):
        return old.reading
    if matching := [reading for reading, files in changes.items() if not files]:
        return matching[0]
    differing = {name: content for files in changes.values() for name, content in files.items()}
    return digest(repr(sorted(differing.items())))[:8] if differing else ""


def outdate_changed(store: Store, plan: SweepPlan, options: Options) -> bool:
    """Give a new reading to each model that a sweep would reuse, and that now forecasts otherwise.

    Say whether there was one. A fit that serves many windows is made again only if others are due.
    """
    has_changed = False
    for key, model in plan.planner.models.items() if store.manifest else ():
        if (
            not (old := store.run.models.get(key))
            or not old.is_users
            or old.identity != plan.entries[key].identity
        ):
            continue
        shares_fits = old.pooled or old.preset.fit.refit > 1
        afresh = not shares_fits or any(fit.model == key for fit in plan.planner.work.fits)
        try:
            found = other_forecast(
                store, ModelSpec(key, model, old.preset, options, stored=old), afresh=afresh
            )
        except ForecastError as error:
            log.warning(
                "%s is reused unchecked, since a stored window fails here: %s", old.names[0], error
            )
            continue
        if found:
            log.warning("%s no longer gives its stored forecast of %s.", old.names[0], found[0])
            model.reading, has_changed = digest(old.reading, found[1])[:8], True
    return has_changed


def check_repeats(store: Store, spec: ModelSpec, *, afresh: bool, keeps: bool = False) -> None:
    """Refuse a user's model that no longer gives a forecast that the run has stored."""
    try:
        found = spec.entry.is_users and other_forecast(store, spec, afresh=afresh, keeps=keeps)
    except ForecastError as error:
        raise InputError(
            f"{spec.name} now fails on a window of its backtest: {error} Mend that."
        ) from None
    if found:
        raise InputError(
            f"{spec.name} no longer gives its backtest's forecast of {found[0]}, so its code or "
            f"something that it depends on has changed since its backtest. {RETEST}"
        )


def other_forecast(
    store: Store, spec: ModelSpec, *, afresh: bool, keeps: bool = False
) -> tuple[str, np.ndarray] | None:
    """Forecast a model's last stored window again. If that differs, name it and return it.

    Unless it is done `afresh`, a stored fit serves, and with `keeps` a new one is stored.
    """
    run, columns = store.run, ["cutoff", "model", "error", "search", "mean", *_BANDS]
    if run.revised and (spec.entry.pooled or spec.entry.regressors or spec.entry.members):
        return None
    for pair in (x for x in run.data if x not in run.revised and store.rates(x) is not None):
        parts = (part.to_pandas() for part in store.results(pair, columns).values())
        own = [x[(x["model"] == spec.name) & x["error"].isna()] for x in parts]
        if not sum(map(len, own)):
            continue
        row = pd.concat(own).sort_values("cutoff").iloc[-1]
        cutoff = moment(row["cutoff"], spec.settings.windows.timezone)
        here = replace(spec.options, workers=None, in_process=None, progress=False, dashboard=False)
        asked = (
            store,
            replace(spec, options=here),
            pair,
            cutoff,
            stored_parameters(store, pair, row["search"]),
        )
        then = np.array([row[name] for name in ("mean", *_BANDS)])
        now = _bands(rerun(*asked, afresh=afresh, keeps=keeps)[1])
        if (gap := np.abs(now - then).max()) <= _ROUNDING * (np.ptp(then) + 1e-3 * abs(then).max()):
            return None
        first = now if afresh else _bands(rerun(*asked)[1])
        if gap <= 10 * np.abs(first - _bands(rerun(*asked)[1])).max():
            log.warning(
                "%s gives another forecast each time, so its results cannot be checked. Seed it "
                "from rng.",
                spec.name,
            )
            return None
        return f"{pair} from {shown(cutoff)}", now
    return None


def _bands(forecast: Distribution) -> np.ndarray:
    return np.array([forecast.mean, *forecast.quantiles(np.array([QUANTILES[x] for x in _BANDS]))])


def rerun(
    store: Store,
    spec: ModelSpec,
    pair: str,
    cutoff: pd.Timestamp,
    parameters: str | None,
    *,
    afresh: bool = True,
    keeps: bool = False,
) -> tuple[pd.Series, Distribution]:
    """Forecast one window of a run, and return it with the series.

    The search runs again too, unless its `parameters` are given. See `other_forecast`.
    """
    inputs, spans = Inputs(store), spec.settings.windows
    regressors, pool = inputs.regressors([spec.entry]), inputs.pool([spec.entry])
    if (whole := store.rates(pair)) is None or pool is None:
        raise InputError(
            "The folder has no copy of these rates. Run its sweep's command once more."
        )
    planner, series = (
        replace(spec, regressors=regressors, members=inputs.members([spec.entry])).planner(pool),
        from_start(whole, spans),
    )
    planner.ask(pair, series, {cutoff: spans.test}, apart=not afresh)
    if parameters:
        planner.assume(parameters)
    if not afresh:
        planner.reuse_fits(store)
        planner.borrow_fits(store)
    if isinstance(
        outcome := execute(planner, spec.options, store if keeps and not afresh else None)[pair],
        Failure,
    ):
        raise ForecastError(str(outcome))
    return series, outcome.distribution


def stored_parameters(store: Store, pair: str, search: str | None) -> str | None:
    """Return what the search with this key found, as JSON."""
    parts = (
        x for owner in (pair, POOL) for x in store.searches(owner, ["key", "parameters"]).values()
    )
    found = (row for part in parts for row in part.to_pylist() if row["key"] == search)
    return next((row["parameters"] for row in found), None)
