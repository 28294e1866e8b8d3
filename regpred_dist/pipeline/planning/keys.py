"""Computes each result's key: a hash of everything that the result depends on.

A stored result is current exactly when its key is. Keys follow from the run's manifest and its
copies of the data alone, so they are known also for models that a sweep was not asked to run.
"""

import hashlib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from ...data.history import History
from ...data.pool import pool_until, search_day
from ...data.regressors import Regressors
from ...run_folder.manifest import ModelEntry
from ...run_folder.rows import to_json
from ...settings.names import POOL
from ...settings.schema import Settings
from .jobs import FitTask, ModelJob, SearchTask


def _digest(*parts: str | np.ndarray) -> str:
    digest = hashlib.sha256()
    for part in parts:
        digest.update(part.encode() if isinstance(part, str) else part.data)
        digest.update(b"\0")
    return digest.hexdigest()[:24]


def _regressor_parts(series: History) -> Iterator[str | np.ndarray]:
    for name, values in series.regressors.items():
        yield from (name, values)


@dataclass(frozen=True, eq=False)
class _Model:
    key: str
    entry: ModelEntry
    #: A hash of its code and settings, and the same without the number of evaluations.
    identity: str
    objective: str
    regressors: Regressors

    @classmethod
    def of(cls, key: str, entry: ModelEntry, regressors: Regressors) -> "_Model":
        settings = dict(sorted(entry.settings.items()))
        identity = _digest(key, entry.code, to_json(settings))
        settings.pop("search.evals", None)
        objective = _digest(key, entry.code, to_json(settings), "losses")
        return cls(key, entry, identity, objective, regressors.only(entry.regressors))


class _Shared(NamedTuple):
    """The keys of what serves several windows."""

    search: str | None
    objective: str | None
    fit: str | None


class Keys:
    """Computes each result's key: a hash of everything that it depends on.

    Makes the jobs of a pair's windows, and gathers the searches and fits that they share.
    """

    def __init__(
        self,
        settings: Settings,
        entries: Mapping[str, ModelEntry],
        pool: Mapping[str, pd.Series] | None,
        regressors: Regressors,
        stored_searches: Mapping[tuple[str, str], str],
    ) -> None:
        """Without the `pool`'s series, its `stored_searches` by model and day are current."""
        self._settings, self._pool, self._stored = settings, pool, stored_searches
        self._models = [_Model.of(key, entry, regressors) for key, entry in entries.items()]
        self._pools: dict[tuple[str, str], list[History]] = {}
        self._pooled: dict[tuple[str, str, str], _Shared] = {}
        self.searches: dict[str, SearchTask] = {}
        self.fits: dict[str, FitTask] = {}

    def of_pair(self, pair: str, series: pd.Series, rows: list[int]) -> list[list[ModelJob]]:
        """For each of the cutoffs at `rows`, a job for each model."""
        history, spans = History.of(pair, series), self._settings.windows
        dated = np.column_stack([history.days.astype(float), history.rates])
        seen_by = {model.key: model.regressors.attach(history) for model in self._models}
        search_days = search_day(history.days[rows], self._settings.pool.months).astype(str)
        windows = []
        for row, day in zip(rows, search_days.tolist(), strict=True):
            end = row + 1
            first = end - spans.known
            known = _digest(pair, dated[first:end])
            # The scores are stored with the forecast, so the test days count too.
            lead_in = dated[self._first_of_group(first, self._settings.search.retune) : first]
            others = _digest(lead_in, dated[end : end + spans.test])
            jobs = []
            for model in self._models:
                own, seen, start = seen_by[model.key], known, first
                if own.regressors:
                    seen = _digest(known, *_regressor_parts(own[first:end]))
                if model.entry.pooled:
                    shared = self._on_pool(model, pair, series, day)
                else:
                    shared, start = self._on_series(model, own, dated, first)
                search, objective, fit = shared
                if model.entry.spaces and search is None:
                    search, objective = (
                        _digest(model.identity, seen),
                        _digest(model.objective, seen),
                    )
                is_shared = shared.search is not None
                key = _digest(model.identity, (search or "") + (fit or ""), seen, others)
                jobs.append(ModelJob(model.key, key, start, search, objective, is_shared, fit))
            windows.append(jobs)
        return windows

    def _first_of_group(self, first: int, size: int) -> int:
        """The first row of the earliest of `size` windows that share something with this one.

        Groups count from the series' start, so that they do not depend on the windows asked for.
        """
        step = self._settings.windows.step
        return first - first // step % size * step

    def _on_series(
        self, model: _Model, series: History, dated: np.ndarray, first: int
    ) -> tuple[_Shared, int]:
        """What the window at `first` shares with its neighbours, and where its own rates start."""
        entry, retune = model.entry, self._settings.search.retune
        refit = entry.settings.get("fit.refit", 1)
        fitted_from = self._first_of_group(first, refit)
        tuned_from = self._first_of_group(fitted_from, retune)

        def window(start: int) -> tuple[list[str | np.ndarray], str, list[History]]:
            days = series[start : (end := start + self._settings.windows.known)]
            data = [series.name, dated[start:end], *_regressor_parts(days)]
            return data, str(days.days[-1]), [days]

        search = objective = fit = None
        if entry.spaces and (retune > 1 or refit > 1):
            data, cutoff, days = window(tuned_from)
            search, objective = self._add_search(model, data, series.name, cutoff, days)
        if refit > 1:
            data, cutoff, days = window(fitted_from)
            fit = self._add_fit(model, search, data, series.name, cutoff, days)
        return _Shared(search, objective, fit), tuned_from if entry.online and search else first

    def _on_pool(self, model: _Model, pair: str, series: pd.Series, day: str) -> _Shared:
        is_alone = self._settings.pool.series == "self"
        owner = pair if is_alone else POOL
        if found := self._pooled.get((model.key, owner, day)):
            return found
        if (members := {pair: series} if is_alone else self._pool) is None:
            return _Shared(self._stored.get((model.entry.names[0], day), ""), None, None)
        if (owner, day) not in self._pools:
            self._pools[owner, day] = pool_until(members, np.datetime64(day), self._settings)
        pool = [model.regressors.attach(each) for each in self._pools[owner, day]]
        data: list[str | np.ndarray] = [owner, day, *(each.rates for each in pool)]
        for each in pool if model.entry.fitted else ():  # no other model sees names or dates
            data += [each.name, each.days.astype(float), *_regressor_parts(each)]
        search = objective = fit = None
        if model.entry.spaces:
            search, objective = self._add_search(model, data, owner, day, pool)
        if model.entry.fitted and pool:  # with no history in the pool, each window has its own fit
            fit = self._add_fit(model, search, data, owner, day, pool)
        return self._pooled.setdefault((model.key, owner, day), _Shared(search, objective, fit))

    def _add_search(
        self,
        model: _Model,
        data: list[str | np.ndarray],
        owner: str,
        cutoff: str,
        series: list[History],
    ) -> tuple[str, str]:
        if (key := _digest(model.identity, *data)) not in self.searches:
            objective = _digest(model.objective, *data)
            self.searches[key] = SearchTask(model.key, key, objective, owner, cutoff, series)
        return key, self.searches[key].objective

    def _add_fit(
        self,
        model: _Model,
        search: str | None,
        data: list[str | np.ndarray],
        owner: str,
        cutoff: str,
        series: list[History],
    ) -> str:
        key = _digest(model.identity, "fit", search or "", *data)
        self.fits.setdefault(key, FitTask(model.key, key, search, owner, cutoff, series))
        return key
