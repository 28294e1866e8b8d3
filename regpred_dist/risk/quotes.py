"""Budget rates and forward curves from users' files, as each currency's price at home."""

import math
from collections.abc import Collection, Mapping

import numpy as np
import pandas as pd

from ..data.files.collection import errors_in
from ..data.frames import Frame
from ..errors import InputError, OpenQuestionsError
from ..model.types import Array
from ..storage.locations import Location, redact
from ..support.text import listed
from .exposure import Leg, Schedule
from .ledger.flows import FlowOptions
from .ledger.reader import open_grids
from .quote_table import Quote, read_quotes
from .units import check_value

#: How far a log rate may lie from the last one: at once, and for each year ahead.
_FARTHEST_FORWARD = (0.2, 0.6)
_FARTHEST_BUDGET = 1.0
_NEAR = 0.1
_SPOT_DAYS = 7  # a quote at most so far after the newest of all rates is a curve's spot rate
_OLDEST_SPOT = np.timedelta64(31, "D")  # an earlier quote says nothing of today's curve
_SAME_SPOT, _SPOT_MOVED = 0.0002, 0.01  # of the rate, beyond what the slope of a curve explains


def read_budget(
    source: Location | Frame,
    schedule: Schedule,
    rates: Mapping[str, pd.Series],
    options: FlowOptions,
) -> dict[str, float]:
    """Return the budget's price of each currency of `rates` that the file has."""
    name, grids = open_grids(source, "The frame of budget rates", options.encoding)
    found: dict[str, float] = {}
    with errors_in(redact(name)):
        for quote in read_quotes(grids, options, rates, is_dated=False):
            if (code := _factor(quote, options.home, rates)) in rates:
                _check_currency(quote, schedule)
                price = _price(quote, code, rates[code], options, _FARTHEST_BUDGET)
                if not math.isclose(found.setdefault(code, price), price, rel_tol=1e-4):
                    fix = "Keep one" + ", and only one sheet of rates" * (len(grids) > 1)
                    raise InputError(f"line {quote.line} is a second rate for {code}. {fix}.")
        if rates and not found:
            raise InputError(f"it has no rate for {', '.join(rates)}. Add rows of pair,rate.")
    return found


def read_forwards(
    source: Location | Frame,
    schedule: Schedule,
    rates: Mapping[str, pd.Series],
    options: FlowOptions,
    start: str | None,
    notices: list[str],
) -> dict[str, Array]:
    """Read each factor's forward price on the schedule's days, if the file has a curve of it.

    A curve starts at the last rate. A currency's logarithm runs straight between dates, so that it
    is the same whichever way round it is quoted. A curve whose own spot rate is another one is
    moved, unless `start` is "last-rate". What the reader should know is added to `notices`.
    """
    name, grids = open_grids(source, "The frame of forward rates", options.encoding)
    ends = {code: np.datetime64(series.index[-1], "D") for code, series in rates.items()}
    curves, found = dict[str, dict[np.datetime64, float]](), {}
    spots: dict[str, float] = {}
    with errors_in(redact(name)):
        for quote in read_quotes(grids, options, rates, is_dated=True):
            code = _factor(quote, options.home, rates)
            if code in rates and quote.day >= ends[code] - _OLDEST_SPOT:
                years = abs((quote.day - ends[code]).astype(int)) / 365
                farthest = _FARTHEST_FORWARD[0] + _FARTHEST_FORWARD[1] * years
                _check_currency(quote, schedule)
                price = _price(quote, code, rates[code], options, farthest)
                known = curves.setdefault(code, {}).setdefault(quote.day, price)
                if not math.isclose(known, price, rel_tol=1e-4):
                    raise InputError(
                        f"line {quote.line} is a second rate for {code} on {quote.day}. Keep one."
                    )
                if not math.isnan(quote.spot):
                    spot = quote._replace(rate=quote.spot)
                    spots[code] = _price(spot, code, rates[code], options, _FARTHEST_FORWARD[0])
        curves = {code: curve for code, curve in curves.items() if max(curve) >= ends[code]}
        for code in spots.keys() & curves:  # a column of spot rates stands in for a spot row
            if min(curves[code]) > ends[code] + _SPOT_DAYS:
                curves[code][ends[code]] = spots[code]
        if rates and not curves:
            raise InputError(f"it has no rate for {', '.join(rates)} after the last known one.")
        is_open = schedule.by_factor(np.abs(schedule.amounts.T)) > 0
        for code, curve in curves.items():
            days, needed = sorted(curve), schedule.days[is_open[schedule.factors.index(code)]]
            if len(needed) and needed[-1] > days[-1]:
                raise InputError(
                    f"the curve of {code} ends on {days[-1]}, and a flow is due on {needed[-1]}. "
                    "Add a row for it on that date or later."
                )
    for code, curve in curves.items():
        days = [day for day in sorted(curve) if day <= ends[code]][-1:]
        days += [day for day in sorted(curve) if day > ends[code]]
        ahead = (np.array(days) - ends[code]).astype(int)
        prices, last = np.array([curve[day] for day in days]), schedule.last[code]
        # An index may be zero or negative, so its curve runs straight in its own units.
        is_currency, size = Leg(code, code) in schedule.legs, max(abs(last), abs(prices[0])) or 1.0
        gaps = np.log(prices / last) if is_currency else (prices - last) / size
        which = f"{redact(name)}: the curve of {code}"
        if start != "last-rate" and not is_currency and days[0] > max(ends.values()) + _SPOT_DAYS:
            # Such a curve may bend as it likes, so its slope says nothing of its spot value.
            notices.append(
                f"{which} has no spot row, so it is taken to be of {ends[code]}. If it is of "
                "another day, add a row with that day and its spot value."
            )
        elif start != "last-rate" and (move := _spot_move(which, ahead, gaps, ends[code], start)):
            gaps -= move
            notices.append(
                f"{which} starts {abs(move):.2%} from the last rate, so only its points are used."
            )
        wanted = (schedule.days - ends[code]).astype(int)
        gaps = np.interp(wanted, [0, *ahead[ahead > 0]], [0, *gaps[ahead > 0]])
        found[code] = last * np.exp(gaps) if is_currency else last + size * gaps
    return found


