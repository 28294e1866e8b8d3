"""What the report's charts draw, for one pair, as plain data."""

import base64
import math
from typing import Any

import numpy as np

from ..model.types import Array
from ..settings.names import RANDOM_WALK, REGPRED
from ..settings.schema import Settings
from .comparison import by_day
from .results import PairResults, Track
from .searches import SearchSummary

_FAN = ("lo-95", "lo-80", "mean", "hi-80", "hi-95")  # report.js unpacks them in this order
_COEFFICIENTS = ("a", "n", "sigma", "volatility")
_LEVELS = 2**16 - 1


def chart_data(found: PairResults, settings: Settings) -> dict[str, Any]:
    """Ready for JSON: NaN and infinity are None."""
    walk, regpred = found.shared.get(RANDOM_WALK), found.tracks.get(REGPRED)
    return {
        "byDay": {
            model: {name: _numbers(curve) for name, curve in by_day(track, walk).items()}
            for model, track in found.shared.items()
            if walk
        },
        "windows": _windows(found),
        "fans": {model: _fans(track) for model, track in found.tracks.items()},
        "coefficients": regpred
        and {
            "cutoffs": regpred.cutoffs,
            **{n: _numbers(np.array([d[n] for d in regpred.details])) for n in _COEFFICIENTS},
        },
        "searches": {
            layer: _search(summaries, settings, layer)
            for layer, summaries in found.searches.items()
        },
    }


def _numbers(values: Array) -> list[float | None]:
    return [float(f"{x:.5g}") if math.isfinite(x) else None for x in values.tolist()]


def _bytes(values: np.ndarray, dtype: str) -> str:
    return base64.b64encode(values.astype(dtype).tobytes()).decode()


def _packed(values: Array) -> dict[str, Any]:
    """Sixteen bits a number, across their own range, which is finer than any screen."""
    low, step = float(values.min()), float(np.ptp(values)) / _LEVELS or 1.0
    return {"low": low, "step": step, "data": _bytes(np.round((values - low) / step), "<u2")}


def _windows(found: PairResults) -> dict[str, Any]:
    """The real rates around each cutoff."""
    windows = {}
    for track in found.tracks.values():
        for row, cutoff in enumerate(track.cutoffs):
            if cutoff not in windows:
                one = {name: values[row] for name, values in track.arrays.items()}
                days = np.concatenate([one["history_ds"], one["ds"]]) - np.datetime64(cutoff)
                rates = np.concatenate([one["history"], one["y"]])
                windows[cutoff] = {"days": _bytes(days, "<i2"), "rates": _packed(rates)}
    return dict(sorted(windows.items()))


def _fans(track: Track) -> dict[str, Any]:
    stacked = np.stack([track.arrays[name] for name in _FAN], axis=1)
    return dict(zip(track.cutoffs, map(_packed, stacked), strict=True))


def _search(summaries: list[SearchSummary], settings: Settings, layer: int) -> dict[str, Any]:
    solved = [each for each in summaries if each.values]
    curves = [each.best / max(each.best[-1], 1e-300) for each in solved] or [np.full(1, np.nan)]
    quartiles = np.quantile(curves, [0.25, 0.5, 0.75], axis=0, method="nearest")
    return {
        "after": summaries[0].after.tolist(),
        "quartiles": [_numbers(curve) for curve in quartiles],
        "diverged": float(np.mean([each.diverged for each in summaries])),
        "parameters": [
            {
                "name": name,
                "range": f"{bound.low:g} to {bound.high:g}, {bound.scale}",
                "places": [round(bound.unit(each.values[name]), 3) for each in solved],
            }
            for name, bound in settings.bounds(layer).items()
            if bound.low < bound.high
        ],
    }
