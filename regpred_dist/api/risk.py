"""`cash_flow_risk`: from a company's flows to what they could lose."""

import logging
import math
from collections.abc import Mapping, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from dataclasses import replace
from functools import cache, partial
from typing import Literal

import numpy as np
import pandas as pd

from ..data import naming
from ..data.calendar import frequency_of
from ..data.frames import Frame
from ..data.options import DateOrder, Decimal
from ..data.reader import Data, RateSource, as_tuple, open_rates
from ..errors import ForecastError, InputError
from ..forecasters.registry import CustomModel
from ..model.types import Array
from ..pipeline.options import MAX_HORIZON, Options
from ..reporting.risk_report import Risk
from ..risk.book import (
    check_book,
    check_dates,
    hedge_results,
    risk_factors,
    schedule_of,
    settled,
)
from ..risk.breaches import chance_of_breaches, replays_frame
from ..risk.exposure import Losses, Schedule, simulate_losses
from ..risk.hedging import best_hedges_frame, hedge_costs, hedges_frame
from ..risk.ledger.flows import FlowOptions, Flows
from ..risk.ledger.reader import read_flows
from ..risk.quotes import read_budget, read_forwards
from ..risk.replay import Outcome, horizons, plan_replays, worst_episodes
from ..risk.scenarios import SeriesForecast
from ..risk.summaries import (
    budget_frame,
    contributions_frame,
    exposures_frame,
    summary_frame,
)
from ..run_folder.store import Store
from ..settings.frequencies import DAILY
from ..settings.presets import Preset
from ..settings.schema import PoolSeries
from ..simulators.backends import Backend
from ..storage.folder import Folder
from ..storage.locations import Location
from ..support.seeds import Seeds
from ..support.text import count, listed
from ..workflows.risk_forecasts import GivenModel, RunModel, Wanted
from .run import Run

log = logging.getLogger(__name__)

_PATHS_RANGE = (1000, 1_000_000)
_MOST_OVERDUE_DAYS = 365
_MANY_AMOUNTS = 1000  # days times factors


