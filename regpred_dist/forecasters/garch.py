"""arch's volatility models on the moves of the logarithm or of the level, with zero mean."""

from typing import Any

import numpy as np
from arch.univariate import FIGARCH, GARCH, Normal, StudentsT, ZeroMean

from ..distribution import Distribution, student_about
from ..model.types import Array
from ..settings.schema import Settings
from .interface import Forecast
from .standard import standardise

#: A fit that is not stationary has a variance that grows without end. It may grow to this many
#: times the larger of tomorrow's and the known days'.
_CEILING = 4
NOT_CONVERGED = "the fit did not converge"
_FIGARCH_LAGS = 500
_FEWEST_DEGREES = 3  # nearer to 2, a distribution of unit variance is a spike


def garch(rates: Array, horizon: int, settings: Settings, rng: np.random.Generator) -> Forecast:
    """Forecast with GARCH(1,1) and normal errors."""
    log = settings.transform.on_logs
    sd, fitted = _fit(rates, horizon, GARCH(), Normal(), log)
    return _flagged(Distribution.around(rates[-1], np.zeros(horizon), sd, log=log), fitted)


def garcht(rates: Array, horizon: int, settings: Settings, rng: np.random.Generator) -> Forecast:
    """Forecast with GARCH(1,1) and t errors."""
    return _with_t_errors(rates, horizon, GARCH(), settings.transform.on_logs)


def figarch(rates: Array, horizon: int, settings: Settings, rng: np.random.Generator) -> Forecast:
    """Forecast with FIGARCH(1,d,1) and t errors. Its memory fades as a power of time."""
    return _with_t_errors(
        rates, horizon, FIGARCH(truncation=_FIGARCH_LAGS), settings.transform.on_logs
    )


def _with_t_errors(rates: Array, horizon: int, volatility: Any, log: bool) -> Forecast:
    """Forecast with t errors, whose daily degrees of freedom hold at every horizon."""
    sd, fitted = _fit(rates, horizon, volatility, StudentsT(), log)
    tails = max(fitted.params["nu"], _FEWEST_DEGREES)
    return _flagged(student_about(rates[-1], np.zeros(horizon), sd, tails, log=log), fitted)


def _flagged(forecast: Distribution, fitted: Any) -> Forecast:
    return Forecast(forecast, {"fallback": NOT_CONVERGED} if fitted.convergence_flag else {})


def _fit(rates: Array, horizon: int, volatility: Any, errors: Any, log: bool) -> tuple[Array, Any]:
    """Fit the model, and return its deviation on each day ahead with arch's result."""
    series, unit = standardise(rates, log=log)
    model = ZeroMean(np.diff(series), volatility=volatility, distribution=errors, rescale=False)
    fitted = model.fit(disp="off", show_warning=False)
    daily = np.asarray(fitted.forecast(horizon=horizon).variance)[-1]
    daily = np.minimum(daily, _CEILING * max(daily[0], 1))
    return unit * np.sqrt(np.cumsum(daily)), fitted
