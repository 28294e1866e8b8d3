"""`regpred forecast --from`: a forecast as a run's backtest makes it, kept in its live record."""

import logging
from datetime import UTC, datetime
from typing import Any

import numpy as np
import pandas as pd

from ..data.calendar import days_after
from ..data.reader import Data
from ..distribution import Distribution
from ..errors import ForecastError, InputError
from ..forecasters.registry import CustomModel
from ..pipeline.execution import scratch_store
from ..pipeline.placement import Placement
from ..pipeline.planning.ahead import AheadPlan
from ..run_folder.issued import IssuedFiles
from ..run_folder.rows import to_json
from ..run_folder.store import Store
from ..scoring.scores import KEPT_ROWS, WIDE_PROBABILITIES, named_bands
from ..settings.names import RANDOM_WALK
from ..support.text import listed
from ..support.versions import installed_versions
from .frames import walk_beside
from .from_run import Morning, choose_unchanged
from .latest import Latest, plan_latest, run_latest
from .predictor import Predictor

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
    """Do what `Run.predictor` describes. A search or a fit that is due is made, but not stored."""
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


def issue(store: Store, morning: Morning, *, refit: bool = False) -> Latest:
    """Forecast, and record each forecast. The caller holds the folder's lock."""
    chosen, plan = morning.chosen, plan_morning(store, morning, refit=refit)
    work, horizon = plan.work(), chosen.settings.windows.test
    for verb, due in (("Tuning", work.searches), ("Fitting", work.fits)):
        if owners := [f"{task.owner} up to {task.cutoff}" for task in due if task.series]:
            log.warning("%s %s is due, on %s.", verb, chosen.name, listed(owners, most=3))
    latest = run_latest(chosen, plan, morning.series, horizon, store)
    record(store, morning, chosen.name, latest)
    return latest


def record(store: Store, morning: Morning, name: str, latest: Latest) -> None:
    """Keep the newer rates, and add each forecast that the live record does not have yet."""
    files, settings = IssuedFiles(store), morning.chosen.settings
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
        own = {"model": name, "key": morning.chosen.entry.code, "parameters": learned.parameters}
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
