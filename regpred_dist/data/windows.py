"""Cutting a series into windows."""

from bisect import bisect_right
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..errors import InputError
from ..settings.frequencies import DAILY, FREQUENCIES
from ..settings.presets import load_settings
from ..settings.schema import Settings, Windows
from ..support.stamps import ONE_DAY, in_zone, stamps, wall_clock, zone_of
from ..support.text import count
from .calendar import days_after, missing_periods

#: A series is short if whole `known` spans leave room for fewer windows than a test needs.
_ENOUGH_WINDOWS = 12
_KNOWN_SHARE = 0.4  # of a short series, that its first window knows


class TooShortError(InputError):
    """A series has no room for a single window."""


def on_calendar(series: pd.Series, settings: Windows) -> pd.Series:
    """Return a series with one row for each step of a model. A period that it lacks is NaN.

    A daily series has its own days, or every weekday with the last rate carried over holidays.
    """
    if settings.calendar == "weekdays":
        days = pd.date_range(series.index[0], series.index[-1])
        return series.reindex(days[days.dayofweek < 5], method="ffill")
    series = series.dropna() if series.hasnans else series
    gaps = missing_periods(series.index, FREQUENCIES[settings.frequency])
    return series.reindex(series.index.union(gaps)) if len(gaps) else series


@dataclass(frozen=True)
class Cutoffs:
    """A series' cutoffs, as rows of its rates on the calendar, oldest first."""

    #: Those that the run has or gets, and those among them that are asked for now.
    rows: list[int]
    asked: list[int]
    #: Where `windows.count` is counted from.
    anchor: int


def from_start(series: pd.Series, settings: Windows) -> pd.Series:
    """Return a series on the calendar, without the days before `windows.start`."""
    rates = on_calendar(series, settings)
    return rates if settings.start == "latest" else rates.loc[str(settings.start) :]


def fewest_known(rows: int, settings: Windows) -> int:
    """Return the known rows of a series' earliest window: `known`, or fewer in a short series.

    Windows that know all earlier rows reach back as far as their stated number needs.
    """
    room = rows - settings.test
    if settings.expanding and settings.count != "all" and not settings.usual_count:
        reach = room - (settings.count - 1) * settings.step
        if settings.least and reach < settings.known:
            return max(reach, min(settings.least, settings.known))
    if not settings.least or room >= settings.known + (_ENOUGH_WINDOWS - 1) * settings.step:
        return settings.known
    return min(max(settings.least, int(_KNOWN_SHARE * room)), settings.known)


def find_cutoffs(
    pair: str,
    rates: pd.Series,
    settings: Windows,
    kept: Sequence[str] = (),
    anchor: str = "",
    fewest: int = 0,
) -> Cutoffs:
    """Place cutoffs forwards from the start date, or backwards from the last day.

    `rates` are what `from_start` gives, and the earliest window has at least the `fewest` known
    rows. A run that has cutoffs already has them `kept`, and they are carried on at both ends.
    Windows newer than its `anchor` come on top of the count, so that newer rates only add windows.
    """
    fewest = fewest or settings.known
    possible, step = possible_cutoffs(rates.index, settings)
    possible = possible[(possible >= fewest - 1) & (possible < len(rates) - settings.test)]
    is_latest = settings.start == "latest"
    if not len(possible):
        since = "" if is_latest else f" from {settings.start} on"
        raise TooShortError(
            f"{pair} is too short: it has {count(len(rates), settings.unit)}{since}, and one "
            f"window needs {fewest + settings.test:,}. Give a longer history, or a lower --known "
            "or --horizon."
        )
    old = kept_rows(rates, settings, kept, fewest)
    rows = old or [int(possible[-1 if is_latest else 0])]
    rows = [*rows, *possible[possible > rows[-1]][step - 1 :: step].tolist()]
    if is_latest:
        rows = possible[possible < rows[0]][::-1][step - 1 :: step][::-1].tolist() + rows
    rows = scorable(rates, rows, settings) or scorable(rates, possible.tolist(), settings)[-1:]
    at = 0
    if is_latest:
        at = max(bisect_right(stamps(rates.index[rows]), anchor) if old else len(rows), 1) - 1
    asked = rows
    if settings.count != "all":
        asked = rows[max(at + 1 - settings.count, 0) :] if is_latest else rows[: settings.count]
    return Cutoffs(sorted({*old, *asked}), asked, rows[at])


def possible_cutoffs(days: pd.Index, settings: Windows) -> tuple[np.ndarray, int]:
    """Return the rows that can be cutoffs, and how many of them make one step.

    Where the step is whole days of several rows each, a cutoff is the last row of a local day.
    """
    if not settings.a_day or settings.step % settings.a_day:
        return np.arange(len(days)), settings.step
    dates = wall_clock(days.append(days_after(days, 1))).astype("datetime64[D]")
    return np.flatnonzero(dates[1:] != dates[:-1]), settings.step // settings.a_day


