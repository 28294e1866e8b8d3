"""How busy one driver keeps many workers, with a model that only sleeps."""

import tempfile
from pathlib import Path

import numpy as np

from .command import sweep
from .common import show

_WORKERS, _SLEEP, _WINDOWS = 16, 0.1, 3000
_MODEL = f"""
import os, time
import numpy as np
from regpred_dist import Distribution

FOLDER = os.path.dirname(__file__)

def Sleeper(rates, horizon, rng):
    time.sleep({_SLEEP})
    with open(f"{{FOLDER}}/ends-{{os.getpid()}}", "a") as file:
        print(time.time(), file=file)
    return Distribution.normal(np.full(horizon, rates[-1]), 0.1)
"""


def main() -> None:
    """Print the throughput from when the last worker has started until the first has ended."""
    with tempfile.TemporaryDirectory() as scratch:
        (model := Path(scratch, "sleeper.py")).write_text(_MODEL)
        flags = [
            "--model",
            f"{model}:Sleeper",
            "--workers",
            _WORKERS,
            "--windows",
            _WINDOWS,
            "--step",
            1,
            "--no-dashboard",  # its processes would take from the few cores that the workers share
        ]
        run = sweep(Path(scratch, "run"), *flags, preset="robust")
        ends = [np.loadtxt(file, ndmin=1) for file in Path(scratch).glob("ends-*")]
    start, end = max(each[0] for each in ends), min(each[-1] for each in ends)
    done = sum(((start < each) & (each <= end)).sum() for each in ends)
    usual = np.median(np.concatenate([np.diff(each) for each in ends]))
    rows = [
        ["Worker processes", str(len(ends))],
        ["Whole command", f"{run.wall:.0f} s"],
        ["All workers running", f"{end - start:.0f} s"],
        ["Share of the ideal throughput then", f"{done * _SLEEP / _WORKERS / (end - start):.1%}"],
        ["A window with its scores, the median", f"{1e3 * usual:.1f} ms"],
        ["The driver's CPU time for a window", f"{1e3 * run.cpu / 3 / _WINDOWS:.2f} ms"],
    ]
    show(f"{3 * _WINDOWS:,} windows of {_SLEEP} s on {_WORKERS} workers", ["", "Measured"], rows)
