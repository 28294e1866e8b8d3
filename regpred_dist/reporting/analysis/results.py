"""One pair's results as arrays, by model."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, reduce

import numpy as np
import pyarrow as pa
from pyarrow import compute

from ...distribution import Distribution, tabulated
from ...errors import InputError
from ...model.types import Array
from ...run_folder.rows import ARRAYS, cutoffs_of
from ...scoring.score import CRPS, Score, starting_points
from ...scoring.scores import KEPT_PROBABILITIES, window_scores
from ...support.stamps import as_stamps, stamp


@dataclass(frozen=True, eq=False)
class Track:
    """One model's forecasts of one pair, oldest window first."""

    cutoffs: np.ndarray
    #: As stored, stacked to ``[window, day]``.
    arrays: dict[str, np.ndarray]
    #: The stored rows, without their arrays.
    rows: pa.Table

    @classmethod
    def of(cls, rows: pa.Table) -> Track:
        """Stack stored rows, each of which must have a forecast."""
        arrays = {name: stacked(rows[name]) for name in ARRAYS}
        arrays |= {name: as_stamps(arrays[name]) for name in ("ds", "history_ds")}
        return cls(cutoffs_of(rows), arrays, rows.drop_columns(list(ARRAYS)))

    @cached_property
    def scores(self) -> dict[str, Array]:
        """The track's scores by name, each with one value for each window."""
        return window_scores(self.arrays)

    def forecast(self, window: int | None = None) -> Distribution:
        """Rebuild one window's forecast from what is stored, or all of them end to end."""
        rows = slice(None) if window is None else slice(window, window + 1)
        mean, median = (self.arrays[name][rows] for name in ("mean", "median"))
        if not self._quantiles.size:
            raise InputError(
                f"{self.rows['model'][0]} has results with no stored quantiles, which this score "
                "needs. Name that model in a sweep, to redo them."
            )
        quantiles = median + self._quantiles[rows].reshape(len(mean), -1, mean.shape[1]).swapaxes(
            0, 1
        )
        return tabulated(mean.ravel(), KEPT_PROBABILITIES, quantiles.reshape(len(quantiles), -1))

    @cached_property
    def _quantiles(self) -> np.ndarray:
        return stacked(self.rows["quantiles"])

    def losses(self, score: Score, is_stored: bool) -> Array:
        """Return a score as ``[window, step]``, or with one column if it is of whole windows."""
        actual, mean = self.arrays["y"], self.arrays["mean"]
        if score == CRPS:
            return self.arrays["crps"]
        if is_stored:
            return stacked(self.rows["loss"])
        forecast = (
            self.forecast() if score.needs_quantiles else Distribution.normal(mean.ravel(), 0)
        )
        starts = starting_points(self.arrays["history"]).repeat(actual.shape[1])
        found = score.losses(actual.ravel(), forecast, starts).reshape(actual.shape)
        if len(bad := np.argwhere(~np.isfinite(found) & ~np.isnan(actual))):
            model, pair = (self.rows[name][0] for name in ("model", "unique_id"))
            why = score.why_not_finite()
            if score.name == "qlike" and actual[tuple(bad[0])] <= 0:
                why = "QLIKE needs positive values. Use --score mse."
            raise InputError(
                f"{model}'s forecast of {pair} from {stamp(self.cutoffs[bad[0, 0]])} has no "
                f"{score.label}. {why}"
            )
        return found

    def on(self, cutoffs: np.ndarray) -> Track:
        """Return the track with only the windows at these cutoffs."""
        if (kept := np.isin(self.cutoffs, cutoffs)).all():
            return self
        arrays = {name: values[kept] for name, values in self.arrays.items()}
        return Track(self.cutoffs[kept], arrays, self.rows.filter(kept))


@dataclass(frozen=True, eq=False)
class PairResults:
    """All results of one series, by model."""

    pair: str
    #: In the order of tables, those that failed everywhere too.
    models: list[str]
    #: The models that gave at least one forecast.
    tracks: dict[str, Track]
    #: ``unique_id, cutoff, model, error``.
    failures: pa.Table

    @classmethod
    def of(cls, pair: str, table: pa.Table, order: Sequence[str]) -> PairResults:
        """Gather a pair's stored rows, which must be in order of cutoff."""
        names, is_good = table["model"].to_numpy(), table["error"].is_null().to_numpy()
        models = [name for name in order if (names == name).any()]
        own = {name: is_good & (names == name) for name in models}
        tracks = {name: Track.of(table.filter(rows)) for name, rows in own.items() if rows.any()}
        failures = table.select(["unique_id", "cutoff", "model", "error"]).filter(
            ~is_good & np.isin(names, models)
        )
        return cls(pair, models, tracks, failures)

    @cached_property
    def cutoffs(self) -> np.ndarray:
        """The cutoffs at which at least one model has a forecast."""
        each = [track.cutoffs for track in self.tracks.values()]
        return np.unique(np.concatenate([np.array([], "datetime64[D]"), *each]))

    @cached_property
    def shared(self) -> dict[str, Track]:
        """The tracks on the windows that they all have, which is where models are compared."""
        cutoffs = reduce(np.intersect1d, (t.cutoffs for t in self.tracks.values()), self.cutoffs)
        return {model: track.on(cutoffs) for model, track in self.tracks.items() if len(cutoffs)}


def stacked(lists: pa.ChunkedArray) -> np.ndarray:
    """Stack a column of lists. If they differ in length, each keeps as many as the shortest has."""
    lengths = compute.list_value_length(lists).fill_null(0).to_numpy()
    values = compute.list_flatten(lists).to_numpy()
    if not np.ptp(lengths):
        return np.asarray(values.reshape(len(lengths), lengths[0]))
    return np.asarray(values[lengths.cumsum()[:, None] - np.arange(lengths.min(), 0, -1)])
