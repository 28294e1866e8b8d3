"""Computes each result's key: a hash of everything that the result depends on.

A stored result is current exactly when its key is. Keys follow from the run's manifest and its
copies of the data alone, so they are known also for models that a sweep was not asked to run.
"""

import hashlib
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ...data.builtin import builtin_series
from ...data.history import History
from ...data.naming import is_pair
from ...data.pool import pool_until, search_day
from ...data.regressors import Regressors
from ...data.windows import eve_of_period, first_of_group
from ...run_folder.fits import fit_file
from ...run_folder.manifest import ModelEntry
from ...run_folder.rows import to_json
from ...settings.names import POOL
from ...settings.schema import Settings
from ...support.stamps import stamp
from .jobs import FitTask, ModelJob, SearchTask, Work


def digest(*parts: str | np.ndarray) -> str:
    """Hash texts and arrays into a key."""
    hashed = hashlib.sha256()
    for part in parts:
        hashed.update(part.encode() if isinstance(part, str) else part.data)
        hashed.update(b"\0")
    return hashed.hexdigest()[:24]


def _regressor_parts(series: History) -> Iterator[str | np.ndarray]:
    for name, values in series.regressors.items():
        yield from (name, values)


def _tuned_at(days: np.ndarray, row: int, settings: Settings) -> int:
    """Return the last row of the search that serves the window at `row`."""
    if (retune := settings.search.retune) == "auto":
        return eve_of_period(days, row, retune, settings.windows)
    return first_of_group(days, row, retune, settings.windows)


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
        settings = {name: x for name, x in sorted(entry.settings.items()) if name != "search.evals"}
        code = entry.code, to_json(entry.libraries), entry.reading
        objective = digest(key, str(entry.revision), *code, to_json(settings), "losses")
        return cls(key, entry, entry.identity, objective, regressors.only(entry.regressors))


class _Shared(NamedTuple):
    """The keys of a search and a fit that serve several windows."""

    search: str | None
    objective: str | None
    fit: str | None


