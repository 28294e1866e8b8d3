"""RegCell over a whole series, compiled. It is serial in time, so both back ends run it here."""

import numpy as np

from ..model.process import state_size
from ..model.types import Array, Regressor
from .jit import jit


def regress(series: Array, parameters: Array, regressor: Regressor) -> Array:
    """One layer's states, ``[row, size]``, for a ``[row, d]`` series, as `model.reg_net` gives."""
    d = series.shape[1]
    if parameters.shape != (state_size(d) + 5,):
        raise ValueError(f"{parameters.size} parameters do not fit a series of {d} columns.")
    series, parameters = (np.ascontiguousarray(x, dtype=float) for x in (series, parameters))
    return _regress(series, parameters, int(regressor == "previous"), (0,) * d)


@jit
def _regress(series: Array, parameters: Array, lag: int, columns: tuple[int, ...]) -> Array:
    d = len(columns)  # a tuple's length is known when compiling, so the inner loops unroll
    n_at, sigma_at, size = d * d, d * d + d, 2 * d * d + d
    eta_a, eta_n, eta_sigma, phi, rho = parameters[size:]
    states = np.empty((len(series), size))
    states[0] = parameters[:size]
    mean, centred = np.zeros(d), np.zeros(d)
    covariance, excess = np.zeros(d * d), np.zeros(d * d)
    for t in range(1, len(series)):
        for i in range(d):
            expected = states[t - 1, n_at + i]
            for j in range(d):
                expected += states[t - 1, i * d + j] * series[t - 1, j]
            error = (series[t, i] - series[t - 1, i]) - expected
            for j in range(d):
                step = 2 * eta_a * error * series[t - lag, j]
                states[t, i * d + j] = states[t - 1, i * d + j] + step
            states[t, n_at + i] = states[t - 1, n_at + i] + 2 * eta_n * error
            mean[i] = phi * error + (1 - phi) * mean[i]
            centred[i] = error - mean[i]
        for i in range(d):
            for j in range(d):
                at = i * d + j
                covariance[at] = rho * centred[i] * centred[j] + (1 - rho) * covariance[at]
                total = -covariance[at]
                for k in range(d):
                    left, right = sigma_at + i * d + k, sigma_at + j * d + k
                    total += states[t - 1, left] * states[t - 1, right]
                excess[at] = total
        for i in range(d):
            for j in range(d):
                total = 0.0
                for k in range(d):
                    total += excess[i * d + k] * states[t - 1, sigma_at + k * d + j]
                at = sigma_at + i * d + j
                states[t, at] = states[t - 1, at] - 4 * eta_sigma * total
    return states
