"""The series that a pooled search is scored on, and its calendar."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from ..settings.frequencies import DAILY, FREQUENCIES
from ..settings.schema import Settings
from ..support.stamps import as_stamps, moment
from .calendar import frequency_of
from .history import History
from .windows import on_calendar

_CALENDAR_DAYS_A_ROW = 1.5  # a little over 365 / 252


def search_day(cutoffs: np.ndarray, months: int) -> np.ndarray:
    """Return the last day that the search for each cutoff may see: the eve of its period.

    Periods of `months` count from January 1970, so that yearly ones start on 1 January.
    """
    periods = cutoffs.astype("datetime64[M]").astype(int) // months * months
    return np.asarray(periods.astype("datetime64[M]").astype("datetime64[D]") - 1)


def pool_until(
    members: Mapping[str, pd.Series], day: np.datetime64, settings: Settings, is_alone: bool = False
) -> list[History]:
    """Cut each member of a pool to its known days up to `day`. Too few in all give no pool.

    A member is cut before its gaps are filled. Otherwise a later row would decide whether a gap
    that reaches `day` is filled or is the series' end.
    """
    spans, last = settings.windows, moment(day, settings.windows.timezone)
    frequency = FREQUENCIES[spans.frequency]
    days_a_row = _CALENDAR_DAYS_A_ROW * DAILY.a_year / frequency.a_year
    days_a_row = _CALENDAR_DAYS_A_ROW / spans.a_day if spans.a_day else days_a_row
    first = None if spans.expanding else last - pd.Timedelta(days=round(spans.known * days_a_row))
    shortest = min(spans.known, settings.objective.burn_in + settings.objective.horizon + 1)
    pool = []
    for name in sorted(members):
        so_far = members[name][as_stamps(members[name].index) <= day]
        if len(so_far) and frequency_of(so_far.index) is frequency:
            recent = on_calendar(so_far, spans).loc[first:]
            recent = recent.iloc[spans.first_row(len(recent) - 1) :]
            pool += [History.of(name, recent)] if len(recent) >= shortest else []
    return pool if is_alone or sum(map(len, pool)) >= settings.pool.least_days else []


def too_little_history(model: str, day: str) -> str:
    """Return the notice for a search that has no pool."""
    return (
        f"The pool has too little history up to {day}, so {model} uses its starting values "
        "there. Give it a longer history, or other series of yours with --pool data."
    )
