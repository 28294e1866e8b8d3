"""The generalised Ornstein-Uhlenbeck process: simulation and offline least squares."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from .types import Array

#: Noise factors of a two-layer network on one rate: the rate's own, and those of A, N and Sigma.
TWO_LAYER_FACTORS = 4


def state_size(d: int) -> int:
    """Return the length of ``[A, N, Sigma]`` for a d-dimensional series."""
    return 2 * d * d + d


def as_rows(series: ArrayLike) -> Array:
    """Reshape a series to ``[row, d]``. A flat series has d = 1."""
    rows = np.asarray(series, dtype=float)
    return rows[:, None] if rows.ndim == 1 else rows


@dataclass(frozen=True, eq=False)
class OUProcess:
    """An Ornstein-Uhlenbeck process, ``dZ = A Z + N + Sigma dW``, in steps of one row.

    Args:
        a: A, ``[d, d]``.
        n: N, ``[d]``.
        sigma: Sigma, ``[d, d]``.

    Examples:
        >>> OUProcess.mean_reverting(speed=0.5, level=2, sigma=0.1).state
        array([-0.5,  1. ,  0.1])
    """

    a: Array
    n: Array
    sigma: Array

    def __post_init__(self) -> None:
        d = self.n.size
        if (self.a.shape, self.n.shape, self.sigma.shape) != ((d, d), (d,), (d, d)):
            raise ValueError(
                "A, N and Sigma must have shapes (d, d), (d,) and (d, d), not "
                f"{self.a.shape}, {self.n.shape} and {self.sigma.shape}."
            )

    @classmethod
    def wiener(cls, d: int = 1) -> OUProcess:
        """Make a Wiener process, ``dZ = dW``."""
        return cls.brownian(np.zeros(d), np.eye(d))

    @classmethod
    def brownian(cls, drift: ArrayLike, sigma: ArrayLike) -> OUProcess:
        """Make a Brownian motion, ``dZ = drift + Sigma dW``."""
        n = np.array(drift, dtype=float, ndmin=1)
        return cls(np.zeros((n.size, n.size)), n, np.array(sigma, dtype=float, ndmin=2))

    @classmethod
    def mean_reverting(cls, speed: ArrayLike, level: ArrayLike, sigma: ArrayLike) -> OUProcess:
        """Make a process that reverts to a level, ``dZ = speed (level - Z) + Sigma dW``."""
        pull = np.array(speed, dtype=float, ndmin=2)
        n = pull @ np.array(level, dtype=float, ndmin=1)
        return cls(-pull, n, np.array(sigma, dtype=float, ndmin=2))

    @classmethod
    def from_state(cls, state: ArrayLike) -> OUProcess:
        """Make a process from ``[A by rows, N, Sigma by rows]``, as `state` gives it."""
        flat = np.asarray(state, dtype=float)
        d = round((np.sqrt(1 + 8 * flat.size) - 1) / 4)
        if d < 1 or flat.shape != (state_size(d),):
            raise ValueError(f"A state has 2d² + d entries (3, 10, 21, ...), not {flat.size}.")
        a, n, sigma = np.split(flat, [d * d, d * d + d])
        return cls(a.reshape(d, d), n, sigma.reshape(d, d))

    @property
    def state(self) -> Array:
        """The coefficients as one vector, ``[A by rows, N, Sigma by rows]``."""
        return np.concatenate([self.a.ravel(), self.n, self.sigma.ravel()])

    def simulate(self, start: ArrayLike, steps: int, paths: int, rng: np.random.Generator) -> Array:
        """Simulate paths, as ``[path, row, d]``. Row 0 is `start`."""
        z = np.empty((paths, steps + 1, self.n.size))
        z[:, 0] = start
        shocks = rng.standard_normal((steps, paths, self.n.size)) @ self.sigma.T
        for t in range(steps):
            z[:, t + 1] = z[:, t] + z[:, t] @ self.a.T + self.n + shocks[t]
        return z


def fit_least_squares(series: ArrayLike) -> OUProcess:
    """Regress increments on ``[1, Z]``. Sigma is the Cholesky factor of the residual covariance.

    Args:
        series: ``[row]`` or ``[row, d]``.

    Returns:
        The fitted process.

    Examples:
        >>> process = OUProcess.mean_reverting(speed=0.5, level=2, sigma=0.1)
        >>> series = process.simulate([2], 5000, 1, np.random.default_rng(0))[0]
        >>> fit_least_squares(series).state.round(1)
        array([-0.5,  1. ,  0.1])
    """
    z = as_rows(series)
    rows, d = z.shape
    if rows < 2 * d + 2 or not np.isfinite(z).all():
        raise ValueError(f"Least squares needs at least {2 * d + 2} rows, all finite.")
    design = np.column_stack([np.ones(rows - 1), z[:-1]])
    moves = np.diff(z, axis=0)
    beta, _, rank, _ = np.linalg.lstsq(design, moves, rcond=None)
    residuals = moves - design @ beta
    covariance = residuals.T @ residuals / (rows - d - 2)
    if rank <= d or np.linalg.matrix_rank(covariance) < d:
        raise ValueError("A column is constant or follows from the others: drop it.")
    return OUProcess(beta[1:].T, beta[0], np.linalg.cholesky(covariance))
