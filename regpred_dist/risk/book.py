"""A book of exposures and hedges: its risk factors, its checks, and its schedule."""

import math
import re
from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from ..data.history import History
from ..data.naming import currency, is_pair
from ..data.transform import why_levels
from ..errors import InputError
from ..model.types import Array
from ..support.text import count, listed
from .exposure import ROUNDING, Leg, Schedule
from .ledger.flows import FlowOptions, Flows
from .ledger.questions import QuestionError
from .replay import is_pegged, steps_to
from .units import check_unit, check_value

#: Returns the series of a currency's price at home, or of an index. It refuses an unknown one.
FindSeries = Callable[[str], pd.Series]
#: How many business days ahead docs/risk.md has backtested the limits.
BACKTESTED = 260
_LEAP = 2  # a year has up to 262 weekdays
#: Hedges whose net is this share of their gross value lack a leg. Below the second, they pair off.
_UNBALANCED, _BALANCED = 0.45, 0.05
_STALE_DAYS = 7
_SAME_DEAL = 0.12  # in logarithms, by which the values of a forward's two legs may differ


def risk_factors(flows: Flows, home: str, find: FindSeries) -> dict[str, pd.Series]:
    """Return the series of the foreign currencies, and then of the indexes, by their names."""
    found = {}
    for names in (flows.currencies, flows.indexes):
        for name, row in zip(*np.unique(names, return_index=True), strict=True):
            is_currency, where = names is flows.currencies, flows.where(row)
            if name == (home if is_currency else ""):
                continue
            if is_currency != bool(currency(name := str(name))) and (is_currency or name in found):
                what = "an unknown currency. Give its ISO code"
                what = what if is_currency else "a currency, and no index. Leave the cell empty"
                raise InputError(f"{where}: {name!r} is {what}.")
            try:
                found[name] = find(f"{name}/{home}" if is_currency else name)
            except InputError as error:
                fix = "" if is_currency else " If the column index names no series, rename it."
                raise InputError(f"{where}: {error}{fix}") from None
    return found


def check_book(flows: Flows, options: FlowOptions, rates: Mapping[str, pd.Series]) -> None:
    """Check the units of indexes and strikes. If a budget depends on it, ask what is a hedge."""
    indexes = sorted(set(map(str, np.unique(flows.indexes))) - {""})
    for name in options.units.keys() - {index.casefold() for index in indexes}:
        raise InputError(f"No row has the index {name!r}. Mend or leave out --index-unit.")
    for name in (name for name in indexes if not is_pair(name)):
        check_unit(name, rates[name], options, flows.where(int((flows.indexes == name).argmax())))
    for option in (option for option in flows.options if option.index):
        what = f"{flows.place}: line {option.line}: the strike"
        check_value(option.strike, option.index, rates[option.index], options, what)
    _check_legs_differ(flows, options.home)
    if not options.has_budget:
        return
    if doubt := flows.doubt or (
        not options.hedges and _unlabelled_deals(flows, options.home, rates)
    ):
        text = f"{flows.place}: the budget leaves hedges out, and {doubt[0]}"
        raise QuestionError(text, hedges=doubt[1])


def _check_legs_differ(flows: Flows, home: str) -> None:
    """Refuse a forward whose two legs have one sign."""
    is_firm = flows.is_hedge & (flows.amounts != 0) & (flows.indexes == "")
    for day in np.unique(flows.days[is_firm & (flows.currencies == home)]):
        rows = np.flatnonzero(is_firm & (flows.days == day))
        if (flows.currencies[rows] != home).any() and np.ptp(np.sign(flows.amounts[rows])) == 0:
            raise InputError(
                f"{flows.where(rows[0])} is a hedge whose legs all have one sign. Give the leg "
                "that is paid a minus sign."
            )


