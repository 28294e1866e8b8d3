"""What a series must be, and what is worth a warning. No value is ever changed."""

import numpy as np
import pandas as pd

from ..errors import InputError
from ..text import count
from .options import Duplicates

_GAP_DAYS = 7
_STALE_ROWS = 5
_SPIKE = 10  # times the usual daily move
_SPIKE_FLOOR = 0.01


def to_series(name: str, rows: pd.DataFrame, duplicates: Duplicates | None = None) -> pd.Series:
    """Daily rates by date, oldest first, from the columns ds, y and, to quote in errors, place."""
    bad = rows[~(np.isfinite(rows["y"]) & (rows["y"] > 0))]
    if len(bad):
        first = bad.iloc[0]
        raise InputError(
            f"{first['place']}: {name} is {first['y']:g} on {first['ds']:%Y-%m-%d}, but a rate "
            "must be positive. Empty that cell if the rate is missing, or choose other series "
            "with --pair or --column."
        )
    distinct = rows.drop_duplicates(["ds", "y"])
    if duplicates is None and len(clashes := distinct[distinct.duplicated("ds", keep=False)]):
        one, two = (
            row for _, row in clashes[clashes["ds"] == clashes["ds"].iloc[0]][:2].iterrows()
        )
        raise InputError(
            f"{name} has two rates for {one['ds']:%Y-%m-%d}: {one['y']:.10g} ({one['place']}) and "
            f"{two['y']:.10g} ({two['place']}). Remove one, or pass --duplicates first or "
            "--duplicates last."
        )
    kept = rows.drop_duplicates("ds", keep=duplicates or "first").sort_values("ds")
    series = pd.Series(kept["y"].to_numpy(float), pd.DatetimeIndex(kept["ds"]), name=name)
    if series.empty:
        raise InputError(f"{name} has no rate at all. Choose other series with --pair.")
    if len(series) > 2 and (step := float(np.median(_steps(series)))) >= 5:
        kind = "weekly" if step < 25 else "monthly" if step < 45 else "quarterly or yearly"
        raise InputError(
            f"{kept['place'].iloc[1]}: {name} is {kind} (its rows are {step:.0f} days apart), and "
            "the model needs one rate a day. Export the daily series."
        )
    return series


def suspicions(series: pd.Series) -> list[str]:
    """Gaps, stale stretches and one-day spikes, each kind in one sentence."""
    days, found = [f"{day:%Y-%m-%d}" for day in series.index], []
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
    if (last := series.index[-1]) > pd.Timestamp.today() + pd.Timedelta(days=2):
        found.append(f"the last date, {last:%Y-%m-%d}, lies in the future")
    return found


def _steps(series: pd.Series) -> np.ndarray:
    return np.diff(series.index.to_numpy("datetime64[D]")).astype(int)
