"""Forecasts, metrics and failures as data frames, with statsforecast's column names."""

import numpy as np
import pandas as pd

from ..settings.names import in_order
from .comparison import Results
from .results import Track

_KEYS = ["unique_id", "ds", "cutoff", "y"]
_BANDS = ("lo-95", "lo-80", "hi-80", "hi-95")
_METRICS = ["unique_id", "cutoff", "model", "r", "r2", "rmse", "mda", "crps", "coverage_95"]


def _cutoffs(track: Track) -> np.ndarray:
    return np.array(track.cutoffs, "datetime64[ns]")


def forecasts(results: Results) -> pd.DataFrame:
    """One row for each pair, cutoff and test day. A model that failed there is NaN."""
    models = in_order({model for found in results.values() for model in found.models})
    columns = [name for model in models for name in (model, *(f"{model}-{b}" for b in _BANDS))]
    parts = []
    for pair, found in results.items():
        if found.tracks:
            each = [_forecasts(model, track) for model, track in found.tracks.items()]
            parts.append(pd.concat(each, axis=1).sort_index().reset_index().assign(unique_id=pair))
    frame = pd.concat(parts, ignore_index=True) if parts else pd.DataFrame()
    return frame.reindex(columns=[*_KEYS, *columns])


def _forecasts(model: str, track: Track) -> pd.DataFrame:
    arrays = track.arrays
    columns = {
        "cutoff": np.repeat(_cutoffs(track), arrays["y"].shape[1]),
        "ds": arrays["ds"].ravel().astype("datetime64[ns]"),
        "y": arrays["y"].ravel(),
        model: arrays["mean"].ravel(),
        **{f"{model}-{band}": arrays[band].ravel() for band in _BANDS},
    }
    return pd.DataFrame(columns).set_index(["cutoff", "ds", "y"])


def metrics(results: Results) -> pd.DataFrame:
    """One row for each pair, cutoff and model that gave a forecast."""
    parts = [
        track.metrics.assign(
            unique_id=pair,
            cutoff=_cutoffs(track),
            model=model,
            fallback=pd.array([each.get("fallback") for each in track.details], "string"),
            seconds=[each.get("seconds", np.nan) for each in track.details],
        )
        for pair, found in results.items()
        for model, track in found.tracks.items()
    ]
    frame = pd.concat(parts, ignore_index=True) if parts else pd.DataFrame()
    return frame.reindex(columns=list(dict.fromkeys([*_METRICS, *frame.columns])))


def failures(results: Results) -> pd.DataFrame:
    """One row for each pair, cutoff and model that failed."""
    rows = [
        (pair, pd.Timestamp(cutoff), model, reason)
        for pair, found in results.items()
        for model, reasons in found.failures.items()
        for cutoff, reason in reasons.items()
    ]
    return pd.DataFrame(rows, columns=["unique_id", "cutoff", "model", "reason"])
