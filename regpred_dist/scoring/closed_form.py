"""`scores.crps` for a normal or t forecast, without working out its quantiles.

The score is a weighted sum over the quantiles, with weights that depend only on how many of them
lie below the actual rate. A quantile is a power series in the day's deviation, so the sums for each
count and each power go in a table, which all days and origins share.
"""

from functools import lru_cache

import numpy as np

from ..distribution import ScaledQuantiles
from ..model.quantiles import unit_quantiles
from ..model.types import Array
from .scores import CRPS_WEIGHTS, PROBABILITIES

_POWERS = 16
_LARGEST_MOVE = 1.0  # of the log rate; up to here, those powers give its exponential to 13 digits


def scaled_crps(actual: Array, forecast: ScaledQuantiles) -> Array | None:
    """Return each day's CRPS in closed form, or None if a deviation is unfit for the formula."""
    units, sums = _table(forecast.tails)
    centre, spread = forecast.centre, forecast.spread
    if not spread.min() > 0:
        return None
    if not forecast.log:
        own = sums[units.searchsorted((actual - centre) / spread)]
        return np.asarray((centre - actual) * own[:, 0] + spread * own[:, 1])
    if not (spread.max() * units[-1] <= _LARGEST_MOVE and centre.min() > 0):
        return None
    centre = centre * np.exp(-forecast.offset)
    own = sums[units.searchsorted(np.log(actual / centre) / spread)]
    powers = np.multiply.accumulate(spread[:, None].repeat(_POWERS, axis=1), axis=1)
    return np.asarray((centre - actual) * own[:, 0] + centre * np.vecdot(own[:, 1:], powers))


@lru_cache(maxsize=32)
def _table(tails: float) -> tuple[Array, Array]:
    """Return the standard quantiles, and the sums as ``[quantiles below, power]``."""
    units = unit_quantiles(PROBABILITIES, tails)
    terms = np.cumprod(units[:, None] / np.arange(1, _POWERS + 1), axis=1)
    weighted = CRPS_WEIGHTS[:, None] * np.column_stack([np.ones(len(units)), terms])
    above = np.vstack([np.cumsum(weighted[::-1], axis=0)[::-1], np.zeros(_POWERS + 1)])
    return units, above - PROBABILITIES @ weighted
