"""What one would write without this project: vectorised NumPy and default bayesian-optimization."""

import warnings
from collections.abc import Callable

import numpy as np
from bayes_opt import BayesianOptimization
from bayes_opt.acquisition import ExpectedImprovement

from regpred_dist.model import Layer, average_loss, reg_net
from regpred_dist.model.types import Array
from regpred_dist.search.space import Space
from regpred_dist.simulators.regression import regress

from .common import Case

_ORIGINS_AT_ONCE = 128  # keeps the arrays in cache
_WORST = 1e3  # stands in for divergence, which the library cannot take


def one_layer_loss(case: Case, vector: Array) -> float:
    """The project's reference model is vectorised over origins already."""
    stack = reg_net(case.rates, [Layer.from_vector(vector)])
    return average_loss(stack, case.sample.origins, case.sample.horizon)


def two_layer_loss(case: Case, layer1: Array, vector: Array) -> float:
    """Vectorised over origins and paths, with batched matrix products and no stored paths.

    The serial regression is lent from the compiled code, so that no Python loop pads the time.
    """
    rates, noise = case.rates, case.noise
    first = regress(rates[:, None], layer1, "current")
    top, origins, total = regress(first, vector, "current"), np.array(case.sample.origins), 0.0
    with np.errstate(all="ignore"):
        for rows in np.array_split(origins, len(origins) // _ORIGINS_AT_ONCE):
            growth = np.eye(3) + top[rows, :9].reshape(-1, 3, 3)
            # N and Sigma act on [1, noise] in one product.
            push = np.concatenate([top[rows, 9:12, None], top[rows, 12:].reshape(-1, 3, 3)], axis=2)
            state = np.repeat(first[rows, :, None], noise.shape[2], axis=2)
            y = np.repeat(rates[rows, None], noise.shape[2], axis=1)
            sums, squares = np.empty((2, len(noise), len(rows)))
            ones = np.ones(noise.shape[2])
            for step, shocks in enumerate(noise):
                y += state[:, 0] * y + state[:, 1] + state[:, 2] * shocks[0]
                state = growth @ state
                state += (push.reshape(-1, 4) @ np.vstack([ones, shocks[1:]])).reshape(state.shape)
                sums[step], squares[step] = y @ ones, np.einsum("op,op->o", y, y)
            mean = sums / len(ones)
            errors = (rates[rows + np.arange(1, len(noise) + 1)[:, None]] - mean) ** 2
            excess = errors - (squares / len(ones) - mean**2)
            total += np.sum(np.sqrt(errors.mean(axis=0)) + np.sqrt((excess**2).mean(axis=0)))
    return total / len(origins) if np.isfinite(total) else np.inf


def search(
    loss: Callable[[Array], float], space: Space, evals: int, xi: float, seed: int = 0
) -> tuple[list[Array], list[float]]:
    """The points, in the unit cube, and their losses. It maximises minus the log of the loss."""
    points: list[Array] = []
    losses: list[float] = []

    def target(**units: float) -> float:
        points.append(np.array([units[name] for name in space.free]))
        losses.append(loss(points[-1]))
        return -float(np.log(min(losses[-1], _WORST)))

    optimizer = BayesianOptimization(
        target,
        dict.fromkeys(space.free, (0, 1)),
        acquisition_function=ExpectedImprovement(xi=xi),
        random_state=seed,
        verbose=0,
        allow_duplicate_points=True,
    )
    optimizer.probe(dict(zip(space.free, space.first_point(), strict=True)))
    with warnings.catch_warnings(action="ignore"):
        optimizer.maximize(init_points=5, n_iter=evals - 6)
    return points, losses
