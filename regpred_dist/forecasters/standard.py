"""Rates in units that keep a library's optimiser well conditioned."""

import numpy as np

from ..errors import ForecastError
from ..model.types import Array


def standardise(rates: Array, *, log: bool) -> tuple[Array, float]:
    """The distance from the last rate in daily standard deviations, and that deviation."""
    values = np.log(rates) if log else rates
    unit = float(np.sqrt(np.mean(np.diff(values) ** 2)))
    if unit == 0:
        raise ForecastError("The rate is constant on all known days, so there is nothing to fit.")
    return (values - values[-1]) / unit, unit
