"""The forecast at each series' last day, with the search and the fit that later days can use."""

import logging
from collections.abc import Mapping
from dataclasses import dataclass, replace

import pandas as pd

from ..data.history import History
from ..data.windows import check_length
from ..distribution import Distribution, first_days
from ..errors import InputError
from ..pipeline.execution import scratch_store
from ..pipeline.planning.jobs import Fit, ModelJob, Parameters, WindowJob, Work
from ..pipeline.planning.planner import AheadPlan
from ..pipeline.planning.sweep_plan import empty_pool_notices, levels_notices
from ..pipeline.work.outcomes import Made
from ..run_folder.store import Store
from ..support.failure import Failure
from .model_spec import Chosen

log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class Learned:
    """What a model has learned for one series, and the rates that it forecasts from."""

    rates: pd.Series
    #: What its search found, as JSON, and the last day that the search saw.
    parameters: str
    tuned_on: str | None
    #: The content of its fit's file, if it has a fit.
    fit: bytes | None = None


@dataclass(frozen=True, eq=False)
class Latest:
    """The latest forecast of each series, with what the model learned there or why it failed."""

    learned: dict[str, Learned]
    forecasts: dict[str, Distribution]
    failures: dict[str, Failure]


def check_window(chosen: Chosen, pair: str, rates: pd.Series) -> None:
    """Refuse rates or regressors that are too short for a forecast, and log lesser gaps."""
    spans = chosen.settings.windows
    first, last = (f"{rates.index[row]:%Y-%m-%d}" for row in (spans.first_row(len(rates) - 1), -1))
    short = check_length(pair, len(rates), spans)
    for notice in filter(None, [short, *chosen.regressors.check_covers(pair, first, last, last)]):
        log.warning("%s", notice)


def plan_latest(
    chosen: Chosen,
    series: Mapping[str, pd.Series],
    pool: Mapping[str, pd.Series],
    horizon: int,
    scheduled: Mapping[str, int] | None = None,
) -> AheadPlan:
    """Plan a window at the last row of each series, which must be on the calendar already.

    `scheduled` has the row at which each series was last due to be tuned and fitted.
    """
    plan = chosen.plan(pool)
    for pair, rates in series.items():
        check_window(chosen, pair, rates)
        plan.add_latest(pair, rates, chosen.days_to_ask(horizon), (scheduled or {}).get(pair))
    return plan


def run_latest(
    chosen: Chosen,
    plan: AheadPlan,
    series: Mapping[str, pd.Series],
    horizon: int,
    store: Store,
    stored_in: Store | None = None,
) -> Latest:
    """Run a plan of each series' latest window, and collect the forecasts.

    New searches and fits go to `store`, and older fits may be `stored_in` a run.
    """
    work, outcomes = plan.work(), dict[str, Made | Failure]()
    for key, fit in work.stored_fits.items() if stored_in else ():
        work.stored_fits[key] = fit._replace(content=stored_in and stored_in.folder.read(fit.file))
    for notice in (*empty_pool_notices(work), *levels_notices(work, chosen.settings)):
        log.warning("%s", notice)
    chosen.run(work, store, lambda pair, row, model, outcome: outcomes.update({pair: outcome}))

    latest = Latest({}, {}, {})
    fits = {key: fit.content for key, fit in work.stored_fits.items() if fit.content}
    for pair, ((_, (job,), _),) in work.windows.items():
        if isinstance(outcome := outcomes[pair], Failure):
            latest.failures[pair] = outcome
            continue
        if job.fit and job.fit not in fits:
            fits[job.fit] = store.folder.read(plan.fit_file(job))
        known = series[pair].iloc[job.first :].rename(pair)
        content = fits.get(job.fit or "")
        latest.learned[pair] = Learned(known, outcome.parameters, plan.tuned_on(job), content)
        latest.forecasts[pair] = first_days(outcome.distribution, horizon)
    return latest


def learn(
    chosen: Chosen, series: Mapping[str, pd.Series], pool: Mapping[str, pd.Series], horizon: int
) -> Latest:
    """Tune and fit on each series' latest window, with no run folder, and forecast from it."""
    plan = plan_latest(chosen, series, pool, horizon)
    with scratch_store() as store:
        return run_latest(chosen, plan, series, horizon, store)


def forecast_again(
    chosen: Chosen, learned: Mapping[str, Learned], horizon: int
) -> dict[str, Distribution]:
    """Forecast from each series' last day with what was learned. Nothing is tuned or fitted."""
    if chosen.model.is_fitted and horizon > (fitted := chosen.settings.windows.test):
        raise InputError(
            f"{chosen.name} was fitted to forecast {fitted} steps, and cannot be asked for "
            f"{horizon}. Fit it with horizon={horizon}."
        )
    work = Work({chosen.key: chosen.entry})
    for pair, own in learned.items():
        job = ModelJob(chosen.key, "", 0, pair, pair, True, pair if own.fit else None)
        work.series[pair] = chosen.regressors.attach(History.of(pair, own.rates))
        work.windows[pair] = [WindowJob(len(own.rates) - 1, (job,), chosen.days_to_ask(horizon))]
        work.parameters[pair] = Parameters(own.parameters)
        work.stored_fits[pair] = Fit("of this predictor", content=own.fit)
    forecasts = {}

    def receive(pair: str, row: int, model: str, outcome: Made | Failure) -> None:
        if isinstance(outcome, Failure):
            raise chosen.error(outcome)
        forecasts[pair] = first_days(outcome.distribution, horizon)

    with scratch_store() as store:
        here = replace(chosen.where, in_process=True, progress=False)
        replace(chosen, where=here, stored=chosen.entry).run(work, store, receive)
    return {pair: forecasts[pair] for pair in learned}
