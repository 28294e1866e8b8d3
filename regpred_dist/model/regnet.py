"""RegCell and RegNet: online regression of the OU coefficients (the paper's Algorithms 1, 2)."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from .process import OUProcess, as_rows
from .types import Array, Regressor


@dataclass(frozen=True, eq=False)
class Layer:
    """What is tuned in one layer: initial coefficients, learning rates and smoothing weights.

    Args:
        initial: The coefficients at row 0.
        eta_a: The learning rate of A.
        eta_n: That of N.
        eta_sigma: That of Sigma.
        phi: The weight of the newest error in its moving mean.
        rho: Its weight in the moving covariance.

    Examples:
        >>> Layer.from_vector([0, 0, 0.01, 0.1, 0.1, 0.1, 0.5, 0.5]).initial.sigma
        array([[0.01]])
    """

    initial: OUProcess
    eta_a: float
    eta_n: float
    eta_sigma: float
    phi: float
    rho: float

    @classmethod
    def from_vector(cls, vector: ArrayLike) -> Layer:
        """Make a layer from ``[A0, N0, Sigma0, eta_a, eta_n, eta_sigma, phi, rho]``.

        The matrices are given row by row.
        """
        values = np.asarray(vector, dtype=float)
        return cls(OUProcess.from_state(values[:-5]), *values[-5:])


@dataclass(frozen=True, eq=False)
class CellState:
    """The coefficients, with the moving mean and covariance of their errors.

    Args:
        process: The coefficients.
        mean: ``[d]``.
        covariance: ``[d, d]``.

    Examples:
        >>> layer = Layer(OUProcess.wiener(), eta_a=0, eta_n=0.25, eta_sigma=0, phi=0, rho=0)
        >>> CellState.initial(layer).covariance
        array([[0.]])
    """

    process: OUProcess
    mean: Array
    covariance: Array

    @classmethod
    def initial(cls, layer: Layer) -> CellState:
        """Return the state at row 0."""
        d = layer.initial.n.size
        return cls(layer.initial, np.zeros(d), np.zeros((d, d)))


def reg_cell(
    layer: Layer, cell: CellState, previous: Array, current: Array, regressor: Regressor = "current"
) -> CellState:
    """Take one gradient step of a layer's coefficients, on the row `current`.

    The paper's derivation regresses on the `previous` row and its algorithm on the `current` one.

    Args:
        layer: The learning rates and weights.
        cell: The state so far.
        previous: The row before, ``[d]``.
        current: The new row.
        regressor: "current" or "previous".

    Returns:
        The next state.

    Examples:
        >>> layer = Layer(OUProcess.wiener(), eta_a=0, eta_n=0.25, eta_sigma=0, phi=0, rho=0)
        >>> reg_cell(layer, CellState.initial(layer), np.zeros(1), np.ones(1)).process.n
        array([0.5])
    """
    if regressor not in ("previous", "current"):
        raise ValueError(f"The regressor is 'previous' or 'current', not {regressor!r}.")
    a, n, sigma = cell.process.a, cell.process.n, cell.process.sigma
    # Algorithm 1, line by line: the error, then a gradient step on its square for A and for N.
    error = (current - previous) - (a @ previous + n)
    a = a + 2 * layer.eta_a * np.outer(error, current if regressor == "current" else previous)
    n = n + 2 * layer.eta_n * error
    # The error's exponential moving mean and covariance.
    mean = layer.phi * error + (1 - layer.phi) * cell.mean
    centred = error - mean
    covariance = layer.rho * np.outer(centred, centred) + (1 - layer.rho) * cell.covariance
    # A gradient step on the squared distance between Sigma Sigma' and that covariance.
    sigma = sigma - 4 * layer.eta_sigma * (sigma @ sigma.T - covariance) @ sigma
    return CellState(OUProcess(a, n, sigma), mean, covariance)


def reg_net(
    series: ArrayLike, layers: Sequence[Layer], regressor: Regressor = "current"
) -> list[Array]:
    """Return the series followed by each layer's states, all as ``[row, size]``.

    Row t depends on rows 0..t alone. A layer that diverges holds NaN or infinity from there on.

    Args:
        series: ``[row]`` or ``[row, d]``.
        layers: From the lowest up.
        regressor: "current" or "previous".

    Returns:
        One array for the series, and one for each layer.

    Examples:
        >>> layer = Layer(OUProcess.wiener(), eta_a=0, eta_n=0.25, eta_sigma=0, phi=0, rho=0)
        >>> reg_net([0.0, 1.0, 2.0], [layer])[1][:, 1]
        array([0.  , 0.5 , 0.75])
    """
    stack = [as_rows(series)]
    for depth, layer in enumerate(layers, start=1):
        below = stack[-1]
        if layer.initial.n.size != below.shape[1]:
            raise ValueError(
                f"Layer {depth} reads {below.shape[1]} columns, "
                f"but its coefficients are for {layer.initial.n.size}."
            )
        cell = CellState.initial(layer)
        states = [cell.process.state]
        with np.errstate(all="ignore"):
            for t in range(1, len(below)):
                cell = reg_cell(layer, cell, below[t - 1], below[t], regressor)
                states.append(cell.process.state)
        stack.append(np.array(states))
    return stack
