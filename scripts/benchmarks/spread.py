"""How busy one search keeps many workers, with a model that only sleeps."""

import tempfile
from pathlib import Path

import numpy as np

from .command import sweep
from .common import show

_WORKERS, _SLEEP = 16, 0.5
_MODEL = f"""
import os, time
import numpy as np
from ray import tune
from regpred_dist import Distribution, Tunable

FOLDER = os.path.dirname(__file__)

def sleeper(rates, horizon, rng, width):
    time.sleep({_SLEEP})
    with open(f"{{FOLDER}}/ends-{{os.getpid()}}", "a") as file:
        print(time.time(), file=file)
    return Distribution.normal(np.full(horizon, rates[-1]), width)

Sleeper = Tunable(sleeper, {{"width": tune.uniform(0.01, 0.2)}})
"""
_SEARCHES = {
    "The built-in pool": ("--pool", "builtin", "--evals", 4),
    "24 origins, --parallel 4": ("--parallel", 4, "--evals", 100),
}


def main() -> None:
    """Print the throughput from when the last worker has started until the search has ended."""
    rows = []
    for name, flags in _SEARCHES.items():
        with tempfile.TemporaryDirectory() as scratch:
            (model := Path(scratch, "sleeper.py")).write_text(_MODEL)
            run = sweep(
                Path(scratch, "run"),
                *("--model", f"{model}:Sleeper", "--pair", "EUR/USD", "--windows", 1, *flags),
                # The dashboard's processes would take from the few cores that the workers share.
                *("--workers", _WORKERS, "--no-dashboard"),
                preset='extends = "robust"\nsearch.race = false',
            )
            ends = [np.loadtxt(file, ndmin=1) for file in Path(scratch).glob("ends-*")]
        calls = np.concatenate(ends)
        start, end = max(each[0] for each in ends), calls.max()
        share = (calls > start).sum() * _SLEEP / _WORKERS / (end - start)
        figures = len(calls), len(ends), f"{run.wall:.0f} s", f"{end - start:.0f} s", f"{share:.1%}"
        rows.append([name, *map(str, figures)])
    header = ["Search", "Calls", "Processes", "Whole command", "All running", "Of the ideal then"]
    show(f"One search on {_WORKERS} workers, at {_SLEEP} s a call", header, rows)
