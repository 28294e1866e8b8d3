"""ARMA and ARIMA from statsforecast, with the order chosen by a stepwise search on AICc."""

from contextlib import suppress
from functools import cache

import numpy as np
from scipy.special import ndtri
from statsforecast.arima import ndiffs
from statsforecast.models import ARIMA, AutoARIMA

from ..distribution import Distribution
from ..errors import ForecastError
from ..model.types import Array
from ..settings.schema import Arima, Settings
from .standard import standardise


def arma(rates: Array, horizon: int, settings: Settings, rng: np.random.Generator) -> Distribution:
    """Forecast with an ARMA model of the rates as they are, without differencing."""
    series, unit = standardise(rates, log=settings.transform.log)
    return _forecast(_search_arma(series, settings.arima), rates[-1], unit, horizon, settings)


def arima(rates: Array, horizon: int, settings: Settings, rng: np.random.Generator) -> Distribution:
    """Forecast with an ARIMA model, whose number of differences is chosen by KPSS tests."""
    series, unit = standardise(rates, log=settings.transform.log)
    limits = settings.arima
    if not (d := limits.max_d and ndiffs(series, max_d=limits.max_d)):
        return arma(rates, horizon, settings, rng)
    p, q = limits.max_p, limits.max_q
    model = AutoARIMA(d=d, max_p=p, max_q=q, max_order=p + q, seasonal=False)
    return _forecast(model.fit(series), rates[-1], unit, horizon, settings)


def _search_arma(series: Array, limits: Arima) -> ARIMA:
    """Step from AR(1) to the best neighbouring order, until no neighbour is better.

    AutoARIMA will not do: it rejects roots near 1, which every fitting model of a rate's level has.
    """

    @cache
    def fit(order: tuple[int, int]) -> tuple[float, ARIMA | None]:
        with suppress(ValueError, RuntimeError):
            model = ARIMA((order[0], 0, order[1]), include_mean=True, method="ML").fit(series)
            ar, ma = np.split(list(model.model_["coef"].values())[:-1], [order[0]])
            roots = np.abs([*np.roots([1, *-ar]), *np.roots([1, *ma])])
            # Only a stationary, invertible fit has a likelihood that can be compared.
            if (roots < 1 - 1e-6).all() and np.isfinite(aicc := model.model_["aicc"]):
                return aicc, model
        return np.inf, None

    def best_around(p: int, q: int) -> tuple[int, int]:
        around = [(p, q), (p - 1, q), (p, q - 1), (p + 1, q), (p, q + 1)]
        allowed = (o for o in around if 0 <= o[0] <= limits.max_p and 0 <= o[1] <= limits.max_q)
        return min(allowed, key=lambda order: fit(order)[0])

    order = min(1, limits.max_p), 0
    while (better := best_around(*order)) != order:
        order = better
    if (model := fit(order)[1]) is None:
        raise ForecastError("No ARMA model could be fitted to the known days.")
    return model


def _forecast(
    model: ARIMA | AutoARIMA, last: float, unit: float, horizon: int, settings: Settings
) -> Distribution:
    forecast = model.predict(horizon, level=[80])
    mean = np.asarray(forecast["mean"])
    sd = (np.asarray(forecast["hi-80"]) - mean) / ndtri(0.9)
    return Distribution.around(last, mean * unit, sd * unit, log=settings.transform.log)
