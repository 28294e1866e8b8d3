"""Cutting a series into windows."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..errors import InputError
from ..settings.presets import load_settings
from ..settings.schema import Settings, Windows
from ..support.text import count

#: The shortest series that can be forecast, unless a preset asks for even fewer known days.
FEWEST_DAYS = 250


def on_calendar(series: pd.Series, settings: Windows) -> pd.Series:
    """As observed, or on every weekday with the last rate carried over holidays."""
    if settings.calendar == "observed":
        return series
    days = pd.date_range(series.index[0], series.index[-1])
    return series.reindex(days[days.dayofweek < 5], method="ffill")


@dataclass(frozen=True)
class Cutoffs:
    """A series' cutoffs, as rows of its rates on the calendar, oldest first."""

    #: Those that the run has or gets, and those among them that are asked for now.
    rows: list[int]
    asked: list[int]
    #: Where `windows.count` is counted from.
    anchor: int


def from_start(series: pd.Series, settings: Windows) -> pd.Series:
    """On the calendar, and without the days before `windows.start`."""
    rates = on_calendar(series, settings)
    return rates if settings.start == "latest" else rates.loc[pd.Timestamp(settings.start) :]


def find_cutoffs(
    pair: str, rates: pd.Series, settings: Windows, kept: Sequence[str] = (), anchor: str = ""
) -> Cutoffs:
    """Forwards from the start date, or backwards from the last day, of what `from_start` gives.

    A run that has cutoffs already has them `kept`, and they are carried on at both ends. Windows
    newer than its `anchor` come on top of the count, so that newer rates only add windows.
    """
    first, last, step = settings.known - 1, len(rates) - settings.test - 1, settings.step
    is_latest = settings.start == "latest"
    if last < first:
        since = "" if is_latest else f" from {settings.start} on"
        raise InputError(
            f"{pair} is too short: it has {count(len(rates), 'day')}{since}, and one window needs "
            f"{settings.known + settings.test:,}. Give a longer history, or lower windows.known in "
            "a preset of your own."
        )
    old = kept_rows(rates, settings, kept)
    rows = old or [last if is_latest else first]
    rows = [*rows, *range(rows[-1] + step, last + 1, step)]
    at = 0
    if is_latest:
        rows = [*range(rows[0] - step, first - 1, -step)][::-1] + rows
        before = rates.index[rows].searchsorted(pd.Timestamp(anchor), "right") if old else len(rows)
        at = max(int(before) - 1, 0)
    asked = rows
    if settings.count != "all":
        asked = rows[max(at + 1 - settings.count, 0) :] if is_latest else rows[: settings.count]
    return Cutoffs(sorted({*old, *asked}), asked, rows[at])


def kept_rows(rates: pd.Series, settings: Windows, cutoffs: Sequence[str]) -> list[int]:
    """The rows of those `cutoffs` that the rates still have, with room for a window."""
    found = rates.index.get_indexer(pd.DatetimeIndex(list(cutoffs))).tolist()
    return [row for row in found if settings.known - 1 <= row < len(rates) - settings.test]


def first_of_group(days: np.ndarray, row: int, size: int, settings: Windows) -> int:
    """Return the cutoff row of the earliest of `size` windows that share a search or a fit.

    Groups count from the series' start, so that they do not depend on the windows asked for.
    """
    return row - settings.first_row(row) // settings.step % size * settings.step


def check_length(pair: str, days: int, settings: Windows) -> str | None:
    """Refuse a series that is too short to forecast. Return a notice if it is merely short."""
    if days >= settings.known:
        return None
    if days < FEWEST_DAYS:
        raise InputError(
            f"{pair} is too short: it has {count(days, 'day')}, and a forecast needs at "
            f"least {min(settings.known, FEWEST_DAYS)}. Give a longer history."
        )
    return (
        f"{pair} has {days:,} days where the preset takes {settings.known:,}. Using them all: "
        "expect rougher bands."
    )


def for_known_days(settings: Settings, days: int) -> Settings:
    """Return the settings with the objective shrunk in proportion, if there are too few `days`."""
    if days >= settings.windows.known:
        return settings
    return load_settings(settings, windows={"known": days}, objective=shrunk_spans(settings, days))


def shrunk_spans(settings: Settings, days: int) -> dict[str, int]:
    """Scale the objective's spans to fewer known `days` than the settings take."""
    share, goal = days / settings.windows.known, settings.objective
    spans = {name: int(getattr(goal, name) * share) for name in ("burn_in", "holdout")}
    return spans | {
        name: max(1, int(getattr(goal, name) * share)) for name in ("horizon", "stride")
    }
