"""Cutting a series into windows."""

import logging
from dataclasses import dataclass

import pandas as pd

from ..errors import InputError
from ..settings.presets import load_settings
from ..settings.schema import Settings, Windows
from ..text import count

log = logging.getLogger(__name__)

#: The shortest series that can be forecast, unless a preset asks for even fewer known days.
FEWEST_DAYS = 250


@dataclass(frozen=True, eq=False)
class Window:
    """The days that a model may see, and the days after them that it is scored on."""

    pair: str
    known: pd.Series
    test: pd.Series

    @property
    def cutoff(self) -> str:
        """The last known day."""
        return f"{self.known.index[-1]:%Y-%m-%d}"


def on_calendar(series: pd.Series, settings: Windows) -> pd.Series:
    """As observed, or on every weekday with the last rate carried over holidays."""
    if settings.calendar == "observed":
        return series
    days = pd.date_range(series.index[0], series.index[-1])
    return series.reindex(days[days.dayofweek < 5], method="ffill")


def cut_windows(pair: str, series: pd.Series, settings: Windows) -> list[Window]:
    """Forwards from the start date, or backwards from the last day."""
    rates, since = on_calendar(series, settings), ""
    if settings.start != "latest":
        start = pd.Timestamp(settings.start)
        if series.index[0] > start:
            first = f"{series.index[0]:%Y-%m-%d}"
            log.warning(
                "%s starts on %s, so its windows do too, not on %s.", pair, first, start.date()
            )
        rates, since = rates[rates.index >= start], f" from {settings.start} on"
    length = settings.known + settings.test
    if len(rates) < length:
        raise InputError(
            f"{pair} is too short: it has {count(len(rates), 'day')}{since}, and one window needs "
            f"{length:,}. Give a longer history, or lower windows.known in a preset of your own."
        )
    firsts = range(0, len(rates) - length + 1, settings.step)
    if settings.start == "latest":
        firsts = range(len(rates) - length, -1, -settings.step)
    if settings.count != "all":
        if len(firsts) < settings.count:
            log.warning("%s has room for %d of the %d windows.", pair, len(firsts), settings.count)
        firsts = firsts[: settings.count]
    cutoffs = (first + settings.known for first in firsts)
    return [
        Window(pair, rates.iloc[at - settings.known : at], rates.iloc[at : at + settings.test])
        for at in cutoffs
    ]


def latest_window(pair: str, series: pd.Series, settings: Settings) -> tuple[pd.Series, Settings]:
    """The last known days. If there are too few, the objective's spans shrink in proportion."""
    wanted = settings.windows.known
    known = on_calendar(series, settings.windows).iloc[-wanted:]
    if len(known) == wanted:
        return known, settings
    if len(known) < FEWEST_DAYS:
        raise InputError(
            f"{pair} is too short: it has {count(len(known), 'day')}, and a forecast needs at "
            f"least {min(wanted, FEWEST_DAYS)}. Give a longer history."
        )
    log.warning(
        "%s has %s days where the preset takes %s. Using them all: expect rougher bands.",
        pair,
        f"{len(known):,}",
        f"{wanted:,}",
    )
    share, goal = len(known) / wanted, settings.objective
    spans = {name: int(getattr(goal, name) * share) for name in ("burn_in", "holdout")}
    spans |= {name: max(1, int(getattr(goal, name) * share)) for name in ("horizon", "stride")}
    return known, load_settings(settings, windows={"known": len(known)}, objective=spans)
