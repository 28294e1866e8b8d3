"""Standard test functions, which are more like a user's own model than RegPred's objective is."""

import time
from collections.abc import Sequence

import numpy as np

from regpred_dist.search.ranges import Steps
from regpred_dist.search.space import Space
from regpred_dist.settings.bounds import Bound

from .peers import QUICK, SLOW
from .quality import SEEDS, Row, run_all, show_means

_AFTER = (40, 80)
_HARTMANN_WEIGHTS = np.array([1, 1.2, 3, 3.2])
_HARTMANN_SCALES = np.array(
    [
        [10, 3, 17, 3.5, 1.7, 8],
        [0.05, 10, 17, 0.1, 8, 14],
        [3, 3.5, 1.7, 10, 17, 8],
        [17, 8, 0.05, 10, 0.1, 14],
    ]
)
_HARTMANN_CENTRES = 1e-4 * np.array(
    [
        [1312, 1696, 5569, 124, 8283, 5886],
        [2329, 4135, 8307, 3736, 1004, 9991],
        [2348, 1451, 3522, 2883, 3047, 6650],
        [4047, 8828, 8732, 5743, 1091, 381],
    ]
)


def _branin(x: np.ndarray) -> float:
    valley = x[1] - 5.1 * x[0] ** 2 / (4 * np.pi**2) + 5 * x[0] / np.pi - 6
    return valley**2 + 10 * (1 - 1 / (8 * np.pi)) * np.cos(x[0]) + 10 - 0.397887


def _hartmann(x: np.ndarray) -> float:
    distances = (_HARTMANN_SCALES * (x - _HARTMANN_CENTRES) ** 2).sum(axis=1)
    return 3.32237 - _HARTMANN_WEIGHTS @ np.exp(-distances)


def _ackley(x: np.ndarray) -> float:
    return (
        20
        + np.e
        - 20 * np.exp(-0.2 * np.sqrt(np.mean(x**2)))
        - np.exp(np.mean(np.cos(2 * np.pi * x)))
    )


#: Each has its minimum at zero, and away from the middle of its box.
_FUNCTIONS = {
    "Branin": (_branin, [Bound(low=-5, high=10), Bound(low=0, high=15)]),
    "Hartmann-6": (_hartmann, [Bound(low=0, high=1)] * 6),
    "Ackley, three integers and two floats": (
        _ackley,
        [Steps(-4, 12, 1)] * 3 + [Bound(low=-1, high=2)] * 2,
    ),
}


def _search(job: tuple[str, str, int]) -> Row:
    name, problem, seed = job
    function, ranges = _FUNCTIONS[problem]
    space, search = Space({f"x{i}": each for i, each in enumerate(ranges)}), (QUICK | SLOW)[name]

    def loss(numbers: dict[str, float]) -> float:
        return float(function(np.array(list(numbers.values()), float)))

    search(loss, space, 12, seed, "")  # imports, and loads compiled code
    started = time.process_time()
    losses = search(loss, space, max(_AFTER), seed, "")
    row = {"searcher": name, "problem": problem, "seconds": time.process_time() - started}
    return row | {n: losses[:n].min() for n in _AFTER}


def main(names: Sequence[str] = (*QUICK, *SLOW), seeds: Sequence[int] = SEEDS) -> None:
    """Print one table for each function."""
    jobs = [(name, problem, seed) for name in names for problem in _FUNCTIONS for seed in seeds]
    for problem, frame in run_all(_search, jobs).groupby("problem", sort=False):
        show_means(f"{problem}: mean distance from the minimum, {len(seeds)} seeds", frame, _AFTER)
