"""A probabilistic forecast: what every model returns."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property, lru_cache, partial

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtri

from .model.quantiles import unit_quantiles
from .model.types import Array


@dataclass(frozen=True, eq=False)
class ScaledQuantiles:
    """The quantiles of a normal or t distribution, of the rate or of its logarithm.

    It is a class and not a closure, so that a search can score it in closed form.
    """

    centre: Array
    spread: Array
    tails: float = math.inf
    log: bool = False
    #: Taken off the logarithm, where `centre` is the mean and not the median.
    offset: Array | float = 0.0

    def __call__(self, probabilities: Array) -> Array:
        units = _unit_quantiles(np.asarray(probabilities, float).tobytes(), self.tails)
        moves = units[:, None] * self.spread
        return self.centre * np.exp(moves - self.offset) if self.log else self.centre + moves


@lru_cache(maxsize=32)
def _unit_quantiles(probabilities: bytes, tails: float) -> Array:
    return unit_quantiles(np.frombuffer(probabilities), tails)


@dataclass(frozen=True, eq=False)
class PathQuantiles:
    """The quantiles of a forecast that has simulated paths.

    Scenarios are drawn from those paths.
    """

    #: ``[path, day]``.
    paths: Array

    def __call__(self, probabilities: Array) -> Array:
        ordered = self.ordered
        place = np.clip(np.asarray(probabilities) * len(ordered) - 0.5, 0, len(ordered) - 1)
        below, above = ordered[np.floor(place).astype(int)], ordered[np.ceil(place).astype(int)]
        return np.asarray(below + (place % 1)[..., None] * (above - below))  # Hazen's rule

    @cached_property
    def ordered(self) -> Array:
        """The paths' values on each day, lowest first."""
        return np.sort(self.paths, axis=0)

    def __reduce__(self) -> tuple[object, ...]:
        return PathQuantiles, (self.paths,)


#: Returns ``[path, day]`` paths. It is told how many are wanted, and may return another number.
DrawPaths = Callable[[int], Array]


@dataclass(frozen=True, eq=False)
class QuantilesWithPaths:
    """The quantiles of a forecast whose paths are drawn only when scenarios need them."""

    quantiles: Callable[[Array], Array]
    draw: DrawPaths

    def __call__(self, probabilities: Array) -> Array:
        return self.quantiles(probabilities)