def cash_flow_risk(
    flows: Location | Frame,
    home: str,
    data: Data | RateSource = None,
    *,
    paths: int = 20_000,
    replays: int = 100,
    model: str | CustomModel | None = None,
    preset: Preset | None = None,
    pool: PoolSeries | None = None,
    seed: int | None = None,
    backend: Backend = "auto",
    date_order: DateOrder | None = None,
    decimal: Decimal | None = None,
    progress: bool = True,
    timeout: float | None = None,
    regressors: Data = None,
    known_ahead: Data = None,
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
    skip_lines: Sequence[int | str] = (),
    flows_sheet: str | Sequence[str] = (),
    workers: int | None = None,
    address: str | None = None,
    skip_undated: bool = False,
    once_per: str | int | None = None,
    option: str | Sequence[str] = (),
    strike_quote: str | Sequence[str] = (),
    encoding: str | None = None,
    run: "Location | Run | None" = None,
    hedges: str | Sequence[str] = (),
    index_unit: str | Sequence[str] = (),
    overdue_days: int = 30,
    centre: Literal["model", "forwards"] = "model",
    curve_start: Literal["first", "last-rate"] | None = None,
    accept_jump: bool = False,
) -> Risk:
    """Measure what a book of exposures and hedges could lose against its value at the last rates.

    A flow on a weekend takes the rate before it. No Ray is started unless `workers` or an
    `address` is given.

    Args:
        flows: A file or a frame with a date, a currency and an amount. A positive amount
            is received. Home-currency rows are allowed, so a forward contract is two rows. A row
            that is called a put or a call, and has a strike, is a European option. A column
            ``index`` names a series of `data` that the row's amount is multiplied by.
        home: The currency that losses are measured in.
        data: Rates in either direction, as for `run_sweep`. By default the built-in ECB history.
        paths: Joint scenarios.
        replays: The most past dates to replay the same schedule from. 0 skips that.
        model: Any model of a sweep: a name, a function or a `Tunable`. By default "regpred".
        preset: A name, a TOML file or `load_settings`' result. By default "robust".
        pool: The series that the search is scored on.
        seed: The seed of every random stream.
        backend: "cpu", "gpu", or "auto" for a GPU where one works.
        date_order: "dmy", "mdy" or "ymd", where no flow settles it.
        decimal: "point" or "comma", where no amount settles it.
        progress: Whether to show progress on standard error.
        timeout: The seconds that one call of a user's model may take. By default, any.
        regressors: For a `Model`, as in `run_sweep`.
        known_ahead: The same, for regressors that are known in advance.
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
        skip_lines: Lines of the file to leave out. Where several sheets are read, "SHEET:" goes
            before each, and before an answer of `option`, `hedges`, `payments`, `only` or
            `amount_column` that is about one sheet.
        flows_sheet: The sheets that hold flows.
        workers: If it is given, the forecasts run on a local Ray with this many workers.
        address: If it is given, the forecasts run on this Ray cluster.
        skip_undated: Whether to leave out the flows that have no date.
        once_per: A column of identifiers whose rows repeat one amount, which then counts once. Or
            "none".
        option: What an option is, where the file does not settle that: "4=sold-call" for line 4.
        strike_quote: The pairs as the strikes are quoted, such as "EUR/CHF".
        encoding: That of all text files, such as "cp1250", where the guess is wrong.
        run: A run, or its folder. `model` is then one of its models or "ensemble", under the
            run's settings. The rates are the run's latest, with any newer `data` added.
        hedges: The rows that are hedges besides those that are labelled so: "COLUMN=VALUE" or
            "line=N". Or "labelled" for no more, or "none" to take every firm row as an exposure.
        index_unit: "NAME=percent" or "NAME=price", for an index that could be either.
        overdue_days: How long after the last rate an overdue exposure is taken to be paid.
        centre: Whether the scenarios' mean is the "model"'s, or the curve of the "forwards".
        curve_start: For a curve that does not lead back to the last rate: "first" takes its first
            quote as its own spot rate, and "last-rate" takes the curve as it stands.
        accept_jump: Whether to take a jump, a gap or a frozen value in data that is newer than
            the `run`'s as real.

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
    if not 0 <= overdue_days <= _MOST_OVERDUE_DAYS:
        raise InputError(f"--overdue-days is from 0 to {_MOST_OVERDUE_DAYS}, not {overdue_days}.")
    if centre not in ("model", "forwards") or curve_start not in (None, "first", "last-rate"):
        raise InputError("--centre is model or forwards, and --curve-start is first or last-rate.")
    if forwards is None and (centre == "forwards" or curve_start):
        raise InputError("--centre forwards and --curve-start need a curve. Pass --forwards FILE.")
    stated = {"--preset": preset, "--pool": pool, "--seed": seed}
    if run is not None and (given := [flag for flag, x in stated.items() if x is not None]):
        raise InputError(f"--from uses the run's settings. Leave out {listed(given)}.")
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
        skip_lines=tuple(map(str, skip_lines)),
        sheets=as_tuple(flows_sheet),
        date_order=date_order,
        decimal=decimal,
        skip_undated=skip_undated,
        once_per=_text(once_per),
        options=as_tuple(option),
        strike_quotes=as_tuple(strike_quote),
        encoding=encoding,
        hedges=as_tuple(hedges),
        index_units=as_tuple(index_unit),
        has_budget=budget is not None,
    )
    market: GivenModel | RunModel
    if run is None:
        source = open_rates(data, encoding=encoding)
        market = GivenModel.of(model or "regpred", source, regressors, running)
    else:
        newer = None if data is None else open_rates(data, encoding=encoding)
        store = Store(run._folder if isinstance(run, Run) else Folder(run))
        market = RunModel(store, model, newer, regressors, running)
    book, rates, notices = _read_book(flows, options, market, overdue_days)
    schedule = schedule_of(book, rates, options)
    planned, curves = None, {}
    if budget is not None:
        planned = (
            read_budget(budget, schedule, rates, options),
            hedge_results(book, schedule.last, home),
        )
        if lacking := [name for name in rates if name not in planned[0]]:
            notices.append(
                f"No budget rate for {listed(lacking)}, so the last rate stands in for it."
            )
        if unpriced := [str(x.line) for x in book.options if math.isnan(x.premium)]:
            notices.append(
                f"The option at line {listed(unpriced)} has no premium as a sum of money, so the "
                "outcome against the budget leaves its cost out. Give the whole sum in a column "
                "named premium."
            )
    if forwards is not None:
        curves = read_forwards(forwards, schedule, rates, options, curve_start, notices)
        if lacking := [name for name in rates if name not in curves]:
            kept = ", and its scenarios keep the model's centre" * (centre == "forwards")
            notices.append(f"No curve for {listed(lacking)}, so its cost is not known{kept}.")
    for notice in notices:
        log.warning("%s", notice)

    centres = curves if centre == "forwards" else {}
    losses, fresh, outcomes = _simulate(market, schedule, rates, centres, paths, replays, notices)
    past, tests = replays_frame(outcomes), chance_of_breaches(outcomes, schedule, rates)
    exposures, costs = exposures_frame(schedule, rates, book, home), hedge_costs(schedule, curves)
    return Risk(
        home=home,
        value=(value := float(exposures["value"].sum())),
        summary=summary_frame(losses, value, past, tests),
        exposures=exposures,
        contributions=contributions_frame(losses, schedule),
        hedges=hedges_frame(losses, schedule, costs),
        replays=past,
        losses=losses.total,
        model=market.name,
        notices=notices,
        reading=book.account,
        stress=worst_episodes(schedule, rates),
        budget=None if planned is None else budget_frame(losses, schedule, book, *planned),
        best_hedges=best_hedges_frame(losses, fresh, schedule, costs),
        date=max((series.index[-1] for series in rates.values()), default=None),
    )


def _read_book(
    flows: Location | Frame, options: FlowOptions, market: GivenModel | RunModel, overdue_days: int
) -> tuple[Flows, dict[str, pd.Series], list[str]]:
    """Return the flows as they will be paid, the series of their factors, and the notices."""
    find, home = cache(market.series), options.home

    def spot(code: str) -> float | None:
        with suppress(InputError):  # it is refused later, with its line
            return float(find(f"{code}/{home}").iloc[-1])
        return None

    def check(found: Flows, answers: FlowOptions) -> None:
        check_book(found, answers, risk_factors(found, home, find))

    found = read_flows(flows, options, spot, check)
    rates = risk_factors(found, home, find)
    for name, series in rates.items():
        if frequency_of(series.index) is not DAILY:
            raise InputError(
                f"The rates of {name} are not daily, and flows fall on any day. Give daily rates."
            )
    notices = check_dates(found, rates, MAX_HORIZON)
    book, more = settled(found, rates, options, overdue_days)
    account = [f"{count(len(found.days), 'flow')} from {found.days.min()} to {found.days.max()}."]
    for name in (name for name in rates if name in found.indexes):
        unit = "%" * options.is_percent(name)
        account.append(
            f"Amounts with the index {name} are multiplied by it. It was "
            f"{rates[name].iloc[-1]:.6g}{unit} on {rates[name].index[-1]:%Y-%m-%d}."
        )
    return replace(book, account=found.account + account), rates, notices + more


def _text(column: str | int | None) -> str | None:
    return None if column is None else str(column)


def _simulate(
    market: GivenModel | RunModel,
    schedule: Schedule,
    rates: Mapping[str, pd.Series],
    centres: Mapping[str, Array],
    paths: int,
    most_replays: int,
    notices: list[str],
) -> tuple[Losses, Losses, list[Outcome]]:
    """Return today's losses, those on fresh scenarios, and the replays, oldest first.

    A replay may fail alone. What the reader should know is added to `notices`.
    """

    def wanted(flows: Schedule, known: Mapping[str, pd.Series]) -> Wanted:
        return {code: (known[code].index[-1], n) for code, n in horizons(flows, known).items()}

    seed, sealed = market.spec.settings.seed, []
    replays = plan_replays(schedule, rates, most_replays, market.seal)
    if market.seal and most_replays:
        sealed = [f"The run is sealed from {market.seal}, so no replay reaches that day."]
    requests = [wanted(schedule, rates), *(wanted(each.coarse, each.known) for each in replays)]
    coarse = schedule
    if rates and not centres:
        coarse = schedule.on_fewer_days(
            np.datetime64(min(x.index[-1] for x in rates.values()), "D")
        )
    today: list[Future[Losses]] = []
    rows: dict[int, Outcome] = {}

    def ready(at: int, forecasts: dict[str, SeriesForecast] | ForecastError) -> None:
        if isinstance(forecasts, ForecastError):
            if at == 0:
                raise forecasts
        elif at == 0:
            # NumPy lets go of the interpreter, so this takes a second core while the replays run.
            draw, seeds = partial(simulate_losses, centres=centres), Seeds(seed, "", "")
            main = schedule, forecasts, paths, seeds.generator("risk")
            fresh = coarse, forecasts, paths // 2 * 2, seeds.generator("fresh risk")
            # Opposite paths halve the random numbers, and cost a book without options no accuracy.
            is_large = schedule.amounts.size > _MANY_AMOUNTS and not (schedule.options or paths % 2)
            today.append(aside.submit(draw, *main, warn=True, mirrored=is_large))
            today.append(aside.submit(draw, *fresh, mirrored=True))
        else:
            rows[at] = replays[at - 1].outcome(rates, forecasts, seed)

    with ThreadPoolExecutor(1) as aside:
        more = sealed + market.forecast(rates, requests, ready)
    if failed := len(replays) - len(rows):
        more.append(f"{market.name} failed on {count(failed, 'replay')}, which are left out.")
    if centres and rows:
        more.append("Past forward curves are not known, so the replays keep the model's centre.")
    losses, fresh_losses = (each.result() for each in today)
    if losses.distinct and losses.distinct < paths:
        more.append(
            f"{market.name} returns only {losses.distinct:,} paths, so the errors are of that "
            "many. Return more for a surer figure, above all at 99%."
        )
    for notice in more:
        log.warning("%s", notice)
    notices += more
    return losses, fresh_losses, [rows[at] for at in sorted(rows)[::-1]]
