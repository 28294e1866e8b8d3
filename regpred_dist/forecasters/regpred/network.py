"""A network with its parameters fixed, and its forecasts in the units of the rates."""

from __future__ import annotations

import numpy as np
from scipy.special import ndtri

from ...distribution import Distribution
from ...model import antithetic_noise, exact_moments, pred_net
from ...model.types import Array, Regressor
from ...settings.bounds import Frozen, to_vector
from ...simulators.regression import regress
from .scaling import Scaling

_PATHS_AT_ONCE = 10_000  # bounds the memory that the noise takes
_RESCALE_LEVEL = 0.9  # between the two bands that are reported


class FittedNetwork(Frozen):
    """Everything that tuning decides. Its methods take the rates from the first known day on."""

    scaling: Scaling
    regressor: Regressor
    #: Each layer's parameters by name.
    layers: tuple[dict[str, float], ...]
    #: Monte Carlo paths behind a two-layer forecast, and whether their noise is matched.
    paths: int
    matched: bool
    #: The share of the predicted move that is given up.
    shrink: float
    #: What deviations from the mean are multiplied by.
    spread: float = 1.0

    def states(self, rates: Array) -> list[Array]:
        """The series and each layer's states, as `model.reg_net` gives them."""
        stack = [self.scaling.series(rates)[:, None]]
        for layer in self.layers:
            stack.append(regress(stack[-1], to_vector(layer), self.regressor))
        return stack

    def forecast(self, rates: Array, horizon: int, rng: np.random.Generator) -> Distribution:
        """The law of the next `horizon` rates: exact for one layer, simulated for two."""
        origin = [z[-1] for z in self.states(rates)]
        with np.errstate(all="ignore"):
            mean, variance, moves = self._moments(origin, horizon, self.paths, rng)
            unit, log = self.scaling.unit, self.scaling.transform.log
            move, sd = (1 - self.shrink) * unit * mean, self.spread * unit * np.sqrt(variance)
            normal = Distribution.around(rates[-1], move, sd, log=log)
            if moves is None:
                return normal
            paths = self._to_rates(rates[-1], moves, mean, variance)
            return Distribution(normal.mean, Distribution.from_paths(paths).quantiles)

    def simulate(
        self,
        rates: Array,
        horizon: int,
        paths: int,
        rng: np.random.Generator,
        fresh: np.random.Generator,
    ) -> Array:
        """Independent ``[path, day]`` rates, drawn by `fresh`, from `forecast`'s law for `rng`."""
        origin = [z[-1] for z in self.states(rates)]
        mean, variance, _ = self._moments(origin, horizon, self.paths, rng)
        batches = []
        for first in range(0, paths, _PATHS_AT_ONCE):
            shape = (horizon, self._factors, min(_PATHS_AT_ONCE, paths - first))
            moves = _moves(origin, fresh.standard_normal(shape))
            batches.append(self._to_rates(rates[-1], moves, mean, variance))
        return np.concatenate(batches)

    def past_spread(
        self, rates: Array, origins: range, horizon: int, paths: int, rng: np.random.Generator
    ) -> float:
        """The `spread` at which 90% bands from past `origins` would have held 90% of the rates."""
        rows = np.asarray(origins)
        origin = [z[rows] for z in self.states(rates)]
        mean, variance, _ = self._moments(origin, horizon, paths, rng)
        series = self.scaling.series(rates, clipped=False)
        actual = series[rows[:, None] + np.arange(1, horizon + 1)] - series[rows, None]
        errors = np.abs(actual - (1 - self.shrink) * mean) / np.sqrt(variance + 1e-300)
        return float(np.quantile(errors, _RESCALE_LEVEL) / ndtri((1 + _RESCALE_LEVEL) / 2))

    @property
    def _factors(self) -> int:
        return 1 if len(self.layers) == 1 else 4

    def _moments(
        self, origin: list[Array], horizon: int, paths: int, rng: np.random.Generator
    ) -> tuple[Array, Array, Array | None]:
        """Mean and variance of the series' move, ``[..., day]``, and the paths if it took any."""
        if len(self.layers) == 1:
            mean, variance = exact_moments(origin[0], origin[1], horizon)
            return mean[..., 0] - origin[0], variance[..., 0], None
        moves = _moves(origin, antithetic_noise(rng, horizon, self._factors, paths, self.matched))
        return moves.mean(axis=-2), moves.var(axis=-2), moves

    def _to_rates(self, last: float, moves: Array, mean: Array, variance: Array) -> Array:
        scale = self.spread * self.scaling.unit
        change = (1 - self.shrink) * self.scaling.unit * mean + scale * (moves - mean)
        if self.scaling.transform.log:
            # Less half the variance, so that volatility alone does not raise the expected rate.
            return np.asarray(last * np.exp(change - scale**2 * variance / 2))
        return np.asarray(last + change)


def _moves(origin: list[Array], noise: Array) -> Array:
    """The series' distance from its origin, ``[..., path, day]``."""
    return pred_net(origin, noise)[..., 0, :].swapaxes(-1, -2) - origin[0][..., None]
