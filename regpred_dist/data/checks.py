"""What a series must be, and what is worth a warning. No value is ever changed."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from ..errors import InputError
from ..settings.frequencies import DAILY
from ..support.stamps import ONE_DAY, as_stamps, in_zone, shown
from ..support.text import count
from .calendar import check_rows, frequency_of, missing_periods, usual_spacing
from .naming import is_pair
from .options import Duplicates

_JUDGED_BY = 40  # values before a 0
_NEAR_ZERO = 8  # usual moves; from farther away, a series does not fall to exactly 0
_GAP_DAYS = 7
_STALE_ROWS = 5
_SPIKE = 10  # times the usual daily move
_SPIKE_FLOOR = 0.01
_MONTHS = 12
_POWER = 0.04  # how near a move must be to a power of ten, in powers


def to_series(
    name: str,
    days: np.ndarray,
    rates: np.ndarray,
    place: Callable[[int], str],
    duplicates: Duplicates | None = None,
    other_fix: str = "",
    zone: str = "",
) -> pd.Series:
    """Return a series by time, oldest first. `place` says where a row is, to quote in errors."""
    check_rows(len(days), name)
    is_rate = is_pair(name)
    if len(bad := np.flatnonzero(~np.isfinite(rates) | (is_rate & (rates <= 0)))):
        at, rule = bad[0], "a rate must be positive" if is_rate else "a value must be finite"
        raise InputError(
            f"{place(at)}: {name} is {rates[at]:g} on {shown(days[at], zone)}, but {rule}. Empty "
            "that cell if the value is missing, or choose other series with --pair or --column."
        )
    order = np.argsort(days, kind="stable")
    repeats = np.flatnonzero(days[order[1:]] == days[order[:-1]])
    clashes = repeats[rates[order[repeats]] != rates[order[repeats + 1]]]
    if duplicates is None and len(clashes):
        one, two = order[clashes[0] : clashes[0] + 2]
        raise InputError(
            f"{name} has two values for {shown(days[one], zone)}: {rates[one]:.10g} "
            f"({place(one)}) and {rates[two]:.10g} ({place(two)}). Remove one, or pass "
            f"--duplicates first or --duplicates last.{other_fix}"
        )
    kept = np.delete(order, repeats if duplicates == "last" else repeats + 1)
    series = pd.Series(rates[kept], in_zone(days[kept], zone), name=name)
    if series.empty:
        raise InputError(f"{name} has no rate at all. Choose other series with --pair.")
    return series


def holiday_zeros(days: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Mark each 0 that stands for a missing day. A 0 among values near 0 is a value.

    A 0 is judged by the values before it, or by the first few if it comes that early.
    """
    order = np.argsort(days, kind="stable")
    ordered, is_holiday = values[order], np.zeros(len(values), bool)
    others = np.flatnonzero(np.isfinite(ordered) & (ordered != 0))
    for at in np.flatnonzero(ordered == 0) if len(others) > 1 else ():
        before = int(np.searchsorted(others, at))
        recent = ordered[others[max(before - _JUDGED_BY, 0) : max(before, _JUDGED_BY // 4)]]
        last, moves = ordered[others[max(before - 1, 0)]], np.abs(np.diff(recent))
        usual = np.median(moves[moves > 0]) if moves.any() else abs(last) * (abs(last) < 0.5)
        is_holiday[order[at]] = recent.min() > 0 and last > _NEAR_ZERO * usual
    return is_holiday


def per_unit(rates: np.ndarray, amounts: np.ndarray | float) -> np.ndarray:
    """Divide rates by powers of ten with no rounding error: 100.9 per 100 is exactly 1.009."""
    if np.all(amounts == 1):
        return rates
    return np.array([float(f"{rate:.15g}") for rate in (rates / amounts).tolist()])


def suspicions(series: pd.Series) -> list[str]:
    """Describe gaps, stale stretches, spikes and changes of unit, each kind in one sentence."""
    days, found = series.index, []
    steps = np.diff(as_stamps(days)) / ONE_DAY
    values, frequency = series.to_numpy(), frequency_of(days) or DAILY
    is_log = values.min() > 0
    moves = np.diff(np.log(values) if is_log else values / (np.abs(values).mean() or 1))
    longest = max(_GAP_DAYS, round(1.5 * usual_spacing(days)))
    if frequency.minutes and len(lacking := missing_periods(days, frequency)):
        found.append(f"it lacks {count(len(lacking), frequency.unit)}, from {shown(lacking[0])} on")
    elif len(steps) > 1 and (gaps := steps > longest).any():
        at = int(steps.argmax())
        found.append(
            f"{count(int(gaps.sum()), 'gap')} of over {longest} days; the longest is from "
            f"{shown(days[at])} to {shown(days[at + 1])}"
        )
    starts = np.flatnonzero(np.diff(series.to_numpy(), prepend=np.nan, append=np.nan) != 0)
    if (stale := (lengths := np.diff(starts)) >= _STALE_ROWS).any():
        places = count(int(stale.sum()), "place")
        found.append(
            f"the {'rate' if is_pair(str(series.name)) else 'value'} is stale for {_STALE_ROWS} "
            f"rows or more in {places}; the longest is {lengths.max()} rows from "
            f"{shown(days[starts[lengths.argmax()]])}"
        )
    if len(moves) > 2:
        usual = pd.Series(np.abs(moves)).rolling(61, center=True, min_periods=1).median().to_numpy()
        size = np.minimum(np.abs(moves[:-1]), np.abs(moves[1:]))
        large = size > np.maximum(_SPIKE * usual[1:], _SPIKE_FLOOR)
        if frequency.a_year <= _MONTHS:  # what comes back in most years is a season
            by_period = pd.Series(size).groupby(np.arange(len(size)) % frequency.a_year)
            large &= size > 2 * by_period.transform("median").to_numpy()
        if (spikes := large & (np.abs(moves[:-1] + moves[1:]) < size / 4)).any():
            at = int((size * spikes).argmax()) + 1
            around = ", ".join(f"{value:g}" for value in series.iloc[at - 1 : at + 2])
            found.append(
                f"{count(int(spikes.sum()), f'one-{frequency.unit} spike')} that reverted; the "
                f"largest is on {shown(days[at])} ({around})"
            )
    # A yield that goes from 0.01 to 0.1 has not changed its unit.
    usual_step = np.median(np.abs(np.diff(values))) if len(moves) else 0.0
    is_large = is_log and np.minimum(values[1:], values[:-1]) > 2 * usual_step
    powers = moves / np.log(10) * (is_pair(str(series.name)) | is_large) if len(moves) else moves
    if len(
        jumps := np.flatnonzero((powers.round() != 0) & (abs(powers - powers.round()) < _POWER))
    ):
        at = jumps[0]
        found.append(
            f"{count(len(jumps), 'jump')} by a power of ten, as when a unit changes; the first is "
            f"on {shown(days[at + 1])} ({series.iloc[at]:g}, then {series.iloc[at + 1]:g})"
        )
    if (last := series.index[-1]) > pd.Timestamp.now(last.tz) + pd.Timedelta(days=2):
        found.append(f"the last date, {last:%Y-%m-%d}, lies in the future")
    return found
