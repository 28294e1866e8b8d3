"""A sweep's speed-up on two workers, and its growth with the size of the problem."""

import numpy as np
import pandas as pd

from .command import Measured, measure
from .common import show

_WINDOWS = "32"


def _walk(days: int) -> str:
    """No real history is ten times the paper's window, so these rates are made up."""
    noise = pd.Series(np.random.default_rng(0).normal(0, 3, days))
    rates = 1.2 + noise.ewm(alpha=0.002, adjust=False).mean().where(noise.index > 0, 0) * 0.5
    dates = pd.bdate_range("1935-01-01", periods=days)
    return pd.DataFrame({"unique_id": "walk", "ds": dates, "y": rates.clip(0.3)}).to_csv(
        index=False
    )


def _workers() -> None:
    runs = {n: measure("--windows", _WINDOWS, "--workers", str(n)) for n in (1, 2)}
    # Each worker's first window ends at about the start of the steady part.
    paces = {n: run.steady / (run.windows - n) for n, run in runs.items()}
    rows = [
        [
            str(n),
            f"{run.wall:.0f} s",
            f"{runs[1].wall / run.wall:.2f}",
            f"{paces[n]:.2f} s",
            f"{paces[1] / paces[n]:.2f}",
        ]
        for n, run in runs.items()
    ]
    header = ["Workers", "Whole command", "Speed-up"]
    show(f"{runs[1].windows} paper windows", [*header, "A window, once running", "Speed-up"], rows)


def _sizes() -> None:
    data = _walk(22_000)

    def run(windows: int = 8, known: int = 2030, paths: int = 50, evals: int = 40) -> Measured:
        changes = (
            f'[windows]\nstart = "latest"\nknown = {known}\nstep = 10\n[objective]\npaths = {paths}'
        )
        return measure("--windows", str(windows), "--evals", str(evals), changes=changes, data=data)

    runs = {"8 windows, 40 evaluations": run()}
    runs["10 x the windows"] = run(windows=80)
    runs["10 x the series length"] = run(known=20_300)
    runs["10 x the paths"] = run(paths=500)
    runs["10 x the evaluations"] = run(evals=400)
    base = next(iter(runs.values()))
    rows = [
        [
            name,
            f"{each.wall:.0f} s",
            f"{each.searching:.1f} s",
            f"{each.searching / base.searching:.1f}",
            f"{each.driver_memory} MB",
            f"{each.worker_memory} MB",
        ]
        for name, each in runs.items()
    ]
    show("Growth", ["", "Whole command", "In searches", "Ratio", "Driver", "Worker"], rows)


def main() -> None:
    """Print both tables."""
    measure("--windows", "1", "--evals", "2")  # compiles the kernels, if need be
    _workers()
    _sizes()
