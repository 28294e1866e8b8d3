"""The same schedule of flows, from past dates, against what the rates then did."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..model.types import Array
from ..settings.frequencies import DAILY
from ..support.seeds import Seeds
from .exposure import Schedule, simulate_losses
from .scenarios import SeriesForecast, days_ahead

FEWEST_DAYS = DAILY.fewest
_PATHS = 2000
_STEP_RANGE = (28, 91)  # calendar days between replays; within it, half the schedule's length
_YEARS = 15
EPISODES = 5
COLUMNS = ["start", "end", "loss", "mostly", "without"]
_LONGEST_GAP = 7  # days over which a rate is carried


def steps_to(series: pd.Series, days: np.ndarray) -> np.ndarray:
    """Count the series' own days from its last day to each of `days`."""
    if not len(days):
        return np.zeros(0, int)
    span = max(int((days.max() - np.datetime64(series.index[-1], "D")).astype(int)), 1)
    return np.searchsorted(days_ahead(series.index, span), days, "right")


def horizons(schedule: Schedule, rates: Mapping[str, pd.Series]) -> dict[str, int]:
    """Return the steps to each factor's last open flow. A pegged currency needs no forecast."""
    found = {}
    for factor, is_needed in schedule.is_needed().items():
        horizon = int(steps_to(rates[factor], schedule.days)[is_needed].max(initial=0))
        if horizon and not is_pegged(rates[factor]):
            found[factor] = horizon
    return found


def is_pegged(series: pd.Series) -> bool:
    """Whether the rate has stood still for a year."""
    return len(series) >= FEWEST_DAYS and not np.ptp(series.to_numpy()[-FEWEST_DAYS:])


def replay_shifts(schedule: Schedule, rates: Mapping[str, pd.Series]) -> list[int]:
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
    return list(range(-(-length // 7) * 7, room + 1, step)) if length > 0 else []


class Outcome(NamedTuple):
    """What a replay foresaw, and what happened."""

    cutoff: pd.Timestamp
    loss: float
    #: The simulated losses, in rising order.
    losses: Array


@dataclass(frozen=True, eq=False)
class Replay:
    """The schedule as it would have stood at one past date, with today's values at home."""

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
        starts, prices = [], []
        for factor in self.moved.factors:
            days, values = rates[factor].index.to_numpy("datetime64[D]"), rates[factor].to_numpy()
            first = len(self.known[factor]) - 1
            starts.append([values[first]])
            prices.append(values[(np.searchsorted(days, self.moved.days, "right") - 1).clip(first)])
        falls = (np.array(starts) - prices) * self.moved.scales(np.array(starts))
        real = float(np.sum(self.moved.value_day(-1, falls)[0] * self.moved.amounts.T))
        for row in self.moved.options_by_day:
            real += sum(x.item() for x in self.moved.value_day(row, falls[:, [row]])[1].values())
        # Where a hedge caps the loss, rounding error must not make a breach of the cap.
        tolerance = self.moved.tolerance()
        losses[np.abs(losses) < tolerance] = 0
        real = 0.0 if abs(real) < tolerance else float(real)
        losses[np.abs(losses - real) < tolerance] = real
        return Outcome(cutoff, real, losses)


def plan_replays(
    schedule: Schedule, rates: Mapping[str, pd.Series], most: int, seal: str | None
) -> list[Replay]:
    """Return up to `most` replays that end before the `seal`, the latest first."""
    shifts = replay_shifts(schedule, rates)
    shifts = [x for x in shifts if not seal or schedule.days[-1] - x < np.datetime64(seal)][:most]
    if not shifts:
        return []
    start = np.datetime64(min(series.index[-1] for series in rates.values()), "D")
    schedule = replace(schedule, unhedged=None)
    fewer = schedule.on_fewer_days(start)
    replays = []
    for shift in shifts:
        known = {code: s.loc[: s.index[-1] - pd.Timedelta(days=shift)] for code, s in rates.items()}
        by = np.timedelta64(-shift, "D")
        replays.append(Replay(schedule.moved(by), fewer.moved(by), known))
    return replays


def worst_episodes(schedule: Schedule, rates: Mapping[str, pd.Series]) -> pd.DataFrame:
    """Apply the moves after each past day to the last rates, and return the worst five.

    No two episodes overlap.

    A factor that had no rates then stands still, and is named under ``without``.
    """
    if not schedule.legs:
        return pd.DataFrame(columns=COLUMNS)
    factors = schedule.factors
    table = pd.concat({factor: rates[factor] for factor in factors}, axis=1, sort=True)
    days = pd.date_range(table.index[0], table.index[-1])
    filled = np.ascontiguousarray(table.reindex(days).ffill(limit=_LONGEST_GAP).to_numpy().T)
    ends = np.array([rates[factor].index[-1] for factor in factors], "datetime64[D]")
    is_needed = np.array(list(replace(schedule, unhedged=None).is_needed().values()))
    ahead = (schedule.days[:, None] - ends).astype(int).clip(0) * is_needed.T
    if not 0 < (length := int(ahead.max())) < len(days):
        return pd.DataFrame(columns=COLUMNS)
    starts = len(days) - length
    later = np.lib.stride_tricks.sliding_window_view(filled, starts, axis=1)
    scales, by_leg = schedule.scales(later[:, 0]), np.zeros((len(schedule.legs), starts))
    lacking, rows_of = np.isnan(later[:, 0]), np.arange(len(factors))
    for steps in np.unique(ahead, axis=0):
        lacking |= np.isnan(later[rows_of, steps])
    scales[lacking] = 0
    lacking &= ahead.any(axis=0)[:, None]
    later = np.lib.stride_tricks.sliding_window_view(np.nan_to_num(filled), starts, axis=1)
    for row, steps in enumerate(ahead):
        falls = (later[:, 0] - later[rows_of, steps]) * scales
        units, options = schedule.value_day(row, falls)
        by_leg += units * schedule.amounts[row, :, None]
        for column, lost in options.items():
            by_leg[column] += lost
    losses = schedule.by_factor(by_leg)
    total = np.where(days[:starts].isin(table.index), losses.sum(axis=0), -np.inf)
    rows: list[tuple[object, ...]] = []
    tolerance = schedule.tolerance()
    while len(rows) < EPISODES and total[worst := int(total.argmax())] > tolerance:
        mostly = factors[losses[:, worst].argmax()]
        without = " ".join(table.columns[lacking[:, worst]])
        rows.append((days[worst], days[worst + length], total[worst], mostly, without))
        total[max(worst - length, 0) : worst + length + 1] = -np.inf
    return pd.DataFrame(rows, columns=COLUMNS)
