"""The work that is left, cut into tasks of a sensible length."""

import math
import os
from collections import defaultdict, deque
from collections.abc import Collection, Iterable
from dataclasses import replace
from itertools import product

import numpy as np

from ...search.record import Record
from ...support.failure import Failure
from ..planning.jobs import (
    Batch,
    Fit,
    FitTask,
    Parameters,
    Piece,
    SearchTask,
    Task,
    WindowJob,
    Work,
)
from ..work.outcomes import HandedBack, SearchState, TaskResult
from ..work.rows import give_up
from ..work.sandbox import MODELS_AT_ONCE
from ..work.study import Study
from .probation import Probation, far_apart_first
from .spread import ATTEMPTS, SPREAD_SECONDS, SpreadSearch

#: A trial costs the driver some tens of milliseconds, in which its worker waits. So batches grow
#: with the number of workers, but only so far, since a killed sweep loses the trials that it had.
_SECONDS_FOR_A_WORKER = 0.5
_BATCH_SECONDS = (2.0, 60.0)
_LARGEST_BATCH = 512
#: An open window's forecast comes back whole, perhaps with thousands of paths.
_LARGEST_OPEN_BATCH = 8
_SMALLEST_SHARE = 0.25  # of a whole batch, when batches shrink so that all workers end together
#: While every worker has other work, only a search whose rounds take this many batches is spread.
_SPREAD_WHEN_BUSY = 5


