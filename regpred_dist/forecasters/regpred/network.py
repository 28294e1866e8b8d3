"""A network with its parameters fixed, and its forecasts in the units of the rates."""

from __future__ import annotations

import copy
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy.special import ndtri

from ...distribution import Distribution, QuantilesWithPaths, mapped, student_about
from ...model import antithetic_noise, pred_net
from ...model.prednet import half_noise, steady_paths
from ...model.process import TWO_LAYER_FACTORS
from ...model.quantiles import unit_limit
from ...model.types import Array, Regressor
from ...settings.bounds import SHAPE_PARAMETERS, Frozen, to_vector
from ...simulators.interface import Shape
from ...simulators.moments import moments_at
from ...simulators.paths import antithetic_moves
from ...simulators.regression import SIGMA_ALONE, Pull, regress
from .horizons import Correction, Spike, find_spike, fit_horizons, fit_returns, past_forecasts
from .reversion import RETURNS
from .scaling import Floor, Reading, Scaling

_PATHS_AT_ONCE = 10_000  # bounds the memory that the noise takes
_RESCALE_LEVEL = 0.9  # between the two bands that are reported
_TOP_SIGMA = slice(12, 21)  # in layer 2's state
_LIKE_A_WALK = 1.25  # a forecast whose width was corrected by more than this factor has own paths


