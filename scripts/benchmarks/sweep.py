"""The whole paper sweep beside release 0.1.0's: its time, its memory and its best losses."""

import math
import os

import pandas as pd

from .command import sweep, warm_up
from .common import PAPER, runs_folder, show, trees


def main() -> None:
    """Print both, and their ratios. With BENCH_EVERY=N, of every Nth window only."""
    figures, every = {}, int(os.environ.get("BENCH_EVERY", "1"))
    count = math.ceil(95 / every)
    preset = f"[windows]\nstep = {every * PAPER.windows.step}\ncount = {count}"
    with runs_folder() as scratch:
        for number, (name, tree) in enumerate(trees().items()):
            warm_up(scratch, tree)
            out = scratch / f"paper{number}"
            run = sweep(out, "--workers", 2, preset=preset, tree=tree)
            metrics, trials = (
                pd.read_parquet(out / f"{file}.parquet") for file in ("metrics", "trials")
            )
            best = (
                trials.groupby(["unique_id", "layer", "cutoff"])["loss"]
                .min()
                .groupby(level=[0, 1])
                .mean()
            )
            figures[name] = {
                "Whole command, s": run.wall,
                "A window, s": metrics.query("model == 'RegPred'")["seconds"].mean(),
                "A worker's peak memory, MB": run.worker_memory,
                "The driver's, MB": run.memory,
                **{
                    f"Mean best loss, {p}, layer {k}": best[p, k]
                    for p in PAPER.pairs
                    for k in (1, 2)
                },
            }
    old, new = figures.values()
    rows = [
        [name, f"{old[name]:.5g}", f"{new[name]:.5g}", f"{new[name] / old[name]:.4f}"]
        for name in old
    ]
    show(f"{3 * count} windows on two workers", ["", *figures, "New over old"], rows)