def _spot_move(
    curve: str, ahead: np.ndarray, gaps: Array, end: np.datetime64, start: str | None
) -> float:
    """Return how far a curve's own spot rate is from the last rate. That is no cost of hedging.

    If it is very far, ask, unless `start` says that the curve's first quote is that spot rate.
    """
    if len(ahead) < 2:
        return 0.0
    points = (gaps[1] - gaps[0]) / (ahead[1] - ahead[0]) * ahead[0]
    if abs(move := float(gaps[0] - points)) <= _SPOT_MOVED + abs(points) / 2:
        return move if abs(move) > _SAME_SPOT + abs(points) / 2 else 0.0
    if start == "first":
        return float(np.interp(0, ahead, gaps))
    raise OpenQuestionsError(
        f"{curve} leads back to {abs(move):.1%} from the last rate, of {end}. If the spot rate has "
        "moved since, that move is no cost of hedging. Pass newer --data, or --curve-start first "
        "to count only the points after the curve's first date. If the curve is of that day, pass "
        "--curve-start last-rate.",
        ["--curve-start", "first"],
    )


def _factor(quote: Quote, home: str, factors: Collection[str]) -> str:
    if quote.pair in factors or quote.is_spare:
        return quote.pair
    if home not in quote.pair.split("/"):
        raise InputError(
            f"line {quote.line}: {quote.pair} is not against {home}. Give each currency's rate "
            "against the home currency, either way round."
        )
    return quote.pair.replace(home, "").strip("/")


def _check_currency(quote: Quote, schedule: Schedule) -> None:
    """Refuse an index's value in a currency that none of the book's rows pays it in."""
    paid_in = [leg.currency for leg in schedule.legs if leg.factor == quote.pair]
    if paid_in and quote.unit and quote.unit not in paid_in:
        raise InputError(
            f"line {quote.line} gives {quote.pair} in {quote.unit}, and the book pays it in "
            f"{listed(paid_in)}. Give it in the currency of its series."
        )


def _price(
    quote: Quote, code: str, series: pd.Series, options: FlowOptions, farthest: float
) -> float:
    """Return a currency's quote as its price at home, and an index's as it is."""
    if quote.pair == code:
        if math.isnan(quote.rate):
            raise InputError(f"line {quote.line} has no value for {code}. Give one.")
        check_value(quote.rate, code, series, options, f"line {quote.line}: the value")
        return quote.rate
    power = 1 if quote.pair.startswith(code) else -1
    spot, where = series.iloc[-1] ** power, f"line {quote.line}: {quote.pair} at {quote.rate:g}"
    gap = abs(math.log(quote.rate / spot)) if quote.rate > 0 else math.inf
    if _NEAR < gap < math.inf and abs(math.log(quote.rate * spot)) < min(gap / 3, _NEAR):
        raise InputError(
            f"{where} looks like the inverse of the last rate, {spot:.6g}. Write the pair as "
            f"{quote.pair[4:]}/{quote.pair[:3]}."
        )
    if not gap <= farthest:
        fix = "Give the rate for one unit."
        if quote.day is not None:
            fix = "If these are forward points, give outright rates: the spot rate plus the points."
        raise InputError(f"{where} is far from the last rate, {spot:.6g}. {fix}")
    return float(quote.rate**power)
