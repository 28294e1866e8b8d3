"""Models beside the random walk, on the windows of one pair that they share."""

import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np

from ...model.types import Array
from ...scoring.coverage import coverage_test
from ...scoring.scores import LEVELS, SCORES, covered, width
from ...scoring.significance import confidence_set, diebold_mariano, overlap
from ...settings.names import RANDOM_WALK
from ...settings.schema import Windows
from .results import PairResults, Track

Row = dict[str, Any]

_HORIZONS = (1, 5, 10, 20, 60, 100)
#: The scores that are tested against the random walk's.
LOSSES = ("rmse", "crps", "tail_pinball")
#: The edges of the calibration histogram, which are finer in the tails.
PIT_EDGES = np.array(
    [0, 0.005, 0.025, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.975, 0.995, 1]
)

_MOMENTS = [f"{score}_{statistic}" for score in SCORES for statistic in ("mean", "std")]
_AFTER_TESTS = _MOMENTS.index("coverage_99_mean")  # these moments' columns come last
SUMMARY_COLUMNS = [
    *("unique_id", "model", "windows", "failed", "fallbacks", *_MOMENTS[:_AFTER_TESTS]),
    *("rmse_ratio", "rmse_p", "crps_ratio", "crps_p", "width_95_ratio", "mcs_p"),
    *("crps_low", "crps_high", "tail_pinball_ratio", "tail_pinball_p"),
    *("coverage_95_p", "coverage_99_p", *_MOMENTS[_AFTER_TESTS:]),
]
BY_DAY = ("rmse_ratio", "crps_ratio", "coverage_95", "coverage_80", "width_95_ratio", "coverage_99")


def ratio(values: Any, reference: Any) -> Array:
    """Divide by a reference, with NaN where that is zero."""
    with np.errstate(all="ignore"):
        return np.where(reference > 0, np.divide(values, reference), np.nan)


def summary_rows(found: PairResults, windows: Windows) -> Iterator[Row]:
    """Yield a row of the summary for each model. A ratio is one of means over windows."""
    lags, walk = overlap(windows.test, windows.step), found.shared.get(RANDOM_WALK)
    best = confidence_set({m: track.scores["crps"] for m, track in found.shared.items()}, lags)
    failed = found.failures["model"].to_pylist()
    for model in found.models:
        own, track = found.shared.get(model), found.tracks.get(model)
        row: Row = {
            "unique_id": found.pair,
            "model": model,
            "windows": len(own.cutoffs) if own else 0,
            "failed": failed.count(model),
            "fallbacks": len(track.rows["fallback"].drop_null()) if track else 0,
            "mcs_p": best.get(model, np.nan),
        }
        if own:
            row |= _own_figures(own, windows) | (_against(own, walk, lags) if walk else {})
        yield row


def _own_figures(track: Track, windows: Windows) -> Row:
    scores = np.array(list(track.scores.values()))
    with warnings.catch_warnings(action="ignore"):  # a score may be undefined on every window
        moments = np.column_stack([np.nanmean(scores, axis=1), np.nanstd(scores, axis=1, ddof=1)])
    row = dict(zip(_MOMENTS, moments.ravel().tolist(), strict=True))
    for level in (95, 99):
        breaches = 1 - track.scores[f"coverage_{level}"]
        known = breaches[~np.isnan(breaches)]
        row[f"coverage_{level}_p"] = coverage_test(known, level, windows.test, windows.step)
    return row


def paired(own: Track, walk: Track, score: str) -> tuple[np.ndarray, Array, Array]:
    """Return the cutoffs at which both models have the score, and their scores there."""
    is_paired = ~np.isnan(own.scores[score] + walk.scores[score])
    return own.cutoffs[is_paired], own.scores[score][is_paired], walk.scores[score][is_paired]


def _against(own: Track, walk: Track, lags: int) -> Row:
    row = {}
    for name in (*LOSSES, "width_95"):
        _, ours, theirs = paired(own, walk, name)
        row[f"{name}_ratio"] = float(ratio(ours.sum(), theirs.sum()))
        row[f"{name}_p"], margin = diebold_mariano(ours - theirs, lags)
        if name == "crps":
            reach = float(ratio(margin, theirs.mean()))
            row |= {"crps_low": row["crps_ratio"] - reach, "crps_high": row["crps_ratio"] + reach}
    return row


def curves_by_day(found: PairResults) -> dict[str, dict[str, Array]]:
    """Return each model's `BY_DAY` figures for each day ahead, over all windows."""

    def sizes(days: dict[str, np.ndarray]) -> dict[str, Array]:
        return {
            "rmse_ratio": np.sqrt(np.nanmean((days["y"] - days["mean"]) ** 2, axis=0)),
            "crps_ratio": np.nanmean(days["crps"], axis=0),
            "width_95_ratio": width(days, 95).mean(axis=0),
        }

    if RANDOM_WALK not in found.shared:
        return {}
    with warnings.catch_warnings(action="ignore"):
        own = {model: sizes(track.arrays) for model, track in found.shared.items()}
        return {
            model: {name: ratio(size, own[RANDOM_WALK][name]) for name, size in own[model].items()}
            | {f"coverage_{n}": np.nanmean(covered(track.arrays, n), axis=0) for n in LEVELS}
            for model, track in found.shared.items()
        }


def days_shown(horizon: int) -> list[int]:
    """Return the few days ahead that tables list, the last being the horizon."""
    return [*(day for day in _HORIZONS if day < horizon), horizon]


def pit_counts(track: Track) -> np.ndarray:
    """Count the actual rates that fell between each two of `PIT_EDGES` of their forecast."""
    pit = track.arrays["pit"]
    return np.histogram(pit[~np.isnan(pit)], PIT_EDGES)[0]
