"""What a series must be, and what is worth a warning. No value is ever changed."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from ..errors import InputError
from ..support.text import count
from .options import Duplicates

NOT_DAILY = 5  # days between most rows
_GAP_DAYS = 7
_STALE_ROWS = 5
_SPIKE = 10  # times the usual daily move
_SPIKE_FLOOR = 0.01
_POWER = 0.04  # how near a move must be to a power of ten, in powers


def to_series(
    name: str,
    days: np.ndarray,
    rates: np.ndarray,
    place: Callable[[int], str],
    duplicates: Duplicates | None = None,
    other_fix: str = "",
) -> pd.Series:
    """Daily rates by date, oldest first. `place` says where a row is, to quote in errors."""
    if len(bad := np.flatnonzero(~(np.isfinite(rates) & (rates > 0)))):
        at = bad[0]
        raise InputError(
            f"{place(at)}: {name} is {rates[at]:g} on {days[at]}, but a rate must be positive. "
            "Empty that cell if the rate is missing, or choose other series with --pair or "
            "--column."
        )
    order = np.argsort(days, kind="stable")
    repeats = np.flatnonzero(days[order[1:]] == days[order[:-1]])
    clashes = repeats[rates[order[repeats]] != rates[order[repeats + 1]]]
    if duplicates is None and len(clashes):
        one, two = order[clashes[0] : clashes[0] + 2]
        raise InputError(
            f"{name} has two rates for {days[one]}: {rates[one]:.10g} ({place(one)}) and "
            f"{rates[two]:.10g} ({place(two)}). Remove one, or pass --duplicates first or "
            f"--duplicates last.{other_fix}"
        )
    kept = np.delete(order, repeats if duplicates == "last" else repeats + 1)
    index = pd.DatetimeIndex(days[kept].astype("datetime64[ns]"), name="ds")
    series = pd.Series(rates[kept], index, name=name)
    if series.empty:
        raise InputError(f"{name} has no rate at all. Choose other series with --pair.")
    if len(series) > 2 and (step := float(np.median(_steps(series)))) >= NOT_DAILY:
        kind = "weekly" if step < 25 else "monthly" if step < 45 else "quarterly or yearly"
        raise InputError(
            f"{place(kept[1])}: {name} is {kind} (its rows are {step:.0f} days apart), and "
            "the model needs one rate a day. Export the daily series."
        )
    return series


def per_unit(rates: np.ndarray, amounts: np.ndarray | float) -> np.ndarray:
    """Over powers of ten, with the digits that were written: 100.9 per 100 is just 1.009."""
    if np.all(amounts == 1):
        return rates
    return np.array([float(f"{rate:.15g}") for rate in (rates / amounts).tolist()])


def suspicions(series: pd.Series) -> list[str]:
    """Gaps, stale stretches, one-day spikes and changes of unit, each kind in one sentence."""
    days, found = series.index.to_numpy("datetime64[D]"), []
    steps, moves = _steps(series), np.diff(np.log(series.to_numpy()))
    if (gaps := steps > _GAP_DAYS).any():
        at = int(steps.argmax())
        found.append(
            f"{count(int(gaps.sum()), 'gap')} of over {_GAP_DAYS} days; the longest is from "
            f"{days[at]} to {days[at + 1]}"
        )
    starts = np.flatnonzero(np.diff(series.to_numpy(), prepend=np.nan, append=np.nan) != 0)
    if (stale := (lengths := np.diff(starts)) >= _STALE_ROWS).any():
        places = count(int(stale.sum()), "place")
        found.append(
            f"the rate is stale for {_STALE_ROWS} rows or more in {places}"
            f"; the longest is {lengths.max()} rows from {days[starts[lengths.argmax()]]}"
        )
    if len(moves) > 2:
        usual = pd.Series(np.abs(moves)).rolling(61, center=True, min_periods=1).median().to_numpy()
        size = np.minimum(np.abs(moves[:-1]), np.abs(moves[1:]))
        large = size > np.maximum(_SPIKE * usual[1:], _SPIKE_FLOOR)
        if (spikes := large & (np.abs(moves[:-1] + moves[1:]) < size / 4)).any():
            at = int((size * spikes).argmax()) + 1
            around = ", ".join(f"{value:g}" for value in series.iloc[at - 1 : at + 2])
            found.append(
                f"{count(int(spikes.sum()), 'one-day spike')} that reverted; the largest is on "
                f"{days[at]} ({around})"
            )
    powers = moves / np.log(10)
    if len(
        jumps := np.flatnonzero((powers.round() != 0) & (abs(powers - powers.round()) < _POWER))
    ):
        at = jumps[0]
        found.append(
            f"{count(len(jumps), 'jump')} by a power of ten, as when a unit changes; the first is "
            f"on {days[at + 1]} ({series.iloc[at]:g}, then {series.iloc[at + 1]:g})"
        )
    if (last := series.index[-1]) > pd.Timestamp.today() + pd.Timedelta(days=2):
        found.append(f"the last date, {last:%Y-%m-%d}, lies in the future")
    return found


def _steps(series: pd.Series) -> np.ndarray:
    return np.diff(series.index.to_numpy("datetime64[D]")).astype(int)
