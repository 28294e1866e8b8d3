"""The jobs of a pair's windows, each keyed by a hash of all that its result depends on."""

import hashlib
from collections.abc import Mapping

import numpy as np
import pandas as pd

from ...data.pool import pool_until, search_day
from ...forecasters.interface import Forecaster
from ...model.types import Array
from ...settings.names import POOL
from ...settings.schema import Settings
from ...store.manifest import ModelEntry
from ...store.rows import to_json
from .jobs import ModelJob, SharedSearch


def _digest(*parts: str | Array) -> str:
    digest = hashlib.sha256()
    for part in parts:
        digest.update(part.encode() if isinstance(part, str) else part.data)
        digest.update(b"\0")
    return digest.hexdigest()[:24]


class Keys:
    """Also gathers the searches that windows share."""

    def __init__(
        self,
        settings: Settings,
        models: Mapping[str, Forecaster],
        entries: Mapping[str, ModelEntry],
        pool: list[pd.Series],
    ) -> None:
        self._settings, self._models, self._pool = settings, models, pool
        self._is_tuned = {key: bool(entry.spaces) for key, entry in entries.items()}
        self._is_pooled = {key: model.is_pooled(settings) for key, model in models.items()}
        self._identities = {
            key: _digest(key, entry.code, to_json(dict(sorted(entry.settings.items()))))
            for key, entry in entries.items()
        }
        self._pooled: dict[tuple[str, str, str], str] = {}
        self.searches: dict[str, SharedSearch] = {}

    def of_pair(self, pair: str, series: pd.Series, rows: list[int]) -> list[list[ModelJob]]:
        """For each of the cutoffs at `rows`, a job for each model."""
        days, rates = series.index.to_numpy("datetime64[D]"), series.to_numpy(float)
        both = np.column_stack([days.astype(float), rates])
        spans, retune = self._settings.windows, self._settings.search.retune
        eves = search_day(days[rows], self._settings.pool.months).astype(str).tolist()
        windows = []
        for row, eve in zip(rows, eves, strict=True):
            end = row + 1
            first = end - spans.known
            # Counted from the series' start, so that it does not depend on the windows asked for.
            back = first // spans.step % retune * spans.step
            known, jobs = _digest(pair, both[first:end]), []
            # The scores are stored with the forecast, so the test days count too.
            after = _digest(both[first - back : first], both[end : end + spans.test])
            for key, model in self._models.items():
                search, start = None, first
                if self._is_pooled[key]:
                    search = self._pooled_search(key, pair, series, eve)
                elif self._is_tuned[key] and retune > 1:
                    tuned_on = slice(first - back, end - back)
                    search = _digest(self._identities[key], pair, both[tuned_on])
                    cutoff = str(days[row - back])
                    self.searches[search] = SharedSearch(
                        key, search, pair, cutoff, [rates[tuned_on]]
                    )
                    start = first - back if model.learns_online else first
                elif self._is_tuned[key]:
                    search = _digest(self._identities[key], known)
                result = _digest(self._identities[key], search or "", known, after)
                jobs.append(ModelJob(key, result, search, search in self.searches, start))
            windows.append(jobs)
        return windows

    def _pooled_search(self, key: str, pair: str, series: pd.Series, eve: str) -> str:
        is_alone = self._settings.pool.series == "self"
        owner = pair if is_alone else POOL
        if (key, owner, eve) not in self._pooled:
            members = [series] if is_alone else self._pool
            pool = pool_until(members, np.datetime64(eve), self._settings)
            search = _digest(self._identities[key], owner, eve, *pool)
            self.searches[search] = SharedSearch(key, search, owner, eve, pool)
            self._pooled[key, owner, eve] = search
        return self._pooled[key, owner, eve]
