"""Rolling-origin validation of a user's function, inside the known days."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...distribution import Distribution
from ...model.types import Array
from ...scoring.scores import PROBABILITIES, crps, tail_pinball
from ..interface import call_model, checked_quantiles, describe_error

#: From the real rates and their forecast to a loss.
Loss = Callable[[Array, Distribution], float]

#: Each day's loss, from the real rates, the point forecast and the quantiles at `PROBABILITIES`.
LOSSES: dict[str, Callable[[Array, Array, Array], Array]] = {
    "crps": lambda actual, mean, quantiles: crps(actual, quantiles),
    "tails": lambda actual, mean, quantiles: tail_pinball(actual, quantiles),
    "rmse": lambda actual, mean, quantiles: np.sqrt(np.mean((actual - mean) ** 2)),
    "mae": lambda actual, mean, quantiles: np.abs(actual - mean),
}


@dataclass(frozen=True, eq=False)
class Origin:
    """The days that a candidate sees, and those that it is scored on."""

    known: Array
    actual: Array
    #: What the loss is divided by.
    unit: float
    #: The same for every candidate, so that they differ by their parameters and not by luck.
    seed: int


def rolling_origins(rates: Array, horizon: int, count: int, *, relative: bool) -> list[Origin]:
    """Evenly spaced, from a third of the way in to the last day with a whole horizon after it.

    With `relative`, losses are in daily deviations up to the origin, so that series compare.
    """
    first, last = max(len(rates) // 3, 2), len(rates) - horizon
    origins = []
    for end in np.unique(np.linspace(last, first, count if last >= first else 0).round()):
        known, actual = rates[: int(end)], rates[int(end) : int(end) + horizon]
        unit = known[-1] * np.sqrt(np.mean(np.diff(np.log(known)) ** 2)) if relative else 1
        if unit > 0:
            origins.append(Origin(known, actual, float(unit), int(end)))
    return origins


class Validation:
    """A candidate's mean loss over origins. It is infinite if that raises or is not finite."""

    def __init__(
        self, function: Callable[..., Any], origins: Sequence[Origin], loss: str | Loss, seed: int
    ) -> None:
        self._function, self._origins, self._loss, self._seed = function, origins, loss, seed
        self.errors: list[str] = []

    def __call__(self, parameters: Mapping[str, Any]) -> float:
        try:
            total = sum(self._at(origin, parameters) for origin in self._origins)
            if not np.isfinite(total):
                raise ValueError("the loss is not finite")
        except (Exception, SystemExit) as error:
            shown = ", ".join(f"{name}={_short(value)}" for name, value in parameters.items())
            self.errors.append(f"{describe_error(error).rstrip('.')} (with {shown})")
            return np.inf
        return total / len(self._origins)

    def _at(self, origin: Origin, parameters: Mapping[str, Any]) -> float:
        horizon, rng = len(origin.actual), np.random.default_rng([self._seed, origin.seed])
        forecast = call_model(self._function, origin.known, horizon, rng, **parameters)
        quantiles = checked_quantiles(forecast, horizon, PROBABILITIES)
        if callable(self._loss):
            return float(np.mean(self._loss(origin.actual.copy(), forecast))) / origin.unit
        losses = LOSSES[self._loss](origin.actual, forecast.mean, quantiles)
        return float(np.mean(losses)) / origin.unit


def _short(value: Any) -> str:
    return f"{value:.4g}" if isinstance(value, float) else repr(value)[:40]
