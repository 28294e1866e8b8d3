"""All pairs together, gathered pair by pair."""

from collections import defaultdict

import numpy as np
import pandas as pd

from ...model.types import Array
from ...scoring.significance import MeanTest, diebold_mariano, overlap
from ...settings.frequencies import FREQUENCIES
from ...settings.names import RANDOM_WALK
from ...settings.schema import Windows
from ...support.stamps import ONE_DAY, as_stamps
from .comparison import LOSSES, Row, paired, ratio
from .results import PairResults

_POOLED = ["coverage_95", "coverage_80", "coverage_99"]
_POOLED += ["below_95", "above_95", "below_99", "above_99"]
_COLUMNS = ["model", "pairs", "windows"]
_COLUMNS += [f"{loss}_{figure}" for loss in LOSSES[:2] for figure in ("ratio", "p", "worst")]
_COLUMNS += [*_POOLED, "crps_low", "crps_high", "tail_pinball_ratio", "tail_pinball_p"]


def periods_ago(days: np.ndarray, windows: Windows) -> np.ndarray:
    """Count the whole steps from each cutoff to the latest, so that series' windows line up."""
    if windows.frequency == "daily":
        return np.asarray(np.busday_count(days, days.max()) // windows.step)
    ago = (days.max() - days) / ONE_DAY
    if windows.a_day:  # closed hours are no steps, so the cutoffs' own order counts
        times = ago if windows.step % windows.a_day else ago.round()
        return np.asarray(np.unique(times, return_inverse=True)[1])
    rows = ago * FREQUENCIES[windows.frequency].a_year / 365
    return np.asarray(rows.round().astype(int) // windows.step)


class JointGaps:
    """Differences in loss on several pairs, for one test of them all.

    Currencies move together, so the pairs' windows of the same time are averaged first.
    """

    def __init__(self) -> None:
        #: By cutoff: the sum of the differences, and their number.
        self._sums: pd.DataFrame | None = None

    def add(self, cutoffs: np.ndarray, gaps: Array) -> None:
        """Add one pair's differences in loss, in units of its baseline's mean loss."""
        own = pd.DataFrame({"sum": gaps, "n": 1}, cutoffs)
        self._sums = own if self._sums is None else self._sums.add(own, fill_value=0)

    def test(self, windows: Windows) -> MeanTest:
        """Test whether the mean difference in loss, over all pairs, is zero."""
        if self._sums is None:
            return MeanTest()
        days = as_stamps(self._sums.index)
        periods = self._sums.groupby(periods_ago(days, windows)).sum()
        differences = (periods["sum"] / periods["n"]).to_numpy()
        return diebold_mariano(differences, overlap(windows.test, windows.step))


class Overall:
    """Geometric means of the ratios to the random walk, and coverage over all windows."""

    def __init__(self) -> None:
        self._ratios: dict[tuple[str, str], list[float]] = defaultdict(list)
        self._gaps: dict[tuple[str, str], JointGaps] = defaultdict(JointGaps)
        self._sums: dict[str, np.ndarray] = defaultdict(lambda: np.zeros((2, len(_POOLED))))

    def add(self, found: PairResults) -> None:
        """Take in one pair."""
        if not (walk := found.shared.get(RANDOM_WALK)):
            return
        for model, track in found.shared.items():
            scores = np.array([track.scores[name] for name in _POOLED])
            self._sums[model] += [np.nansum(scores, axis=1), (~np.isnan(scores)).sum(axis=1)]
            for loss in LOSSES:
                cutoffs, ours, theirs = paired(track, walk, loss)
                self._ratios[model, loss].append(float(ratio(ours.sum(), theirs.sum())))
                if theirs.sum() > 0 and model != RANDOM_WALK:
                    self._gaps[model, loss].add(cutoffs, (ours - theirs) / theirs.mean())

    def frame(self, order: list[str], windows: Windows) -> pd.DataFrame:
        """Tabulate each model's figures over all series together."""
        rows = [self._row(model, windows) for model in order if model in self._sums]
        return pd.DataFrame(rows, columns=_COLUMNS)

    def _row(self, model: str, windows: Windows) -> Row:
        sums, counts = self._sums[model]
        row: Row = {"model": model, "pairs": len(self._ratios[model, "crps"])}
        row |= {"windows": int(counts[0]), **dict(zip(_POOLED, ratio(sums, counts), strict=True))}
        for loss in LOSSES:
            ratios = np.array(self._ratios[model, loss])
            if not len(ratios := ratios[~np.isnan(ratios)]):  # a peg has none
                continue
            with np.errstate(divide="ignore"):
                row[f"{loss}_ratio"] = mean = np.exp(np.log(ratios).mean())
            row[f"{loss}_worst"] = ratios.max()
            test = self._gaps[model, loss].test(windows)
            row[f"{loss}_p"] = test.p
            row |= {f"{loss}_low": mean - test.margin, f"{loss}_high": mean + test.margin}
        return row