class Backlog:
    """The tasks of the models that need the same resources.

    Searches come first, then fits. A window is ready once those that it needs have ended.
    """

    def __init__(self, work: Work, study: Study, models: Collection[str]) -> None:
        self._study, self._series = study, work.series
        self._fixed_seconds = float(os.environ.get("REGPRED_BATCH_SECONDS") or 0)
        self._parameters: dict[str, Parameters] = dict(work.parameters)
        self._records = {objective: record.copy() for objective, record in work.records.items()}
        self._fits: dict[str, Fit] = dict(work.stored_fits)
        is_open = any(window.ahead for windows in work.windows.values() for window in windows)
        self._largest = _LARGEST_OPEN_BATCH if is_open else _LARGEST_BATCH
        #: Whether a slow search is cut into pieces for other workers.
        self.spreads = True
        self._tasks: deque[Task] = deque()
        self._ready_fits: deque[FitTask] = deque()
        #: By group of models and by pair. Groups go one after another, since each user's model has
        #: a process of its own, and a worker keeps only a few of those.
        self._ready: dict[tuple[int, str], deque[WindowJob]] = {}
        #: By the key of the search or the fit that they wait for.
        self._blocked: dict[str, list[FitTask | tuple[str, WindowJob]]] = defaultdict(list)
        self._pace: float | None = None
        self._windows = 0
        self.spread: dict[str, SpreadSearch] = {}
        self.searches = self.searches_left = 0
        own = {key for key in models if work.entries[key].is_users}
        in_order = enumerate(key for key in models if key in own)
        self._group = dict.fromkeys(models, 0) | {key: n // MODELS_AT_ONCE for n, key in in_order}
        self.probation = Probation(() if is_open else own - work.have_succeeded)
        self._load(work, models, latest_first=is_open)

    def __bool__(self) -> bool:
        return bool(self._tasks or self._windows or self.spread)

    def useful_workers(self) -> int:
        """Return how many workers could each have a task."""
        pieces = sum(search.useful_workers() for search in self.spread.values())
        blocked = sum(len(each) for each in self._blocked.values()) if self.spread else 0
        batches = math.ceil(max(self._windows - blocked, 0) / self._batch_size(1))
        return len(self._tasks) + len(self._ready_fits) + pieces + batches

    def take(self, workers: int) -> Task | None:
        """Return the next task, if one is ready."""
        for search in self.spread.values():
            if piece := search.take(workers):
                return piece
        if self._tasks:
            task = self._tasks.popleft()
        elif self._ready_fits:
            task = self._ready_fits.popleft()
        elif self._ready:
            task = self._next_batch(workers)
        else:
            return None
        self.probation.begin(task)
        return self._equipped(task, workers)

    def save(self, state: SearchState) -> Record:
        """Keep the new losses of a search that a worker is running, and return all its losses."""
        (record := self._records.setdefault(state.objective, Record())).update(state.record)
        return record

    def finish(self, task: Task, done: TaskResult) -> list[TaskResult]:
        """Record a task's outcome, and return it with the outcome of any search that it ends."""
        outcomes = [done]
        self.probation.judge(task, done)
        for objective in done.objectives:
            self._records.pop(objective, None)
        if isinstance(task, Batch):
            self._finish_batch(task, done)
        elif isinstance(task, Piece):
            self.spread[task.key].finish(task, done)
            outcomes += self._settle(task.key)
        elif isinstance(task, FitTask) and done.fit:
            self._fits[task.key] = done.fit._replace(content=None)
            self._release(task.key)
        elif done.parameters:
            self._parameters[task.key] = done.parameters
            self.searches_left -= 1
            self._release(task.key)
        for handed in done.handed_back:
            outcomes += self._spread_out(handed, stays_spread=not handed.task.spread_after)
        return outcomes + self._drop_given_up()

    def lose(self, task: Task, reason: str) -> list[TaskResult]:
        """Queue again a task whose worker was lost. After its last attempt, it fails.

        A batch is first split without counting, so that only what kills workers fails.
        """
        failure = Failure(f"The worker was lost or failed {ATTEMPTS} times: {reason}")
        if isinstance(task, Piece):
            self.spread[task.key].lose(task, failure)
            return self._settle(task.key)
        if isinstance(task, Batch) and (parts := _split(task.windows)):
            self._tasks.extend(replace(task, windows=windows) for windows in parts)
        elif task.attempt < ATTEMPTS:
            self._tasks.append(replace(task, attempt=task.attempt + 1))
        else:
            return self.finish(task, give_up(task, self._study, failure))
        return []

    def _load(self, work: Work, models: Collection[str], latest_first: bool) -> None:
        """Queue the work. `latest_first` lets today's forecasts be used while older ones run."""
        searches = [search for search in work.searches if search.model in models]
        if latest_first:
            searches.sort(key=lambda search: search.cutoff, reverse=True)
        searches = far_apart_first(searches) if self.probation else searches
        self._tasks.extend(sorted(searches, key=lambda search: self._group[search.model]))
        self.searches = self.searches_left = len(searches)
        fits = (fit for fit in work.fits if fit.model in models)
        for fit in sorted(fits, key=lambda fit: self._group[fit.model]):
            self._add_fit(fit)
        groups = sorted(set(self._group.values()))
        for group, (turn, (pair, windows)) in product(groups, enumerate(work.windows.items())):
            in_turn = sorted(windows, key=lambda window: -window.row) if latest_first else windows
            own = [
                window._replace(models=jobs)
                for window in in_turn
                if (
                    jobs := tuple(
                        job for job in window.models if self._group.get(job.model) == group
                    )
                )
            ]
            self._add(pair, far_apart_first(own, turn) if self.probation else own)

    def _next_batch(self, workers: int) -> Batch:
        """Take the next batch of windows. Pairs take turns, so a partial run tells of each."""
        ready = self._ready.pop(turn := min(self._ready, key=lambda each: each[0]))
        whole = self._batch_size(workers)
        fair = max(self._windows / max(workers, 1), _SMALLEST_SHARE * whole)
        windows = [ready.popleft() for _ in range(min(whole, math.ceil(fair), len(ready)))]
        if ready:
            self._ready[turn] = ready
        self._windows -= len(windows)
        return Batch(self._series[turn[1]], windows)

    def _equipped(self, task: Task, workers: int) -> Task:
        """Add to a task the parameters and the fits that other tasks have made for it."""
        if isinstance(task, Piece):
            return task
        if isinstance(task, FitTask):
            return replace(task, parameters=self._parameters[task.search]) if task.search else task
        ready = sum(map(len, self._ready.values())) + len(self._tasks)
        spread_after = (
            _SPREAD_WHEN_BUSY * self._seconds(workers)
            if ready >= max(workers, 1)
            else SPREAD_SECONDS
        )
        if task.attempt > 2:  # in pieces, a candidate that kills workers fails alone
            spread_after = 0
        elif not self.spreads:
            spread_after = math.inf
        if isinstance(task, SearchTask):
            record = self._records.get(task.objective, Record()).copy()
            return replace(task, record=record, spread_after=spread_after)
        jobs = [job for window in task.windows for job in window.models]
        return replace(
            task,
            parameters={
                j.search: self._parameters[j.search] for j in jobs if j.search in self._parameters
            },
            fits={job.fit: self._fits[job.fit] for job in jobs if job.fit},
            records={
                j.objective: self._records[j.objective].copy()
                for j in jobs
                if j.objective in self._records
            },
            given_up=dict(self.probation.given_up),
            patience=2 * self._seconds(workers),
            spread_after=spread_after,
        )

    def _finish_batch(self, batch: Batch, done: TaskResult) -> None:
        self._add(batch.owner, batch.windows[len(done.windows) :])
        for window, outcome in zip(batch.windows, done.windows, strict=False):
            for job in window.models:
                if job.model not in outcome.ended:  # its search was handed back
                    self._add(
                        batch.owner, [window._replace(models=(job._replace(is_shared=True),))]
                    )
                    self.searches, self.searches_left = self.searches + 1, self.searches_left + 1

        if np.isfinite(pace := np.median([window.seconds for window in done.windows])):
            self._pace = float(pace)

    def _spread_out(self, handed: HandedBack, stays_spread: bool) -> list[TaskResult]:
        task = handed.task
        (record := self._records.setdefault(task.objective, Record())).update(task.record)
        self.spread[task.key] = SpreadSearch(
            task, self._study, record, handed.seconds, stays_spread
        )
        return self._settle(task.key)

    def _settle(self, key: str) -> list[TaskResult]:
        """Let a spread search go on. It may end, or prove quick enough for one worker after all."""
        search = self.spread[key]
        if done := search.advance():
            del self.spread[key]
            return self.finish(search.task, done)
        if search.is_quick():
            del self.spread[key]
            self._tasks.appendleft(search.task)
        return []

    def _drop_given_up(self) -> list[TaskResult]:
        given_up = self.probation.given_up
        dropped = (
            [t for t in self._tasks if isinstance(t, SearchTask) and t.model in given_up]
            if given_up
            else []
        )
        for task in dropped:
            self._tasks.remove(task)
        return [
            done
            for task in dropped
            for done in self.finish(task, give_up(task, self._study, given_up[task.model]))
        ]

    def _release(self, key: str) -> None:
        for waiting in self._blocked.pop(key, ()):
            if isinstance(waiting, FitTask):
                self._add_fit(waiting)
            else:
                self._windows -= 1
                self._add(waiting[0], [waiting[1]])

    def _add_fit(self, fit: FitTask) -> None:
        if fit.search and fit.search not in self._parameters:
            self._blocked[fit.search].append(fit)
        else:
            self._ready_fits.append(fit)

    def _add(self, pair: str, windows: Iterable[WindowJob]) -> None:
        for window in windows:
            self._windows += 1
            awaited = [
                job.search
                for job in window.models
                if job.is_shared and job.search not in self._parameters
            ]
            awaited += [job.fit for job in window.models if job.fit and job.fit not in self._fits]
            if awaited:
                self._blocked[awaited[0] or ""].append((pair, window))
            else:
                turn = self._group[window.models[0].model], pair
                self._ready.setdefault(turn, deque()).append(window)

    def _seconds(self, workers: int) -> float:
        return self._fixed_seconds or float(
            np.clip(workers * _SECONDS_FOR_A_WORKER, *_BATCH_SECONDS)
        )

    def _batch_size(self, workers: int) -> int:
        if self._pace is None:
            return 1
        return int(np.clip(self._seconds(workers) / max(self._pace, 1e-6), 1, self._largest))


def _split(windows: list[WindowJob]) -> list[list[WindowJob]]:
    """Split windows in halves, and a single window by its models, as long as there are several."""
    if half := len(windows) // 2:
        return [windows[:half], windows[half:]]
    jobs = windows[0].models
    return [[windows[0]._replace(models=(job,))] for job in jobs] if len(jobs) > 1 else []
