"""What tuning bought: each tuned model against itself at its starting values."""

from collections import defaultdict

import numpy as np
import pandas as pd

from ...run_folder.manifest import Manifest
from ...scoring.significance import SIGNIFICANCE
from ...settings.names import RANDOM_WALK
from .comparison import Row, ratio
from .losses import WindowLosses
from .results import PairResults
from .searches import Stage, served

ALL, NOT_TUNED = "all", "not tuned"
COLUMNS = ["model", "unique_id", "windows", "figure", "p", "low", "high", "verdict"]
COLUMNS += ["validation_ratio", "moved", "tuned_to_walk", "untuned_to_walk"]


class TuningGains:
    """Builds ``tuning.csv``, on the windows where a model has a forecast both tuned and not."""

    def __init__(self, manifest: Manifest) -> None:
        self._models = [entry.names[0] for entry in manifest.entries() if entry.spaces]
        #: By model and series, what its searches found on the validation days.
        self._searches: dict[str, dict[str, Row]] = defaultdict(dict)

    def add(self, found: PairResults, stages: list[Stage]) -> None:
        """Take in one pair, with the searches that may have served it."""
        for model in found.tracks.keys() & self._models:
            own = [stage for stage in stages if stage.model == model]
            self._searches[model][found.pair] = _on_validation(found, own)

    def frame(self, losses: WindowLosses) -> pd.DataFrame:
        """Tabulate each tuned model, with a row for each pair and then one for all pairs."""
        rows = []
        for model in (model for model in self._models if model in self._searches):
            windows, searches = losses.by_model[model], self._searches[model]
            for number, own in windows.groupby(level="series"):
                pair = losses.series[int(str(number))]
                rows.append(_row(losses, own, searches[pair]) | {"model": model, "unique_id": pair})
            each = pd.DataFrame(searches.values())
            every: Row = {"searched": each["searched"].any(), "moved": each["moved"].mean()}
            every["validation_ratio"] = np.exp(np.log(each["validation_ratio"]).mean())
            rows.append(_row(losses, windows, every) | {"model": model, "unique_id": ALL})
        return pd.DataFrame(rows, columns=COLUMNS)


def _row(losses: WindowLosses, windows: pd.DataFrame, searches: Row) -> Row:
    own = windows.dropna(subset="untuned")
    found = losses.compare(own["loss"], own["untuned"], own["period"])
    verdict = "helped" if found.figure < losses.terms.even else "hurt"
    verdict = verdict if found.p < SIGNIFICANCE else "cannot be told"
    row: Row = searches | found.row() | {"windows": len(own)}
    walk = losses.by_model.get(RANDOM_WALK, own[:0])["loss"].reindex(own.index)
    for name, column in (("tuned", "loss"), ("untuned", "untuned")):
        row[f"{name}_to_walk"] = losses.compare(own[column], walk, own["period"]).figure
    return row | {"verdict": verdict if searches["searched"] else NOT_TUNED}


def _on_validation(found: PairResults, stages: list[Stage]) -> Row:
    """Return the best trial's loss over the first's, across stages, and how far results moved."""
    ratios, moved, searched = [], [], False
    for stage in stages:
        rows = served(found, stage)[1]
        by_key = dict(zip(stage.keys, stage.losses, strict=True))
        losses = np.array([by_key[k] for row in rows if (k := stage.used_keys[row]) in by_key])
        searched |= losses.size > len(losses) or not len(stage.used_keys)
        if len(losses):
            gains = ratio(losses.min(axis=1), np.where(losses.min() < 0, 0, losses[:, 0]))
            ratios += [np.exp(np.log(gains[gains > 0]).mean())] if (gains > 0).any() else []
        moved += [share for share in stage.moved[rows] if not np.isnan(share)]
    return {
        "validation_ratio": float(np.prod(ratios)) if ratios else np.nan,
        "searched": searched,
        "moved": float(np.mean(moved)) if moved else np.nan,
    }
