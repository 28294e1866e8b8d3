"""A run's records in memory, by pair and model. The trials are kept only as summaries."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ..scoring.scores import window_metrics
from ..settings.names import in_order
from ..store.records import Record
from .searches import SearchSummary, summarise_searches


@dataclass(frozen=True, eq=False)
class Track:
    """One model's forecasts of one pair, oldest window first."""

    cutoffs: list[str]
    #: As stored, stacked to ``[window, day]``.
    arrays: dict[str, np.ndarray]
    details: list[dict[str, Any]]

    @cached_property
    def metrics(self) -> pd.DataFrame:
        """One row for each cutoff."""
        return pd.DataFrame(window_metrics(self.arrays), index=self.cutoffs)

    def on(self, cutoffs: set[str]) -> Track:
        """Only these windows."""
        rows = [row for row, cutoff in enumerate(self.cutoffs) if cutoff in cutoffs]
        if len(rows) == len(self.cutoffs):
            return self
        arrays = {name: values[rows] for name, values in self.arrays.items()}
        return Track([self.cutoffs[r] for r in rows], arrays, [self.details[r] for r in rows])


@dataclass(frozen=True, eq=False)
class PairResults:
    """Everything about one pair."""

    #: The models that gave at least one forecast.
    tracks: dict[str, Track]
    #: For each model that failed, the reasons by cutoff.
    failures: dict[str, dict[str, str]] = field(default_factory=dict)
    #: For each layer, one summary a window.
    searches: dict[int, list[SearchSummary]] = field(default_factory=dict)

    @property
    def models(self) -> list[str]:
        """Also those that failed everywhere."""
        return in_order({*self.tracks, *self.failures})

    @cached_property
    def shared(self) -> dict[str, Track]:
        """The tracks on the windows that they all have, which is where models are compared."""
        each = [set(track.cutoffs) for track in self.tracks.values()]
        cutoffs = set.intersection(*each) if each else set()
        return {model: track.on(cutoffs) for model, track in self.tracks.items() if cutoffs}

    @classmethod
    def collect(cls, records: Iterable[Record]) -> PairResults:
        """From one pair's records, in order of cutoff."""
        kept: dict[str, list[Record]] = defaultdict(list)
        failures: dict[str, dict[str, str]] = defaultdict(dict)
        searches: dict[int, list[SearchSummary]] = defaultdict(list)
        for record in records:
            for layer, summary in summarise_searches(record).items():
                searches[layer].append(summary)
            if record.error is not None:
                failures[record.key.model][record.key.cutoff] = record.error
            else:
                arrays = {name: x for name, x in record.arrays.items() if "/" not in name}
                kept[record.key.model].append(Record(record.key, arrays, record.details))
        tracks = {
            model: Track(
                [record.key.cutoff for record in kept[model]],
                {
                    name: np.stack([r.arrays[name] for r in kept[model]])
                    for name in kept[model][0].arrays
                },
                [record.details for record in kept[model]],
            )
            for model in in_order(set(kept))
        }
        return cls(tracks, dict(failures), dict(searches))
