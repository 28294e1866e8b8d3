"""What the report's charts draw, as plain data. The more pairs a run has, the less of each."""

import base64
import json
import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from ...model.types import Array
from ...run_folder.manifest import Manifest
from ...settings.names import ENSEMBLE, REGPRED
from ...support.stamps import stamps, wall_clock
from ..analysis.comparison import pit_counts
from ..analysis.results import PairResults, Track
from ..analysis.searches import Description, Stage, served
from ..analysis.stability import stability

#: report.js unpacks them in this order.
_FAN = ("lo-99", "lo-95", "lo-80", "mean", "hi-80", "hi-95", "hi-99")
_COEFFICIENTS = ("a", "n", "sigma", "volatility")
_MISSING = 2**16 - 1
_FAN_BYTES = 4_500_000  # for all pairs together
_CURVE_POINTS = 3000  # the same, for each curve
_POINTS_RANGE = (8, 200)
_CHECKPOINTS = 40
_SLICE_VALUES = 4  # with more parameters than this, the slice plots show fewer trials


class Charts:
    """Builds the charts' data, with less of each pair the more pairs a run has."""

    def __init__(self, manifest: Manifest) -> None:
        pairs, curves = max(len(manifest.data), 1), len(_FAN) * len(manifest.names()) + 4
        window_bytes = curves * manifest.settings.windows.test * 8 / 3
        self._windows = max(1, int(_FAN_BYTES / pairs / window_bytes))
        self._zone = manifest.settings.windows.timezone
        self._points = int(np.clip(_CURVE_POINTS // pairs, *_POINTS_RANGE))

    def of_pair(
        self,
        found: PairResults,
        by_day: Mapping[str, Mapping[str, Array]],
        own: list[Stage],
        pooled: list[Stage],
    ) -> dict[str, Any]:
        """Return a pair's charts, ready for JSON: NaN and infinity are None."""
        shown = found.cutoffs[_spread(len(found.cutoffs), self._windows)]
        tracks = {model: track.on(shown) for model, track in found.tracks.items()}
        horizon = max((len(curves["crps_ratio"]) for curves in by_day.values()), default=0)
        days, regpred = _spread(horizon, self._points), found.tracks.get(REGPRED)
        return {
            "name": found.pair,
            "days": (days + 1).tolist(),
            "byDay": {
                model: {name: _numbers(curve[days], 4) for name, curve in curves.items()}
                for model, curves in by_day.items()
            },
            "pit": {model: pit_counts(track).tolist() for model, track in found.shared.items()},
            "allWindows": len(found.cutoffs),
            "windows": self._actual(tracks),
            "fans": {model: self._fans(track) for model, track in tracks.items()},
            "coefficients": regpred and self._coefficients(regpred),
            "weights": self._weights(found.tracks.get(ENSEMBLE)),
            "searches": [self.of_stage(stage) for stage in own if stage.losses.size],
            "used": [chart for stage in (*own, *pooled) for chart in self._used(found, stage)],
        }

    def of_stage(self, stage: Stage) -> dict[str, Any]:
        """Return how a stage's searches converged, and their losses against each parameter."""
        solved = stage.losses[np.isfinite(stage.losses).any(axis=1)]
        trials = _spread(stage.losses.shape[1], min(_CHECKPOINTS, self._points))
        so_far = np.minimum.accumulate(solved, axis=1)[:, trials]
        with np.errstate(all="ignore"):
            excess = (so_far - so_far[:, -1:]) / np.abs(so_far[:, -1:])
            curves = excess if len(excess) else np.full((1, len(trials)), np.nan)
            quartiles = np.quantile(curves, [0.25, 0.5, 0.75], axis=0, method="nearest")
        return {
            "model": stage.model,
            "title": _title(stage),
            "count": len(stage.losses),
            "after": (trials + 1).tolist(),
            "quartiles": [_numbers(curve, 3) for curve in quartiles],
            "diverged": round(float(np.isinf(stage.losses).mean()), 4),
            "curves": [
                [*zip(*curve, strict=True)] for curve in (stage.curves or [[]])[-1] if curve
            ],
            **self._slices(stage),
        }

    def _slices(self, stage: Stage) -> dict[str, Any]:
        """Sample trials, with each one's loss above the best of its search, and the best ones."""
        losses, free = stage.losses, list(stage.free())
        with np.errstate(all="ignore"):
            lowest = losses.min(axis=1, keepdims=True, initial=np.inf)
            excess = ((losses - lowest) / np.where(lowest, np.abs(lowest), 1)).ravel()
        most = max(self._points * _SLICE_VALUES // max(len(free), _SLICE_VALUES), 2)
        best, others = np.flatnonzero(excess == 0), np.flatnonzero((excess > 0) & (excess < np.inf))
        rows = np.append(others[_spread(len(others), most)], best[_spread(len(best), most // 2)])
        trials = stage.trials.reshape(-1, len(stage.space))[rows]
        return {
            "excess": _numbers(excess[rows], 3),
            "parameters": [_series(stage, c, name, each, trials) for c, name, each in free],
        }

    def _used(self, found: PairResults, stage: Stage) -> list[dict[str, Any]]:
        cutoffs, rows = served(found, stage)
        some = _spread(len(rows), self._points)
        used = stage.used[rows[some]]
        parameters = [_series(stage, c, name, each, used) for c, name, each in stage.free()]
        chart = {
            "model": stage.model,
            "title": _title(stage),
            "cutoffs": self._local(cutoffs[some]),
            "stability": stability(stage, stage.used[np.unique(rows)]),
        }
        return [chart | {"parameters": parameters}] if parameters and len(rows) else []

    def _weights(self, track: Track | None) -> dict[str, Any] | None:
        """Return the ensemble's weights over time."""
        if track is None:
            return None
        some = _spread(len(track.cutoffs), self._points)
        found = [
            json.loads(x).get("weights", {}) for x in track.rows["details"].take(some).to_pylist()
        ]
        curves = {name: [round(each.get(name, 0), 3) for each in found] for name in found[-1]}
        return {"cutoffs": self._local(track.cutoffs[some]), "curves": curves} if curves else None

    def _coefficients(self, track: Track) -> dict[str, Any]:
        """Return RegPred's coefficients over time, without those that never change."""
        some = _spread(len(track.cutoffs), self._points)
        details = [json.loads(each) for each in track.rows["details"].take(some).to_pylist()]
        curves = {name: np.array([each[name] for each in details]) for name in _COEFFICIENTS}
        moving = {name: _numbers(x, 4) for name, x in curves.items() if np.ptp(x) > 0}
        return {"cutoffs": self._local(track.cutoffs[some]), "curves": moving}

    def _local(self, times: np.ndarray) -> list[str]:
        return [each.replace("T", " ") for each in stamps(wall_clock(times, self._zone))]

    def _actual(self, tracks: Mapping[str, Track]) -> dict[str, Any]:
        """Return the actual rates around each cutoff, with their minutes from it by the clock."""
        windows: dict[str, dict[str, Any]] = {}
        for track in tracks.values():
            arrays, known = track.arrays, track.arrays["history"].shape[1]
            for row, cutoff in enumerate(self._local(track.cutoffs)):
                if cutoff not in windows:
                    times = np.concatenate([arrays["history_ds"][row], arrays["ds"][row]])
                    minutes = wall_clock(times, self._zone) - np.datetime64(cutoff, "m")
                    rates = np.concatenate([arrays["history"][row], arrays["y"][row]])
                    windows[cutoff] = {"minutes": _bytes(minutes, "<i4"), "known": known - 1}
                    windows[cutoff]["rates"] = _packed(rates)
        return dict(sorted(windows.items()))

    def _fans(self, track: Track) -> dict[str, Any]:
        stacked = np.stack([track.arrays[name] for name in _FAN], axis=1)
        return dict(zip(self._local(track.cutoffs), map(_packed, stacked), strict=True))


def _spread(count: int, most: int) -> np.ndarray:
    """Pick up to `most` of `count` indices, evenly spaced, with the last among them."""
    return np.unique(np.linspace(count - 1, 0, min(count, most)).round().astype(int))


def _title(stage: Stage) -> str:
    if stage.entry.is_users and len(stage.entry.spaces) == 1:
        return stage.model
    return f"{stage.model}, {'stage' if stage.entry.is_users else 'layer'} {stage.number}"


def _series(stage: Stage, column: int, name: str, each: Description, rows: Array) -> dict[str, Any]:
    """Return one parameter's values in ``[row, parameter]``. It has none where it is inactive."""
    values = np.where(stage.is_active(name, rows), rows[:, column], np.nan)
    return {
        "name": stage.label(name),
        "values": _numbers(values, 4),
        "options": each.get("options"),
        "log": each.get("scale") == "log" and each["low"] > 0,
    }


def _numbers(values: Array, digits: int) -> list[float | None]:
    return [float(f"{x:.{digits}g}") if math.isfinite(x) else None for x in values.tolist()]


def _bytes(values: np.ndarray, dtype: str) -> str:
    return base64.b64encode(values.astype(dtype).tobytes()).decode()


def _packed(values: Array) -> dict[str, Any]:
    """Pack numbers into 16 bits each across their own range, which is finer than any screen."""
    low, high = float(np.nanmin(values)), float(np.nanmax(values))
    step = (high - low) / (_MISSING - 1) or 1.0
    levels = np.where(np.isnan(values), _MISSING, np.round((values - low) / step))
    return {"low": low, "step": step, "data": _bytes(levels, "<u2")}
