"""Every model against one baseline, with verdicts that allow for all that the folder has tried."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from ...model.types import Array
from ...run_folder.manifest import Manifest
from ...scoring.significance import (
    SIGNIFICANCE,
    diebold_mariano,
    fewest_windows,
    overlap,
    step_down,
    with_former_tries,
)
from ...settings.names import REGPRED1
from ...support.stamps import as_stamps
from .comparison import Row
from .overall import periods_ago
from .results import PairResults

COLUMNS = ["model", "crps_ratio", "crps_low", "crps_high", "crps_p", "crps_p_adjusted", "tries"]
COLUMNS += ["windows", "verdict", "series", "coverage_95", "coverage_99", "seconds", "baseline"]
COLUMNS += ["first_day", "last_day", "windows_before_release", "crps_ratio_after_release"]
BETTER, WORSE, UNCLEAR = "better", "worse", "cannot be told"
_SCORES = ("crps", "coverage_95", "coverage_99")


class View(NamedTuple):
    """What a leaderboard compares with, and the period that all of a window's test days lie in."""

    baseline: str | None = None
    since: str | None = None
    until: str | None = None


class WindowLosses:
    """Each model's scores on each window of each series. It is small enough to hold for a run."""

    def __init__(self) -> None:
        self._parts: dict[str, list[dict[str, np.ndarray]]] = defaultdict(list)
        #: The number that stands for each series.
        self.numbers: dict[str, int] = {}

    def add(self, found: PairResults) -> None:
        """Take in one series."""
        number = self.numbers[found.pair] = len(self.numbers)
        for model, track in found.tracks.items():
            days = track.arrays["ds"]
            columns = {"series": np.full(len(days), number), "cutoff": track.cutoffs}
            columns |= {"first": days[:, 0], "last": days[:, -1]}
            columns |= {"seconds": track.rows["seconds"].to_numpy()}
            self._parts[model].append(columns | {name: track.scores[name] for name in _SCORES})

    @cached_property
    def by_model(self) -> dict[str, pd.DataFrame]:
        """Each model's windows, by series and cutoff. RegPred1 is left out, since it is no try."""
        return {
            model: pd.DataFrame({n: np.concatenate([p[n] for p in parts]) for n in parts[0]})
            for model, parts in self._parts.items()
            if model != REGPRED1
        }


@dataclass(frozen=True, eq=False)
class Leaderboard:
    """The table, best first, and each model's losses over time."""

    frame: pd.DataFrame
    #: By the last cutoff of each step: the mean over series of each model's loss less the
    #: baseline's, in units of the baseline's mean loss.
    gaps: pd.DataFrame
    view: View

    @classmethod
    def of(
        cls,
        losses: WindowLosses,
        manifest: Manifest,
        former: Mapping[tuple[str, str], pd.DataFrame | None],
        view: View,
    ) -> "Leaderboard":
        """Rank the models against the baseline of `view`, which is named as tables name it.

        `former` are the tries that have been replaced, each with its losses if they were kept.
        """
        spans, baseline = manifest.settings.windows, str(view.baseline)
        paired = dict(_paired(losses, losses.by_model, view))
        if not paired:
            return cls(pd.DataFrame(columns=COLUMNS), pd.DataFrame(), view)
        cutoffs = np.unique(as_stamps(paired[baseline]["cutoff"]))
        steps = pd.Series(periods_ago(cutoffs, spans), pd.DatetimeIndex(cutoffs))
        ends = steps.index.to_series().groupby(steps).transform("max")

        def gaps_of(own: pd.DataFrame) -> pd.Series:
            return own["gap"].groupby(own["cutoff"].map(ends)).mean()

        by_step = {model: gaps_of(own) for model, own in paired.items()}
        gaps, lags = pd.DataFrame(by_step).sort_index(), overlap(spans.test, spans.step)

        entries = {entry.names[0]: entry for entry in manifest.entries()}
        rows = [
            _row(m, own, by_step[m].to_numpy(), lags, entries[m].released)
            for m, own in paired.items()
        ]
        frame = pd.DataFrame(rows).set_index("model")
        current = {entries[model].version for model in losses.by_model}
        earlier = [own for version, own in former.items() if version not in current]
        kept = {
            str(at): own.assign(series=own["unique_id"].map(losses.numbers))
            for at, own in enumerate(earlier)
            if own is not None
        }
        comparable = [
            own
            for own in (gaps_of(each) for _, each in _paired(losses, kept, view))
            if not np.isnan(diebold_mariano(own.to_numpy(), lags).p)
        ]
        # A model with no window to compare in this view has still been tried.
        untested = len(current) - 1 - int(frame["crps_p"].notna().sum())
        frame["crps_p_adjusted"] = _adjusted(
            frame["crps_p"].dropna(), gaps, comparable, lags, len(earlier), untested
        )
        is_clear = frame["crps_p_adjusted"] < SIGNIFICANCE
        frame["verdict"] = np.where(
            is_clear, np.where(frame["crps_ratio"] < 1, BETTER, WORSE), UNCLEAR
        )
        frame = frame.assign(tries=len(current) - 1 + len(earlier), baseline=baseline)
        ordered = frame.sort_values("crps_ratio", kind="stable").reset_index()
        return cls(ordered.reindex(columns=COLUMNS), gaps, view)