@dataclass(frozen=True, eq=False)
class Distribution:
    """The distribution of the rate on each day ahead: what a model returns.

    Args:
        mean: The point forecast, ``[day]``.
        quantiles: A function from probabilities ``[p]`` to quantiles ``[p, day]``.

    Examples:
        >>> forecast = Distribution.normal([1.10, 1.11], sd=0.01)
        >>> forecast.quantiles(np.array([0.025, 0.975])).round(3).tolist()
        [[1.08, 1.09], [1.12, 1.13]]
    """

    mean: Array
    quantiles: Callable[[Array], Array]

    @classmethod
    def normal(cls, mean: ArrayLike, sd: ArrayLike) -> Distribution:
        """Make a normal distribution for each day.

        Args:
            mean: One for each day.
            sd: The standard deviation, for each day or for all.
        """
        centre, spread = _by_day(mean, sd)
        return cls(centre, ScaledQuantiles(centre, spread))

    @classmethod
    def lognormal(cls, mean: ArrayLike, log_sd: ArrayLike) -> Distribution:
        """Make a log-normal distribution for each day.

        Args:
            mean: The mean of the rate, for each day.
            log_sd: The standard deviation of its logarithm.
        """
        centre, spread = _by_day(mean, log_sd)
        return cls(centre, ScaledQuantiles(centre, spread, log=True, offset=spread**2 / 2))

    @classmethod
    def log_student(cls, median: ArrayLike, log_sd: ArrayLike, tails: float) -> Distribution:
        """Make Student's t distribution of the log rate, cut at 0.01% on each side.

        Uncut it would have no mean, so the point forecast is the median.

        Args:
            median: The median of the rate, for each day.
            log_sd: The standard deviation of its logarithm.
            tails: The degrees of freedom, above 2. Infinity is the normal distribution.
        """
        centre, spread = _by_day(median, log_sd)
        return cls(centre, ScaledQuantiles(centre, spread, _checked_tails(tails), log=True))

    @classmethod
    def student(cls, median: ArrayLike, sd: ArrayLike, tails: float) -> Distribution:
        """Make Student's t distribution of the value itself, cut at 0.01% on each side.

        It suits a series that can be zero or negative, such as a yield or a spread.

        Args:
            median: The median, for each day.
            sd: The standard deviation, for each day or for all.
            tails: The degrees of freedom, above 2. Infinity is the normal distribution.
        """
        centre, spread = _by_day(median, sd)
        return cls(centre, ScaledQuantiles(centre, spread, _checked_tails(tails)))

    @classmethod
    def from_paths(cls, paths: ArrayLike) -> Distribution:
        """Make the distribution of simulated rates. Scenarios and risk use these very paths.

        Args:
            paths: ``[path, day]``.
        """
        if (own := np.array(paths, float)).ndim != 2:
            raise ValueError(f"Paths must be [path, day], not of shape {own.shape}.")
        quantiles = PathQuantiles(own)
        return cls(quantiles.ordered.mean(axis=0), quantiles)

    @classmethod
    def from_quantiles(cls, probabilities: ArrayLike, quantiles: ArrayLike) -> Distribution:
        """Make a distribution through a few quantiles, as quantile regression gives them.

        Quantiles that cross are sorted.

        Between them, quantiles lie on straight lines in a normal probability plot. Beyond them each
        tail is exponential, through its two outermost quantiles. The point forecast is the median.

        Args:
            probabilities: At least two, each between 0 and 1.
            quantiles: ``[probability, day]``.
        """
        known, values = np.asarray(probabilities, float), np.asarray(quantiles, float)
        if known.ndim != 1 or len(set(known.tolist())) < max(len(known), 2):
            raise ValueError(f"Give two or more different probabilities, not {known.tolist()}.")
        if not ((known > 0) & (known < 1)).all():
            raise ValueError(
                f"Probabilities lie between 0 and 1, as 0.05 does, not {known.tolist()}."
            )
        if values.ndim != 2 or len(values) != len(known):
            hint = " Transpose them." if values.shape[-1:] == known.shape else ""
            raise ValueError(
                f"The quantiles must be [probability, day], with {len(known)} rows, not of shape "
                f"{values.shape}.{hint * (values.ndim == 2)}"
            )
        extended = partial(_extended, np.sort(known), np.sort(values, axis=0))
        return cls(extended(np.array([0.5]))[0], extended)

    @classmethod
    def around(cls, last: float, move: ArrayLike, sd: ArrayLike, *, log: bool) -> Distribution:
        """Make the distribution in which the move since the last rate is normal.

        Args:
            last: The last known rate.
            move: The expected move, for each day.
            sd: Its standard deviation.
            log: Whether these are moves of the logarithm.
        """
        if log:
            return cls.lognormal(last * np.exp(move), sd)
        return cls.normal(last + np.asarray(move), sd)

    def is_finite(self) -> bool:
        """Whether the mean and both far tails are numbers on every day."""
        with np.errstate(all="ignore"):
            tails = self.quantiles(np.array([0.001, 0.999]))
        return bool(np.isfinite(self.mean).all() and np.isfinite(tails).all())


def student_about(last: float, move: Array, sd: Array, tails: float, *, log: bool) -> Distribution:
    """Make a t distribution whose median is `move` from the `last` value, in logs or levels."""
    if log:
        return Distribution.log_student(last * np.exp(move), sd, tails)
    return Distribution.student(last + move, sd, tails)


@dataclass(frozen=True, eq=False)
class JointForecast(Distribution):
    """The forecasts of several series from one call. As a distribution, it is the first of them."""

    by_series: Mapping[str, Distribution]
    #: By series, its values at the last step in some of the scenarios, if it has paths.
    ends: Mapping[str, Array]


def of_series(forecast: Distribution, name: str) -> Distribution:
    """Return one series' part of a joint forecast, or any other forecast as it is."""
    if not isinstance(forecast, JointForecast):
        return forecast
    if name not in forecast.by_series:
        raise ValueError(
            f"The model's answer has no forecast of {name}, only of "
            f"{', '.join(forecast.by_series)}. Return one for each unique_id of the history."
        )
    return forecast.by_series[name]


