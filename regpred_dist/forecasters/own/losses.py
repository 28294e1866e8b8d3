"""The losses that a `Tunable` can be tuned on."""

import math
from collections.abc import Callable

import numpy as np

from ...distribution import Distribution, ScaledQuantiles
from ...model.types import Array
from ...scoring.closed_form import scaled_crps
from ...scoring.scores import PROBABILITIES, crps, tail_pinball
from ..checks import checked_quantiles

#: From the actual rates and their forecast to a loss.
Loss = Callable[[Array, Distribution], float]

#: Each day's loss, from the actual rates, the point forecast and the quantiles at `PROBABILITIES`.
LOSSES: dict[str, Callable[[Array, Array, Array], Array]] = {
    "crps": lambda actual, mean, quantiles: crps(actual, quantiles),
    "tails": lambda actual, mean, quantiles: tail_pinball(actual, quantiles),
    "rmse": lambda actual, mean, quantiles: np.sqrt(np.mean((actual - mean) ** 2)),
    "mae": lambda actual, mean, quantiles: np.abs(actual - mean),
}


def origin_loss(loss: str | Loss, actual: Array, forecast: Distribution) -> float:
    """Return one origin's mean loss over the days ahead. Raise if it is not finite."""
    if loss == "crps" and isinstance(forecast.quantiles, ScaledQuantiles):
        is_whole = forecast.quantiles.centre is forecast.mean
        days = scaled_crps(actual, forecast.quantiles) if is_whole else None
        if days is not None and math.isfinite(value := float(days.sum()) / len(days)):
            return value
    quantiles = checked_quantiles(forecast, len(actual), PROBABILITIES)
    if callable(loss):
        value = float(np.mean(loss(actual.copy(), forecast)))
    else:
        value = float(np.mean(LOSSES[loss](actual, forecast.mean, quantiles)))
    if not math.isfinite(value):
        raise ValueError("the loss is not finite")
    return value
