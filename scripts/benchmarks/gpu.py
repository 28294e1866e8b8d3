"""The whole picture of a GPU: its kernel, the host's time, each preset, and the paper's study."""

import os
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from regpred_dist import load_settings, run_sweep
from regpred_dist.forecasters.regpred.objective import is_worth_a_gpu
from regpred_dist.pipeline.scheduling.lanes import ACTORS_PER_GPU
from regpred_dist.simulators.backends import gpu_problem

from . import host
from .common import RELEASED, ROOT, released, show

#: The windows of EUR/USD that each preset is timed on.
_WINDOWS = {"paper": 7, "quick": 13, "calibrated": 13, "robust": 40}
#: Runs the paper's study on Ray. It prints the seconds from the first task's start to the last
#: one's end, which leaves out Ray's start and the report, and the seconds of the whole call.
_STUDY = """
import json, sys, time
from regpred_dist import run_sweep
from regpred_dist.pipeline.scheduling.backlog import Backlog

spans, finish = [], Backlog.finish

def noted(backlog, task, done):
    spans.append((time.monotonic() - done.seconds, time.monotonic()))
    return finish(backlog, task, done)

Backlog.finish, started = noted, time.monotonic()
options = {"backend": sys.argv[2], "workers": int(sys.argv[3]), "dashboard": False}
run_sweep(sys.argv[1], preset="paper", progress=False, **options)
print(json.dumps([spans[-1][1] - min(spans)[0], time.monotonic() - started]))
"""


class _Study(NamedTuple):
    """The paper's study on Ray: its seconds without and with Ray's start, and all its losses."""

    working: float
    whole: float
    losses: pd.DataFrame


def _study(tree: Path, backend: str, workers: int) -> _Study:
    with tempfile.TemporaryDirectory() as out:
        working, whole = host.run_in(tree, _STUDY, out, backend, workers)
        trials = pd.read_parquet(Path(out, "trials.parquet"))
    losses = trials[["unique_id", "cutoff", "layer", "loss"]]
    return _Study(working, whole, losses.sort_values(list(losses), ignore_index=True))


def _studies() -> None:
    cores = os.cpu_count() or 1
    before, on_cpu = (_study(tree, "cpu", cores) for tree in (released(), ROOT))
    studies = {f"{cores} cores, at {RELEASED}": before, f"{cores} cores": on_cpu}
    for actors in sorted({min(count, cores) for count in (1, 4, 8, ACTORS_PER_GPU)}):
        studies[f"The GPU, with {actors} actor{'s' * (actors > 1)}"] = _study(ROOT, "gpu", actors)
    rows = [
        [
            name,
            f"{each.working:.1f}",
            f"{each.working / on_cpu.working:.2f}",
            f"{each.whole:.1f}",
            "yes" if each.losses.equals(on_cpu.losses) else "no",
        ]
        for name, each in studies.items()
    ]
    header = ["", "Seconds of work", "Ratio", "With Ray's start and the report", "Same bits"]
    show("The paper's study", header, rows)

    old, new = (x.losses.groupby(["unique_id", "cutoff", "layer"]).min() for x in (before, on_cpu))
    logs = np.log(new["loss"] / old["loss"]).groupby("layer")
    rows = [[str(layer), f"{np.exp(each.mean()):.4f}", f"{each.sem():.4f}"] for layer, each in logs]
    header = ["Layer", "Geometric mean", "Standard error"]
    show(f"A window's best validation loss, over that at {RELEASED}", header, rows)


def _sweep(preset: str, backend: str, windows: int) -> tuple[float, pd.DataFrame]:
    """Return the seconds and the forecasts of a sweep in this process."""
    options = {"pairs": "EUR/USD", "in_process": True, "progress": False}
    with tempfile.TemporaryDirectory() as out:
        started = time.perf_counter()
        run = run_sweep(out, preset=preset, windows=windows, backend=backend, **options)
        return time.perf_counter() - started, run.forecasts()


def _presets() -> None:
    rows = []
    for preset, windows in _WINDOWS.items():
        for backend in ("cpu", "gpu"):
            _sweep(preset, backend, 1)  # which may compile
        (on_cpu, expected), (on_gpu, found) = (_sweep(preset, x, windows) for x in ("cpu", "gpu"))
        times = [f"{on_cpu:.2f}", f"{on_gpu:.2f}", f"{on_gpu / on_cpu:.2f}"]
        choice = "GPU" if is_worth_a_gpu(load_settings(preset)) else "CPU"
        rows.append(
            [preset, str(windows), *times, choice, "yes" if found.equals(expected) else "no"]
        )
    header = ["Preset", "Windows", "One core", "With the GPU", "Ratio", "auto takes", "Same bits"]
    show("Seconds of a sweep in one process, with CUDA started", header, rows)


def main() -> None:
    """Print the times and ratios, or say why there is no GPU to measure."""
    if problem := gpu_problem():
        print(f"Skipped, since there is no usable GPU: {problem}.")
        return
    from . import cuda_kernel

    cuda_kernel.main()
    _presets()
    host.main()
    _studies()
