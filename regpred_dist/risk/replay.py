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
EPISODES = 5
COLUMNS = ["start", "end", "loss", "mostly", "without"]
_LONGEST_GAP = 7  # days over which a rate is carried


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


def worst_episodes(schedule: Schedule, rates: Mapping[str, pd.Series]) -> pd.DataFrame:
    """Apply the relative moves after each past day to the last rates, and return the worst five.

    No two episodes overlap.

    A currency that had no rates then stands still, and is named under ``without``.
    """
    if not rates:
        return pd.DataFrame(columns=COLUMNS)
    table = pd.concat({code: rates[code] for code in schedule.currencies}, axis=1, sort=True)
    days = pd.date_range(table.index[0], table.index[-1])
    filled = table.reindex(days).ffill(limit=_LONGEST_GAP).to_numpy()
    ends = np.array([rates[code].index[-1] for code in schedule.currencies], "datetime64[D]")
    ahead = (schedule.days[:, None] - ends).astype(int).clip(0) * (schedule.sizes() > 0)
    if not 0 < (length := int(ahead.max())) < len(days):
        return pd.DataFrame(columns=COLUMNS)
    starts = len(days) - length
    losses, lacking = np.zeros((2, len(ends), starts))
    for at, (code, prices) in enumerate(zip(table, np.ascontiguousarray(filled.T), strict=True)):
        values = schedule.amounts[:, at] * rates[str(code)].iloc[-1]
        for steps, value in zip(
            ahead[:, at][ahead[:, at] > 0], values[ahead[:, at] > 0], strict=True
        ):
            losses[at] += value * (1 - prices[steps : steps + starts] / prices[:starts])
        for row, _, option in (each for each in schedule.placed_options() if each[1] == at):
            last, steps = rates[option.currency].iloc[-1], ahead[row, at]
            price = last * prices[steps : steps + starts] / prices[:starts]
            losses[at] += option.payoff(last) - option.payoff(price)
        lacking[at] = np.isnan(losses[at])
    total = np.where(days[:starts].isin(table.index), np.nansum(losses, axis=0), -np.inf)
    rows: list[tuple[object, ...]] = []
    tolerance = schedule.tolerance({code: series.iloc[-1] for code, series in rates.items()})
    while len(rows) < EPISODES and total[worst := int(total.argmax())] > tolerance:
        mostly = schedule.currencies[np.nanargmax(losses[:, worst])]
        without = " ".join(table.columns[lacking[:, worst] > 0])
        rows.append((days[worst], days[worst + length], total[worst], mostly, without))
        total[max(worst - length, 0) : worst + length + 1] = -np.inf
    return pd.DataFrame(rows, columns=COLUMNS)