def _unlabelled_deals(
    flows: Flows, home: str, rates: Mapping[str, pd.Series]
) -> tuple[str, tuple[str, ...]] | None:
    """Find neighbouring rows of one day that look like the two legs of a forward."""
    values, is_home = row_values(flows, last_values(rates)), flows.currencies == home
    order = np.argsort(flows.days, kind="stable")
    one, two = order[:-1], order[1:]
    is_deal = (flows.days[one] == flows.days[two]) & (is_home[one] != is_home[two])
    is_deal &= ~(flows.is_hedge[one] & flows.is_hedge[two])
    is_deal &= np.abs(values[one] + values[two]) < _SAME_DEAL * np.abs(values[one])
    # A labelled deal is complete, and its neighbour is then the exposure that it hedges.
    is_complete = np.isin(flows.days, flows.days[flows.is_hedge & is_home])
    is_complete &= np.isin(flows.days, flows.days[flows.is_hedge & ~is_home])
    is_deal &= ~(is_complete[one] & (flows.is_hedge[one] | flows.is_hedge[two]))
    is_deal[:-1] &= ~is_deal[1:] | is_home[one[:-1]]  # a row belongs to one deal
    if not (lines := list(map(flows.line, np.column_stack([one, two])[is_deal].ravel()))):
        return None
    text = (
        f"lines {lines[0]} and {lines[1]} may be the two legs of a forward. If they are, label "
        "them Forward or pass --hedges line=N for each. If not, pass --hedges labelled."
    )
    return text, tuple(re.sub(r"\d+$", r"line=\g<0>", line) for line in dict.fromkeys(lines))


def last_values(rates: Mapping[str, pd.Series]) -> dict[str, float]:
    """Return each factor's last value."""
    return {name: float(series.iloc[-1]) for name, series in rates.items()}


def looked_up(names: np.ndarray, values: Mapping[str, float]) -> Array:
    """Return each name's value. The home currency and an empty index have the value 1."""
    found = np.ones(len(names))
    for name, value in values.items():
        found[names == name] = value
    return found


def row_values(flows: Flows, prices: Mapping[str, float]) -> Array:
    """Return each row's value in the home currency at these prices. An option's is 0."""
    return flows.amounts * looked_up(flows.currencies, prices) * looked_up(flows.indexes, prices)


def settled(
    flows: Flows, rates: Mapping[str, pd.Series], options: FlowOptions, overdue_days: int
) -> tuple[Flows, list[str]]:
    """Apply percents, fix known indexes and date overdue items. Return the notices too."""
    notices = []
    days, amounts, indexes = flows.days.copy(), flows.amounts.copy(), flows.indexes.copy()
    percents = {name: 0.01 for name in rates if options.is_percent(name)}
    amounts *= looked_up(indexes, percents)
    held = [x._replace(amount=x.amount * percents.get(x.index, 1)) for x in flows.options]
    is_overdue, is_past = np.zeros((2, len(days)), bool)
    for name, series in rates.items():
        known = series.index.to_numpy("datetime64[D]")
        is_fixed = (indexes == name) & (flows.days <= known[-1]) & (amounts != 0)
        for row in np.flatnonzero(is_fixed & (flows.days < known[0])).tolist():
            raise InputError(
                f"{flows.where(row)}: {name} starts on {known[0]}, after this row's date. Give a "
                "longer history, or the amount with no index."
            )
        amounts[is_fixed] *= series.to_numpy()[
            known.searchsorted(flows.days[is_fixed], "right") - 1
        ]
        indexes[is_fixed] = ""
        for at, option in enumerate(held):
            if option.index == name and known[0] <= option.day < known[-1]:
                # It is valued at the last index, so its strike moves as the index has since expiry.
                since = series.iloc[-1] - series.asof(pd.Timestamp(option.day))
                held[at] = option._replace(strike=option.strike + since)
        own = flows.currencies == name
        is_late = own & (days < known[-1]) & ~flows.is_hedge & (overdue_days > 0)
        days[is_late] = known[-1] + overdue_days
        is_overdue |= is_late
        is_past |= own & (days <= known[-1])
    if is_overdue.any():
        notices.append(
            f"{count(int(is_overdue.sum()), 'flow')} overdue, the first at line "
            f"{flows.line(int(is_overdue.argmax()))}: taken as paid "
            f"{count(overdue_days, 'day')} after the last rate. Pass --overdue-days to change that."
        )
    if is_past.any():
        notices.append(
            f"{count(int(is_past.sum()), 'flow')} dated on or before the last rate, the first at "
            f"line {flows.line(int(is_past.argmax()))}: valued at that rate, with no risk."
        )
    if flows.doubt:
        notices.append(f"{flows.doubt[0].replace('line', 'Line', 1)} It is taken as an exposure.")
    return replace(flows, days=days, amounts=amounts, indexes=indexes, options=held), notices


