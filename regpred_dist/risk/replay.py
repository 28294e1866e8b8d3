"""The same schedule of flows, from past dates, against what the rates then did."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..data.calendar import days_after
from ..model.types import Array
from ..settings.frequencies import DAILY
from ..support.seeds import Seeds
from .exposure import Schedule, simulate_losses
from .scenarios import SeriesForecast

FEWEST_DAYS = DAILY.fewest
_PATHS = 2000
_STEP_RANGE = (28, 91)  # calendar days between replays; within it, half the schedule's length
_YEARS = 15


def steps_to(series: pd.Series, days: np.ndarray) -> np.ndarray:
    """Count the series' own days from its last day to each of `days`."""
    span = max(
        int((days.max() - series.index[-1].to_numpy().astype("datetime64[D]")).astype(int)), 1
    )
    return np.searchsorted(days_after(series.index, span).to_numpy("datetime64[D]"), days, "right")


def horizons(schedule: Schedule, rates: Mapping[str, pd.Series]) -> dict[str, int]:
    """Return the steps to each currency's last open flow. A pegged currency needs no forecast."""
    found = {}
    for code, sizes in zip(schedule.currencies, schedule.sizes().T, strict=True):
        horizon = int(steps_to(rates[code], schedule.days)[sizes > 0].max(initial=0))
        if horizon and not is_pegged(rates[code]):
            found[code] = horizon
    return found


def is_pegged(series: pd.Series) -> bool:
    """Whether the rate has stood still for a year."""
    return len(series) >= FEWEST_DAYS and not np.ptp(series.to_numpy()[-FEWEST_DAYS:])


def replay_shifts(schedule: Schedule, rates: Mapping[str, pd.Series], most: int) -> list[int]:
    """Return the days by which each replay moves the schedule back, in whole weeks.

    Even the latest replay has all its flows in the past.
    """
    if not schedule.sizes().any():
        return []
    ends = [series.index[-1] for series in rates.values()]
    length = (pd.Timestamp(schedule.days[-1]) - min(ends)).days
    starts = [s.index[min(FEWEST_DAYS, len(s)) - 1] for s in rates.values()]
    room = min(
        min((end - start).days for end, start in zip(ends, starts, strict=True)), _YEARS * 365
    )
    step = int(np.clip(length // 2, *_STEP_RANGE)) // 7 * 7
    return list(range(-(-length // 7) * 7, room + 1, step))[:most] if length > 0 else []


class Outcome(NamedTuple):
    """What a replay foresaw, and what happened."""

    cutoff: pd.Timestamp
    loss: float
    #: The simulated losses, in rising order.
    losses: Array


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
    ) -> Outcome:
        """Return the losses that the `forecasts` give, beside the one that the `rates` brought."""
        cutoff = max(series.index[-1] for series in self.known.values())
        rng = Seeds(seed, "", f"{cutoff:%Y-%m-%d}").generator("replay")
        losses = np.sort(simulate_losses(self.coarse, forecasts, _PATHS, rng, mirrored=True).total)
        starts = {code: float(series.iloc[-1]) for code, series in self.known.items()}
        real, prices = 0.0, []
        for code, amounts in zip(self.moved.currencies, self.moved.amounts.T, strict=True):
            days = rates[code].index.to_numpy("datetime64[D]")
            rows = np.searchsorted(days, self.moved.days, "right") - 1
            prices.append(rates[code].to_numpy()[rows.clip(len(self.known[code]) - 1)])
            real += amounts @ (starts[code] - prices[-1])
        for row, column, option in self.moved.placed_options():
            real += float(
                option.payoff(starts[option.currency]) - option.payoff(prices[column][row])
            )
        # Where a hedge caps the loss, rounding error must not make a breach of the cap.
        tolerance = self.moved.tolerance(starts)
        losses[np.abs(losses) < tolerance] = 0
        real = 0.0 if abs(real) < tolerance else float(real)
        losses[np.abs(losses - real) < tolerance] = real
        return Outcome(cutoff, real, losses)


def plan_replays(schedule: Schedule, rates: Mapping[str, pd.Series], most: int) -> list[Replay]:
    """Return up to `most` replays, the latest first."""
    if not (shifts := replay_shifts(schedule, rates, most)):
        return []
    start = np.datetime64(min(series.index[-1] for series in rates.values()), "D")
    fewer = schedule.on_fewer_days(start)
    replays = []
    for shift in shifts:
        known = {code: s.loc[: s.index[-1] - pd.Timedelta(days=shift)] for code, s in rates.items()}
        rises = {code: known[code].iloc[-1] / series.iloc[-1] for code, series in rates.items()}
        by = np.timedelta64(-shift, "D")
        replays.append(Replay(schedule.moved(by, rises), fewer.moved(by, rises), known))
    return replays
