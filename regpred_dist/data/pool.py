"""The series that a pooled search is scored on, and its calendar."""

from collections.abc import Callable, Mapping

import numpy as np
import pandas as pd

from ..model.types import Array
from ..settings.schema import Settings
from .builtin import builtin_series
from .windows import on_calendar

_CALENDAR_DAYS_A_ROW = 1.5  # a little over 365 / 252


def search_day(cutoffs: np.ndarray, months: int) -> np.ndarray:
    """The last day that the search for each cutoff may see: the eve of its period.

    Periods of `months` count from January 1970, so that yearly ones start on 1 January.
    """
    periods = cutoffs.astype("datetime64[M]").astype(int) // months * months
    return np.asarray(periods.astype("datetime64[M]").astype("datetime64[D]") - 1)


def pool_members(
    settings: Settings, data: Callable[[], Mapping[str, pd.Series]]
) -> list[pd.Series]:
    """The built-in currencies, or all of `data`, in an order that does not depend on the asker."""
    if settings.pool.series == "self":
        return []
    series = builtin_series() if settings.pool.series == "builtin" else data()
    return [series[name] for name in sorted(series)]


def pool_until(members: list[pd.Series], day: np.datetime64, settings: Settings) -> list[Array]:
    """Each member's last known days up to `day`; none at all if they add up to too little.

    A member is cut before its gaps are filled. Otherwise a later row would decide whether a gap
    that reaches `day` is filled or is the series' end.
    """
    known, last = settings.windows.known, pd.Timestamp(day)
    first = last - pd.Timedelta(days=round(known * _CALENDAR_DAYS_A_ROW))
    so_far = (cut for member in members if len(cut := member.loc[:last]))
    filled = (on_calendar(member, settings.windows) for member in so_far)
    pool = [np.array(member.loc[first:].iloc[-known:], float) for member in filled]
    shortest = min(known, settings.objective.burn_in + settings.objective.horizon + 1)
    pool = [rates for rates in pool if len(rates) >= shortest]
    return pool if sum(map(len, pool)) >= settings.pool.least_days else []


def too_little_history(model: str, day: str) -> str:
    """The notice for a search that has no pool."""
    return (
        f"The pool has too little history up to {day}, so {model} uses its starting values "
        "there. With a longer history of your own, try --pool data."
    )