def schedule_of(flows: Flows, rates: Mapping[str, pd.Series], options: FlowOptions) -> Schedule:
    """Net the rows that depend on a factor by day and leg."""
    last, has_index = last_values(rates), flows.indexes != ""
    is_used = has_index | (flows.currencies != options.home)
    days = np.unique(flows.days[is_used])
    in_currency = flows.amounts * looked_up(flows.indexes, last)
    parts: dict[Leg, tuple[np.ndarray, Array]] = {
        Leg(x, x): (is_in, in_currency) for x in last if (is_in := flows.currencies == x).any()
    }
    for index, code in sorted(
        {*zip(flows.indexes[has_index], flows.currencies[has_index], strict=True)}
    ):
        is_in = (flows.indexes == index) & (flows.currencies == code)
        parts[Leg(str(index), str(code))] = is_in, flows.amounts

    def netted(is_counted: np.ndarray) -> Array:
        sums = np.zeros((len(days), len(parts)))
        for column, (is_in, amounts) in enumerate(parts.values()):
            rows = np.flatnonzero(is_in & is_counted)
            places = days.searchsorted(flows.days[rows])
            net = np.bincount(places, amounts[rows], len(days))
            gross = np.bincount(places, np.abs(amounts[rows]), len(days))
            sums[:, column] = np.where(np.abs(net) < ROUNDING * gross, 0, net)
        return sums

    additive = frozenset(
        name
        for name, series in rates.items()
        if options.is_percent(name) or why_levels(History.of(str(series.name), series), "auto")
    )
    unhedged = netted(~flows.is_hedge) if flows.is_hedge.any() else None
    return Schedule(days, list(parts), netted(is_used), last, flows.options, unhedged, additive)


def hedge_results(flows: Flows, last: Mapping[str, float], home: str) -> dict[str, float]:
    """Return what the hedges bring at the last rates, premiums included, by the currency hedged.

    A leg in the home currency belongs to the foreign leg of its day that is nearest in value.
    """
    values, found = row_values(flows, last), dict.fromkeys([*last, home], 0.0)
    hedges = np.flatnonzero(flows.is_hedge & (values != 0))
    for day in np.unique(flows.days[hedges]):
        rows = hedges[flows.days[hedges] == day]
        is_home = (flows.currencies[rows] == home) & (flows.indexes[rows] == "")
        fixed, moving = rows[is_home], rows[~is_home]
        owners = [
            moving[np.abs(values[moving] + values[x]).argmin()] if len(moving) else x for x in fixed
        ]
        if (
            len(moving)
            and (row := _lone_leg(flows, values, rows, np.setdiff1d(moving, owners))) is not None
        ):
            raise InputError(
                f"{flows.where(row)} is a hedge, but the budget needs what it is exchanged for. "
                f"Give its other leg as a hedge on {day}, of about the same value and with the "
                "other sign. If it is no hedge, change its label, or pass --hedges none."
            )
        shares = values[moving]
        if not len(fixed):
            shares = shares.sum() * np.abs(shares) / np.abs(shares).sum()
        for row, share in zip(moving, shares, strict=True):
            found[flows.currencies[row]] += share
        for row, owner in zip(fixed, owners, strict=True):
            found[flows.currencies[owner]] += values[row]
    for option in flows.options:
        price = last.get(option.currency, 1.0)
        payoff = option.payoff(last[option.index]) * price if option.index else option.payoff(price)
        found[option.currency] += float(payoff)
        if math.isnan(option.premium):
            continue
        notional = abs(option.amount) * price * last.get(option.index, 1.0)
        if option.premium_currency not in found or 0 < option.premium < 1e-4 * notional:
            raise InputError(
                f"{flows.place}: line {option.line}: the budget needs the premium as a sum of "
                f"money, and {option.premium:g} {option.premium_currency} is too small or has no "
                f"rate. Give the whole premium in {home}."
            )
        premium = option.premium * last.get(option.premium_currency, 1.0)
        found[option.currency] -= premium if option.is_bought else -premium
    return found


