"""A sweep with Chronos-2 beside a plain loop over its library, on one core."""

import tempfile
import time
from pathlib import Path

import torch
from chronos import BaseChronosPipeline

from regpred_dist import run_sweep
from regpred_dist.data.builtin import builtin_series
from regpred_dist.forecasters.weights import find_weights

from .common import show

_WINDOWS, _CONTEXT, _HORIZON = 24, 1024, 100


def main() -> None:
    """Print the seconds for each forecast. Both sides have loaded the weights already."""
    torch.set_num_threads(1)
    options = {"pairs": "EUR/USD", "models": "chronos", "in_process": True, "progress": False}
    with tempfile.TemporaryDirectory() as scratch:
        run_sweep(Path(scratch, "warm"), windows=1, **options)
        started = time.perf_counter()
        run = run_sweep(Path(scratch, "run"), windows=_WINDOWS, **options)
        ours, cutoffs = time.perf_counter() - started, run.metrics()["cutoff"].unique()
    pipeline = BaseChronosPipeline.from_pretrained(find_weights("amazon/chronos-2").folder)
    series = builtin_series()["EUR/USD"]
    known = [torch.tensor(series.loc[:day].to_numpy()[-_CONTEXT:]) for day in cutoffs]
    pipeline.predict(known[:1], prediction_length=_HORIZON)
    started = time.perf_counter()
    for values in known:
        pipeline.predict([values], prediction_length=_HORIZON)
    theirs = time.perf_counter() - started
    row = [f"{theirs / _WINDOWS:.3f}", f"{ours / _WINDOWS:.3f}", f"{ours / theirs:.2f}"]
    show("Seconds for each forecast", ["A plain loop", "A whole sweep", "Ratio"], [row])
