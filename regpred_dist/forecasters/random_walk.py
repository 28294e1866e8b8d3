"""Doing nothing: the last rate, with the known days' volatility."""

import numpy as np

from ..distribution import Distribution
from ..model.types import Array
from ..settings.schema import Settings


def randomwalk(
    rates: Array, horizon: int, settings: Settings, rng: np.random.Generator
) -> Distribution:
    """Forecast a random walk, in logarithms if RegPred Net works in them, and else in levels."""
    log = settings.transform.log
    variance = np.mean(np.diff(np.log(rates) if log else rates) ** 2)
    sd = np.sqrt(variance * np.arange(1, horizon + 1))
    return Distribution.around(rates[-1], np.zeros(horizon), sd, log=log)
