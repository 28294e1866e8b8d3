"""The forecast at each series' last day, with the search and the fit that later days can use."""

import logging
from collections.abc import Mapping
from contextlib import nullcontext
from dataclasses import dataclass, field, replace

import pandas as pd

from ..data.windows import check_length
from ..distribution import Distribution, first_days
from ..errors import InputError
from ..pipeline.execution import execute, scratch_store
from ..pipeline.planning.inventory import Inventory
from ..pipeline.planning.planner import FittedSeries, Planner
from ..run_folder.store import Store
from ..settings.names import POOL
from ..support.failure import Failure
from ..support.stamps import shown, stamp
from ..support.text import listed
from .model_spec import ModelSpec
from .repeating import check_repeats

log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class LatestForecasts:
    """The latest forecast of each series, with what the model learned there or why it failed."""

    fitted: dict[str, FittedSeries] = field(default_factory=dict)
    forecasts: dict[str, Distribution] = field(default_factory=dict)
    failures: dict[str, Failure] = field(default_factory=dict)


def check_window(spec: ModelSpec, pair: str, rates: pd.Series) -> None:
    """Refuse rates or regressors that are too short for a forecast, and log lesser gaps."""
    spans = spec.settings.windows
    first, last = (stamp(rates.index[row]) for row in (spans.first_row(len(rates) - 1), -1))
    short = check_length(pair, len(rates), spans)
    for notice in filter(None, [short, *spec.regressors.check_covers(pair, first, last, last)]):
        log.warning("%s", notice)


def forecast_latest(
    spec: ModelSpec,
    series: Mapping[str, pd.Series],
    pool: Mapping[str, pd.Series],
    run: Store | None = None,
    scheduled: Mapping[str, pd.Timestamp] | None = None,
    *,
    keeps: bool = False,
) -> LatestForecasts:
    """Tune and fit on each series' latest window, and forecast from it.

    The searches and fits of a `run` are used where they serve. `scheduled` has the cutoff at which
    each series was last due to be tuned and fitted there. With `keeps`, the run gets the new ones.
    """
    spec = replace(spec, members=spec.members or series)
    planner, latest = spec.planner(pool), LatestForecasts()
    newest = max(rates.index[-1] for rates in series.values())
    as_of = next(iter((scheduled or {}).values()), newest), newest
    for pair, rates in series.items():
        check_window(spec, pair, rates)
        planner.ask_latest(
            pair, rates, spec.settings.windows.test, (scheduled or {}).get(pair), as_of
        )
    if run:
        _reuse(planner, spec, run)
    for notice in planner.notices():
        log.warning("%s", notice)
    work = planner.work
    if run:
        check_repeats(run, spec, afresh=bool(work.fits), keeps=keeps)
    if run and not keeps:
        planner.borrow_fits(run)
    fits = {key: run.folder.read(fit.file) for key, fit in work.stored_fits.items() if run}
    with nullcontext(run) if run and keeps else scratch_store() as store:
        outcomes = execute(planner, spec.options, store)
        for pair, ((_, (job,), _),) in planner.windows.items():
            if isinstance(outcome := outcomes[pair], Failure):
                latest.failures[pair] = outcome
                continue
            if job.fit and job.fit not in fits:
                fits[job.fit] = store.folder.read(planner.keys.fits[job.fit].file)
            known, search = (
                series[pair].iloc[job.first :],
                planner.keys.searches.get(job.search or ""),
            )
            learned = outcome.parameters, search.cutoff if search else None, fits.get(job.fit or "")
            latest.fitted[pair] = FittedSeries(known.rename(pair), *learned)
            latest.forecasts[pair] = outcome.distribution
    latest.fitted.update(as_one(latest.fitted, spec))
    if spec.model.is_joint and (late := [x for x in series if series[x].index[-1] < newest]):
        log.warning(
            "There is no value of %s for %s. That is taken for a holiday, so every forecast of %s "
            "begins after it.",
            *(listed(late), shown(newest), spec.name),
        )
    return latest


def as_one(fitted: Mapping[str, FittedSeries], spec: ModelSpec) -> dict[str, FittedSeries]:
    """Mark the series of a joint model with the time that all their forecasts begin after."""
    newest = max((own.rates.index[-1] for own in fitted.values()), default=None)
    return {
        x: replace(own, as_of=newest) if spec.model.is_joint else own for x, own in fitted.items()
    }


def _reuse(planner: Planner, spec: ModelSpec, run: Store) -> None:
    """Take what a run has stored, and say what is due. Refuse a fit that cannot be loaded."""
    unusable = planner.reuse(Inventory(run, planner.work.entries), spec.options.timeout)
    for file, differences in unusable.items() if not spec.options.redo else ():
        raise InputError(
            f"The fit {run.folder.shown(file)} is a pickle that was saved under other versions: "
            f"{differences}. Install those versions, or pass --redo to fit it again here."
        )
    work = planner.work
    together = "all series" if spec.model.is_joint else "the pool"
    for verb, due in (("Tuning", work.searches), ("Fitting", work.fits)):
        owners = [
            f"{together if task.owner == POOL else task.owner} up to "
            f"{shown(task.cutoff, spec.settings.windows.timezone)}"
            for task in due
            if task.series
        ]
        if owners:
            log.warning("%s %s is due, on %s.", verb, spec.name, listed(owners, most=3))


def forecast_fitted(
    spec: ModelSpec, fitted: Mapping[str, FittedSeries], horizon: int
) -> dict[str, Distribution]:
    """Forecast from each series' last day with what was learned. Nothing is tuned or fitted."""
    if spec.model.has_one_horizon and horizon > (most := spec.settings.windows.test):
        raise InputError(
            f"{spec.name} was fitted to forecast {most} steps, and cannot be asked for "
            f"{horizon}. Fit it with horizon={horizon}."
        )
    members = {pair: own.rates for pair, own in fitted.items()}
    planner, forecasts = replace(spec, members=members).planner({}), {}
    for pair, own in fitted.items():
        planner.ask_fitted(spec.key, pair, own, spec.days_to_ask(horizon))
    outcomes = execute(planner, replace(spec.options, workers=None, address=None, progress=False))
    for pair in fitted:
        if isinstance(outcome := outcomes[pair], Failure):
            raise spec.error(outcome)
        forecasts[pair] = first_days(outcome.distribution, horizon)
    return forecasts
