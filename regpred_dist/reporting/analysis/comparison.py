"""Models beside the random walk, on the windows of one pair that they share."""

import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from ...model.types import Array
from ...scoring import value_at_risk
from ...scoring.comparison import compare
from ...scoring.coverage import coverage_test
from ...scoring.score import Score
from ...scoring.scores import LEVELS, SCORES, covered, width
from ...scoring.significance import Spacing, confidence_set, overlap
from ...settings.names import RANDOM_WALK
from ...settings.schema import Windows
from .losses import SHARES, TESTED, WindowLosses, spacing_of
from .results import PairResults, Track

Row = dict[str, Any]

_HORIZONS = (1, 5, 10, 20, 60, 100)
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
    *("rmse_pooled", "rmse_pooled_ratio", "rmse_pooled_p"),
]
VAR_COLUMNS = ["unique_id", "model", "level", "ahead", *value_at_risk.COLUMNS]
_OVERALL = ["model", "pairs", "windows"]
_OVERALL += [f"{loss}_{figure}" for loss in TESTED[:2] for figure in ("ratio", "p", "worst")]
_OVERALL += [*SHARES, "crps_low", "crps_high", "tail_pinball_ratio", "tail_pinball_p"]
BY_DAY = ("rmse_ratio", "crps_ratio", "coverage_95", "coverage_80", "width_95_ratio", "coverage_99")


def ratio(values: Any, reference: Any) -> Array:
    """Divide by a reference, with NaN where that is zero."""
    with np.errstate(all="ignore"):
        return np.where(reference > 0, np.divide(values, reference), np.nan)


def summary_rows(found: PairResults, windows: Windows, score: Score) -> Iterator[Row]:
    """Yield a row of the summary for each model. A ratio is one of means over windows."""
    spacing, walk = spacing_of(windows), found.shared.get(RANDOM_WALK)
    losses = {m: np.nanmean(x.losses(score, True), axis=1) for m, x in found.shared.items()}
    best = confidence_set(losses, *spacing)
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
            row |= _own_figures(own, windows) | (_against(own, walk, spacing) if walk else {})
        yield row


def _own_figures(track: Track, windows: Windows) -> Row:
    scores = np.array(list(track.scores.values()))
    with warnings.catch_warnings(action="ignore"):  # a score may be undefined on every window
        moments = np.column_stack([np.nanmean(scores, axis=1), np.nanstd(scores, axis=1, ddof=1)])
    row = dict(zip(_MOMENTS, moments.ravel().tolist(), strict=True))
    row["rmse_pooled"] = float(np.sqrt(np.mean(track.scores["rmse"] ** 2)))
    for level in (95, 99):
        breaches = 1 - track.scores[f"coverage_{level}"]
        known = breaches[~np.isnan(breaches)]
        row[f"coverage_{level}_p"] = coverage_test(known, level, windows.test, windows.step)
    return row


def _against(own: Track, walk: Track, spacing: Spacing) -> Row:
    one_series, periods = np.zeros(len(own.cutoffs), int), np.arange(len(own.cutoffs))
    found = {
        name: compare(own.scores[name], walk.scores[name], one_series, periods, spacing)
        for name in (*TESTED, "width_95")
    }
    squares = compare(
        own.scores["rmse"] ** 2, walk.scores["rmse"] ** 2, one_series, periods, spacing
    )
    found["rmse_pooled"] = squares._replace(figure=squares.figure**0.5)
    row = {"crps_low": found["crps"].low, "crps_high": found["crps"].high}
    for name, each in found.items():
        row |= {f"{name}_ratio": each.figure, f"{name}_p": each.p}
    return row


def var_rows(found: PairResults, windows: Windows, level: float, ahead: int) -> Iterator[Row]:
    """Yield each model's tests of one quantile at one step, on all windows that it has."""
    for model, track in found.tracks.items():
        about = {"unique_id": found.pair, "model": model, "level": level, "ahead": ahead}
        yield about | value_at_risk.var_tests(
            track.arrays["pit"][:, ahead - 1], level, overlap(ahead, windows.step)
        )


def overall_frame(losses: WindowLosses, order: list[str]) -> pd.DataFrame:
    """Tabulate each model against the random walk, over all series' shared windows."""
    rows, frames = [], losses.by_model
    for model in (model for model in order if {model, RANDOM_WALK} <= frames.keys()):
        own = frames[model][frames[model]["is_shared"]]
        walk = frames[RANDOM_WALK].reindex(own.index)
        row: Row = {"model": model, "pairs": len(own.index.unique("series")), "windows": len(own)}
        for name in TESTED:
            found = losses.compare(own[name], walk[name], own["period"], is_score=False)
            sums = (each[name].groupby(level="series").sum() for each in (own, walk))
            row[f"{name}_worst"] = pd.Series(ratio(*sums)).max()
            row |= {f"{name}_{x}": getattr(found, x) for x in ("low", "high", "p")}
            row[f"{name}_ratio"] = found.figure
        rows += [row | {name: own[name].mean() for name in SHARES}] * bool(len(own))
    return pd.DataFrame(rows, columns=_OVERALL)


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
