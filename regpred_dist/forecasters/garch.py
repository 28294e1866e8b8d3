"""GARCH(1,1) on log returns, with zero mean and normal errors."""

import numpy as np
from arch import arch_model

from ..distribution import Distribution
from ..model.types import Array
from ..settings.schema import Settings
from .standard import standardise


def garch(rates: Array, horizon: int, settings: Settings, rng: np.random.Generator) -> Distribution:
    """The last rate, with the summed variance forecasts as its spread."""
    series, unit = standardise(rates, log=True)
    model = arch_model(np.diff(series), mean="zero", vol="garch", p=1, q=1, rescale=False)
    daily = model.fit(disp="off", show_warning=False).forecast(horizon=horizon).variance
    sd = unit * np.sqrt(np.cumsum(np.asarray(daily)[-1]))
    return Distribution.around(rates[-1], np.zeros(horizon), sd, log=True)
