"""RegCell over whole series, compiled. It is serial in time, so both back ends run it here."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..model.process import state_size
from ..model.types import Array, Regressor
from ..support.jit import jit
from .lanes import local


class Pull(NamedTuple):
    """One series' own values of layer 1's A and of the rate at which its N learns."""

    a: float
    eta_n: float

    @property
    def lasting(self) -> float:
        """The share of a shock that lasts."""
        return 2 * self.eta_n / -self.a

    def applied(self, parameters: Array) -> Array:
        """Return layer 1's parameters with this series' own A and learning rate of N in them."""
        own = np.array(parameters, float)
        own[[0, 4]] = self
        return own


#: Above a layer 1 with a `Pull`, layer 2 reads only Sigma. A and N keep their own dynamic.
SIGMA_ALONE = np.array([0.0, 0.0, 1.0])


class Regression:
    """One layer's states at the `origins` of several ``[row, d]`` series, `width` to a group."""

    def __init__(
        self,
        series: Sequence[Array],
        origins: Sequence[np.ndarray],
        regressor: Regressor,
        width: int,
        pulls: Sequence[Pull | None] = (),
    ) -> None:
        """Prepare the series. `pulls` has each one's own values for layer 1, if it has any."""
        self._pulls = np.array([each or (np.nan, np.nan) for each in pulls or [None] * len(series)])
        read = [each[: rows.max() + 1] for each, rows in zip(series, origins, strict=True)]
        self._rows = np.ascontiguousarray(np.vstack(read), dtype=float)
        self._edges = np.cumsum([0, *map(len, read)])
        kept = np.concatenate([rows + at for rows, at in zip(origins, self._edges, strict=False)])
        self._d, self._lag = self._rows.shape[1], int(regressor == "previous")
        self._shape = (-(-len(kept) // width), state_size(self._d), width)
        group, lane = np.divmod(np.arange(len(kept)), width)
        self._places = np.full(len(self._rows), -1)
        self._places[kept] = group * state_size(self._d) * width + lane

    def __call__(self, candidates: Array) -> Array:
        """Run the regression with each candidate, and return the layer's state at every origin.

        `candidates` is ``[candidate, parameter]``. The result has the origins in groups that a
        kernel steps side by side, one in each lane: ``[candidate, group, state entry, lane]``.
        """
        if candidates.shape[1] != state_size(self._d) + 5:
            raise ValueError(f"{candidates.shape[1]} parameters do not fit {self._d} columns.")
        states = np.empty((len(candidates), *self._shape))
        states[:, -1] = 0
        layout = self._pulls, self._edges, self._places, self._shape[-1], (0,) * self._d
        candidates = np.ascontiguousarray(candidates, float)
        for i in range(len(candidates)):
            _regress(self._rows, candidates[i], self._lag, *layout, states[i].ravel())
        return states


def regress(series: Array, parameters: Array, regressor: Regressor) -> Array:
    """Compute one layer's states ``[row, size]`` from a ``[row, d]`` series, as `reg_net` does."""
    return Regression([series], [np.arange(len(series))], regressor, 1)(parameters[None])[0, ..., 0]


@jit
def _regress(
    series: Array,
    parameters: Array,
    lag: int,
    pulls: Array,
    edges: np.ndarray,
    places: np.ndarray,
    width: int,
    columns: tuple[int, ...],
    out: Array,
) -> None:
    d = len(columns)  # a tuple's length is known when compiling, so the inner loops unroll
    n_at, sigma_at, size = d * d, d * d + d, 2 * d * d + d
    eta_a, eta_sigma = parameters[size], parameters[size + 2]
    phi, rho = parameters[size + 3], parameters[size + 4]
    state, mean, centred = local(size), local(d), local(d)
    covariance, excess, pull = local(d * d), local(d * d), local(d * d)
    for part in range(len(edges) - 1):
        for i in range(size):
            state[i] = parameters[i]
        eta_n = parameters[size + 1]
        if not np.isnan(pulls[part, 0]):
            state[0], eta_n = pulls[part, 0], pulls[part, 1]
        for i in range(d * d):
            mean[i // d] = covariance[i] = 0.0
        for t in range(edges[part], edges[part + 1]):
            if t > edges[part]:
                for i in range(d):
                    expected = state[n_at + i]
                    for j in range(d):
                        expected += state[i * d + j] * series[t - 1, j]
                    error = (series[t, i] - series[t - 1, i]) - expected
                    for j in range(d):
                        state[i * d + j] += 2 * eta_a * error * series[t - lag, j]
                    state[n_at + i] += 2 * eta_n * error
                    mean[i] = phi * error + (1 - phi) * mean[i]
                    centred[i] = error - mean[i]
            if t > edges[part] and eta_sigma != 0:  # most of the work, and often for nothing
                for i in range(d):
                    for j in range(d):
                        if j < i:  # both matrices are symmetric
                            excess[i * d + j] = excess[j * d + i]
                            continue
                        at = i * d + j
                        covariance[at] = rho * centred[i] * centred[j] + (1 - rho) * covariance[at]
                        total = -covariance[at]
                        for k in range(d):
                            total += state[sigma_at + i * d + k] * state[sigma_at + j * d + k]
                        excess[at] = total
                for i in range(d):
                    for j in range(d):
                        total = 0.0
                        for k in range(d):
                            total += excess[i * d + k] * state[sigma_at + k * d + j]
                        pull[i * d + j] = total
                for i in range(d * d):
                    state[sigma_at + i] -= 4 * eta_sigma * pull[i]
            if places[t] >= 0:
                for i in range(size):
                    out[places[t] + i * width] = state[i]
