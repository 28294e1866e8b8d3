"""What one would write without this project: vectorised NumPy."""

import numpy as np

from regpred_dist.model.types import Array
from regpred_dist.simulators.regression import regress

from .common import Case

_ORIGINS_AT_ONCE = 128  # keeps the arrays in cache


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
