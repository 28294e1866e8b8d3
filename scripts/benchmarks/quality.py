"""Best loss by number of evaluations on RegPred's objective, against other searchers."""

import os
import time
from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor
from functools import cache
from itertools import cycle

import pandas as pd

from regpred_dist.forecasters.regpred.layerwise import layer_space, tune_series
from regpred_dist.settings.bounds import to_vector
from regpred_dist.simulators.cpu import CpuSimulator
from regpred_dist.support.progress import Meter

from .common import PAPER, case, show
from .peers import OPTUNA_GP, OURS, QUICK, SLOW, Loss

SEEDS = range(int(os.environ.get("BENCH_SEEDS", "5")))
_AFTER = (50, 100, 200)
_WINDOWS = [("EUR/USD", 0), ("EUR/USD", 90), ("EUR/GBP", 45), ("EUR/CNY", 0), ("EUR/CNY", 90)]

Row = dict[str, object]


@cache
def _loss(pair: str, index: int, layer: int) -> Loss:
    """Everyone tunes layer 2 on the same layer 1: the one that a sweep finds."""
    one = case(pair, index)
    evaluate = CpuSimulator().one_layer([one.sample])
    if layer == 2:
        settings = PAPER.model_copy(
            update={"network": PAPER.network.model_copy(update={"layers": 1})}
        )
        frozen = tune_series(one.sample, one.rates, one.context(settings=settings)).first.layers[0]
        evaluate = CpuSimulator().two_layers([one.sample], to_vector(frozen), one.noise)
    return lambda numbers: float(evaluate(to_vector(numbers)[None])[0])


def _search(job: tuple[str, tuple[str, int], int, int]) -> Row:
    name, window, layer, seed = job
    loss, started = _loss(*window, layer), time.process_time()
    losses = (QUICK | SLOW)[name](loss, layer_space(PAPER, layer), max(_AFTER), seed, window[0])
    row = {"searcher": name, "problem": f"Layer {layer}", "case": (window, seed)}
    return row | {n: losses[:n].min() for n in _AFTER} | {"seconds": time.process_time() - started}


def run_all(search: Callable[..., Row], jobs: Sequence[object]) -> pd.DataFrame:
    """On two cores."""
    rows = []
    with ProcessPoolExecutor(2) as pool, Meter(len(jobs), "searches") as meter:
        for row in pool.map(search, jobs):
            rows.append(row)
            meter.advance()
    return pd.DataFrame(rows)


def show_means(title: str, frame: pd.DataFrame, after: Sequence[int]) -> None:
    """One row for each searcher, and for CMA-ES its best step at each number of evaluations."""
    means = frame.groupby("searcher", sort=False)[[*after, "seconds"]].mean()
    if len(steps := means[means.index.str.startswith("CMA")]):
        kept = set(steps[list(after)].idxmin())
        means = means.drop(steps.index.difference(list(kept)))
    rows = [
        [name, *(f"{x:.5g}" for x in row[:-1]), f"{row[-1]:.2f}"]
        for name, *row in means.itertuples()
    ]
    show(title, ["Searcher", *(f"After {n}" for n in after), "CPU seconds"], rows)


def main(names: Sequence[str] = (*QUICK, OPTUNA_GP)) -> None:
    """Print two tables for each layer."""
    every = [(window, seed) for window in _WINDOWS for seed in SEEDS]
    # The GP peer takes minutes for one search, so it gets one window for each seed.
    few = list(zip(cycle(_WINDOWS), SEEDS))
    jobs = [
        (name, window, layer, seed)
        for name in reversed(names)
        for layer in (1, 2)
        for window, seed in (few if name in SLOW else every)
    ]
    for problem, frame in run_all(_search, jobs)[::-1].groupby("problem"):
        title = f"{problem}: mean best loss of {len(_WINDOWS)} windows and {len(SEEDS)} seeds"
        show_means(title, frame[~frame["searcher"].isin(SLOW)], _AFTER)
        if OPTUNA_GP in names:
            both = frame[frame["case"].isin(few) & frame["searcher"].isin([OURS, OPTUNA_GP])]
            show_means(f"{problem}: on {len(few)} of those searches", both, _AFTER)
