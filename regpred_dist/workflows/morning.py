"""A forecast as a run's backtest makes it, kept in the run's live record."""

import logging
from collections.abc import Callable, Iterable, Mapping, Sequence
from datetime import UTC, datetime
from typing import Any

import numpy as np
import pandas as pd

from ..data.builtin import ORIGIN
from ..data.calendar import days_after
from ..data.reader import Data, RateSource
from ..distribution import Distribution
from ..errors import InputError, choices_hint
from ..forecasters.ensemble import mixed, weights_at
from ..forecasters.registry import BUILT_IN, CustomModel
from ..model.types import Array
from ..pipeline.ensembling import scored_windows
from ..pipeline.options import Options
from ..pipeline.planning.entries import ENSEMBLE_KEY, has_ensemble, members_of
from ..pipeline.planning.planner import FittedSeries
from ..run_folder.issued import IssuedFiles
from ..run_folder.manifest import ModelEntry
from ..run_folder.removal import find_models
from ..run_folder.rows import to_json
from ..run_folder.store import Store
from ..scoring.scores import KEPT_ROWS, WIDE_PROBABILITIES, named_bands, pack_quantiles
from ..settings.names import RANDOM_WALK
from ..support.failure import Failure
from ..support.stamps import as_stamps, stamp
from ..support.versions import installed_versions
from .current_data import CurrentData
from .frames import walk_beside
from .latest import LatestForecasts, forecast_latest
from .model_spec import ModelSpec
from .scores import with_runs_score
from .tested import load_tested

log = logging.getLogger(__name__)


def issue(
    store: Store,
    name: str | None,
    code: Mapping[str, CustomModel],
    source: RateSource | None,
    pairs: tuple[str, ...],
    regressors: Data,
    members: Sequence[str],
    options: Options,
) -> tuple[ModelSpec, LatestForecasts]:
    """Forecast, and record that. The caller holds the folder's lock. See `Run.issue`."""
    run, options = store.run, with_runs_score(store, options)
    names = [entry.names[0] for entry in run.entries() if entry.names[0] != RANDOM_WALK]
    if name is None and len(names) != 1:
        raise InputError(f"Say which of the run's models with --model. {choices_hint('', names)}")
    if (options.horizon or 0) > (tested := run.settings.windows.test):
        raise InputError(
            f"The run was backtested {tested} steps ahead, not {options.horizon}. Leave out "
            f"--horizon, or backtest in another folder with --horizon {options.horizon}."
        )
    if source is None and all(plan.origin == ORIGIN for plan in run.data.values()):
        source = RateSource()  # the built-in rates grow with their package
    (key,) = find_models(run, [name := name or names[0]])
    is_ensemble = key == ENSEMBLE_KEY and has_ensemble(run.models)
    if members and not is_ensemble:
        raise InputError("Only the ensemble has members. Give a model's file with --model.")
    given, flag = {key: name}, "--model"
    if is_ensemble:
        given, flag = {each: each for each in members_of(run.models)}, "--member"
        given |= {find_models(run, [member])[0]: member for member in members}
        pairs = pairs or tuple(
            pair
            for pair, plan in run.data.items()
            if key in plan.models and (source is None or source.is_unnamed() or source.has(pair))
        )
    inputs = []
    for each, reference in given.items():
        spec = load_tested(store, reference, code.get(each), options, flag)
        signals = None if is_ensemble and not spec.entry.regressors else regressors
        inputs.append(CurrentData.of(store, spec, source, pairs, signals))
    store.upgrade()
    made = {
        x.spec.name: forecast_latest(x.spec, x.series, x.pool, store, x.scheduled, keeps=True)
        for x in inputs
    }
    data = max(inputs, key=lambda each: len(each.copies.changed()))
    spec, latest = data.spec, made[data.spec.name]
    if is_ensemble:
        entry = run.models[key]
        spec = ModelSpec(key, BUILT_IN[key], entry.preset, options, stored=entry)
        latest = _combined(store, made, data.series)
    _record(store, data, spec.entry, latest)
    return spec, latest


def _combined(
    store: Store, members: Mapping[str, LatestForecasts], pairs: Iterable[str]
) -> LatestForecasts:
    """Make the ensemble's forecasts from those of its members, with the weights of that day."""
    scored, found = scored_windows([store], list(members)), LatestForecasts()
    for pair in pairs:
        if failed := next((name for name in members if pair in members[name].failures), None):
            reason = members[failed].failures[pair].reason
            found.failures[pair] = Failure(f"Its member {failed} failed. {reason}")
            continue
        rates = members[RANDOM_WALK].fitted[pair].rates
        weights = weights_at(scored, as_stamps(rates.index[-1:])[0], [pair])[pair]
        # The members are rounded as stored results are, so this equals the backtest.
        rows = [_arrays(each.forecasts[pair], pack_quantiles) for each in members.values()]
        found.forecasts[pair] = mixed(weights, rows)
        shares = dict(zip(members, weights.tolist(), strict=True))
        found.fitted[pair] = FittedSeries(rates, to_json(shares))
    return found


def _record(store: Store, data: CurrentData, entry: ModelEntry, latest: LatestForecasts) -> None:
    """Keep the newer rates, and add each forecast that the live record does not have yet."""
    files, settings, name = IssuedFiles(store), data.spec.settings, entry.names[0]
    files.keep_rates(data.copies.changed())
    for pair, difference in data.copies.revised().items():
        log.warning("%s was revised: %s. Issued forecasts stay as they were.", pair, difference)
    for pair, forecast in latest.forecasts.items():
        fitted, whole = latest.fitted[pair], data.copies.current(pair)
        cutoff, days = fitted.rates.index[-1], len(forecast.mean)
        about = {
            "unique_id": pair,
            "cutoff": stamp(cutoff),
            "beside": name,
            "issued": datetime.now(UTC).isoformat(timespec="seconds"),
            "versions": to_json(installed_versions()),
            "backdated": whole is not None and whole.index[-1] > cutoff,
            "ds": as_stamps(days_after(fitted.rates.index, days)),
        }
        own = {"model": name, "key": entry.code, "parameters": fitted.parameters}
        rows = [about | own | _arrays(forecast)]
        if name != RANDOM_WALK:
            walk = walk_beside(fitted.rates, settings, days)
            rows.append(about | {"model": RANDOM_WALK} | _arrays(walk))
        _tell(rows[0], files.add(rows))


def _arrays(
    forecast: Distribution,
    keep: Callable[[Array], np.ndarray] = lambda wide: wide[KEPT_ROWS].ravel(),
) -> dict[str, Any]:
    wide = np.asarray(forecast.quantiles(WIDE_PROBABILITIES.copy()), float)
    mean = np.array(forecast.mean, float)
    return {"mean": mean, **named_bands(wide), "quantiles": keep(wide)}


def _tell(row: dict[str, Any], earlier: dict[str, Any] | None) -> None:
    which = f"{row['model']}'s forecast of {row['unique_id']} from {row['cutoff']}"
    if earlier is None and row["backdated"]:
        log.warning("The run has later rates already, so %s does not count as live.", which)
    elif earlier is not None and np.array_equal(earlier.get("quantiles", ()), row["quantiles"]):
        log.warning("%s is in the live record already.", which)
    elif earlier is not None:
        when = pd.Timestamp(earlier["issued"]).strftime(" on %Y-%m-%d") if earlier else ""
        log.warning(
            "%s was issued%s, from other rates or code. The live record keeps that one.",
            which,
            when,
        )
