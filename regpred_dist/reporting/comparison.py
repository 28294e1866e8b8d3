"""Models beside the random walk, on the windows that they share."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from ..model.types import Array
from ..scoring.scores import covered
from ..scoring.significance import confidence_set, diebold_mariano, overlap
from ..settings.names import RANDOM_WALK, in_order
from ..settings.schema import Windows
from .results import PairResults, Track

_HORIZONS = (1, 5, 20, 60, 100)
LOSSES = ("rmse", "crps")
_METRICS = ("r", "r2", "rmse", "mda", "crps", "coverage_95", "coverage_80", "width_95", "width_80")
_SUMMARY_COLUMNS = [
    *("unique_id", "model", "windows", "failed", "fallbacks"),
    *(f"{metric}_{statistic}" for metric in _METRICS for statistic in ("mean", "std")),
    *("rmse_ratio", "rmse_p", "crps_ratio", "crps_p", "width_95_ratio", "mcs_p"),
]
_BY_DAY = ("rmse_ratio", "crps_ratio", "coverage_95", "coverage_80", "width_95_ratio")

Results = Mapping[str, PairResults]


def _ratio(values: Array, reference: Array) -> Array:
    with np.errstate(all="ignore"):
        return np.where(reference > 0, np.divide(values, reference), np.nan)


def summary(results: Results, windows: Windows) -> pd.DataFrame:
    """One row for each pair and model. A ratio is of means over windows; below 1 is better."""
    rows, lags = [], overlap(windows)
    for pair, found in results.items():
        metrics = {model: track.metrics for model, track in found.shared.items()}
        mcs = confidence_set(pd.DataFrame({m: each["crps"] for m, each in metrics.items()}), lags)
        for model in found.models:
            own, walk = metrics.get(model), metrics.get(RANDOM_WALK)
            details = found.tracks[model].details if model in found.tracks else []
            row = {
                "unique_id": pair,
                "model": model,
                "windows": 0 if own is None else len(own),
                "failed": len(found.failures.get(model, ())),
                "fallbacks": sum(bool(each.get("fallback")) for each in details),
                "mcs_p": mcs.get(model, np.nan),
            }
            rows.append(row)
            if own is None:
                continue
            with np.errstate(all="ignore"):
                row |= {f"{name}_mean": own[name].mean() for name in _METRICS}
                row |= {f"{name}_std": own[name].std() for name in _METRICS}
            if walk is not None:
                for name in (*LOSSES, "width_95"):
                    row[f"{name}_ratio"] = float(_ratio(own[name].mean(), walk[name].mean()))
                for name in LOSSES:
                    row[f"{name}_p"] = diebold_mariano((own[name] - walk[name]).to_numpy(), lags)
    return pd.DataFrame(rows, columns=_SUMMARY_COLUMNS)


def by_day(track: Track, walk: Track) -> dict[str, Array]:
    """For each day ahead, over all windows."""

    def sizes(arrays: dict[str, np.ndarray]) -> dict[str, Array]:
        with np.errstate(over="ignore"):
            return {
                "rmse_ratio": np.sqrt(np.mean((arrays["y"] - arrays["mean"]) ** 2, axis=0)),
                "crps_ratio": arrays["crps"].mean(axis=0),
                "width_95_ratio": np.mean(arrays["hi-95"] - arrays["lo-95"], axis=0),
            }

    reference = sizes(walk.arrays)
    ratios = {name: _ratio(size, reference[name]) for name, size in sizes(track.arrays).items()}
    return ratios | {f"coverage_{n}": covered(track.arrays, n).mean(axis=0) for n in (95, 80)}


def days_shown(horizon: int) -> list[int]:
    """The few days ahead that tables list, the last being the horizon."""
    return [*(day for day in _HORIZONS if day < horizon), horizon]


def horizons(results: Results, windows: Windows) -> pd.DataFrame:
    """`by_day` at a few days ahead."""
    days = days_shown(windows.test)
    rows = []
    for pair, found in results.items():
        if walk := found.shared.get(RANDOM_WALK):
            for model, track in found.shared.items():
                curves = by_day(track, walk)
                rows += [(pair, model, day, *(curves[n][day - 1] for n in _BY_DAY)) for day in days]
    return pd.DataFrame(rows, columns=["unique_id", "model", "day", *_BY_DAY])


def overall(results: Results, windows: Windows) -> pd.DataFrame:
    """Across pairs: geometric means of the ratios, and coverage pooled over all windows.

    Currencies move together, so the test first averages the pairs' windows of the same time, each
    in units of its random walk's mean loss.
    """
    compared = [found.shared for found in results.values() if RANDOM_WALK in found.shared]
    rows = []
    for model in in_order({model for tracks in compared for model in tracks}):
        both = [(t[model].metrics, t[RANDOM_WALK].metrics) for t in compared if model in t]
        pooled = pd.concat([own for own, _ in both])
        row: dict[str, object] = {"model": model, "pairs": len(both), "windows": len(pooled)}
        days = pd.DatetimeIndex(pooled.index).to_numpy("datetime64[D]")
        period = np.busday_count(days, days.max()) // windows.step
        for name in LOSSES:
            ratios = np.array([_ratio(own[name].mean(), walk[name].mean()) for own, walk in both])
            gaps = pd.concat([(own[name] - walk[name]) / walk[name].mean() for own, walk in both])
            with np.errstate(divide="ignore"):
                row[f"{name}_ratio"] = np.exp(np.log(ratios).mean())
            row[f"{name}_p"] = diebold_mariano(
                gaps.groupby(period).mean().to_numpy(), overlap(windows)
            )
            row[f"{name}_worst"] = ratios.max()
        rows.append(row | {f"coverage_{n}": pooled[f"coverage_{n}"].mean() for n in (95, 80)})
    return pd.DataFrame(rows)
