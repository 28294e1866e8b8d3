"""What the schedule would lose if the rates moved as they did in their worst past episodes."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from .exposure import Schedule

EPISODES = 5
COLUMNS = ["start", "end", "loss", "mostly", "without"]
_LONGEST_GAP = 7  # days over which a rate is carried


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
