"""`cash_flow_risk`: from a company's flows to what they could lose."""

import logging
from collections.abc import Mapping, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import replace
from functools import cache
from typing import Literal

import pandas as pd

from ..data import naming
from ..data.calendar import frequency_of
from ..data.frames import Frame
from ..data.options import DateOrder, Decimal
from ..data.reader import Data, RateSource, as_tuple, open_rates
from ..errors import ForecastError, InputError
from ..forecasters.registry import CustomModel
from ..pipeline.options import MAX_HORIZON, Options
from ..reporting.risk_report import Risk
from ..risk.book import check_currencies, check_dates
from ..risk.breaches import chance_of_breaches, replays_frame
from ..risk.exposure import Losses, Schedule, simulate_losses
from ..risk.ledger.flows import FlowOptions
from ..risk.ledger.reader import read_flows
from ..risk.quotes import read_budget, read_forwards
from ..risk.replay import Outcome, horizons, plan_replays, worst_episodes
from ..risk.scenarios import SeriesForecast
from ..risk.summaries import (
    budget_frame,
    contributions_frame,
    exposures_frame,
    hedges_frame,
    summary_frame,
)
from ..settings.frequencies import DAILY
from ..settings.presets import DEFAULT_PRESET, Preset
from ..settings.schema import PoolSeries
from ..simulators.backends import Backend
from ..storage.locations import Location
from ..support.seeds import Seeds
from ..support.text import count, listed
from ..workflows.model_spec import ModelSpec, open_regressors
from ..workflows.risk_forecasts import Wanted, for_horizon, forecast_prices

log = logging.getLogger(__name__)

_PATHS_RANGE = (1000, 1_000_000)


def cash_flow_risk(
    flows: Location | Frame,
    home: str,
    data: Data | RateSource = None,
    *,
    paths: int = 20_000,
    replays: int = 100,
    model: str | CustomModel = "regpred",
    preset: Preset = DEFAULT_PRESET,
    pool: PoolSeries | None = None,
    seed: int | None = None,
    backend: Backend = "auto",
    date_order: DateOrder | None = None,
    decimal: Decimal | None = None,
    progress: bool = True,
    timeout: float | None = None,
    regressors: Data = None,
    budget: Location | Frame | None = None,
    forwards: Location | Frame | None = None,
    date_column: str | int | None = None,
    currency_column: str | int | None = None,
    amount_column: str | int | Sequence[str | int] = (),
    outflow_column: str | int | None = None,
    currency: str | None = None,
    payments: str | Sequence[str] = (),
    only: str | Sequence[str] = (),
    scale: float | None = None,
    totals: Literal["skip", "keep"] | None = None,
    skip_lines: Sequence[int] = (),
    flows_sheet: str | Sequence[str] = (),
    workers: int | None = None,
    address: str | None = None,
    skip_undated: bool = False,
    once_per: str | int | None = None,
    option: str | Sequence[str] = (),
    strike_quote: str | Sequence[str] = (),
    encoding: str | None = None,
) -> Risk:
    """Measure what flows in several currencies could lose against their value at the last rates.

    A flow on or before the last rate is valued at that rate, and one on a weekend at the rate
    before it. No Ray is started unless `workers` or an `address` is given.

    Args:
        flows: A file or a frame with a date, a currency and an amount. A positive amount
            is received. Home-currency rows are allowed, so a forward contract is two rows. A row
            that is called a put or a call, and has a strike, is a European option.
        home: The currency that losses are measured in.
        data: Rates in either direction, as for `run_sweep`. By default the built-in ECB history.
        paths: Joint scenarios.
        replays: The most past dates to replay the same schedule from. 0 skips that.
        model: Any model of a sweep: a name, a function or a `Tunable`.
        preset: A name, a TOML file or `load_settings`' result.
        pool: The series that the search is scored on.
        seed: The seed of every random stream.
        backend: "cpu", "gpu", or "auto" for a GPU where one works.
        date_order: "dmy", "mdy" or "ymd", where no flow settles it.
        decimal: "point" or "comma", where no amount settles it.
        progress: Whether to show progress on standard error.
        timeout: The seconds that one call of a user's model may take. By default, any.
        regressors: For a `Model`, as in `run_sweep`.
        budget: A file or a frame with ``pair, rate``: the rates that the budget was made at.
        forwards: A file or a frame with ``date, pair, rate``: outright rates to hedge at.
        date_column: The day of payment, by header or by number from 1.
        currency_column: The same for the currency.
        amount_column: The same for the amount, or several that each hold flows.
        outflow_column: A column that is taken off the amount, or "none".
        currency: That of the rows that name none.
        payments: The rows whose sign is reversed: "COLUMN=VALUE", "all" or "none". The column
            "Section" is the heading that a row stands under.
        only: The rows that count: "COLUMN=VALUE", or "all".
        scale: What amounts are multiplied by.
        totals: Whether to "skip" or "keep" dated rows that look like totals.
        skip_lines: Lines of the file to leave out.
        flows_sheet: The sheets that hold flows.
        workers: If it is given, the forecasts run on a local Ray with this many workers.
        address: If it is given, the forecasts run on this Ray cluster.
        skip_undated: Whether to leave out the flows that have no date.
        once_per: A column of identifiers whose rows repeat one amount, which then counts once. Or
            "none".
        option: What an option is, where the file does not settle that: "4=sold-call" for line 4.
        strike_quote: The pairs as the strikes are quoted, such as "EUR/CHF".
        encoding: That of all text files, such as "cp1250", where the guess is wrong.

    Returns:
        The figures, their parts, what hedges would leave, and the replays.

    Raises:
        InputError: With the row, or with every open question and the flags that settle them.

    Examples:
        >>> flows = pd.DataFrame({"date": ["2027-03-31"], "currency": "USD", "amount": 1e6})
        >>> risk = cash_flow_risk(flows, home="EUR", model="ewma", replays=0)
        >>> risk.write("runs/risk").endswith("risk.html")
        True
    """
    if not (code := naming.currency(str(home).strip())):
        raise InputError(f"The home currency {home!r} is unknown. Give its ISO code, such as EUR.")
    if not _PATHS_RANGE[0] <= paths <= _PATHS_RANGE[1] or replays < 0:
        raise InputError("Give from 1,000 to 1,000,000 paths, and 0 or more replays.")
    home, running = code, Options.among(locals() | {"progress": progress and replays > 0})
    options = FlowOptions(
        home=home,
        date_column=_text(date_column),
        currency_column=_text(currency_column),
        amount_columns=as_tuple(amount_column),
        outflow_column=_text(outflow_column),
        currency=currency,
        payments=as_tuple(payments),
        only=as_tuple(only),
        scale=scale,
        totals=totals,
        skip_lines=tuple(skip_lines),
        sheets=as_tuple(flows_sheet),
        date_order=date_order,
        decimal=decimal,
        skip_undated=skip_undated,
        once_per=_text(once_per),
        options=as_tuple(option),
        strike_quotes=as_tuple(strike_quote),
        encoding=encoding,
    )
    source = open_rates(data, encoding=encoding)

    def spot(code: str) -> float | None:
        if not source.has(pair := f"{code}/{home}"):
            return None
        return float(source.select([pair], quiet=True).series[pair].iloc[-1])

    found = read_flows(flows, options, cache(spot))
    codes = check_currencies(found, home, source.has)
    prices = source.select([f"{code}/{home}" for code in codes], quiet=True).series if codes else {}
    rates = {code: prices[f"{code}/{home}"] for code in codes}
    for code in (code for code, series in rates.items() if frequency_of(series.index) is not DAILY):
        raise InputError(
            f"The rates of {code} are not daily, and flows fall on any day. Give daily rates."
        )
    notices = check_dates(found, rates, MAX_HORIZON)
    foreign = found.currencies != home
    schedule = Schedule.of(
        found.days[foreign], found.currencies[foreign], found.amounts[foreign], found.options
    )
    exposures = exposures_frame(schedule, rates, found, home)
    planned = None if budget is None else read_budget(budget, rates, options)
    if planned is not None and (lacking := [code for code in codes if code not in planned]):
        notices.append(f"No budget rate for {listed(lacking)}, so the last rate stands in for it.")
    costs = None
    if forwards is not None:
        fixed = read_forwards(forwards, schedule, rates, options)
        costs = (schedule.amounts * (exposures["rate"].to_numpy()[: len(codes)] - fixed)).sum(
            axis=0
        )
    spec = ModelSpec.of(model, running)
    spec = replace(spec, regressors=open_regressors(regressors, [spec.model], source))
    for notice in notices:
        log.warning("%s", notice)

    pool_series = source.everything() if spec.pools_data else {}
    losses, outcomes = _simulate(spec, schedule, rates, pool_series, paths, replays)
    past, tests = replays_frame(outcomes), chance_of_breaches(outcomes, schedule, rates)
    span = f"{count(len(found.days), 'flow')} from {found.days.min()} to {found.days.max()}."
    return Risk(
        home=home,
        value=(value := float(exposures["value"].sum())),
        summary=summary_frame(losses, value, past, tests),
        exposures=exposures,
        contributions=contributions_frame(losses, codes),
        hedges=hedges_frame(losses, codes, costs),
        replays=past,
        losses=losses.total,
        model=spec.name,
        notices=notices,
        reading=[*found.account, span],
        stress=worst_episodes(schedule, rates),
        budget=None if planned is None else budget_frame(losses, exposures, planned),
    )


