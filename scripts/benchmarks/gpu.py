"""The CuPy simulator against the Numba one."""

from functools import partial

import numpy as np

from regpred_dist.forecasters.regpred.layerwise import LayerwiseSearch
from regpred_dist.simulators.backends import make_simulator

from .common import LAYER1, LAYER2, PAPER, case, seconds, show


def main() -> None:
    """Print times and ratios, and whether the two gave the same bits."""
    one, jobs = case(), {}
    for backend in ("gpu", "cpu"):
        simulator = make_simulator(backend)
        first = simulator.one_layer(one.objective)
        second = simulator.two_layers(one.objective, LAYER1, one.noise)
        search = LayerwiseSearch(one.rates, PAPER, one.seeds, simulator)
        jobs[backend] = {
            "Layer 1, one candidate": partial(first, LAYER1[None]),
            "Layer 2, one candidate": partial(second, LAYER2[None]),
            "Layer 2, 17 candidates": partial(second, np.tile(LAYER2, (17, 1))),
            "A whole window": lambda search=search: search.run().trials[-1].losses,
        }
    rows = []
    for name in jobs["cpu"]:
        cpu, gpu = (seconds(jobs[backend][name], 5) for backend in ("cpu", "gpu"))
        same = np.array_equal(jobs["cpu"][name](), jobs["gpu"][name]())
        rows.append(
            [name, f"{cpu * 1e3:.2f} ms", f"{gpu * 1e3:.2f} ms", f"{cpu / gpu:.1f}", str(same)]
        )
    show("One core against the GPU", ["", "CPU", "GPU", "Ratio", "Same bits"], rows)