class Keys:
    """Makes the jobs of a pair's windows, and gathers the searches and fits that they share."""

    def __init__(
        self,
        entries: Mapping[str, ModelEntry],
        pool: Mapping[str, pd.Series] | None,
        regressors: Regressors,
        stored_searches: Mapping[tuple[str, str], str] | None = None,
        place: str = "",
        members: Mapping[str, pd.Series] | None = None,
    ) -> None:
        """Prepare the keys of these models.

        `pool` has all series of the user's data. If it is None, the `stored_searches` on that pool,
        by model and day, count as current. A `place` keeps the files of these fits apart from the
        run's other fits. `members` has the series that joint models see.
        """
        self._place = place
        self._pool, self._stored = pool, stored_searches or {}
        self._builtin = cache(builtin_series)
        self._models = [_Model.of(key, entry, regressors) for key, entry in entries.items()]
        self.members = [
            History.of(name, series) for name, series in sorted((members or {}).items())
        ]
        self._panels: dict[str, History] = {}
        self._calls: dict[tuple[str, str, bool], ModelJob] = {}
        self._pools: dict[tuple[object, ...], list[History]] = {}
        self._pooled: dict[tuple[str, str, str], _Shared] = {}
        self.searches: dict[str, SearchTask] = {}
        self.fits: dict[str, FitTask] = {}

    def of_pair(
        self,
        pair: str,
        series: pd.Series,
        rows: list[int],
        *,
        apart: bool = False,
        as_of: Sequence[Any] = (),
    ) -> list[list[ModelJob]]:
        """Return a job for each model, for each of the cutoffs at `rows`.

        With `apart`, a window's own search and fit are tasks too, so that later days can use them.
        A joint model sees all series up to each cutoff, or up to the time that `as_of` has for it.
        """
        history = History.of(pair, series)
        dated = np.column_stack([history.days.astype(float), history.rates])
        digest_rows = cache(lambda first, end: digest(pair, dated[first:end]))
        digest_others = cache(lambda a, b, c, d: digest(dated[a:b], dated[c:d]))
        windows: list[list[ModelJob]] = [[] for _ in rows]
        for model in self._models:
            settings = model.entry.preset
            if model.entry.members:
                for jobs, row, time in zip(windows, rows, as_of or history.days[rows], strict=True):
                    job = self._joint_job(model, stamp(time), apart)
                    tested = digest_rows(row, row + 1 + settings.windows.test)
                    jobs.append(
                        job._replace(
                            key=digest(job.key, tested), first=settings.windows.first_row(row)
                        )
                    )
                continue
            own = model.regressors.attach(history)
            search_days = search_day(history.days[rows], settings.pool.months).astype(str)
            for jobs, row, day in zip(windows, rows, search_days.tolist(), strict=True):
                end = row + 1
                start = first = settings.windows.first_row(row)
                seen = digest_rows(first, end)
                if own.regressors:
                    seen = digest(seen, *_regressor_parts(own[first:end]))
                if model.entry.pooled:
                    shared = self._on_pool(model, pair, series, day)
                else:
                    shared, start = self._on_series(model, own, dated, row)
                job = self._job(model, shared, own[first:end], seen, apart)
                # The scores are stored with the forecast, so the test days count too.
                leader = _tuned_at(history.days, row, settings) if model.entry.spaces else row
                lead_in = settings.windows.first_row(leader), first
                others = digest_others(*lead_in, end, end + settings.windows.test)
                if own.ahead:
                    others = digest(
                        others,
                        *(own.regressors[x][end : end + settings.windows.test] for x in own.ahead),
                    )
                key = digest(model.identity, (job.search or "") + (shared.fit or ""), seen, others)
                jobs.append(job._replace(key=key, first=start))
        return windows

    def add_awaited(self, work: Work) -> None:
        """Add to `work` the searches and fits that are missing and that its windows need."""
        jobs = work.jobs()
        shared = dict.fromkeys(job.search for job in jobs if job.is_shared)
        searches = (self.searches[key] for key in shared if key and key not in work.parameters)
        work.searches = sorted(searches, key=lambda search: search.cutoff)
        fitted = dict.fromkeys(job.fit for job in jobs)
        fits = (self.fits[key] for key in fitted if key and key not in work.stored_fits)
        work.fits = sorted(fits, key=lambda fit: fit.cutoff)

    def _job(
        self, model: _Model, shared: _Shared, known: History, seen: str, apart: bool
    ) -> ModelJob:
        """Make a window's job, with a search and a fit of its own where it shares none."""
        (search, objective, fit), is_shared = shared, shared.search is not None
        if model.entry.spaces and search is None:
            search, objective = digest(model.identity, seen), digest(model.objective, seen)
            if is_shared := apart:
                where = known.name, known.cutoff, [known]
                self.searches[search] = SearchTask(model.key, search, objective, *where)
        if apart and model.entry.fitted and fit is None:
            where = known.name, known.cutoff, [known]
            fit = self._add_fit(model, search, [seen], *where, is_windows_own=True)
        return ModelJob(model.key, "", 0, search, objective, is_shared, fit)

    def _joint_job(self, model: _Model, time: str, apart: bool) -> ModelJob:
        """Make the job of a joint model's call. Its key covers all that the call sees."""
        if job := self._calls.get((model.key, time, apart)):
            return job
        entry, spans = model.entry, model.entry.preset.windows
        if model.key not in self._panels:
            own = [model.regressors.attach(x) for x in self.members if x.name in entry.members]
            self._panels[model.key] = History.joined(own)
        panel, day = self._panels[model.key], np.datetime64(time)
        # The calendar of searches and fits is that of the series that starts first.
        days = min(panel.members, key=lambda each: (each.days[-1] < day, each.days[0])).days

        def seen(
            until: np.datetime64, steps: int
        ) -> tuple[list[str | np.ndarray], str, str, list[History]]:
            known, data = panel.at(until, spans.first_row, steps), list[str | np.ndarray]()
            for each in known.members:
                assert each.future is not None
                data += [each.name, each.days.astype(float), each.rates, *_regressor_parts(each)]
                data += [each.future.days.astype(float), *_regressor_parts(each.future)]
            return data, POOL, stamp(until), [known]

        def eve(until: np.datetime64, size: int | str) -> np.datetime64:
            row = int(days.searchsorted(until, "right")) - 1
            return until if size == 1 else days[eve_of_period(days, row, size, spans)]

        search = objective = fit = None
        fitted_at = eve(day, refit := entry.preset.fit.refit)
        if entry.spaces:
            search, objective = self._add_search(
                model, *seen(eve(fitted_at, entry.preset.search.retune), 0)
            )
        if refit > 1 or apart:
            fit = self._add_fit(model, search, *seen(fitted_at, 0), is_windows_own=refit == 1)
        key = digest(model.identity, (search or "") + (fit or ""), *seen(day, spans.test)[0])
        job = ModelJob(model.key, key, 0, search, objective, search is not None, fit, time)
        return self._calls.setdefault((model.key, time, apart), job)

    def _on_series(
        self, model: _Model, series: History, dated: np.ndarray, row: int
    ) -> tuple[_Shared, int]:
        """Return what the window at `row` shares with its neighbours, and its first row."""
        entry, spans = model.entry, model.entry.preset.windows
        retune, refit = entry.preset.search.retune, entry.settings.get("fit.refit", 1)
        fitted_at = first_of_group(series.days, row, refit, spans)
        tuned_at = _tuned_at(series.days, fitted_at, entry.preset)

        def window(cutoff: int) -> tuple[list[str | np.ndarray], str, str, list[History]]:
            days = series[(rows := slice(spans.first_row(cutoff), cutoff + 1))]
            data = [series.name, dated[rows], *_regressor_parts(days)]
            return data, series.name, days.cutoff, [days]

        search = objective = fit = None
        if entry.spaces and (retune != 1 or refit > 1):
            search, objective = self._add_search(model, *window(tuned_at))
        if refit > 1:
            fit = self._add_fit(model, search, *window(fitted_at))
        first = spans.first_row(tuned_at if entry.online and search else row)
        return _Shared(search, objective, fit), first

    def _on_pool(self, model: _Model, pair: str, series: pd.Series, day: str) -> _Shared:
        settings = model.entry.preset
        kind = settings.pool.of(is_pair(pair))
        owner = pair if kind == "self" else POOL
        if found := self._pooled.get((model.key, owner, day)):
            return found
        members = {pair: series} if kind == "self" else self._pool
        if (members := self._builtin() if kind == "builtin" else members) is None:
            return _Shared(self._stored.get((model.entry.names[0], day), ""), None, None)
        if (about := (owner, day, settings.pool, settings.objective)) not in self._pools:
            self._pools[about] = pool_until(members, np.datetime64(day), settings, kind == "self")
        pool = [model.regressors.attach(each) for each in self._pools[about]]
        data: list[str | np.ndarray] = [owner, day, *(each.rates for each in pool)]
        for each in pool:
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
        if (key := digest(model.identity, *data)) not in self.searches:
            objective = digest(model.objective, *data)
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
        *,
        is_windows_own: bool = False,
    ) -> str:
        key = digest(model.identity, "fit", search or "", *data)
        file = fit_file(
            model.key, model.entry.code, digest(key, self._place) if self._place else key
        )
        task = FitTask(model.key, key, search, owner, cutoff, series, file, is_windows_own)
        self.fits.setdefault(key, task)
        return key
