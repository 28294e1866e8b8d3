"""One whole window, against the stock tools."""

import time

import numpy as np

from regpred_dist.forecasters.regpred.layerwise import layer_space, tune_series
from regpred_dist.model.types import Array
from regpred_dist.settings.bounds import to_vector

from . import stock
from .common import PAPER, case, seconds, show


def main() -> None:
    """Print the times, and the best losses that they bought."""
    one, evals, xi = case(), PAPER.search.evals, PAPER.search.xi_by_pair["EUR/USD"]
    ours = seconds(lambda: tune_series(one.sample, one.rates, one.context()), 5)
    best = [
        trials.losses.min() for trials in tune_series(one.sample, one.rates, one.context()).trials
    ]

    print("The stock tools take several minutes ...", flush=True)
    started = time.perf_counter()
    spaces = [layer_space(PAPER, layer) for layer in (1, 2)]

    def vector(layer: int, point: Array) -> Array:
        return to_vector(spaces[layer - 1].numbers(point))

    points, first = stock.search(
        lambda p: stock.one_layer_loss(one, vector(1, p)), spaces[0], evals, xi
    )
    frozen = vector(1, points[int(np.argmin(first))])
    _, second = stock.search(
        lambda p: stock.two_layer_loss(one, frozen, vector(2, p)), spaces[1], evals, xi
    )
    theirs = time.perf_counter() - started
    rows = [
        ["Stock tools", f"{theirs:.1f} s", f"{min(first):.4f}", f"{min(second):.4f}"],
        ["regpred-dist", f"{ours:.2f} s", *(f"{loss:.4f}" for loss in best)],
        ["Ratio", f"{theirs / ours:.0f}", "", ""],
    ]
    show("EUR/USD's first window", ["", "Time", "Best loss, layer 1", "Layer 2"], rows)
