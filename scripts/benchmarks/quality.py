"""Best loss by number of evaluations, against other searchers on the same objective."""

import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import optuna
import pandas as pd
from cmaes import CMA

from regpred_dist.model.types import Array
from regpred_dist.progress import Meter
from regpred_dist.search.loop import run_search
from regpred_dist.search.searchers import make_searcher
from regpred_dist.search.space import Space
from regpred_dist.settings.bounds import to_vector
from regpred_dist.simulators.cpu import CpuSimulator

from . import stock
from .common import PAPER, case, show

Loss = Callable[[Array], float]

_EVALS, _AFTER = 200, (50, 100, 200)
_WINDOWS = [(pair, index) for pair in PAPER.pairs for index in (0, 30, 60, 90)]
_STOCK_WINDOWS = [("EUR/USD", 30), ("EUR/CNY", 30)]
_OURS, _STOCK = "GP/EI (ours)", "Stock bayesian-optimization"


def _tpe(loss: Loss, space: Space) -> list[float]:
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    study = optuna.create_study(sampler=optuna.samplers.TPESampler(seed=0))
    study.enqueue_trial(dict(zip(space.free, space.neutral(), strict=True)))
    study.optimize(lambda t: loss(np.array([t.suggest_float(n, 0, 1) for n in space.free])), _EVALS)
    return [np.inf if trial.value is None else trial.value for trial in study.trials]


def _cma(loss: Loss, space: Space) -> list[float]:
    """Optuna's default step, a sixth of the box, with points clipped into it."""
    strategy, losses = CMA(space.neutral(), 1 / 6, seed=0), [loss(space.neutral())]
    while len(losses) < _EVALS:
        points = [strategy.ask() for _ in range(strategy.population_size)]
        found = [loss(point.clip(0, 1)) for point in points]
        strategy.tell([(point, min(x, 1e30)) for point, x in zip(points, found, strict=True)])
        losses += found
    return losses[:_EVALS]


def _random(loss: Loss, space: Space) -> list[float]:
    points = np.random.default_rng(0).random((_EVALS - 1, len(space.free)))
    return [loss(point) for point in (space.neutral(), *points)]


def _stock(loss: Loss, space: Space) -> list[float]:
    return stock.search(loss, space, _EVALS, PAPER.search.xi)[1]


def _compare(window: tuple[str, int]) -> list[dict[str, object]]:
    """Everyone tunes layer 2 on the same layer 1: the one that our searcher found."""
    one, simulator, rows = case(*window), CpuSimulator(), []
    peers = {"Optuna TPE": _tpe, "CMA-ES": _cma, "Random": _random}
    peers |= {_STOCK: _stock} if window in _STOCK_WINDOWS else {}
    evaluate = simulator.one_layer(one.objective)
    for layer in (1, 2):
        space = Space(PAPER.bounds(layer))

        def loss(point: Array) -> float:
            return float(evaluate(to_vector(space.values(point))[None])[0])  # noqa: B023

        loss(space.neutral())  # loads the kernels
        for name in (_OURS, *peers):
            started = time.perf_counter()
            if name == _OURS:
                searcher = make_searcher(
                    PAPER.search, window[0], one.seeds.integer(f"search {layer}")
                )
                trials = run_search(evaluate, space, searcher, _EVALS)
            losses = trials.losses if name == _OURS else peers[name](loss, space)
            row = {"window": window, "layer": layer, "searcher": name}
            best = {str(n): min(losses[:n]) for n in _AFTER}
            rows.append(row | best | {"seconds": time.perf_counter() - started})
        if layer == 1:
            frozen = to_vector(space.values(trials.ranked()[0]))
            evaluate = simulator.two_layers(one.objective, frozen, one.noise)
    return rows


def main() -> None:
    """Print one table for each layer."""
    windows, rows = sorted(_WINDOWS, key=lambda window: window not in _STOCK_WINDOWS), []
    with ProcessPoolExecutor(2) as pool, Meter(len(windows), "windows") as meter:
        for found in pool.map(_compare, windows):
            rows += found
            meter.advance()
    for layer, frame in pd.DataFrame(rows).groupby("layer"):
        groups = {
            name: each.set_index("window") for name, each in frame.groupby("searcher", sort=False)
        }
        ours, last = groups[_OURS], str(_EVALS)
        groups["GP/EI (ours), on those windows"] = ours.loc[groups[_STOCK].index]
        body = [
            [
                str(name),
                str(len(each)),
                *(f"{each[str(n)].mean():.4g}" for n in _AFTER),
                f"{np.exp(np.log(each[last] / ours[last]).mean()):.3f}",
                f"{each['seconds'].mean():.1f}",
            ]
            for name, each in groups.items()
        ]
        header = [
            "Searcher",
            "Windows",
            *(f"After {n}" for n in _AFTER),
            "Ratio to ours",
            "Seconds",
        ]
        show(
            f"Layer {layer}: mean best loss; the ratio is a geometric mean, after 200", header, body
        )
