"""Searchers on one space of the unit cube. Each starts at its first point, and gives its losses."""

import warnings
from collections.abc import Callable
from functools import partial

import numpy as np

from regpred_dist.model.types import Array
from regpred_dist.search.loop import run_search
from regpred_dist.search.ranges import Steps
from regpred_dist.search.searchers import make_optimiser
from regpred_dist.search.space import Space

from .common import PAPER

Loss = Callable[[dict[str, float]], float]

OURS, OPTUNA_GP, STOCK = "GP/EI (ours)", "Optuna GPSampler", "bayesian-optimization"
#: The step sizes that CMA-ES is tried with, as shares of the box. Tables show its best.
CMA_STEPS = (0.2, 0.05, 0.01, 0.002)
_WORST = 1e3  # stands in for divergence, where a searcher needs a number


def _own(name: str, loss: Loss, space: Space, evals: int, seed: int, pair: str) -> Array:
    settings = PAPER.search.model_copy(update={"searcher": name, "evals": evals})
    make = partial(make_optimiser, settings, pair, seed, None)
    return run_search(lambda batch: np.array([*map(loss, batch)]), space, make, evals).losses


def _stock(loss: Loss, space: Space, evals: int, seed: int, pair: str) -> Array:
    """On the logarithm of RegPred's loss, which spans too many orders of magnitude for it."""
    if not pair:
        return _own("bayesopt", loss, space, evals, seed, pair)
    return np.exp(
        _own("bayesopt", lambda x: np.log(min(loss(x), _WORST)), space, evals, seed, pair)
    )


def _optuna(kind: str, loss: Loss, space: Space, evals: int, seed: int, pair: str) -> Array:
    import optuna

    def objective(trial: optuna.Trial) -> float:
        numbers = {
            name: (trial.suggest_int if isinstance(each, Steps) else trial.suggest_float)(
                name, each.low, each.high
            )
            for name, each in space.ranges.items()
        }
        losses.append(loss(numbers))
        return (
            float(np.log(min(losses[-1], _WORST))) if pair and kind == "GPSampler" else losses[-1]
        )

    losses: list[float] = []
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    with warnings.catch_warnings(action="ignore"):
        options = {"deterministic_objective": True} if kind == "GPSampler" else {}
        study = optuna.create_study(sampler=getattr(optuna.samplers, kind)(seed=seed, **options))
        study.enqueue_trial(space.numbers(space.first_point()))
        study.optimize(objective, evals)
    return np.array(losses)


def _cma(step: float, loss: Loss, space: Space, evals: int, seed: int, pair: str) -> Array:
    """With points clipped into the box."""
    from cmaes import CMA

    strategy = CMA(space.first_point(), step, seed=seed)
    losses = [loss(space.numbers(space.first_point()))]
    while len(losses) < evals:
        points = [strategy.ask() for _ in range(strategy.population_size)]
        found = [loss(space.numbers(point.clip(0, 1))) for point in points]
        strategy.tell([(point, min(x, 1e30)) for point, x in zip(points, found, strict=True)])
        losses += found
    return np.array(losses[:evals])


QUICK = {
    OURS: partial(_own, "gp-ei"),
    **{f"CMA-ES, step {step}": partial(_cma, step) for step in CMA_STEPS},
    "Optuna TPE": partial(_optuna, "TPESampler"),
    "Random": partial(_own, "random"),
}
SLOW = {OPTUNA_GP: partial(_optuna, "GPSampler"), STOCK: _stock}
