"""A formula with nothing tuned: five volatilities, heavy tails, and a drift on strong evidence."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from ..distribution import Distribution
from ..model.types import Array
from .standard import evident_drift, standardise, weighted_variance

if TYPE_CHECKING:
    from ..settings.schema import Settings

_HALF_LIVES = (5, 20, 60, 250, 1000)
_EVEN_AT = 30  # days ahead at which the five weigh the same; later, the slow ones weigh more
_CLIP = 5  # deviations
_TAILS = 5
_EVIDENCE = 1.5


def longmemory(
    rates: Array, horizon: int, settings: Settings, rng: np.random.Generator
) -> Distribution:
    """Forecast a t distribution whose variance is a weighted mean of five moving averages."""
    series, unit = standardise(rates, log=(log := settings.transform.on_logs))
    move = unit * evident_drift(np.diff(series), _EVIDENCE)[-1] * np.arange(1, horizon + 1)
    return bands_about(rates[-1] * np.exp(move) if log else rates[-1] + move, rates, log=log)


def bands_about(path: Array, rates: Array, *, log: bool) -> Distribution:
    """Return longmemory's distribution, with any `path` as its median."""
    series, unit = standardise(rates, log=log)
    clipped, days = np.diff(series).clip(-_CLIP, _CLIP), np.arange(1, len(path) + 1)
    variances = [weighted_variance(clipped, each) for each in _HALF_LIVES]
    weights = (days[:, None] / _EVEN_AT) ** np.linspace(0, 1, len(_HALF_LIVES))
    sd = unit * np.sqrt(days * (weights @ variances) / weights.sum(axis=1))
    return (Distribution.log_student if log else Distribution.student)(path, sd, _TAILS)
