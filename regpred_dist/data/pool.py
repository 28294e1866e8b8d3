"""The series that a pooled search is scored on, and its calendar."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from ..settings.schema import Settings
from .history import History
from .windows import on_calendar

_CALENDAR_DAYS_A_ROW = 1.5  # a little over 365 / 252


def search_day(cutoffs: np.ndarray, months: int) -> np.ndarray:
    """The last day that the search for each cutoff may see: the eve of its period.

    Periods of `months` count from January 1970, so that yearly ones start on 1 January.
    """
    periods = cutoffs.astype("datetime64[M]").astype(int) // months * months
    return np.asarray(periods.astype("datetime64[M]").astype("datetime64[D]") - 1)


def pool_until(
    members: Mapping[str, pd.Series], day: np.datetime64, settings: Settings
) -> list[History]:
    """Each member's last known days up to `day`, by name; none if they add up to too little.

    A member is cut before its gaps are filled. Otherwise a later row would decide whether a gap
    that reaches `day` is filled or is the series' end.
    """
    known, last = settings.windows.known, pd.Timestamp(day)
    first = last - pd.Timedelta(days=round(known * _CALENDAR_DAYS_A_ROW))
    shortest = min(known, settings.objective.burn_in + settings.objective.horizon + 1)
    pool = []
    for name in sorted(members):
        if len(so_far := members[name].loc[:last]):
            recent = on_calendar(so_far, settings.windows).loc[first:].iloc[-known:]
            pool += [History.of(name, recent)] if len(recent) >= shortest else []
    return pool if sum(map(len, pool)) >= settings.pool.least_days else []


def too_little_history(model: str, day: str) -> str:
    """The notice for a search that has no pool."""
    return (
        f"The pool has too little history up to {day}, so {model} uses its starting values "
        "there. With a longer history of your own, try --pool data."
    )
