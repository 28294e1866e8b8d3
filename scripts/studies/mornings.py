"""How often a morning's checks stop true data, and how often the live record's alarm goes off.

Usage: python scripts/studies/mornings.py [FILE...]
The checks are tried on some built-in pairs, and on every daily series of the files.
"""

import logging
import sys

import numpy as np
import pandas as pd

from regpred_dist import InputError, read_rates
from regpred_dist.data.calendar import frequency_of
from regpred_dist.data.intake import take_in
from regpred_dist.reporting.analysis.live import ALARM
from regpred_dist.scoring.coverage import running_breaches_p
from regpred_dist.settings.frequencies import DAILY

PAIRS = ["EUR/USD", "EUR/GBP", "EUR/CNY", "EUR/CHF", "EUR/TRY", "EUR/DKK"]
MORNINGS, YEARS = 1000, 1000


def is_stopped(name: str, series: pd.Series, row: int, factor: float = 1.0) -> bool:
    """Say whether the checks refuse one new row, after multiplying it."""
    try:
        take_in(name, series.iloc[row : row + 1] * factor, series.iloc[max(row - 1100, 0) : row])
    except InputError:
        return True
    return False


def checks(name: str, series: pd.Series) -> str:
    """Describe the shares of a series' mornings that are stopped: true ones, then false ones."""
    rows = np.random.default_rng(0).permutation(np.arange(250, len(series)))[:MORNINGS].tolist()
    true = sum(is_stopped(name, series, row) for row in rows)
    false = [
        np.mean([is_stopped(name, series, row, x) for row in rows[:100]])
        for x in (10, 0.1, 1.3155 / 1.1355)
    ]
    return f"{name[:30]:30} {true:3} of {len(rows):4}  " + "  ".join(f"{x:5.0%}" for x in false)


def alarms(horizon: int, width: float) -> float:
    """Return the share of years with an alarm, for a random walk's band of so many deviations."""
    rng, steps, origins, found = (
        np.random.default_rng(0),
        np.arange(1, horizon + 1),
        np.arange(252),
        0,
    )
    for _ in range(YEARS):
        path = rng.standard_normal(len(origins) + horizon).cumsum()
        ends = origins[:, None] + steps
        breaches = abs(path[ends] - path[origins, None]) > width * np.sqrt(steps)
        seen = (np.where(ends[:n] <= n, breaches[:n], np.nan) for n in origins + 1)
        found += any(running_breaches_p(origins[: len(x)], x, 95) < ALARM for x in seen)
    return found / YEARS


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    print(f"{'Stopped':30} true mornings  times 10, over 10, and 1.3155 for 1.1355")
    for frame in [read_rates(pairs=PAIRS), *map(read_rates, sys.argv[1:])]:
        for name, rows in frame.groupby("unique_id"):
            series = rows.set_index("ds")["y"]
            if frequency_of(series.index) is DAILY and len(series) > 500:
                print(checks(str(name), series), flush=True)
    for horizon, width, coverage in [(1, 1.96, 95), (100, 1.96, 95), (1, 1.4395, 85)]:
        print(
            f"Horizon {horizon}, true coverage {coverage}%: an alarm in "
            f"{alarms(horizon, width):.1%} of years"
        )
