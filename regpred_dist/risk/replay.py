"""The same schedule of flows, from past dates, against what the rates then did."""

from collections.abc import Callable, Iterator, Mapping

import numpy as np
import pandas as pd

from ..data.calendar import days_after
from ..data.windows import FEWEST_DAYS
from ..distribution import Distribution
from ..errors import ForecastError
from ..support.seeds import Seeds
from .exposure import Schedule, simulate_losses
from .measures import LEVELS
from .scenarios import SeriesForecast

#: From a series and a horizon to the days that the model took, and their forecast.
Forecasting = Callable[[pd.Series, int], tuple[pd.Series, Distribution]]

_PATHS = 2000
_STEP_RANGE = (28, 91)  # calendar days between replays; within it, half the schedule's length
_YEARS = 15


def steps_to(series: pd.Series, days: np.ndarray) -> np.ndarray:
    """How many of the series' own days after its last each of `days` is."""
    span = max(
        int((days.max() - series.index[-1].to_numpy().astype("datetime64[D]")).astype(int)), 1
    )
    return np.searchsorted(days_after(series.index, span).to_numpy("datetime64[D]"), days, "right")


def forecast_all(
    schedule: Schedule, rates: Mapping[str, pd.Series], forecast: Forecasting
) -> dict[str, SeriesForecast]:
    """Each currency that has an open flow, up to its last. One that has never moved has none."""
    found = {}
    for code, amounts in zip(schedule.currencies, schedule.amounts.T, strict=True):
        series = rates[code]
        horizon = int(steps_to(series, schedule.days)[amounts != 0].max(initial=0))
        if horizon and not is_pegged(series):
            found[code] = SeriesForecast(*forecast(series, horizon))
    return found


def is_pegged(series: pd.Series) -> bool:
    """Whether the rate has stood still for a year."""
    return len(series) >= FEWEST_DAYS and not np.ptp(series.to_numpy()[-FEWEST_DAYS:])


def replay_shifts(schedule: Schedule, rates: Mapping[str, pd.Series], most: int) -> list[int]:
    """By how many days the schedule is moved back: whole weeks, until all its flows are past."""
    if not rates:
        return []
    ends = [series.index[-1] for series in rates.values()]
    length = (pd.Timestamp(schedule.days[-1]) - min(ends)).days
    starts = [s.index[min(FEWEST_DAYS, len(s)) - 1] for s in rates.values()]
    room = min(
        min((end - start).days for end, start in zip(ends, starts, strict=True)), _YEARS * 365
    )
    step = int(np.clip(length // 2, *_STEP_RANGE)) // 7 * 7
    return list(range(-(-length // 7) * 7, room + 1, step))[:most] if length > 0 else []


def replay(
    schedule: Schedule,
    rates: Mapping[str, pd.Series],
    forecast: Forecasting,
    shifts: list[int],
    seed: int,
) -> Iterator[dict[str, object] | None]:
    """For each shift the limits and the actual loss, or None if a model failed there.

    Forecasts, searches and correlations see only the days up to the moved last rates.
    """
    ends = [series.index[-1] for series in rates.values()]
    fewer = schedule.on_fewer_days(np.datetime64(min(ends), "D")) if shifts else schedule
    for shift in shifts:
        coarse = fewer.moved(np.timedelta64(-shift, "D"))
        moved, offset = schedule.moved(np.timedelta64(-shift, "D")), pd.Timedelta(days=shift)
        known = {
            code: series.loc[: series.index[-1] - offset].copy() for code, series in rates.items()
        }
        cutoff = max(series.index[-1] for series in known.values())
        try:
            forecasts = forecast_all(coarse, known, forecast)
        except ForecastError:
            yield None
            continue
        rng = Seeds(seed, "", f"{cutoff:%Y-%m-%d}").generator("replay")
        losses, real = simulate_losses(coarse, forecasts, _PATHS, rng, mirrored=True).total, 0.0
        for code, amounts in zip(moved.currencies, moved.amounts.T, strict=True):
            series, last = rates[code], len(known[code]) - 1
            rows = np.searchsorted(series.index.to_numpy("datetime64[D]"), moved.days, "right") - 1
            real += amounts @ (series.iloc[last] - series.to_numpy()[rows.clip(last)])
        limits = np.quantile(losses, np.array(LEVELS) / 100, method="hazen")
        named = {f"at_risk_{level}": limit for level, limit in zip(LEVELS, limits, strict=True)}
        yield {"cutoff": cutoff, "loss": real, **named}
