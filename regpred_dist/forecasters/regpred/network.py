"""A network with its parameters fixed, and its forecasts in the units of the rates."""

from __future__ import annotations

import copy
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.special import ndtri

from ...distribution import Distribution, QuantilesWithPaths, student_about
from ...model import antithetic_noise, pred_net
from ...model.prednet import half_noise, steady_moments, steady_paths
from ...model.process import TWO_LAYER_FACTORS
from ...model.quantiles import unit_limit
from ...model.types import Array, Regressor
from ...settings.bounds import SHAPE_PARAMETERS, Frozen, to_vector
from ...simulators.interface import Shape
from ...simulators.paths import antithetic_moves
from ...simulators.regression import SIGMA_ALONE, Pull, regress
from .scaling import Scaling

_PATHS_AT_ONCE = 10_000  # bounds the memory that the noise takes
_RESCALE_LEVEL = 0.9  # between the two bands that are reported
_TOP_SIGMA = slice(12, 21)  # in layer 2's state


@dataclass(frozen=True, eq=False)
class LastDay:
    """The network's state on the last known day, which a forecast starts from."""

    rate: float
    #: The last row of the series and of each layer's states.
    rows: list[Array]
    unit: float
    drift: float


def shape_of(*layers: dict[str, float]) -> Shape:
    """Collect the distribution's parameters. The highest layer that has one decides it."""
    return Shape(
        **{name: layer[name] for layer in layers for name in SHAPE_PARAMETERS if name in layer}
    )


