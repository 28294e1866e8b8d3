"""Losses of a forecast's mean and variance. Arguments are ``[..., step, d]``."""

from collections.abc import Sequence

import numpy as np
from scipy.special import erf, expit

from .prednet import exact_moments, pred_net
from .quantiles import unit_quantiles
from .types import Array, Loss

_ORIGINS_AT_ONCE = 64  # bounds the memory that the paths take
#: Evenly spaced in log odds, from 0.06% to 99.94%, which weighs each by ``1 / (p (1 - p))``.
_TAIL_PROBABILITIES = expit(np.linspace(-7.5, 7.5, 151))


def _rms(values: Array) -> Array:
    return np.asarray(np.sqrt(np.mean(values**2, axis=(-2, -1))))


def mean_loss(actual: Array, mean: Array) -> Array:
    """Return the paper's loss of the mean, ``rms(y - E)``.

    Args:
        actual: The real values, y.
        mean: The forecast's mean, E.

    Returns:
        One loss for each leading index.

    Examples:
        >>> float(mean_loss(np.array([[3.0]]), np.array([[1.0]])))
        2.0
    """
    return _rms(actual - mean)


def variance_loss(actual: Array, mean: Array, variance: Array) -> Array:
    """Return the paper's loss of the variance, ``rms((y - E)² - V)``.

    Args:
        actual: The real values, y.
        mean: The forecast's mean, E.
        variance: Its variance, V.

    Returns:
        One loss for each leading index.

    Examples:
        >>> float(variance_loss(np.array([[3.0]]), np.array([[1.0]]), np.array([[1.0]])))
        3.0
    """
    return _rms((actual - mean) ** 2 - variance)


def crps_loss(actual: Array, mean: Array, variance: Array) -> Array:
    """Return the mean CRPS of the normal distribution with these moments.

    Args:
        actual: The real values, y.
        mean: The forecast's mean, E.
        variance: Its variance, V.

    Returns:
        One loss for each leading index.

    Examples:
        >>> round(float(crps_loss(np.zeros((1, 1)), np.zeros((1, 1)), np.ones((1, 1)))), 4)
        0.2337
    """
    sd = np.sqrt(variance + 1e-300)  # a point forecast then scores its absolute error
    error = actual - mean
    z = np.clip(error / sd, -40, 40)
    spread = np.sqrt(2 / np.pi) * np.exp(-z * z / 2) - 1 / np.sqrt(np.pi)
    return np.asarray(np.mean(error * erf(z / np.sqrt(2)) + sd * spread, axis=(-2, -1)))


def tail_score(error: Array, sd: Array, tails: float) -> Array:
    """Return a CRPS that stresses the tails: twice the mean pinball loss of many quantiles."""
    p = _TAIL_PROBABILITIES
    excess = error[..., None] - sd[..., None] * unit_quantiles(p, tails)
    return np.asarray(2 * np.mean(excess * (p - (excess < 0)), axis=-1))


def average_loss(
    stack: Sequence[Array],
    origins: Sequence[int],
    horizon: int,
    noise: Array | None = None,
    loss: Loss = "paper",
    tails: float = np.inf,
    eta_n: float = 0.0,
) -> float:
    """Return the loss averaged over `origins`, or infinity where the model diverges.

    Args:
        stack: What `reg_net` returns.
        origins: The rows to forecast from.
        horizon: Steps ahead.
        noise: From `antithetic_noise`. Without it the moments are exact, which takes one layer.
        loss: "paper", which is `mean_loss` plus `variance_loss`; "crps"; or "tails".
        tails: The degrees of freedom of the distribution that "tails" scores.
        eta_n: The rate at which layer 1's N goes on learning, as in `pred_net`.

    Returns:
        The mean loss.

    Examples:
        >>> series, states = np.array([[0.0], [1.0]]), np.array([[0.0, 1.0, 0.5]] * 2)
        >>> average_loss([series, states], origins=[0], horizon=1)
        0.25
    """
    series, rows = stack[0], np.asarray(origins)
    if rows.size == 0 or rows.min() < 0 or rows.max() + horizon >= len(series):
        raise ValueError(f"Origins must lie in 0..{len(series) - horizon - 1} for this horizon.")
    if noise is None and len(stack) != 2:
        raise ValueError("Moments are exact for one layer only: pass noise.")
    total = 0.0
    with np.errstate(all="ignore"):
        for first in range(0, rows.size, _ORIGINS_AT_ONCE):
            batch = rows[first : first + _ORIGINS_AT_ONCE]
            if noise is None:
                mean, variance = exact_moments(series[batch], stack[1][batch], horizon, eta_n)
            else:
                paths = pred_net([z[batch] for z in stack], noise[:horizon], eta_n)
                mean, variance = paths.mean(axis=-1), paths.var(axis=-1)
            actual = series[batch[:, None] + np.arange(1, horizon + 1)]
            if loss == "crps":
                total += crps_loss(actual, mean, variance).sum()
            elif loss == "tails":
                total += tail_score(actual - mean, np.sqrt(variance), tails).mean((-2, -1)).sum()
            else:
                total += (mean_loss(actual, mean) + variance_loss(actual, mean, variance)).sum()
    return float(total / rows.size) if np.isfinite(total) else np.inf