def _paired(
    losses: WindowLosses, models: Mapping[str, pd.DataFrame], view: View
) -> Iterator[tuple[str, pd.DataFrame]]:
    """Yield each model's windows in the period, with the baseline's loss on each beside its own."""
    if (base := losses.by_model.get(str(view.baseline))) is None:
        return
    if view.since:
        base = base[base["first"] >= pd.Timestamp(view.since)]
    if view.until:
        base = base[base["last"] <= pd.Timestamp(view.until)]
    theirs = base[["series", "cutoff"]].assign(theirs=base["crps"])
    for model, own in models.items():
        both = own.merge(theirs)
        unit = both.groupby("series")["theirs"].transform("mean")
        if len(
            both := both.assign(gap=(both["crps"] - both["theirs"]) / unit)[unit > 0]
        ):  # not a peg
            yield model, both


def _ratio(windows: pd.DataFrame) -> float:
    """Return the geometric mean, over series, of the ratio of mean losses."""
    sums = windows.groupby("series")[["crps", "theirs"]].sum()
    with np.errstate(all="ignore"):
        return float(np.exp(np.log(sums["crps"] / sums["theirs"]).mean()))


def _row(model: str, own: pd.DataFrame, gaps: Array, lags: int, released: str | None) -> Row:
    ratio, (p, margin) = _ratio(own), diebold_mariano(gaps[::-1], lags)
    row: Row = {"model": model, "crps_ratio": ratio, "crps_p": p}
    row |= {"crps_low": ratio - margin, "crps_high": ratio + margin}
    row |= {"windows": len(own), "series": own["series"].nunique()}
    row |= {name: own[name].mean() for name in ("coverage_95", "coverage_99", "seconds")}
    row |= {
        "first_day": f"{own['first'].min():%Y-%m-%d}",
        "last_day": f"{own['last'].max():%Y-%m-%d}",
    }
    if released:
        row["windows_before_release"] = int((own["last"] < pd.Timestamp(released)).sum())
        row["crps_ratio_after_release"] = _ratio(own[own["last"] >= pd.Timestamp(released)])
    return row


def _adjusted(
    p: pd.Series,
    gaps: pd.DataFrame,
    comparable: list[pd.Series],
    lags: int,
    former: int,
    untested: int,
) -> pd.Series:
    """Adjust p-values for all tries. `comparable` has the gaps of some of the `former` ones."""
    if p.empty or len(gaps) < fewest_windows(lags):
        return p
    every = pd.concat([*(gaps[model] for model in p.index), *comparable], axis=1).sort_index()
    # A step that a model lacks counts as its mean, which adds nothing to its correlations.
    whole, own = every.fillna(every.mean()).to_numpy(), p.to_numpy()
    adjusted = step_down(whole, own, lags) + untested * own
    return pd.Series(with_former_tries(adjusted, own, former - len(comparable)), p.index)


def recommended(board: pd.DataFrame, manifest: Manifest) -> str | None:
    """Name the model to forecast with. See `Run.recommended`."""
    if (others := board[board["model"] != board["baseline"]]).empty:
        return None
    own = {entry.names[0] for entry in manifest.entries() if entry.is_users}
    clear = others[(others["verdict"] == BETTER) | (others["tries"] == 1)]
    safe = board[~board["model"].isin(own) | (board["model"] == board["baseline"])]
    return str((clear if len(clear) else safe)["model"].iloc[0])
