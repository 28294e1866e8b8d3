"""RiskMetrics (1996): one exponentially weighted variance, a normal distribution and no drift."""

import math

import numpy as np

from ..distribution import Distribution
from ..model.types import Array
from ..settings.schema import Settings
from .standard import standardise, weighted_variance

_DECAY = 0.94


def ewma(rates: Array, horizon: int, settings: Settings, rng: np.random.Generator) -> Distribution:
    """Forecast with RiskMetrics' moving average, whose variance holds on every day ahead."""
    series, unit = standardise(rates, log=settings.transform.on_logs)
    variance = weighted_variance(np.diff(series), math.log(0.5) / math.log(_DECAY))
    sd = unit * np.sqrt(variance * np.arange(1, horizon + 1))
    return Distribution.around(rates[-1], np.zeros(horizon), sd, log=settings.transform.on_logs)
