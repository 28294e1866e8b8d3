"""The paper's first windows with `--searcher bayesopt`, beside our own searcher."""

import tempfile
from pathlib import Path

from regpred_dist import run_sweep

from .common import show


def main() -> None:
    """Print each window's lowest validation losses, and its seconds on one core."""
    columns, seconds = {}, {}
    options = {"preset": "paper", "windows": 2, "in_process": True, "progress": False}
    with tempfile.TemporaryDirectory() as scratch:
        for searcher in ("gp-ei", "bayesopt"):
            out = Path(scratch, searcher)
            run_sweep(f"{out}-warm", pairs="EUR/USD", searcher=searcher, evals=30, **options)
            run = run_sweep(out, pairs=["EUR/USD", "EUR/GBP"], searcher=searcher, **options)
            columns[searcher] = run.trials().groupby(["unique_id", "cutoff", "layer"])["loss"].min()
            own = run.metrics().query("model == 'RegPred'")
            seconds[searcher] = own.set_index(["unique_id", "cutoff"])["seconds"]
    rows = []
    for pair, cutoff in seconds["gp-ei"].index:
        losses = [f"{x[pair, cutoff, layer]:.4f}" for layer in (1, 2) for x in columns.values()]
        times = [f"{x[pair, cutoff]:.1f}" for x in seconds.values()]
        rows.append([f"{pair}, {cutoff:%Y-%m-%d}", *losses, *times])
    header = [
        x for what in ("Layer 1", "Layer 2", "Seconds") for x in (f"{what}, ours", "bayesopt")
    ]
    show("The paper's windows", ["Window", *header], rows)
    print(f"bayesopt takes {seconds['bayesopt'].sum() / seconds['gp-ei'].sum():.1f} times as long.")
