"""`regpred forecast --from`: a forecast as a run's backtest makes it, kept in its live record."""

import logging
from collections.abc import Iterable, Mapping
from datetime import UTC, datetime
from typing import Any

import numpy as np
import pandas as pd

from ..api.predictor import Predictor
from ..data.calendar import days_after
from ..data.reader import Data
from ..distribution import Distribution
from ..errors import ForecastError, InputError
from ..forecasters.ensemble import mixed, weights_at
from ..forecasters.registry import CustomModel
from ..pipeline.ensembling import scored_windows
from ..pipeline.execution import scratch_store
from ..pipeline.placement import Placement
from ..pipeline.planning.planner import AheadPlan
from ..run_folder.issued import IssuedFiles
from ..run_folder.manifest import ModelEntry
from ..run_folder.rows import to_json
from ..run_folder.store import Store
from ..scoring.scores import (
    KEPT_ROWS,
    WIDE_PROBABILITIES,
    named_bands,
    pack_quantiles,
    unpack_quantiles,
)
from ..settings.names import POOL, RANDOM_WALK
from ..support.failure import Failure
from ..support.text import listed
from ..support.versions import installed_versions
from .frames import walk_beside
from .latest import Latest, Learned, plan_latest, run_latest
from .tested import Morning, choose_unchanged

log = logging.getLogger(__name__)


def plan_morning(store: Store, morning: Morning, *, refit: bool = False) -> AheadPlan:
    """Plan the latest windows with what the run has stored. Refuse a fit that cannot be loaded."""
    chosen = morning.chosen
    horizon = chosen.settings.windows.test
    plan = plan_latest(chosen, morning.series, morning.pool, horizon, morning.scheduled)
    unusable = plan.take_stored(store, chosen.timeout)
    for file, differences in unusable.items() if not refit else ():
        raise InputError(
            f"The fit {store.folder.shown(file)} is a pickle that was saved under other versions: "
            f"{differences}. Install those versions, or pass --redo to fit it again here."
        )
    return plan


def predictor_from(
    store: Store,
    name: str,
    code: CustomModel | None,
    data: Data,
    regressors: Data,
    searcher: object,
) -> Predictor:
    """Make a predictor of a run's model. A search or a fit that is due is made, but not stored."""
    assert store.manifest is not None
    chosen = choose_unchanged(store.manifest, name, code, Placement.of(), searcher=searcher)
    morning = Morning.of(store, chosen, data, (), regressors)
    chosen, plan = morning.chosen, plan_morning(store, morning)
    with scratch_store() as scratch:
        horizon = chosen.settings.windows.test
        latest = run_latest(chosen, plan, morning.series, horizon, scratch, store)
    for pair, failure in latest.failures.items():
        raise ForecastError(f"No forecast for {pair}. {chosen.error(failure)}")
    return Predictor._of(lambda: chosen, latest.learned)


def forecast_morning(store: Store, morning: Morning, *, refit: bool = False) -> Latest:
    """Forecast, and keep any search or fit that was due. The caller holds the folder's lock."""
    chosen, plan = morning.chosen, plan_morning(store, morning, refit=refit)
    work, horizon = plan.work(), chosen.settings.windows.test
    for verb, due in (("Tuning", work.searches), ("Fitting", work.fits)):
        owners = [
            f"{'the pool' if task.owner == POOL else task.owner} up to {task.cutoff}"
            for task in due
            if task.series
        ]
        if owners:
            log.warning("%s %s is due, on %s.", verb, chosen.name, listed(owners, most=3))
    return run_latest(chosen, plan, morning.series, horizon, store)


def combined(store: Store, members: Mapping[str, Latest], pairs: Iterable[str]) -> Latest:
    """Make the ensemble's forecasts from those of its members, with the weights of that day."""
    scored, found = scored_windows([store], list(members)), Latest({}, {}, {})
    for pair in pairs:
        if failed := next((name for name in members if pair in members[name].failures), None):
            reason = members[failed].failures[pair].reason
            found.failures[pair] = Failure(f"Its member {failed} failed. {reason}")
            continue
        forecasts = [latest.forecasts[pair] for latest in members.values()]
        rates = members[RANDOM_WALK].learned[pair].rates
        weights = weights_at(scored, np.datetime64(rates.index[-1], "D"), [pair])[pair]
        # The members' quantiles are rounded as stored results are, so this equals the backtest.
        wides = [np.asarray(each.quantiles(WIDE_PROBABILITIES.copy()), float) for each in forecasts]
        kept = [unpack_quantiles(named_bands(x)["median"], pack_quantiles(x)) for x in wides]
        means = np.array([each.mean for each in forecasts], float)
        found.forecasts[pair] = mixed(weights, means, np.array(kept))
        shares = dict(zip(members, weights.tolist(), strict=True))
        found.learned[pair] = Learned(rates, to_json(shares), None)
    return found


def record(store: Store, morning: Morning, entry: ModelEntry, latest: Latest) -> None:
    """Keep the newer rates, and add each forecast that the live record does not have yet."""
    files, settings, name = IssuedFiles(store), morning.chosen.settings, entry.names[0]
    files.keep_rates(morning.copies.changed())
    for pair, difference in morning.copies.revised().items():
        log.warning("%s was revised: %s. Issued forecasts stay as they were.", pair, difference)
    for pair, forecast in latest.forecasts.items():
        learned, whole = latest.learned[pair], morning.copies.current(pair)
        cutoff, days = learned.rates.index[-1], len(forecast.mean)
        about = {
            "unique_id": pair,
            "cutoff": f"{cutoff:%Y-%m-%d}",
            "beside": name,
            "issued": datetime.now(UTC).isoformat(timespec="seconds"),
            "versions": to_json(installed_versions()),
            "backdated": whole is not None and whole.index[-1] > cutoff,
            "ds": days_after(learned.rates.index, days).to_numpy("datetime64[D]"),
        }
        own = {"model": name, "key": entry.code, "parameters": learned.parameters}
        rows = [about | own | _arrays(forecast)]
        if name != RANDOM_WALK:
            walk = walk_beside(learned.rates, settings, days)
            rows.append(about | {"model": RANDOM_WALK} | _arrays(walk))
        _tell(rows[0], files.add(rows))


def _arrays(forecast: Distribution) -> dict[str, Any]:
    wide = np.asarray(forecast.quantiles(WIDE_PROBABILITIES.copy()), float)
    mean = np.array(forecast.mean, float)
    return {"mean": mean, **named_bands(wide), "quantiles": wide[KEPT_ROWS].ravel()}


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
