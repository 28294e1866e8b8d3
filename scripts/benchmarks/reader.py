"""The rates reader beside release 0.1.0's."""

import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from .common import ROOT, show, trees

_SCRIPT = """
import logging, sys, time
import pandas as pd
from regpred_dist import read_rates
try:
    from regpred_dist.data.frames import from_frame
except ImportError:
    from regpred_dist.data.frames import from_pandas as from_frame

def seconds(function):
    started = time.process_time()
    return function(), time.process_time() - started

logging.disable(logging.WARNING)
read_rates(sys.argv[1])
frame, reading = seconds(lambda: read_rates(sys.argv[2]))
one = frame[frame["unique_id"] == frame["unique_id"][0]]
builtin = seconds(lambda: read_rates(pairs="EUR/USD"))[1]
print(reading, builtin, seconds(lambda: from_frame(one))[1])
print(seconds(lambda: pd.read_csv(sys.argv[2]))[1])
"""
_ROWS, _COLUMNS = 7000, 40


def _times(tree: Path, folder: Path, rows: int) -> list[float]:
    files = [folder / "warm.csv", folder / f"{rows}.csv"]
    for file, count in zip(files, (60, rows), strict=True):
        moves = np.random.default_rng(count).normal(0, 0.005, (count, _COLUMNS))
        days = pd.date_range(end="2026-01-01", periods=count, name="Date")
        table = pd.DataFrame(np.exp(moves.cumsum(axis=0)) * 1.2 ** np.arange(_COLUMNS), days)
        table.add_prefix("Series ").to_csv(file, float_format="%.5f")
    return [
        *map(
            float,
            subprocess.check_output([sys.executable, "-c", _SCRIPT, *files], cwd=tree).split(),
        )
    ]


def main() -> None:
    """Print CPU times."""
    with tempfile.TemporaryDirectory() as scratch:
        times = {name: _times(tree, Path(scratch), _ROWS) for name, tree in trees().items()}
        large = _times(ROOT, Path(scratch), 10 * _ROWS)[0]
    old, new = times.values()
    names = [
        f"{_ROWS:,} rows of {_COLUMNS} columns",
        "The built-in rates",
        "One series from a frame",
    ]
    rows = [
        [name, f"{a:.3f} s", f"{b:.3f} s", f"{a / b:.1f}"]
        for name, a, b in zip(names, old, new, strict=False)
    ]
    rows.append(["Ten times the rows", "", f"{large:.3f} s", ""])
    rows.append(["pandas.read_csv on the first", "", f"{new[-1]:.3f} s", ""])
    show("Reading", ["", *times, "Ratio"], rows)
