"""Calling a model, and checking what it returns."""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from ..distribution import Distribution
from ..errors import ForecastError, ScoreError
from ..model.types import Array

#: Enough probabilities to tell whether a forecast is a distribution.
CHECKED_PROBABILITIES = np.array([0.001, 0.5, 0.999])
_CROSSING = 1e-9  # how far quantiles may fall by rounding, as a share of their size


def call_model(function: Callable[..., Any], rates: Array, *arguments: Any, **named: Any) -> Any:
    """Call a model quietly on a copy of the rates, which it can neither change nor see beyond."""
    with warnings.catch_warnings(action="ignore"):
        return function(rates.copy(), *arguments, **named)


def checked_quantiles(forecast: Distribution, horizon: int, probabilities: Array) -> Array:
    """Return a forecast's quantiles at rising `probabilities`, or raise if it is not valid."""
    if not isinstance(forecast, Distribution) or np.shape(forecast.mean) != (horizon,):
        raise TypeError(f"A model must return a Distribution over {horizon} days.")
    with np.errstate(all="ignore"):
        quantiles = np.asarray(forecast.quantiles(probabilities.copy()), float)
    if quantiles.shape != (expected := (len(probabilities), horizon)):
        hint = " Transpose them." if quantiles.shape[::-1] == expected else ""
        raise ValueError(
            f"The quantiles must be [probability, day], here {expected}, not "
            f"{quantiles.shape}.{hint}"
        )
    size = max(quantiles.max(), -quantiles.min())
    if not (np.isfinite(size) and np.isfinite(forecast.mean).all()):
        raise ForecastError("The forecast is not finite.")
    if (quantiles[1:] - quantiles[:-1]).min(initial=0) < -_CROSSING * size:
        raise ValueError(
            "The quantiles fall as the probability rises. Is a standard deviation negative?"
        )
    return quantiles


def describe_error(error: BaseException) -> str:
    """Describe an error of ours by its message, and any other error with its type too."""
    return (
        str(error)
        if isinstance(error, ForecastError | ScoreError)
        else f"{type(error).__name__}: {error}"
    )
