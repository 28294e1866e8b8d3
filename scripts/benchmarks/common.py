"""The paper's windows and objectives, and timing."""

import timeit
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np

from regpred_dist import load_settings
from regpred_dist.data.reader import load_rates
from regpred_dist.data.windows import Window, cut_windows
from regpred_dist.model import antithetic_noise
from regpred_dist.model.types import Array
from regpred_dist.reporting.formats import as_text
from regpred_dist.reporting.tables import Table
from regpred_dist.seeds import Seeds
from regpred_dist.simulators.interface import Objective

PAPER = load_settings("paper")
#: Parameters that do not diverge on EUR/USD, so that no kernel can stop early.
LAYER1 = np.array([-0.02, 0.021, 0.006, 0.002, 0.004, 0.2, 0.3, 0.4])
LAYER2 = np.array(
    [
        *(-0.02 * np.eye(3)).ravel(),
        -4e-4,
        4e-4,
        1e-4,
        *(2e-5 * np.eye(3)).ravel(),
        *[0.01] * 3,
        0.5,
        0.5,
    ]
)


@dataclass(frozen=True, eq=False)
class Case:
    """One window of the paper preset."""

    rates: Array
    seeds: Seeds
    objective: Objective
    noise: Array


@cache
def _windows(pair: str) -> list[Window]:
    return cut_windows(pair, load_rates(None, [pair]).series[pair], PAPER.windows)


def case(pair: str = "EUR/USD", index: int = 0) -> Case:
    """From the built-in rates."""
    window, goal = _windows(pair)[index], PAPER.objective
    rates, seeds = window.known.to_numpy(), Seeds(0, pair, window.cutoff)
    objective = Objective(rates, range(goal.burn_in, len(rates) - goal.horizon), goal.horizon)
    noise = antithetic_noise(seeds.generator("noise 2"), goal.horizon, 4, goal.paths)
    return Case(rates, seeds, objective, noise)


def seconds(function: Callable[[], object], repeat: int = 9) -> float:
    """The median time, after a first call that may compile."""
    function()
    return float(np.median(timeit.repeat(function, number=1, repeat=repeat)))


def show(title: str, header: list[str], rows: list[list[str]]) -> None:
    """Print a table."""
    print(as_text(Table(title, header, rows)), end="\n\n", flush=True)
