"""Scoring one forecast on its test days. An undefined score is NaN."""

from collections.abc import Mapping

import numpy as np

from ..data.windows import Window
from ..model.types import Array
from ..store.records import QUANTILES

_STEPS = 200
#: Every model is scored from these quantiles, whatever the shape of its law.
PROBABILITIES = np.arange(1, _STEPS) / _STEPS
_HISTORY_DAYS = 60


def crps(actual: Array, quantiles: Array) -> Array:
    """Each day's continuous ranked probability score: twice the integral of the pinball loss."""
    errors = actual - quantiles
    pinball = errors * (PROBABILITIES[:, None] - (errors < 0))
    # The trapezoid rule, with the outermost quantiles standing in for 0 and 1.
    return np.asarray(2 * (pinball.sum(axis=0) + (pinball[0] + pinball[-1]) / 2) / _STEPS)


def score(forecast: Mapping[str, np.ndarray], window: Window) -> dict[str, np.ndarray]:
    """A trial's arrays as they are stored: with the real rates, and only the bands' quantiles."""
    arrays = dict(forecast)
    quantiles, actual = arrays.pop("quantiles"), window.test.to_numpy()
    history = window.known.iloc[-_HISTORY_DAYS:]
    return {
        **arrays,
        **{name: quantiles[round(p * _STEPS) - 1] for name, p in QUANTILES.items()},
        "crps": crps(actual, quantiles),
        "y": actual,
        "ds": window.test.index.to_numpy("datetime64[D]"),
        "history": history.to_numpy(),
        "history_ds": history.index.to_numpy("datetime64[D]"),
    }


def covered(arrays: Mapping[str, np.ndarray], level: int) -> np.ndarray:
    """Whether each real rate lies within the band."""
    return np.asarray(
        (arrays[f"lo-{level}"] <= arrays["y"]) & (arrays["y"] <= arrays[f"hi-{level}"])
    )


def point_metrics(actual: Array, mean: Array, last: Array) -> dict[str, Array]:
    """Scores of central paths, ``[window, day]``, that start from `last`, ``[window, 1]``."""

    def varies(values: Array) -> np.ndarray:
        return np.asarray(np.ptp(values, axis=1) > 1e-12 * np.abs(values).max(axis=1))

    def moves(values: Array) -> Array:
        return np.asarray(np.sign(np.diff(values, prepend=last)))

    with np.errstate(all="ignore"):
        a, m = (x - x.mean(axis=1, keepdims=True) for x in (actual, mean))
        r = np.mean(a * m, axis=1) / (a.std(axis=1) * m.std(axis=1))
        mse = np.mean((actual - mean) ** 2, axis=1)
        mda = np.mean(moves(mean) == moves(actual), axis=1)
        return {
            "r": np.where(varies(mean) & varies(actual), r, np.nan),
            "r2": np.where(varies(actual), 1 - mse / actual.var(axis=1), np.nan),
            "rmse": np.sqrt(mse),
            "mda": np.where(varies(np.hstack([last, mean])), mda, np.nan),
        }


def window_metrics(arrays: Mapping[str, np.ndarray]) -> dict[str, Array]:
    """One value for each window, from stored arrays stacked as ``[window, day]``."""
    levels = (95, 80)
    with np.errstate(all="ignore"):
        return {
            **point_metrics(arrays["y"], arrays["mean"], arrays["history"][:, -1:]),
            "crps": arrays["crps"].mean(axis=1),
            **{f"coverage_{n}": covered(arrays, n).mean(axis=1) for n in levels},
            **{f"width_{n}": np.mean(arrays[f"hi-{n}"] - arrays[f"lo-{n}"], 1) for n in levels},
        }
