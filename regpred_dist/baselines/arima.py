"""ARMA and ARIMA, with the order chosen by statsforecast's stepwise search on AICc."""

import numpy as np
from scipy.special import ndtri
from statsforecast.models import AutoARIMA

from ..distribution import Distribution
from ..model.types import Array
from ..runs.settings import Settings
from .standard import standardise


def arma(rates: Array, horizon: int, settings: Settings, rng: np.random.Generator) -> Distribution:
    """On the rates as they are, without differencing."""
    return _forecast(rates, horizon, settings, differences=0)


def arima(rates: Array, horizon: int, settings: Settings, rng: np.random.Generator) -> Distribution:
    """With the number of differences chosen by KPSS tests."""
    return _forecast(rates, horizon, settings, differences=None)


def _forecast(
    rates: Array, horizon: int, settings: Settings, differences: int | None
) -> Distribution:
    limits, log = settings.arima, settings.transform.log
    series, unit = standardise(rates, log=log)
    model = AutoARIMA(
        d=differences,
        max_p=limits.max_p,
        max_q=limits.max_q,
        max_d=limits.max_d,
        max_order=limits.max_p + limits.max_q,
        seasonal=False,
    )
    # Centred, because the search also tries models without a constant.
    forecast = model.forecast(series - series.mean(), horizon, level=[80])
    mean = np.asarray(forecast["mean"])
    sd = (np.asarray(forecast["hi-80"]) - mean) / ndtri(0.9)
    return Distribution.around(rates[-1], (mean + series.mean()) * unit, sd * unit, log=log)
