"""Searchers on standard test functions, and on noisy problems with small discrete spaces."""

import os
import time
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pandas as pd

from regpred_dist.search.ranges import Steps
from regpred_dist.search.space import Space
from regpred_dist.settings.bounds import Bound
from regpred_dist.support.progress import Meter

from .common import show
from .peers import SEARCHERS
from .tables import PROBLEMS

_EVALS, _SEEDS = 30, int(os.environ.get("BENCH_SEEDS", "8"))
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
    "Ackley, with integers": (
        _ackley,
        [Steps(-4, 12, 1)] * 3 + [Bound(low=-1, high=2)] * 2,
    ),
}


def _search(job: tuple[str, str, int]) -> tuple[float, float]:
    """The lowest loss, and the CPU seconds."""
    name, problem, seed = job
    if problem in PROBLEMS:
        space, loss = PROBLEMS[problem](seed)
    else:
        function, ranges = _FUNCTIONS[problem]
        space = Space({f"x{i}": each for i, each in enumerate(ranges)})

        def loss(numbers: dict[str, float]) -> float:
            return float(function(np.array(list(numbers.values()), float)))

    started = time.process_time()
    return min(SEARCHERS[name](loss, space, _EVALS, seed)), time.process_time() - started


def main() -> None:
    """Print geometric means over the seeds, and the median time of a search."""
    problems, found = [*_FUNCTIONS, *PROBLEMS], []
    jobs = pd.MultiIndex.from_product([SEARCHERS, problems, range(_SEEDS)])
    with ProcessPoolExecutor(2) as pool, Meter(len(jobs), "searches") as meter:
        for outcome in pool.map(_search, jobs):
            found.append(outcome)
            meter.advance()
    frame = pd.DataFrame(found, jobs, ["loss", "seconds"])
    means = np.exp(np.log(frame["loss"]).groupby(level=[0, 1]).mean())
    rows = [
        [problem, *(f"{means[name, problem]:.3g}" for name in SEARCHERS)] for problem in problems
    ]
    rows.append(["CPU seconds", *(f"{frame['seconds'][name].median():.2f}" for name in SEARCHERS)])
    show(f"The lowest loss in {_EVALS} evaluations, {_SEEDS} seeds", ["Problem", *SEARCHERS], rows)
