"""From rates to the series that the network reads."""

from __future__ import annotations

import numpy as np

from ...errors import ForecastError
from ...model.types import Array
from ...settings.bounds import Frozen
from ...settings.schema import Transform

# Standardised moves are rounded to this. The search amplifies any difference in the last digit,
# so without it the same rates in other units would be tuned differently.
_GRID = 2.0**-16


class Scaling(Frozen):
    """A `Transform` with the statistics of the known days, which later rates do not change."""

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
            raise ForecastError(
                "The rate is constant on all known days, so there is no volatility to learn."
            )
        if transform.clip:
            moves = np.minimum(moves, transform.clip * np.sqrt(np.mean(moves**2)))
        unit = float(np.sqrt(np.mean(moves**2)))
        first = -float(cls(transform=transform, unit=unit).series(rates).mean())
        return cls(transform=transform, unit=unit, first=first)

    def series(self, rates: Array, *, clipped: bool = True) -> Array:
        """The network's input. Row t depends on rows 0..t alone."""
        values = np.log(rates) if self.transform.log else np.asarray(rates, dtype=float)
        if not self.transform.standardise:
            return values
        moves = np.diff(values, prepend=values[0]) / self.unit
        if clipped and self.transform.clip:
            moves = moves.clip(-self.transform.clip, self.transform.clip)
        return self.first + np.cumsum(np.round(moves / _GRID) * _GRID)