@dataclass(frozen=True, eq=False)
class LastDay:
    """The network's state on the last known day, which a forecast starts from."""

    rate: float
    #: The last row of the series and of each layer's states.
    rows: list[Array]
    unit: float
    drift: float
    #: What the misses on the known days change in a forecast of one horizon, if they were fitted.
    correction: Correction | None = None
    floor: Floor | None = None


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
    #: Whether the known days are searched for reversion, and fit the forecast at each horizon.
    seeks_pull: bool = False
    #: Layer 1's dynamic, if one was found.
    pull: Pull | None = None
    #: The length of the series' shortest season, which the rates that it is given are without.
    season: int = 1
    #: Whether it reads logarithms of a series whose moves do not grow with its level.
    even_moves: bool = False
    #: An exchange rate's jump is never taken for a spike, since it may be a devaluation.
    is_pair: bool = False

    @property
    def shape(self) -> Shape:
        """The tails of the distribution, and the factor on its deviation, with `spread` in it."""
        tails, spread = shape_of(*self.layers)
        return Shape(tails, spread * self.spread)

    def states(self, rates: Array) -> list[Array]:
        """Return the series and each layer's states, as `model.reg_net` gives them."""
        return self._stack(self.scaling.read(rates).series)

    def last_day(self, rates: Array, horizon: int) -> LastDay:
        """Learn the coefficients through the last of `rates`, for a forecast of `horizon` days."""
        reading = self.scaling.read(rates)
        stack = self._stack(reading.series)
        rows = [z[-1] for z in stack]
        day = LastDay(float(rates[-1]), rows, float(reading.units[-1]), float(reading.drifts[-1]))
        if not self.seeks_pull:
            return day
        with np.errstate(all="ignore"):
            correction = self._correction(day, reading, stack, horizon)
        floor = None if self.scaling.transform.log else Floor.of(rates)
        return replace(day, correction=correction, floor=floor)

    def _correction(
        self, day: LastDay, reading: Reading, stack: list[Array], horizon: int
    ) -> Correction | None:
        """Forecast from the known days, and fit today's forecast to the misses."""
        origins, steps = past_forecasts(len(reading.series), horizon, self.season)
        if not len(steps):
            return None
        states, units = _with_two_layers([z[origins] for z in stack]), reading.units[origins]
        mean, variance = moments_at(states, steps, self._eta_n)
        means = (1 - self.shrink) * units * mean + reading.drifts[origins] * steps[:, None]
        past = means, self.shape.spread * units * np.sqrt(variance)
        if not past[1][:, -1].min() > 0:
            return None
        if self.pull == RETURNS:
            return fit_returns(reading.values, steps, past[1][:, -1], horizon)
        spike, tails = self._spike(reading.values, steps), self.shape.tails
        return fit_horizons(
            reading.values, origins, steps, past, horizon, tails, spike, self.even_moves
        )

    def _spike(self, values: Array, steps: np.ndarray) -> Spike:
        """Find today's spike. A first one fades as shocks do only in levels, as of a spread."""
        fading = np.zeros(len(steps))
        if self.is_pair:
            return Spike(0.0, 0.0, fading)
        if self.pull and not self.scaling.transform.log:
            fading = max(1 - self.pull.lasting, 0) * (1 - (1 + self.pull.a) ** steps)
        return find_spike(values, steps, fading)

    def forecast(self, day: LastDay, horizon: int, rng: np.random.Generator) -> Distribution:
        """Return the distribution of the next `horizon` rates."""
        with np.errstate(all="ignore"):
            mean, variance, moves = self._moments(day.rows, horizon, self.paths, rng)
            move, sd = self._move(day, mean), self._scale(day) * np.sqrt(variance)
            if self.smooth:
                log = self.scaling.transform.log
                found = student_about(day.rate, move, sd, self.shape.tails, log=log)
                return mapped(found, day.floor.cushion) if day.floor else found
            normal = Distribution.around(day.rate, move, sd, log=self.scaling.transform.log)
            if moves is None:
                return normal
            paths = self._to_rates(day, moves, mean, variance)
            return Distribution(normal.mean, Distribution.from_paths(paths).quantiles)

    def with_paths(
        self, forecast: Distribution, day: LastDay, rng: np.random.Generator
    ) -> Distribution:
        """Attach simulated paths to a forecast that is unlike a random walk's."""
        own = day.correction
        is_bent = own and (own.fallen.any() or own.stretch.max() > _LIKE_A_WALK * own.stretch.min())
        if not (self.pull or is_bent):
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
        if self.seeks_pull and len(self.layers) == 2 and not origin[2][_TOP_SIGMA].any():
            noise = rng.standard_normal((horizon, paths))
            return np.asarray(steady_paths(origin, noise, self._eta_n).T - origin[0])
        return _moves(origin, rng.standard_normal((horizon, self._factors, paths)), self._eta_n)

    def _moments(
        self, origin: list[Array], horizon: int, paths: int, rng: np.random.Generator
    ) -> tuple[Array, Array, Array | None]:
        """Return the move's mean and variance, ``[..., day]``, and any paths that were drawn."""
        origin = _with_two_layers(origin)
        if not origin[2][..., _TOP_SIGMA].any():  # then the series is exactly normal
            rows = [np.atleast_2d(z) for z in origin]
            mean, variance = moments_at(rows, np.arange(1, horizon + 1), self._eta_n)
            size = *origin[0].shape[:-1], horizon
            return mean.T.reshape(size), variance.T.reshape(size), None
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
        move = (1 - self.shrink) * day.unit * mean + day.drift * np.arange(1, len(mean) + 1)
        if own := day.correction:
            move = (1 - own.fallen) * (move + own.trend) - own.fallen * own.spike
        return day.floor.brake(day.rate, move) if day.floor else np.asarray(move)

    def _scale(self, day: LastDay) -> Array | float:
        """Return what turns the network's deviations into those of rates or log rates."""
        return self.shape.spread * day.unit * (day.correction.stretch if day.correction else 1.0)

    def _to_rates(self, day: LastDay, moves: Array, mean: Array, variance: Array) -> Array:
        scale = self._scale(day)
        change = self._move(day, mean) + scale * (moves - mean)
        if not self.scaling.transform.log:
            return day.floor.cushion(day.rate + change) if day.floor else day.rate + change
        if not self.smooth:
            # Less half the variance, so that volatility alone does not raise the expected rate.
            change = change - scale**2 * variance / 2
        return np.asarray(day.rate * np.exp(change))


def _with_two_layers(origin: list[Array]) -> list[Array]:
    """Put a layer 2 that does nothing on top of a lone layer 1."""
    still = np.zeros((*origin[0].shape[:-1], _TOP_SIGMA.stop))
    return [*origin, still][:3]


def _moves(origin: list[Array], noise: Array, eta_n: float = 0.0) -> Array:
    """Return the series' distance from its origin, ``[..., path, day]``."""
    return pred_net(origin, noise, eta_n)[..., 0, :].swapaxes(-1, -2) - origin[0][..., None]