def _lone_leg(flows: Flows, values: Array, rows: np.ndarray, unpaired: np.ndarray) -> int | None:
    """Find, among one day's hedges, a leg that nothing of about its value is exchanged for."""
    net, gross = values[rows].sum(), np.abs(values[rows]).sum()
    # An index may have moved by any factor since its swap was dealt.
    most = 0.999 if (flows.indexes[rows] != "").any() else _UNBALANCED
    # The only leg without a partner is alone if the others balance better without it.
    alone = [x for x in unpaired if len(unpaired) == 1 and abs(net - values[x]) < abs(net)]
    by_size = rows[np.abs(values[rows]).argsort()]
    paid, received = by_size[values[by_size] < 0], by_size[values[by_size] > 0]
    are_pairs = len(paid) == len(received) and abs(net) > _BALANCED * gross
    for one, two in zip(paid, received, strict=True) if are_pairs else ():
        if abs(values[one] + values[two]) > most * (values[two] - values[one]):
            alone.append(min(one, two))
    if alone or abs(net) > most * gross:
        return int(next(iter(alone), rows[np.abs(values[rows] - net).argmin()]))
    return None


def check_dates(flows: Flows, rates: Mapping[str, pd.Series], longest: int) -> list[str]:
    """Refuse a flow more than `longest` days ahead. Returns the notices."""
    steps = np.full(len(flows.days), -1)
    for name, series in rates.items():
        if not len(rows := np.flatnonzero((flows.currencies == name) | (flows.indexes == name))):
            continue
        own = steps_to(series, flows.days[rows])
        steps[rows] = np.maximum(steps[rows], own)
        if own.max() > longest:
            row = rows[at := (own > longest).argmax()]
            raise InputError(
                f"{flows.where(row)}: {flows.days[row]} is {own[at]:,} business days after the "
                f"last rate of {name} ({series.index[-1]:%Y-%m-%d}), and the longest horizon is "
                f"{longest:,}. Mend the date, remove the flow, or pass newer --data."
            )
    notices = []
    foreign = steps >= 0
    if 2 * (over := flows.days[foreign] < np.datetime64("today")).sum() > len(over):
        notices.append(
            f"Most flows lie in the past: {over.sum():,} of {len(over):,}. If those are the dates "
            "of invoices and not of payments, pass --date-column."
        )
    if beyond := int((steps > BACKTESTED + _LEAP).sum()):
        notices.append(
            f"{count(beyond, 'flow')} more than {BACKTESTED} business days ahead, up to "
            f"{steps.max():,}: forecasts have been backtested only that far."
        )
    for end in sorted({series.index[-1] for series in rates.values()}):
        if (age := (pd.Timestamp.today() - end).days) > _STALE_DAYS:
            stale = [name for name, series in rates.items() if series.index[-1] == end]
            source = (
                "--data ecb or a file of your own" if all(map(currency, stale)) else "newer --data"
            )
            notices.append(
                f"Stale rates of {listed(stale)}: {age:,} days old ({end:%Y-%m-%d}). For today's, "
                f"pass {source}."
            )
    if pegged := [code for code, series in rates.items() if is_pegged(series)]:
        notices.append(f"{listed(pegged)}: no move for a year, so taken as fixed. A peg can end.")
    return notices