def scorable(rates: pd.Series, rows: list[int], settings: Windows) -> list[int]:
    """Leave out the cutoffs that lie in a gap, and those whose test days all do."""
    if (is_there := rates.notna().to_numpy()).all():
        return rows
    return [x for x in rows if is_there[x] and is_there[x + 1 : x + 1 + settings.test].any()]


def last_scheduled(series: pd.Series, cutoffs: Sequence[str], settings: Windows) -> pd.Timestamp:
    """Carry a backtest's cutoffs on, a step at a time, to the series' last row or just before."""
    days = pd.DatetimeIndex(series.index)
    if (latest := int(rows_of(days, cutoffs).max(initial=-1))) < 0:
        return days[-1]
    possible, step = possible_cutoffs(days, settings)
    later = possible[possible > latest][step - 1 :: step]
    return days[int(later[series.notna().to_numpy()[later]].max(initial=latest))]


def rows_of(days: pd.Index, cutoffs: Sequence[str]) -> np.ndarray:
    """Return the row of each stamp, or -1 if the series has no such row."""
    return days.get_indexer(in_zone(list(cutoffs), zone_of(days)))


def kept_rows(
    rates: pd.Series, settings: Windows, cutoffs: Sequence[str], fewest: int
) -> list[int]:
    """Return the rows of those `cutoffs` that the rates still have, with room for a window."""
    found = rows_of(rates.index, cutoffs).tolist()
    return [row for row in found if fewest - 1 <= row < len(rates) - settings.test]


def first_of_group(days: np.ndarray, row: int, size: int, settings: Windows) -> int:
    """Return the cutoff row of the earliest of `size` windows that share a search or a fit.

    A group is the windows whose cutoffs fall in one period of the calendar, which is about `size`
    steps long. So groups depend neither on where a file starts or ends, nor on the windows asked
    for.
    """
    step = settings.step
    if size == 1 or settings.a_day:  # a day's rows are not always as many
        return eve_of_period(days, row, size, settings)
    earliest = max(min(row, settings.least or settings.known) - 1, 0)
    rows = np.arange(row, earliest - 1, -step)[:size]
    days_a_row = 365.25 / FREQUENCIES[settings.frequency].a_year
    periods = (days[rows] - np.datetime64(0, "D")) / ONE_DAY // (size * step * days_a_row)
    return int(rows[periods == periods[0]][-1])


def eve_of_period(days: np.ndarray, row: int, size: int | str, settings: Windows) -> int:
    """Return the last row before the period of the calendar that `row` lies in.

    A period is about `size` steps long. For "auto" it is a year of daily rows, and an eighth of the
    known rows otherwise. A row with too few before it to search on is moved forward.
    """
    if size == 1:
        return row
    if size == "auto" and settings.frequency == DAILY.name:
        start = days[row].astype("datetime64[Y]")
    else:
        rows = settings.known / 8 if size == "auto" else int(size) * settings.step
        minutes = round(rows * 1440 * 365.25 / FREQUENCIES[settings.frequency].a_year)
        start = days[row] - days[row].astype("datetime64[m]").astype(
            int
        ) % minutes * np.timedelta64(1, "m")
    fewest = min(max(settings.least or settings.known, 3 * settings.test), settings.known)
    return min(max(int(days.searchsorted(start)), fewest) - 1, row)


def check_length(pair: str, days: int, settings: Windows) -> str | None:
    """Refuse a series that is too short to forecast. Return a notice if it is merely short."""
    if days >= settings.known:
        return None
    has, fewest = count(days, settings.unit), FREQUENCIES[settings.frequency].fewest
    if days < fewest:
        raise TooShortError(
            f"{pair} is too short: it has {has}, and a forecast needs at least "
            f"{min(settings.known, fewest)}. Give a longer history."
        )
    return (
        f"{pair} has {has} where the preset takes {settings.known:,}. Using them all: expect "
        "rougher bands."
    )


def for_known_days(settings: Settings, days: int) -> Settings:
    """Return the settings with the objective shrunk in proportion, if there are too few `days`."""
    if days >= settings.windows.known:
        return settings
    known = {"known": max(days, 20)}
    return load_settings(settings, windows=known, objective=shrunk_spans(settings, days))


def shrunk_spans(settings: Settings, days: int) -> dict[str, int]:
    """Scale the objective's spans to fewer known `days` than the settings take."""
    share, goal = days / settings.windows.known, settings.objective
    spans = {name: int(getattr(goal, name) * share) for name in ("burn_in", "holdout")}
    return spans | {
        name: max(1, int(getattr(goal, name) * share)) for name in ("horizon", "stride")
    }
