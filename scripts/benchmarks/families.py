"""Conditional spaces: `GPEISearcher` against Optuna's TPE with define-by-run."""

from collections.abc import Callable
from typing import Any

import numpy as np
import optuna
from ray import tune

from regpred_dist import GPEISearcher

from .common import show

PROBLEMS = 60
BUDGETS = (30, 80)
Loss = Callable[[int, list[float], float], float]


def problem(seed: int) -> tuple[list[int], Loss]:
    """Draw three to five families of one to four parameters each, with one parameter in common.

    Each family is a tilted bowl, some with ripples, and has a floor of its own. The lowest is 0.
    """
    rng = np.random.default_rng(seed)
    sizes = rng.integers(1, 5, rng.integers(3, 6)).tolist()
    floors = rng.permutation([0, *rng.uniform(0.05, 0.6, len(sizes) - 1)])
    centres = [rng.uniform(0.05, 0.95, size + 1) for size in sizes]
    tilts = [rng.normal(size=(size + 1, size + 1)) * rng.uniform(0.4, 1.5) for size in sizes]
    ripples = rng.choice([0, 0.05, 0.15], len(sizes))

    def loss(family: int, own: list[float], shared: float) -> float:
        gap = np.append(own, shared) - centres[family]
        bowl = np.mean((tilts[family] @ gap) ** 2) + 0.3 * gap @ gap
        return float(floors[family] + bowl + ripples[family] * np.mean(1 - np.cos(18 * gap)))

    return sizes, loss


def ours(sizes: list[int], loss: Callable[..., float], seed: int) -> None:
    """Search with `GPEISearcher`."""
    families = [
        {"family": family} | {f"x{at}": tune.uniform(0, 1) for at in range(size)}
        for family, size in enumerate(sizes)
    ]
    space = {"model": tune.choice(families), "shared": tune.uniform(0, 1)}
    searcher = GPEISearcher(space, "f", "min", seed=seed)
    for trial in map(str, range(max(BUDGETS))):
        config = searcher.suggest(trial)
        family, *own = config["model"].values()
        searcher.on_trial_complete(trial, {"f": loss(family, own, config["shared"])})


def tpe(sizes: list[int], loss: Callable[..., float], seed: int) -> None:
    """Search with Optuna's TPE, which is asked only for the chosen family's parameters."""

    def objective(trial: Any) -> float:
        family = trial.suggest_categorical("family", list(range(len(sizes))))
        own = [trial.suggest_float(f"x{family}_{at}", 0, 1) for at in range(sizes[family])]
        return loss(family, own, trial.suggest_float("shared", 0, 1))

    optuna.logging.set_verbosity(optuna.logging.ERROR)
    optuna.create_study(sampler=optuna.samplers.TPESampler(seed=seed)).optimize(
        objective, max(BUDGETS)
    )


def regrets(search: Callable[..., None], seed: int, noise: float) -> list[float]:
    """Return the true loss of the trial that looked best, at each budget."""
    sizes, loss = problem(seed)
    rng, true, seen = np.random.default_rng(seed), [], []

    def observed(*candidate: Any) -> float:
        true.append(loss(*candidate))
        seen.append(true[-1] + noise * rng.normal())
        return seen[-1]

    search(sizes, observed, seed)
    return [true[np.argmin(seen[:budget])] for budget in BUDGETS]


def main() -> None:
    """Print the mean and the median regret over the problems."""
    rows = []
    for noise in (0.0, 0.03):
        for name, search in {"GPEISearcher": ours, "Optuna's TPE": tpe}.items():
            found = np.array([regrets(search, seed, noise) for seed in range(PROBLEMS)])
            figures = [f"{x:.3f}" for x in (*found.mean(axis=0), *np.median(found, axis=0))]
            rows.append([f"{name}, noise {noise:g}", *figures])
    header = ["Searcher", *(f"{what} at {n}" for what in ("Mean", "Median") for n in BUDGETS)]
    show(f"Regret on {PROBLEMS} conditional problems", header, rows)
