"""From rates to the series that the network reads."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...errors import ForecastError
from ...model.types import Array
from ...settings.bounds import Frozen
from ...settings.schema import Transform
from ...support.jit import jit
from ..standard import evident_drift

# Standardised moves are rounded to this. The search amplifies any difference in the last digit,
# so without it the same rates in other units would be tuned differently.
_GRID = 2.0**-16
_RECENT_HALF_LIFE = 10  # days; lets the running scale catch up within weeks when a peg ends
_UNCLIPPED_MOVES = 20  # until there are this many, there is no scale to clip by
_BARELY_NEGATIVE = 0.15  # of a series' highest value; one that has been lower has no floor
_CUSHION = 0.2  # of its standard deviation

CONSTANT = "The rate is constant on all known days, so there is no volatility to learn."


@dataclass(frozen=True, eq=False)
class Reading:
    """Rates as the network reads them. Under a running scale, row t depends on rows 0..t alone."""

    #: The rates or their logarithms, and their sum of scaled moves, net of the drift.
    values: Array
    series: Array
    #: On each day, one unit of the series, and the drift per day: in rates, or in log rates.
    units: Array
    drifts: Array


class Floor(NamedTuple):
    """A soft lower limit for a series in levels that has never been far below zero, as a yield."""

    #: Zero, or the lowest known value if that is lower.
    level: float
    #: The depth below `level` at which a further fall counts half.
    depth: float

    @classmethod
    def of(cls, rates: Array) -> Floor | None:
        """Return the floor of these known rates, if they have one."""
        level = min(float(rates.min()), 0.0)
        has_floor = level > -_BARELY_NEGATIVE * rates.max()
        return cls(level, _CUSHION * float(rates.std())) if has_floor else None

    def brake(self, rate: float, move: Array) -> Array:
        """Slow a central path's fall from `rate`, so that it ends at the floor."""
        room = rate - self.level + 1e-9 * self.depth
        return np.where(move < 0, room * np.expm1(np.minimum(move, 0) / room), move)

    def cushion(self, rates: Array) -> Array:
        """Squeeze the values that are below the floor toward it."""
        below = np.maximum(self.level - rates, 0)
        return np.asarray(rates + below - self.depth * np.log1p(below / self.depth))


class Scaling(Frozen):
    """A `Transform`, with the statistics of the known days if it has one scale for them all."""

    transform: Transform
    #: One unit of the series, in rates or log rates.
    unit: float = 1.0
    #: Where the series starts, so that the known days average zero.
    first: float = 0.0

    @classmethod
    def fit(cls, rates: Array, transform: Transform) -> Scaling:
        """Measure the daily deviation and the mean of `rates`."""
        if not transform.standardise:
            return cls(transform=transform)
        moves = np.abs(np.diff(np.log(rates) if transform.log else rates))
        if not moves.any():
            raise ForecastError(CONSTANT)
        if transform.memory:
            return cls(transform=transform)
        if transform.clip:
            moves = np.minimum(moves, transform.clip * np.sqrt(np.mean(moves**2)))
        unit = float(np.sqrt(np.mean(moves**2)))
        first = -float(cls(transform=transform, unit=unit).read(rates).series.mean())
        return cls(transform=transform, unit=unit, first=first)

    def read(self, rates: Array, *, clipped: bool = True) -> Reading:
        """Turn rates into the network's input, and return the way back too."""
        how = self.transform
        values = np.log(rates) if how.log else np.asarray(rates, dtype=float)
        units, drifts = np.full(len(values), self.unit), np.zeros(len(values))
        if not how.standardise:
            return Reading(values, values, units, drifts)
        moves = np.diff(values, prepend=values[0])
        if how.memory:
            units = _running_scale(moves, 0.5 ** (1 / how.memory), how.clip or np.inf)
        if how.drift:
            drifts[1:] = evident_drift(moves[1:], how.drift)
            moves[1:] -= drifts[:-1]
        moves = np.divide(moves, units, out=np.zeros(len(moves)), where=units > 0)
        if clipped and how.clip:
            moves = moves.clip(-how.clip, how.clip)
        series = self.first + np.cumsum(np.round(moves / _GRID) * _GRID)
        return Reading(values, series, units, drifts)


@jit
def _running_scale(moves: Array, decay: float, clip: float) -> Array:
    """Return the root of a moving mean square, in which a jump counts as `clip` at most."""
    units, recent_decay = np.zeros(len(moves)), 0.5 ** (1 / _RECENT_HALF_LIFE)
    slow = recent = slow_weight = recent_weight = 0.0
    moved = 0
    for t in range(1, len(moves)):
        square = moves[t] * moves[t]
        if moved >= _UNCLIPPED_MOVES:
            square = min(square, clip * clip * max(slow / slow_weight, recent / recent_weight))
        moved += square > 0
        slow, slow_weight = decay * slow + square, decay * slow_weight + 1
        recent, recent_weight = recent_decay * recent + square, recent_decay * recent_weight + 1
        units[t] = np.sqrt(slow / slow_weight)
    return units
