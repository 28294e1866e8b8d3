"""The work that is left, cut into tasks of a sensible length."""

import math
import os
from collections import defaultdict, deque
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from ..planning.jobs import Batch, Done, SharedSearch, Task, WindowJob
from ..planning.plan import Plan

ATTEMPTS = 4
#: A trial costs the driver some tens of milliseconds, in which its worker waits. So batches grow
#: with the number of workers, but only so far, since a killed sweep loses the trials that it had.
_SECONDS_FOR_A_WORKER = 0.5
_BATCH_SECONDS = (2.0, 60.0)
_LARGEST_BATCH = 512
_SMALLEST_SHARE = 0.25  # of a whole batch, when batches shrink so that all workers end together


class Backlog:
    """Shared searches come first. A window is ready once those that it needs have ended."""

    def __init__(self, plan: Plan) -> None:
        self._asked = float(os.environ.get("REGPRED_BATCH_SECONDS") or 0)
        self._series = {
            pair: (series.index.to_numpy("datetime64[D]"), series.to_numpy(float))
            for pair, series in plan.series.items()
        }
        self._parameters = dict(plan.parameters)
        self._tasks: deque[Task] = deque(plan.searches())
        self.searches = self.searches_left = len(self._tasks)
        self._ready: dict[str, deque[WindowJob]] = {}
        self._blocked: dict[str, list[tuple[str, WindowJob]]] = defaultdict(list)
        self._pace: float | None = None
        self._windows = 0
        for pair, windows in plan.windows.items():
            self._add(pair, windows)

    def __bool__(self) -> bool:
        return bool(self._tasks or self._windows)

    def useful_workers(self) -> int:
        """How many could each have a task."""
        return len(self._tasks) + math.ceil(self._windows / self._batch_size(1))

    def take(self, workers: int) -> Task | None:
        """The next task, if one is ready. Pairs take turns, so a partial run tells of each."""
        if self._tasks:
            return self._tasks.popleft()
        if not self._ready:
            return None
        ready = self._ready.pop(pair := next(iter(self._ready)))
        whole = self._batch_size(workers)
        fair = max(self._windows / max(workers, 1), _SMALLEST_SHARE * whole)
        windows = [ready.popleft() for _ in range(min(whole, math.ceil(fair), len(ready)))]
        if ready:
            self._ready[pair] = ready
        self._windows -= len(windows)
        shared = {j.search or "" for window in windows for j in window.models if j.is_shared}
        parameters = {key: self._parameters[key] for key in shared}
        return Batch(pair, *self._series[pair], windows, parameters, 2 * self._seconds(workers))

    def finish(self, task: Task, done: Done) -> None:
        """Free the windows that waited for a search, or take back those that a batch left."""
        if isinstance(task, Batch):
            self._add(task.pair, task.windows[len(done.seconds) :])
            if np.isfinite(pace := np.median(done.seconds)):
                self._pace = float(pace)
        elif done.parameters:
            self._parameters[task.key] = done.parameters
            self.searches_left -= 1
            for pair, window in self._blocked.pop(task.key, ()):
                self._windows -= 1
                self._add(pair, [window])

    def retry(self, task: Task) -> bool:
        """Queue a lost task again, unless it has had its attempts.

        A batch is halved without counting, so that a window that kills workers fails alone.
        """
        if isinstance(task, Batch) and (half := len(task.windows) // 2):
            halves = task.windows[:half], task.windows[half:]
            self._tasks.extend(replace(task, windows=windows) for windows in halves)
        elif task.attempt < ATTEMPTS:
            self._tasks.append(replace(task, attempt=task.attempt + 1))
        else:
            return False
        return True

    def _seconds(self, workers: int) -> float:
        return self._asked or float(np.clip(workers * _SECONDS_FOR_A_WORKER, *_BATCH_SECONDS))

    def _batch_size(self, workers: int) -> int:
        if self._pace is None:
            return 1
        return int(np.clip(self._seconds(workers) / max(self._pace, 1e-6), 1, _LARGEST_BATCH))

    def _add(self, pair: str, windows: Iterable[WindowJob]) -> None:
        for window in windows:
            self._windows += 1
            shared = (job.search for job in window.models if job.is_shared)
            if awaited := next((key for key in shared if key not in self._parameters), None):
                self._blocked[awaited].append((pair, window))
            else:
                self._ready.setdefault(pair, deque()).append(window)


def owner_of(task: Task) -> str:
    """The series that a task's rows are filed under."""
    return task.owner if isinstance(task, SharedSearch) else task.pair