def _text(column: str | int | None) -> str | None:
    return None if column is None else str(column)


def _simulate(
    spec: ModelSpec,
    schedule: Schedule,
    rates: Mapping[str, pd.Series],
    pool: Mapping[str, pd.Series],
    paths: int,
    most_replays: int,
) -> tuple[Losses, list[Outcome]]:
    """Return today's simulated losses, and the replays, oldest first. A replay may fail alone."""

    def wanted(flows: Schedule, known: Mapping[str, pd.Series]) -> Wanted:
        return {code: (known[code].index[-1], n) for code, n in horizons(flows, known).items()}

    seed, replays = spec.settings.seed, plan_replays(schedule, rates, most_replays)
    requests = [wanted(schedule, rates), *(wanted(each.coarse, each.known) for each in replays)]
    longest = max((steps for _, steps in requests[0].values()), default=0)
    spec = for_horizon(spec, longest, min(map(len, rates.values()), default=0))
    today: list[Future[Losses]] = []
    rows: dict[int, Outcome] = {}

    def ready(at: int, forecasts: dict[str, SeriesForecast] | ForecastError) -> None:
        if isinstance(forecasts, ForecastError):
            if at == 0:
                raise forecasts
        elif at == 0:
            # NumPy lets go of the interpreter, so this takes a second core while the replays run.
            rng = Seeds(seed, "", "").generator("risk")
            today.append(aside.submit(simulate_losses, schedule, forecasts, paths, rng, warn=True))
        else:
            rows[at] = replays[at - 1].outcome(rates, forecasts, seed)

    with ThreadPoolExecutor(1) as aside:
        forecast_prices(spec, rates, pool, requests, ready)
    if failed := len(replays) - len(rows):
        log.warning("%s failed on %s, which are left out.", spec.name, count(failed, "replay"))
    return today[0].result(), [rows[at] for at in sorted(rows)[::-1]]
