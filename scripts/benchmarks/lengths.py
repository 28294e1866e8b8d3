"""How the time and the memory of a command grow with the length of a series."""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from .command import Measured, measure
from .common import show

_ROWS = (10_000, 100_000, 1_000_000)
_ZONE = "Europe/Berlin"


def _commands(folder: Path, rows: int) -> dict[str, Measured]:
    """Read, backtest and forecast a price of every minute, in a file with local times."""
    times = pd.date_range(end="2024-12-31 23:59", periods=rows, freq="min", tz=_ZONE)
    prices = 100 * np.exp(np.random.default_rng(0).normal(0, 3e-4, rows).cumsum())
    file, run = folder / f"{rows}.csv", folder / str(rows)
    pd.Series(prices.round(4), times.tz_localize(None), name="Price").to_csv(file)
    data = "--data", file, "--timezone", _ZONE
    # A day is a window, so the windows grow with the rows.
    flags = "--model", "ewma", "--known", 2000, "--windows", "all", "--in-process"
    return {
        "data": measure("data", *data[1:]),
        "sweep": measure("sweep", *data, *flags, "--out", run),
        "forecast --from": measure("forecast", "--from", run, "--model", "ewma", *data),
    }


def main() -> None:
    """Print each command's cost at each length, and its ratio to that at a tenth of the rows."""
    with tempfile.TemporaryDirectory() as scratch:
        _commands(Path(tempfile.mkdtemp(dir=scratch)), _ROWS[0])  # which may compile
        found = [_commands(Path(scratch), rows) for rows in _ROWS]
    table = []
    for command in found[0]:
        for at, rows in enumerate(_ROWS):
            own, shorter = found[at][command], found[at - 1][command]
            ratios = [f"{own.cpu / shorter.cpu:.1f}", f"{own.memory / shorter.memory:.1f}"]
            costs = [f"{own.cpu:.1f} s", f"{own.memory:,} MB"]
            table.append([command, f"{rows:,}", *costs, *(ratios if at else ["", ""])])
    header = ["Command", "Rows", "CPU time", "Memory", "Time ratio", "Memory ratio"]
    show("Ten times the rows should cost at most twelve times as much", header, table)
