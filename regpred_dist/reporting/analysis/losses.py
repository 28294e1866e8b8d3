"""Each model's loss on each window of a run, by the run's own score or in a view."""

import warnings
from collections import defaultdict
from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from ...errors import InputError
from ...model.types import Array
from ...run_folder.manifest import Manifest
from ...run_folder.rows import cutoffs_of
from ...scoring.comparison import Comparison, compare
from ...scoring.score import Score
from ...scoring.significance import Spacing
from ...settings.frequencies import DAILY, FREQUENCIES
from ...settings.schema import Windows
from ...support.stamps import ONE_DAY, as_stamps
from .results import PairResults, Track

#: The tail whose breaches are counted on each side, unless the score judges a tail of its own.
USUAL_TAIL = 0.01
#: The scores that are tested against the random walk's, and the shares that are pooled.
TESTED = ("rmse", "crps", "tail_pinball")
SHARES = (
    "coverage_95",
    "coverage_80",
    "coverage_99",
    "below_95",
    "above_95",
    "below_99",
    "above_99",
)


class View(NamedTuple):
    """How a leaderboard departs from the run's own."""

    baseline: str | None = None
    #: The period that all of a window's test days lie in.
    since: str | None = None
    until: str | None = None
    #: The one step to rank on.
    ahead: int | None = None
    score: Score | None = None
    #: Computes that score for a series' track, if it is a user's.
    losses: Callable[[str, Track], Array] | None = None


class Terms(NamedTuple):
    """What a comparison is of, and so what its columns are called."""

    score: Score
    #: Whether losses can be negative, so that they are compared by differences.
    is_signed: bool

    @property
    def kind(self) -> str:
        """What the main figure is."""
        return "difference" if self.is_signed else "ratio"

    @property
    def even(self) -> int:
        """The figure of a model that is as good as the other."""
        return int(not self.is_signed)

    def named(self, frame: pd.DataFrame) -> pd.DataFrame:
        """Put the score's name before the columns of a comparison."""
        names = {x: x for x in ("low", "high", "p", "p_adjusted", "detectable")}
        names |= {"figure": self.kind, "after_release": f"{self.kind}_after_release"}
        return frame.rename(columns={old: f"{self.score.name}_{new}" for old, new in names.items()})


def spacing_of(windows: Windows) -> Spacing:
    """Return how far the losses of these windows can depend on each other."""
    return Spacing.of(windows.test, windows.step, windows.spell)


def periods_ago(days: np.ndarray, windows: Windows) -> np.ndarray:
    """Count the steps from each cutoff to the latest, so that series' windows line up."""
    ago = (days.max() - days) / ONE_DAY
    if windows.frequency != DAILY.name and not windows.a_day:
        rows = ago * FREQUENCIES[windows.frequency].a_year / 365.25
        return np.asarray(rows.round().astype(int) // windows.step)
    if windows.a_day:
        times = ago if windows.step % windows.a_day else ago.round()
        return np.asarray(np.unique(times, return_inverse=True)[1])
    week = "1111100" if np.is_busday(days).all() else "1111111"
    return np.asarray(np.busday_count(days, days.max(), week) // windows.step)


class WindowLosses:
    """Each model's scores on each window of each series. It is small enough to hold for a run."""

    def __init__(self, manifest: Manifest, view: View) -> None:
        self._manifest, self._view = manifest, view
        self._parts: dict[str, list[dict[str, np.ndarray]]] = defaultdict(list)
        self.score, self.spacing = (
            view.score or manifest.score,
            spacing_of(manifest.settings.windows),
        )
        self.tail = self.score.tail or USUAL_TAIL
        #: The series in the order of their numbers, and by model the windows that it failed on.
        self.series: list[str] = []
        self.failed: dict[str, list[tuple[int, np.datetime64]]] = defaultdict(list)

    def add(self, found: PairResults) -> None:
        """Take in one series."""
        number = len(self.series)
        self.series.append(found.pair)
        failures = zip(found.failures["model"].to_pylist(), cutoffs_of(found.failures), strict=True)
        for model, cutoff in failures:
            self.failed[model].append((number, cutoff.astype("datetime64[s]")))
        for model, track in found.tracks.items():
            days, shared = track.arrays["ds"], found.shared.get(model)
            times = {"cutoff": track.cutoffs, "first": days[:, 0], "last": days[:, -1]}
            columns = {name: each.astype("datetime64[s]") for name, each in times.items()}
            columns |= {"series": np.full(len(days), number)} | self._by_step(found.pair, track)
            columns["is_shared"] = np.isin(track.cutoffs, shared.cutoffs if shared else days[:0, 0])
            columns["is_flat"] = track.scores["width_95"] == 0
            columns["seconds"] = track.rows["seconds"].to_numpy()
            columns["untuned"] = track.rows[f"untuned_{self._manifest.loss_column}"].to_numpy()
            self._parts[model].append(
                columns | {name: track.scores[name] for name in TESTED + SHARES}
            )

    @cached_property
    def by_model(self) -> dict[str, pd.DataFrame]:
        """Each model's windows, by series and cutoff, each with its ``period``."""
        frames = {
            model: pd.DataFrame({n: np.concatenate([p[n] for p in parts]) for n in parts[0]})
            for model, parts in self._parts.items()
        }
        if not frames:
            return {}
        cutoffs = np.unique(np.concatenate([each["cutoff"] for each in frames.values()]))
        periods = periods_ago(as_stamps(cutoffs), self._manifest.settings.windows)
        for each in frames.values():
            each["period"] = periods[cutoffs.searchsorted(each["cutoff"].to_numpy())]
        return {model: each.set_index(["series", "cutoff"]) for model, each in frames.items()}

    @cached_property
    def terms(self) -> Terms:
        """The score, which counts as signed if any model has a negative loss."""
        is_signed = self.score.is_users and any(
            (x["loss"] < 0).any() for x in self.by_model.values()
        )
        return Terms(self.score, self.score.is_signed or is_signed)

    def compare(
        self, own: pd.Series, theirs: pd.Series, periods: pd.Series, *, is_score: bool = True
    ) -> Comparison:
        """Compare two columns on the same windows. Unless they are the score, it is by ratio."""
        series = own.index.get_level_values("series").to_numpy()
        arrays = own.to_numpy(), theirs.to_numpy(), series, periods.to_numpy()
        return compare(*arrays, self.spacing, is_signed=is_score and self.terms.is_signed)

    def _by_step(self, pair: str, track: Track) -> dict[str, Array]:
        """Return each window's loss and its shares of breaches, on the steps that are ranked on."""
        view, pit = self._view, track.arrays["pit"]
        losses = (
            view.losses(pair, track) if view.losses else track.losses(self.score, not view.score)
        )
        steps = slice(view.ahead - 1, view.ahead) if view.ahead else slice(None)
        if view.ahead and losses.shape != pit.shape:
            raise InputError(
                f"The score {self.score.name} gives one loss for a whole window, so it cannot rank "
                "on one step. Leave out --ahead, or make it return a loss for each step."
            )
        beyond = {
            "under": pit < self.tail,
            "over": pit > 1 - self.tail,
            "outside": abs(pit - 0.5) > 0.475,
        }
        found = {name: np.where(np.isnan(pit), np.nan, each) for name, each in beyond.items()}
        with warnings.catch_warnings(action="ignore"):  # a step may lie in a gap
            return {
                n: np.nanmean(x[:, steps], axis=1) for n, x in (found | {"loss": losses}).items()
            }
