"""The same schedule of flows, from past dates, against what the rates then did."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..data.calendar import days_after
from ..settings.frequencies import DAILY
from ..support.seeds import Seeds
from .exposure import Schedule, simulate_losses
from .measures import LEVELS
from .scenarios import SeriesForecast

FEWEST_DAYS = DAILY.fewest
_PATHS = 2000
_STEP_RANGE = (28, 91)  # calendar days between replays; within it, half the schedule's length
_YEARS = 15


def steps_to(series: pd.Series, days: np.ndarray) -> np.ndarray:
    """How many of the series' own days after its last each of `days` is."""
    span = max(
        int((days.max() - series.index[-1].to_numpy().astype("datetime64[D]")).astype(int)), 1
    )
    return np.searchsorted(days_after(series.index, span).to_numpy("datetime64[D]"), days, "right")


def horizons(schedule: Schedule, rates: Mapping[str, pd.Series]) -> dict[str, int]:
    """Return the steps to each currency's last open flow. A pegged currency needs no forecast."""
    found = {}
    for code, amounts in zip(schedule.currencies, schedule.amounts.T, strict=True):
        horizon = int(steps_to(rates[code], schedule.days)[amounts != 0].max(initial=0))
        if horizon and not is_pegged(rates[code]):
            found[code] = horizon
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


@dataclass(frozen=True, eq=False)
class Replay:
    """The schedule as it would have stood at one past date."""

    #: The flows moved back, and the same flows on fewer days, which is quicker to simulate.
    moved: Schedule
    coarse: Schedule
    #: Each currency's rates up to that date. No forecast, search or correlation sees later ones.
    known: dict[str, pd.Series]

    def outcome(
        self, rates: Mapping[str, pd.Series], forecasts: Mapping[str, SeriesForecast], seed: int
    ) -> dict[str, object]:
        """Return the limits that the `forecasts` give, beside the loss that the `rates` brought."""
        cutoff = max(series.index[-1] for series in self.known.values())
        rng = Seeds(seed, "", f"{cutoff:%Y-%m-%d}").generator("replay")
        losses, real = (
            simulate_losses(self.coarse, forecasts, _PATHS, rng, mirrored=True).total,
            0.0,
        )
        for code, amounts in zip(self.moved.currencies, self.moved.amounts.T, strict=True):
            series, last = rates[code], len(self.known[code]) - 1
            days = series.index.to_numpy("datetime64[D]")
            rows = np.searchsorted(days, self.moved.days, "right") - 1
            real += amounts @ (series.iloc[last] - series.to_numpy()[rows.clip(last)])
        limits = np.quantile(losses, np.array(LEVELS) / 100, method="hazen")
        named = {f"at_risk_{level}": limit for level, limit in zip(LEVELS, limits, strict=True)}
        return {"cutoff": cutoff, "loss": real, **named}


def plan_replays(schedule: Schedule, rates: Mapping[str, pd.Series], most: int) -> list[Replay]:
    """Return up to `most` replays, the latest first."""
    if not (shifts := replay_shifts(schedule, rates, most)):
        return []
    start = np.datetime64(min(series.index[-1] for series in rates.values()), "D")
    fewer = schedule.on_fewer_days(start)
    return [
        Replay(
            schedule.moved(np.timedelta64(-shift, "D")),
            fewer.moved(np.timedelta64(-shift, "D")),
            {code: s.loc[: s.index[-1] - pd.Timedelta(days=shift)] for code, s in rates.items()},
        )
        for shift in shifts
    ]
