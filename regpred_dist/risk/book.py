"""What a set of flows must be, and what is worth a notice."""

from collections.abc import Callable, Mapping

import numpy as np
import pandas as pd

from ..data.naming import currency
from ..errors import InputError
from ..support.text import count, listed
from .ledger.flows import Flows
from .replay import is_pegged, steps_to

#: How many business days ahead docs/risk.md has backtested the limits.
BACKTESTED = 260
_LEAP = 2  # a year has up to 262 weekdays
_STALE_DAYS = 7


def check_currencies(flows: Flows, home: str, has: Callable[[str], bool]) -> list[str]:
    """Return the flows' foreign currencies, and refuse any that has no rates."""
    codes, firsts = np.unique(flows.currencies, return_index=True)
    foreign = [
        (row, str(code)) for row, code in sorted(zip(firsts, codes, strict=True)) if code != home
    ]
    for row, code in foreign:
        if not currency(code):
            raise InputError(
                f"{flows.where(row)}: {code!r} is an unknown currency. Give its ISO code."
            )
        if not has(f"{code}/{home}"):
            raise InputError(
                f"{flows.where(row)}: there are no rates of {code} against {home}. Pass --data "
                f"with a column named {home}/{code} or {code}/{home}, and --data builtin for the "
                "others."
            )
    return sorted(code for _, code in foreign)


def check_dates(flows: Flows, rates: Mapping[str, pd.Series], longest: int) -> list[str]:
    """Refuse a flow more than `longest` days ahead. Returns the notices."""
    steps = np.full(len(flows.days), -1)
    is_past = np.zeros(len(steps), bool)
    for code, series in rates.items():
        own = flows.currencies == code
        steps[own] = steps_to(series, flows.days[own])
        is_past[own] = flows.days[own] <= series.index[-1].to_numpy()
    if (steps > longest).any():
        row = int((steps > longest).argmax())
        last = rates[flows.currencies[row]].index[-1]
        raise InputError(
            f"{flows.where(row)}: {flows.days[row]} is {steps[row]:,} business days after the last "
            f"rate of {flows.currencies[row]} ({last:%Y-%m-%d}), and the longest horizon is "
            f"{longest:,}. Mend the date, remove the flow, or pass newer --data."
        )
    notices = []
    foreign = np.isin(flows.currencies, list(rates))
    if 2 * (over := flows.days[foreign] < np.datetime64("today")).sum() > len(over):
        notices.append(
            f"Most flows lie in the past: {over.sum():,} of {len(over):,}. If those are the dates "
            "of invoices and not of payments, pass --date-column."
        )
    if is_past.any():
        notices.append(
            f"{count(int(is_past.sum()), 'flow')} dated on or before the last rate, the first at "
            f"line {flows.lines[is_past.argmax()]}: valued at that rate, with no risk."
        )
    if beyond := int((steps > BACKTESTED + _LEAP).sum()):
        notices.append(
            f"{count(beyond, 'flow')} more than {BACKTESTED} business days ahead, up to "
            f"{steps.max():,}: forecasts have been backtested only that far."
        )
    ends = {code: series.index[-1] for code, series in rates.items()}
    if stale := [
        code for code, end in ends.items() if (pd.Timestamp.today() - end).days > _STALE_DAYS
    ]:
        oldest = min(ends[code] for code in stale)
        notices.append(
            f"Stale rates of {listed(stale)}: up to {(pd.Timestamp.today() - oldest).days:,} days "
            f"old ({oldest:%Y-%m-%d}). For today's, pass --data ecb or a file of your own."
        )
    if pegged := [code for code, series in rates.items() if is_pegged(series)]:
        notices.append(f"{listed(pegged)}: no move for a year, so taken as fixed. A peg can end.")
    return notices
