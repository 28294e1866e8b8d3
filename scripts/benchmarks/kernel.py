"""One layer-2 evaluation, against NumPy and against the core's multiply-add peak."""

import numpy as np
from numba import njit

from regpred_dist.model.types import Array
from regpred_dist.simulators.cpu import CpuSimulator
from regpred_dist.simulators.lanes import WIDTH, fill, fma, load, store

from .common import LAYER1, LAYER2, case, seconds, show
from .stock import two_layer_loss

#: Multiplications, additions and multiply-adds in the kernel's inner loop, for one pair of paths.
OPERATIONS = 29
_CHAINS, _ROUNDS = 10, 2_000_000


@njit
def _multiply_add(values: Array, rounds: int) -> None:
    """Independent chains in registers: as fast as the core can go."""
    k = fill(values, 0.5)
    a, b, c, d, e = (
        load(values, 0),
        load(values, 1),
        load(values, 2),
        load(values, 3),
        load(values, 4),
    )
    f, g, h, i, j = (
        load(values, 5),
        load(values, 6),
        load(values, 7),
        load(values, 8),
        load(values, 9),
    )
    for _ in range(rounds):
        a, b, c, d, e = fma(a, k, k), fma(b, k, k), fma(c, k, k), fma(d, k, k), fma(e, k, k)
        f, g, h, i, j = fma(f, k, k), fma(g, k, k), fma(h, k, k), fma(i, k, k), fma(j, k, k)
    store(values, 0, a + b + c + d + e + f + g + h + i + j)


def main() -> None:
    """Print the times and ratios."""
    one = case()
    evaluate = CpuSimulator().two_layers([one.sample], LAYER1, one.noise)
    np.testing.assert_allclose(evaluate(LAYER2[None]), two_layer_loss(one, LAYER1, LAYER2), 1e-3)
    ours = seconds(lambda: evaluate(LAYER2[None]), 99)
    numpy = seconds(lambda: two_layer_loss(one, LAYER1, LAYER2))
    values = np.random.default_rng(0).random(_CHAINS * WIDTH, np.float32)
    peak = _CHAINS * WIDTH * _ROUNDS / seconds(lambda: _multiply_add(values, _ROUNDS), 29)
    steps, _, paths = one.noise.shape
    work = OPERATIONS * len(one.sample.origins) * steps * paths / 2
    rows = [
        ["NumPy, float64", f"{numpy * 1e3:.1f} ms"],
        ["Numba, float32", f"{ours * 1e3:.2f} ms"],
        ["Ratio", f"{numpy / ours:.1f}"],
        ["Peak, float32 multiply-adds", f"{peak / 1e9:.1f} G/s"],
        ["Share of the peak", f"{work / ours / peak:.0%}"],
    ]
    show("One layer-2 evaluation", ["", "Measured"], rows)
