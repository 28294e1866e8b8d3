"""The CuPy simulator against the Numba one."""

from functools import partial

import numpy as np

from regpred_dist.forecasters.regpred.layerwise import tune_series
from regpred_dist.simulators.backends import make_simulator

from .common import LAYER1, LAYER2, Case, case, seconds, show


def _window(one: Case, backend: str) -> np.ndarray:
    context = one.context(simulator=partial(make_simulator, backend))
    return tune_series(one.sample, one.rates, context).trials[-1].losses


def main() -> None:
    """Print times and ratios, and whether the two gave the same bits."""
    one, jobs = case(), {}
    for backend in ("gpu", "cpu"):
        simulator = make_simulator(backend)
        first = simulator.one_layer([one.sample])
        second = simulator.two_layers([one.sample], LAYER1, one.noise)
        jobs[backend] = {
            "Layer 1, one candidate": partial(first, LAYER1[None]),
            "Layer 2, one candidate": partial(second, LAYER2[None]),
            "Layer 2, 17 candidates": partial(second, np.tile(LAYER2, (17, 1))),
            "A whole window": partial(_window, one, backend),
        }
    rows = []
    for name in jobs["cpu"]:
        cpu, gpu = (seconds(jobs[backend][name], 5) for backend in ("cpu", "gpu"))
        same = np.array_equal(jobs["cpu"][name](), jobs["gpu"][name]())
        rows.append(
            [name, f"{cpu * 1e3:.2f} ms", f"{gpu * 1e3:.2f} ms", f"{cpu / gpu:.1f}", str(same)]
        )
    show("One core against the GPU", ["", "CPU", "GPU", "Ratio", "Same bits"], rows)
