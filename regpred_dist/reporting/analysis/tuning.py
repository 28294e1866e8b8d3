"""What tuning bought: each tuned model against itself at its starting values."""

from collections import defaultdict

import numpy as np
import pandas as pd

from ...model.types import Array
from ...run_folder.manifest import Manifest
from ...scoring.significance import SIGNIFICANCE, diebold_mariano, overlap
from ...settings.names import RANDOM_WALK
from .comparison import Row, ratio
from .overall import JointGaps
from .results import PairResults
from .searches import Stage, served

ALL, NOT_TUNED = "all", "not tuned"
COLUMNS = ["model", "unique_id", "windows", "crps_ratio", "crps_p", "crps_low", "crps_high"]
COLUMNS += ["verdict", "validation_ratio", "moved", "tuned_to_walk", "untuned_to_walk"]
_RATIOS = ("crps_ratio", "validation_ratio", "tuned_to_walk", "untuned_to_walk")


class TuningGains:
    """Builds ``tuning.csv``.

    Gathered pair by pair, on the windows where a model has a forecast both tuned and not.
    """

    def __init__(self, manifest: Manifest) -> None:
        self._windows = manifest.settings.windows
        self._rows: dict[str, list[Row]] = {e.names[0]: [] for e in manifest.entries() if e.spaces}
        self._gaps: dict[str, JointGaps] = defaultdict(JointGaps)

    def add(self, found: PairResults, stages: list[Stage]) -> None:
        """Take in one pair, with the searches that may have served it."""
        for model in self._rows.keys() & found.tracks.keys():
            track = found.tracks[model]
            untuned = track.rows["untuned_crps"].to_numpy()
            is_paired = np.isfinite(untuned)
            cutoffs, tuned, untuned = (
                track.cutoffs[is_paired],
                track.scores["crps"][is_paired],
                untuned[is_paired],
            )
            test = diebold_mariano(
                _gap(tuned, untuned), overlap(self._windows.test, self._windows.step)
            )
            row: Row = {"model": model, "unique_id": found.pair, "windows": len(cutoffs)}
            row["crps_ratio"] = float(ratio(tuned.sum(), untuned.sum()))
            margin = float(ratio(test.margin * len(cutoffs), untuned.sum()))
            row |= _against_walk(found, cutoffs, tuned, untuned)
            row |= _on_validation(found, [stage for stage in stages if stage.model == model])
            self._rows[model].append(_with_test(row, test.p, margin))
            if untuned.sum() > 0:
                self._gaps[model].add(cutoffs, _gap(tuned, untuned) / untuned.mean())

    def frame(self) -> pd.DataFrame:
        """Tabulate each tuned model, with a row for each pair and then one for all pairs."""
        rows = [
            row for model, own in self._rows.items() if own for row in (*own, self._overall(model))
        ]
        return pd.DataFrame(rows, columns=COLUMNS)

    def _overall(self, model: str) -> Row:
        own = pd.DataFrame(self._rows[model], columns=COLUMNS)
        if len(own) == 1:
            return self._rows[model][0] | {"unique_id": ALL}
        with np.errstate(all="ignore"):
            row: Row = {name: np.exp(np.log(own[name]).mean()) for name in _RATIOS}
        row |= {"model": model, "unique_id": ALL, "windows": int(own["windows"].sum())}
        row["searched"] = any(each["searched"] for each in self._rows[model])
        return _with_test(
            row | {"moved": own["moved"].mean()}, *self._gaps[model].test(self._windows)
        )


def _gap(tuned: Array, untuned: Array) -> Array:
    """Subtract the untuned losses from the tuned ones. A gap of mere rounding becomes 0."""
    return np.where(np.isclose(tuned, untuned, rtol=1e-12, atol=0), 0, tuned - untuned)


def _with_test(row: Row, p: float, margin: float) -> Row:
    found = row["crps_ratio"]
    verdict = "cannot be told" if not p < SIGNIFICANCE else "helped" if found < 1 else "hurt"
    verdict = NOT_TUNED if not row["searched"] else verdict
    interval = {"crps_low": found - margin, "crps_high": found + margin}
    return row | interval | {"crps_p": p, "verdict": verdict}


def _against_walk(found: PairResults, cutoffs: np.ndarray, tuned: Array, untuned: Array) -> Row:
    if not (walk := found.tracks.get(RANDOM_WALK)):
        return {}
    shared = np.isin(cutoffs, walk.cutoffs)
    theirs = walk.scores["crps"][np.isin(walk.cutoffs, cutoffs)].sum()
    return {
        f"{name}_to_walk": float(ratio(own[shared].sum(), theirs))
        for name, own in (("tuned", tuned), ("untuned", untuned))
    }


def _on_validation(found: PairResults, stages: list[Stage]) -> Row:
    """Return the best trial's loss over the first's, across stages, and how far results moved."""
    ratios, moved, searched = [], [], False
    for stage in stages:
        rows = served(found, stage)[1]
        by_key = dict(zip(stage.keys, stage.losses, strict=True))
        losses = np.array([by_key[k] for row in rows if (k := stage.used_keys[row]) in by_key])
        searched |= losses.size > len(losses) or not len(stage.used_keys)
        if len(losses):
            gains = ratio(losses.min(axis=1), losses[:, 0])
            ratios += [np.exp(np.log(gains[gains > 0]).mean())] if (gains > 0).any() else []
        moved += [share for share in stage.moved[rows] if not np.isnan(share)]
    return {
        "validation_ratio": float(np.prod(ratios)) if ratios else np.nan,
        "searched": searched,
        "moved": float(np.mean(moved)) if moved else np.nan,
    }
