"""From times as a clock shows them to stamps: zones, clock changes, and ticks."""

import logging
from collections.abc import Callable
from datetime import timedelta, timezone
from functools import cache
from typing import NamedTuple
from zoneinfo import available_timezones

import numpy as np
import pandas as pd

from ..errors import InputError, OpenQuestionsError
from ..support.stamps import in_zone, shown, zone_of

log = logging.getLogger(__name__)

#: One zone for each of the main markets' rules of summer time.
_ZONES = (
    *("Europe/Berlin", "Europe/London", "Europe/Athens", "America/New_York", "America/Chicago"),
    *("America/Denver", "America/Los_Angeles", "Australia/Sydney", "Pacific/Auckland"),
)
_known_zones = cache(available_timezones)
_ASK = "Pass --timezone with the zone's name, such as Europe/Berlin."


class Times(NamedTuple):
    """The times of some rows, as they were written."""

    days: np.ndarray
    #: Since midnight by the clock, and the clock's lead over UTC. NaN is not stated.
    seconds: np.ndarray
    offsets: np.ndarray
    #: A name such as Europe/Berlin, or an abbreviation such as CET.
    zone: str = ""

    @classmethod
    def of(cls, index: pd.DatetimeIndex) -> "Times":
        """Take the times of an index, which may have a zone."""
        local = index.tz_localize(None).to_numpy("datetime64[s]")
        days, lead = local.astype("datetime64[D]"), local - index.values.astype("datetime64[s]")
        offsets = lead.astype(float) if index.tz else np.full(len(index), np.nan)
        return cls(days, (local - days).astype(float), offsets, zone_of(index))

    def at(self, rows: np.ndarray) -> "Times":
        """Return the times of some rows."""
        return Times(self.days[rows], self.seconds[rows], self.offsets[rows], self.zone)

    @property
    def local(self) -> np.ndarray:
        """The times by the clock. A date alone is its midnight."""
        return np.asarray(self.days + np.nan_to_num(self.seconds).astype("timedelta64[s]"))

    def is_intraday(self) -> bool:
        """Say whether these are the rows of a series that has several a day."""
        if not (self.seconds > 0).any():
            return False
        steps = np.diff(np.unique(self.local))
        return bool(3 * np.count_nonzero(steps <= np.timedelta64(12, "h")) > len(steps))

    def spacing(self) -> float:
        """Return the usual days between rows: 0 for several a day, and infinity for one row."""
        steps = np.diff(np.unique(self.days)).astype(int)
        return 0 if self.is_intraday() else float(np.median(steps)) if len(steps) else np.inf

    def stamps(
        self, given_zone: str | None, has_value: np.ndarray, place: Callable[[int], str]
    ) -> tuple[np.ndarray, str]:
        """Return one series' minutes and its zone. With a zone, the minutes are in UTC.

        The rows are in their given order, and `place` says where one is, to quote in errors.
        """
        local, is_stated = self.local, ~np.isnan(self.offsets)
        named = self.zone if "/" in self.zone and self.zone in _known_zones() else ""
        if (odd := (local - local[:1]).astype(int) % 60 != 0).any():
            raise InputError(
                f"{place(int(odd.argmax()))}: the rows are ticks, at times that are no whole "
                "minutes apart. Resample them in pandas, as a Series indexed by time: "
                'series.resample("1min").last().dropna()'
            )
        if is_stated.all():
            utc = (local - self.offsets.astype("timedelta64[s]")).astype("datetime64[m]")
            return utc, given_zone or named or _zone_by_offsets(utc, self.offsets)
        if is_stated.any():
            raise InputError(
                f"{place(int(is_stated.argmin()))}: this time has no zone, and others have. Write "
                "them all in one way."
            )
        index = in_zone(local, "")
        if zone := named or given_zone:
            return _in_utc(index, zone, has_value, place), given_zone or zone
        if self.zone:
            raise InputError(f"{place(0)}: it is not clear which zone {self.zone} is. {_ASK}")
        _check_no_clock_change(index, place)
        return local.astype("datetime64[m]"), ""


def _zone_by_offsets(utc: np.ndarray, offsets: np.ndarray) -> str:
    """Name a zone that has these offsets from UTC at these times."""
    if not np.ptp(offsets):
        return str(timezone(timedelta(seconds=int(offsets[0]))))
    for zone in _ZONES:
        if np.array_equal(Times.of(in_zone(utc, zone)).offsets, offsets):
            log.info("The times have the offsets of %s, which is taken as their zone.", zone)
            return zone
    raise InputError(f"the times' offsets from UTC change, and they name no zone. {_ASK}")


def _check_no_clock_change(times: pd.DatetimeIndex, place: Callable[[int], str]) -> None:
    """Ask for the zone, if all the times that come twice do so where clocks go back."""
    repeats = np.flatnonzero(times.duplicated())
    for zone in _ZONES if len(repeats) else ():
        if times[repeats].tz_localize(zone, "NaT", "shift_forward").isna().all():
            raise OpenQuestionsError(
                f"{place(repeats[0])}: {shown(times[repeats[0]])} comes twice, as it does when the "
                f"clocks go back. Is the zone {zone}?",
                ["--timezone", zone],
            )


def _in_utc(
    times: pd.DatetimeIndex, zone: str, has_value: np.ndarray, place: Callable[[int], str]
) -> np.ndarray:
    """Convert a zone's times. Where an hour comes twice, the rows' order says which is meant."""
    order = slice(None, None, -1 if times[0] > times[-1] else 1)
    ordered = times[order]
    is_twice = ordered.tz_localize(zone, "NaT", "shift_forward").isna()
    if is_twice.all() and ordered.is_unique:
        raise InputError(
            f"{place(0)}: {shown(times[0])} comes twice in {zone}, and no other row says which is "
            "meant. Add the row before it, or write its offset from UTC, such as +01:00."
        )
    # Rows that start within that hour may lack its first pass, and later rows its second.
    is_leading = np.logical_and.accumulate(is_twice) & ~is_twice.all()
    is_summer = np.where(is_leading, ordered.duplicated("last"), ~ordered.duplicated())
    placed = ordered.tz_localize(zone, is_summer, "NaT")[order]
    if (skipped := placed.isna() & has_value).any():
        raise InputError(
            f"{place(at := int(skipped.argmax()))}: the clocks of {zone} skip {shown(times[at])}. "
            "Pass the --timezone that the times are in, such as UTC, or remove that row."
        )
    return np.asarray(placed.values.astype("datetime64[m]"))
