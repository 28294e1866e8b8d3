"""This checkout beside the last release, so that a slowdown shows. BENCH_ONLY=NAME takes one."""

import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from regpred_dist.data.builtin import builtin_file, builtin_table

from .command import measure, sweep
from .common import RELEASED, ROOT, released, show

Figures = Iterator[tuple[str, float]]
SMOOTH = """
import numpy as np
from ray import tune
from regpred_dist import Distribution, Tunable

def smooth(rates, horizon, rng, half_life, tails):
    moves = np.diff(np.log(rates))
    weights = 0.5 ** (np.arange(len(moves))[::-1] / half_life)
    variance = np.average(moves**2, weights=weights) * np.arange(1, horizon + 1)
    return Distribution.log_student(rates[-1], np.sqrt(variance), tails)

Smooth = Tunable(smooth, {"half_life": tune.loguniform(10, 1000), "tails": tune.uniform(3, 20)})
"""
_READING = """
import logging, sys, time
from regpred_dist import read_rates
logging.disable(logging.WARNING)
read_rates(sys.argv[1])
started = time.process_time()
read_rates(sys.argv[2])
print(time.process_time() - started)
"""


def _window_seconds(out: Path, model: str) -> float:
    metrics = pd.read_parquet(out / "metrics.parquet")
    return float(metrics[metrics["model"] == model]["seconds"].median())


def first(tree: Path, scratch: Path) -> Figures:
    """It also compiles the kernels for the others."""
    models = "--model", "regpred", "--model", "longmemory"
    cold, warm = (sweep(scratch / n, *models, preset="robust", tree=tree).wall for n in "ab")
    yield from [("The first run, warm, s", warm), ("Cold less warm, s", cold - warm)]


def paper(tree: Path, scratch: Path) -> Figures:
    sweep(out := scratch / "paper", "--windows", 5, preset="paper", tree=tree)
    yield "A window of paper, s", _window_seconds(out, "RegPred")
    best = pd.read_parquet(out / "trials.parquet").groupby(["unique_id", "cutoff", "layer"])["loss"]
    yield "Its mean best loss", best.min().mean()


def driver(tree: Path, scratch: Path) -> Figures:
    flags, preset = ("--evals", 4, "--layers", 1, "--windows"), "[windows]\nstep = 2"
    few, many = (sweep(scratch / f"d{n}", *flags, n, preset=preset, tree=tree) for n in (1, 1000))
    yield "The driver's CPU for a window, ms", many.cpu / 3
    yield "For one more window, ms", (many.cpu - few.cpu) / 2.997


def tunable(tree: Path, scratch: Path) -> Figures:
    (scratch / "mine.py").write_text(SMOOTH)
    flags = "--model", f"{scratch}/mine.py:Smooth", "--windows", 25, "--no-dashboard"
    flags += ("--retune", 1) * (tree == ROOT)  # the release searches in every window
    sweep(out := scratch / "tunable", *flags, preset="robust", tree=tree)
    yield "A window of a quick Tunable, s", _window_seconds(out, "Smooth")


def reader(tree: Path, scratch: Path) -> Figures:
    (warm := scratch / "warm.csv").write_text("Date,USD\n2024-01-10,1.1\n2024-01-11,1.2\n")
    (ecb := scratch / "eurofxref-hist.zip").write_bytes(builtin_file())
    printed = subprocess.check_output([sys.executable, "-c", _READING, warm, ecb], cwd=tree)
    yield "Reading the ECB's zip, s", float(printed)


def risk(tree: Path, scratch: Path) -> Figures:
    table, rng, count = builtin_table(), np.random.default_rng(0), 100_000
    last = table.iloc[-1][table.iloc[-1].notna() & (table.count() > 5000)].iloc[:20]
    codes = rng.choice(last.index, count)
    days = table.index[-1] + pd.to_timedelta(rng.integers(1, 366, count), "D")
    amounts = (rng.normal(1000, 5000, count) * last[codes].to_numpy()).round(2)
    flows = pd.DataFrame({"date": days, "currency": codes, "amount": amounts})
    flows.to_csv(file := scratch / "flows.csv", index=False)
    flags = "--home", "EUR", "--backend", "cpu", "--out", scratch / "risk"
    yield "100,000 flows in 20 currencies, s", measure("risk", file, *flags, tree=tree).wall


def main() -> None:
    """Print a table for each part as it ends."""
    parts = [first, paper, driver, tunable, reader, risk]
    wanted = os.environ.get("BENCH_ONLY", "").split()
    with tempfile.TemporaryDirectory() as before, tempfile.TemporaryDirectory() as now:
        for part in (part for part in parts if part.__name__ in wanted or not wanted):
            figures = []
            for tree, scratch in ((released(), Path(before)), (ROOT, Path(now))):
                if part is first or not wanted:
                    os.environ["NUMBA_CACHE_DIR"] = str(scratch / "kernels")
                figures.append(dict(part(tree, scratch)))
            old, new = figures
            rows = [[n, f"{old[n]:.5g}", f"{new[n]:.5g}", f"{new[n] / old[n]:.3f}"] for n in old]
            show(part.__name__, ["", RELEASED, "This checkout", "Ratio"], rows)
