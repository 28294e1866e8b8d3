"""The CuPy simulator beside Numba on one core: single evaluations, and whole windows."""

import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from regpred_dist import run_sweep
from regpred_dist.simulators.backends import gpu_problem, make_simulator

from .common import LAYER1, LAYER2, case, seconds, show

_BACKENDS = ("cpu", "gpu")
_BATCH = 16


def _row(work: str, on_cpu: float, on_gpu: float, is_same: bool) -> list[str]:
    times = [f"{1000 * each:.2f}" for each in (on_cpu, on_gpu)]
    return [work, *times, f"{on_cpu / on_gpu:.1f}", "yes" if is_same else "no"]


def _evaluations(work: str, count: int) -> list[str]:
    """Time layer 2's objective on a batch of `count` candidates."""
    one, candidates = case(), np.tile(LAYER2, (count, 1))
    evaluators = [make_simulator(x).two_layers([one.sample], LAYER1, one.noise) for x in _BACKENDS]
    on_cpu, on_gpu = (seconds(partial(evaluate, candidates), 99) for evaluate in evaluators)
    is_same = np.array_equal(*(evaluate(candidates) for evaluate in evaluators))
    return _row(work, on_cpu, on_gpu, is_same)


def _search_seconds(out: Path) -> float:
    return float(pd.read_parquet(out / "searches", columns=["seconds"])["seconds"].median())


def _searches(work: str, preset: str, windows: int, scratch: Path) -> list[str]:
    """Time the searches of a sweep of EUR/USD, and compare the forecasts that come of them."""
    options = {"preset": preset, "pairs": "EUR/USD", "in_process": True, "progress": False}
    folders = [scratch / f"{preset}-{backend}" for backend in _BACKENDS]
    runs = [
        run_sweep(out, windows=windows, backend=backend, **options)
        for out, backend in zip(folders, _BACKENDS, strict=True)
    ]
    on_cpu, on_gpu = map(_search_seconds, folders)
    return _row(work, on_cpu, on_gpu, runs[0].forecasts().equals(runs[1].forecasts()))


def main() -> None:
    """Print the times and ratios, or say why there is no GPU to measure."""
    if problem := gpu_problem():
        print(f"Skipped, since there is no usable GPU: {problem}.")
        return
    with tempfile.TemporaryDirectory() as scratch:
        rows = [
            _evaluations("One evaluation of layer 2, under paper", 1),
            _evaluations(f"{_BATCH} such evaluations in one launch", _BATCH),
            _searches("A window's search, under paper", "paper", 9, Path(scratch)),
            _searches("A year's search on the pool, under robust", "robust", 60, Path(scratch)),
        ]
    show("Milliseconds", ["", "One core", "GPU", "Times as fast", "Same bits"], rows)