class FittedNetwork(Frozen):
    """A network with its tuned parameters. Its methods take all rates since the first known day."""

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
    #: Whether the distribution is `shape` with the network's moments, and not that of its paths.
    smooth: bool = False
    #: Whether the known days were searched for reversion, and layer 1's dynamic if one was found.
    seeks_pull: bool = False
    pull: Pull | None = None

    @property
    def shape(self) -> Shape:
        """The tails of the distribution, and the factor on its deviation, with `spread` in it."""
        tails, spread = shape_of(*self.layers)
        return Shape(tails, spread * self.spread)

    def states(self, rates: Array) -> list[Array]:
        """Return the series and each layer's states, as `model.reg_net` gives them."""
        return self._stack(self.scaling.read(rates).series)

    def last_day(self, rates: Array) -> LastDay:
        """Learn the coefficients through the last of `rates`."""
        reading = self.scaling.read(rates)
        rows = [z[-1] for z in self._stack(reading.series)]
        return LastDay(float(rates[-1]), rows, float(reading.units[-1]), float(reading.drifts[-1]))

    def forecast(self, day: LastDay, horizon: int, rng: np.random.Generator) -> Distribution:
        """Return the distribution of the next `horizon` rates."""
        with np.errstate(all="ignore"):
            mean, variance, moves = self._moments(day.rows, horizon, self.paths, rng)
            move, sd = self._move(day, mean), self.shape.spread * day.unit * np.sqrt(variance)
            if self.smooth:
                return student_about(
                    day.rate, move, sd, self.shape.tails, log=self.scaling.transform.log
                )
            normal = Distribution.around(day.rate, move, sd, log=self.scaling.transform.log)
            if moves is None:
                return normal
            paths = self._to_rates(day, moves, mean, variance)
            return Distribution(normal.mean, Distribution.from_paths(paths).quantiles)

    def with_paths(
        self, forecast: Distribution, day: LastDay, rng: np.random.Generator
    ) -> Distribution:
        """Attach simulated paths to a forecast of a series that reverts or whose moves go on."""
        if not self.pull:
            return forecast
        draw = partial(self._draw, day, len(forecast.mean), rng)
        return Distribution(forecast.mean, QuantilesWithPaths(forecast.quantiles, draw))

    def _draw(self, day: LastDay, horizon: int, rng: np.random.Generator, paths: int) -> Array:
        """Simulate from a copy of `rng`, so that a forecast gives the same paths each time."""
        own = copy.deepcopy(rng)
        return self.simulate(day, horizon, paths, own, own)

    def simulate(
        self,
        day: LastDay,
        horizon: int,
        paths: int,
        rng: np.random.Generator,
        fresh: np.random.Generator,
    ) -> Array:
        """Draw ``[path, day]`` rates with `fresh`, from the distribution of `rng`'s forecast."""
        mean, variance, _ = self._moments(day.rows, horizon, self.paths, rng)
        batches = []
        for first in range(0, paths, _PATHS_AT_ONCE):
            moves = self._fresh_moves(day.rows, horizon, min(_PATHS_AT_ONCE, paths - first), fresh)
            if np.isfinite(tails := self.shape.tails):
                # One random scale for a whole path gives a t distribution at every horizon.
                scale = np.sqrt((tails - 2) / fresh.chisquare(tails, (len(moves), 1)))
                limit = unit_limit(tails) * np.sqrt(variance)
                moves = mean + np.clip(scale * (moves - mean), -limit, limit)
            batches.append(self._to_rates(day, moves, mean, variance))
        return np.concatenate(batches)

    def past_spread(
        self, rates: Array, origins: range, horizon: int, paths: int, rng: np.random.Generator
    ) -> float:
        """Return the `spread` at which 90% bands from past `origins` would have covered 90%."""
        rows = np.asarray(origins)
        origin = [z[rows] for z in self.states(rates)]
        mean, variance, _ = self._moments(origin, horizon, paths, rng)
        series = self.scaling.read(rates, clipped=False).series
        actual = series[rows[:, None] + np.arange(1, horizon + 1)] - series[rows, None]
        errors = np.abs(actual - (1 - self.shrink) * mean) / np.sqrt(variance + 1e-300)
        return float(np.quantile(errors, _RESCALE_LEVEL) / ndtri((1 + _RESCALE_LEVEL) / 2))

    @property
    def _factors(self) -> int:
        return 1 if len(self.layers) == 1 else TWO_LAYER_FACTORS

    def _stack(self, series: Array) -> list[Array]:
        first, *above = map(to_vector, self.layers)
        first = self.pull.applied(first) if self.pull else first
        stack = [series[:, None], states := regress(series[:, None], first, self.regressor)]
        read = states * SIGMA_ALONE if self.pull else states
        return stack + [regress(read, layer, self.regressor) for layer in above]

    @property
    def _eta_n(self) -> float:
        """The rate at which N goes on learning in a forecast."""
        return self.pull.eta_n if self.pull else 0.0

    def _fresh_moves(
        self, origin: list[Array], horizon: int, paths: int, rng: np.random.Generator
    ) -> Array:
        """Simulate the series' distance from its origin, ``[path, day]``."""
        if self.pull and len(self.layers) == 2 and not origin[2][_TOP_SIGMA].any():
            noise = rng.standard_normal((horizon, paths))
            return np.asarray(steady_paths(origin, noise, self._eta_n).T - origin[0])
        return _moves(origin, rng.standard_normal((horizon, self._factors, paths)), self._eta_n)

    def _moments(
        self, origin: list[Array], horizon: int, paths: int, rng: np.random.Generator
    ) -> tuple[Array, Array, Array | None]:
        """Return the move's mean and variance, ``[..., day]``, and any paths that were drawn."""
        if len(self.layers) == 1:
            # As two layers with a top one that does nothing, which is quicker for a single rate.
            origin = [*origin, np.zeros((*origin[0].shape[:-1], _TOP_SIGMA.stop))]
        if not origin[2][..., _TOP_SIGMA].any():  # then the series is exactly normal
            mean, variance = steady_moments(origin, horizon, self._eta_n)
            return mean[..., 0] - origin[0], variance[..., 0], None
        noise = rng, horizon, self._factors, paths, self.matched
        if origin[0].ndim == 1:
            moves = antithetic_moves(
                origin[0][0], origin[1], origin[2], half_noise(*noise), paths
            ).T
        else:
            moves = _moves(origin, antithetic_noise(*noise))
        return moves.mean(axis=-2), moves.var(axis=-2), moves

    def _move(self, day: LastDay, mean: Array) -> Array:
        """Return the central path's distance from the last rate, in rates or log rates."""
        steps = np.arange(1.0, len(mean) + 1)
        if self.pull and (lasting := 2 * self.pull.eta_n / -self.pull.a) > 1:
            # Moves that go on carry a part of a steady drift already, which must not count twice.
            steps -= (1 - 1 / lasting) * (1 - (1 + self.pull.a) ** steps) / -self.pull.a
        move: Array = (1 - self.shrink) * day.unit * mean + day.drift * steps
        return move

    def _to_rates(self, day: LastDay, moves: Array, mean: Array, variance: Array) -> Array:
        scale = self.shape.spread * day.unit
        change = self._move(day, mean) + scale * (moves - mean)
        if not self.scaling.transform.log:
            return np.asarray(day.rate + change)
        if not self.smooth:
            # Less half the variance, so that volatility alone does not raise the expected rate.
            change = change - scale**2 * variance / 2
        return np.asarray(day.rate * np.exp(change))


def _moves(origin: list[Array], noise: Array, eta_n: float = 0.0) -> Array:
    """Return the series' distance from its origin, ``[..., path, day]``."""
    return pred_net(origin, noise, eta_n)[..., 0, :].swapaxes(-1, -2) - origin[0][..., None]