def _checked_tails(tails: float) -> float:
    if not tails > 2:
        raise ValueError(f"A t distribution needs over 2 degrees of freedom, not {tails}.")
    return float(tails)


def _by_day(centre: ArrayLike, spread: ArrayLike) -> tuple[Array, Array]:
    centres, spreads = np.asarray(centre, float), np.asarray(spread, float)
    if centres.ndim == 0 and spreads.ndim == 1:  # the usual case, for which this is much quicker
        return np.full(spreads.shape, centres), spreads
    if centres.shape != spreads.shape:
        centres, spreads = np.broadcast_arrays(centres, spreads)
    return centres, spreads


def own_paths(forecast: Distribution) -> DrawPaths | None:
    """Return the function that gives a forecast's own paths, if it has any."""
    if isinstance(quantiles := forecast.quantiles, PathQuantiles):
        return lambda count: quantiles.paths
    return quantiles.draw if isinstance(quantiles, QuantilesWithPaths) else None


def fixed_paths(forecast: Distribution) -> int | None:
    """Return the number of a forecast's paths, if it has one set of them and cannot draw more."""
    draw, asked = own_paths(forecast), 2
    return given if draw and (given := len(draw(asked))) != asked else None


def first_days(forecast: Distribution, days: int) -> Distribution:
    """Cut a forecast, and any paths that it has, to its first days."""
    if days >= len(forecast.mean):
        return forecast

    def quantiles(probabilities: Array) -> Array:
        return np.asarray(forecast.quantiles(probabilities))[:, :days]

    if not (draw := own_paths(forecast)):
        return Distribution(forecast.mean[:days], quantiles)
    whole = QuantilesWithPaths(quantiles, lambda count: draw(count)[:, :days])
    return Distribution(forecast.mean[:days], whole)


def mapped(forecast: Distribution, change: Callable[[Array], Array]) -> Distribution:
    """Apply a rising function of ``[..., day]`` values to a forecast, and to any paths it has."""

    def quantiles(probabilities: Array) -> Array:
        return change(forecast.quantiles(probabilities))

    if not (draw := own_paths(forecast)):
        return Distribution(change(forecast.mean), quantiles)
    whole = QuantilesWithPaths(quantiles, lambda count: change(draw(count)))
    return Distribution(change(forecast.mean), whole)


def inverted(forecast: Distribution) -> Distribution:
    """Turn the forecast of a currency pair into that of the inverse quote."""
    least = 1e-3 * forecast.mean  # a normal distribution's far tail can reach below zero

    def quantiles(probabilities: Array) -> Array:
        return np.asarray(1 / np.maximum(forecast.quantiles(1 - probabilities[::-1])[::-1], least))

    if not (draw := own_paths(forecast)):
        return Distribution(1 / forecast.mean, quantiles)
    whole = QuantilesWithPaths(quantiles, lambda count: 1 / np.maximum(draw(count), least))
    return Distribution(1 / forecast.mean, whole)


def tabulated(mean: Array, probabilities: Array, quantiles: Array) -> Distribution:
    """Make a distribution from ``[probability, day]`` quantiles, as `from_quantiles` joins them."""
    return Distribution(mean, partial(_extended, probabilities, quantiles))


def _extended(known: Array, quantiles: Array, wanted: Array) -> Array:
    """Interpolate known quantiles on a normal scale, and extend them with exponential tails."""
    if np.array_equal(wanted := np.asarray(wanted, float), known):
        return quantiles.copy()
    upper = np.searchsorted(known, wanted).clip(1, len(known) - 1)
    points = np.array([known[upper - 1], wanted, known[upper]])
    tail = np.where(wanted < known[0], np.log(points), np.log1p(-points))
    low, at, high = np.where((wanted < known[0]) | (wanted > known[-1]), tail, ndtri(points))
    share = ((at - low) / (high - low))[:, None]
    return np.asarray(quantiles[upper - 1] + share * (quantiles[upper] - quantiles[upper - 1]))
