"""How often two equally good models are told apart, when volatility changes slowly.

Usage: .venv/bin/python scripts/studies/equal_models.py [STUDIES]

The moves are GARCH(0.05, 0.94). One model's bands are always too narrow and the other's too wide,
by just so much that their expected scores are equal. So each leads for months at a time.
"""

import sys
from functools import partial

import numpy as np
from numba import njit
from scipy.optimize import brentq
from scipy.special import ndtr, ndtri

from regpred_dist.scoring.comparison import compare
from regpred_dist.scoring.significance import Spacing

SHAPES = [(20, 30, 95), (5, 5, 500), (1, 1, 1000), (1, 1, 2850)]  # horizon, step, windows
_YEAR, _NARROW = 252, 0.8


@njit
def garch_walk(shocks: np.ndarray) -> np.ndarray:
    """Return a walk whose moves have a variance of 1 in the long run."""
    moves, variance = np.empty(len(shocks)), 1.0
    for day, shock in enumerate(shocks):
        moves[day] = shock * np.sqrt(variance)
        variance = 0.01 + 0.05 * moves[day] ** 2 + 0.94 * variance
    return moves[500:].cumsum()


def moves_ahead(rng: np.random.Generator, horizon: int, step: int, windows: int) -> np.ndarray:
    """Simulate ``[window, day]`` moves since each cutoff."""
    walk = garch_walk(rng.standard_normal(501 + windows * step + horizon))
    cutoffs = np.arange(windows)[:, None] * step
    return walk[cutoffs + np.arange(1, horizon + 1)] - walk[cutoffs]


def losses(score: str, moves: np.ndarray, width: float) -> np.ndarray:
    """Score normal bands of a fixed width on each window, in closed form."""
    sd = width * np.sqrt(np.arange(1, moves.shape[1] + 1))
    if score == "pinball:0.025":
        errors = moves - ndtri(0.025) * sd
        return (errors * (0.025 - (errors < 0))).mean(axis=1)
    z = moves / sd
    crps = z * (2 * ndtr(z) - 1) + np.sqrt(2 / np.pi) * np.exp(-z * z / 2) - 1 / np.sqrt(np.pi)
    return (sd * crps).mean(axis=1)


def is_told(own: np.ndarray, theirs: np.ndarray, horizon: int, step: int) -> bool:
    """Say whether the leaderboard's test tells two models apart."""
    windows = np.arange(len(own))
    return compare(own, theirs, 0 * windows, windows, Spacing.of(horizon, step, _YEAR)).p < 0.05


def main(studies: int) -> None:
    """Print the shares of studies."""
    rng = np.random.default_rng(0)
    for score in ("crps", "pinball:0.025"):
        for horizon, step, windows in SHAPES:
            every = partial(losses, score, moves_ahead(rng, horizon, horizon, 2_000_000 // horizon))
            goal = every(_NARROW).mean()
            wide = brentq(lambda width, f=every, x=goal: f(width).mean() - x, 0.99, 3, xtol=1e-4)
            drawn = (moves_ahead(rng, horizon, step, windows) for _ in range(studies))
            told = [
                is_told(losses(score, x, _NARROW), losses(score, x, wide), horizon, step)
                for x in drawn
            ]
            print(
                f"{score}, horizon {horizon}, step {step}, {windows} windows: {np.mean(told):.1%}"
            )
    for horizon, step, windows in [(20, 30, 95), (5, 5, 500), (1, 1, 2500)]:
        noise = rng.standard_normal((studies, windows))
        found = [is_told(20 + x - 3.5 / np.sqrt(windows), 20 + 0 * x, horizon, step) for x in noise]
        print(
            f"A true t of 3.5 on {windows * step:,} days, step {step}: {np.mean(found):.1%} found"
        )


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 2000)
