"""Searchers through their public interfaces. Each gives the losses that it met, in order."""

import warnings
from collections.abc import Callable
from functools import partial

from ray import tune

from regpred_dist import GPEISearcher
from regpred_dist.search.ranges import Choice, Range, Steps
from regpred_dist.search.space import Space

Loss = Callable[[dict[str, float]], float]


def _ours(loss: Loss, space: Space, evals: int, seed: int) -> list[float]:
    def domain(each: Range) -> object:
        if isinstance(each, Choice):
            return tune.choice(list(each.options))
        is_whole = isinstance(each, Steps)
        return (
            tune.randint(each.low, each.high + 1) if is_whole else tune.uniform(each.low, each.high)
        )

    searcher = GPEISearcher({n: domain(r) for n, r in space.ranges.items()}, "f", "min", seed=seed)
    losses = []
    for trial in map(str, range(evals)):
        losses.append(loss(searcher.suggest(trial)))
        searcher.on_trial_complete(trial, {"f": losses[-1]})
    return losses


def _optuna(sampler: str, loss: Loss, space: Space, evals: int, seed: int) -> list[float]:
    import optuna

    def value(trial: optuna.Trial, name: str, each: Range) -> float:
        if isinstance(each, Choice):
            return trial.suggest_categorical(name, each.options)
        suggest = trial.suggest_int if isinstance(each, Steps) else trial.suggest_float
        return suggest(name, each.low, each.high)

    optuna.logging.set_verbosity(optuna.logging.ERROR)
    with warnings.catch_warnings(action="ignore"):
        study = optuna.create_study(sampler=getattr(optuna.samplers, sampler)(seed=seed))
        study.optimize(lambda t: loss({n: value(t, n, r) for n, r in space.ranges.items()}), evals)
    return [trial.value for trial in study.trials]


SEARCHERS = {
    "GPEISearcher": _ours,
    "Optuna's GPSampler": partial(_optuna, "GPSampler"),
    "Optuna's TPE": partial(_optuna, "TPESampler"),
    "Random": partial(_optuna, "RandomSampler"),
}
