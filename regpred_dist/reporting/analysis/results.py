"""One pair's results as arrays, by model."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, reduce

import numpy as np
import pyarrow as pa
from pyarrow import compute

from ...model.types import Array
from ...run_folder.rows import ARRAYS, cutoffs_of
from ...scoring.scores import window_scores
from ...support.stamps import as_stamps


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
        failures = table.select(["unique_id", "cutoff", "model", "error"]).filter(~is_good)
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
