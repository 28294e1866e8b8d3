"""A sweep's progress in Ray's dashboard: named tasks, an actor's log, and counters."""

import asyncio
import time
from typing import Any

import ray
from ray.util.metrics import Counter

from ...support.progress import Meter
from ..planning.jobs import Done

_MARKS = 100
_LOG_SECONDS = 5
_COUNTERS = {
    "windows_done": "Windows in which every model gave a forecast.",
    "windows_failed": "Windows in which a model failed.",
    "evaluations": "Evaluations of the tuning objective.",
    "divergences": "Evaluations that diverged.",
}

#: Keeps the calls of an actor's method out of the job's progress bar.
uncounted: Any = ray.method(enable_task_events=False)


class SweepProgress:
    """A job's page counts tasks. Tune's exist only once they run, so they are left uncounted.

    These are all there from the start, and each ends when its share of the windows has.
    """

    def __init__(self) -> None:
        self._reached, self._changed = 0, asyncio.Condition()

    async def mark(self, number: int) -> None:
        """Wait until this many marks are reached."""
        async with self._changed:
            await self._changed.wait_for(lambda: self._reached >= number)

    @uncounted
    async def report(self, reached: int, line: str) -> None:
        """Let marks end, and add a line to this actor's log."""
        print(line, flush=True)
        async with self._changed:
            self._reached = max(self._reached, reached)
            self._changed.notify_all()


class Board:
    """The driver's side. The actor starts late, so that a short sweep does not pay for it."""

    def __init__(self, meter: Meter, *, shown: bool) -> None:
        self._meter, self._shown, self._marks = meter, shown, min(meter.total, _MARKS)
        self._actor: Any = None
        self._reached, self._logged = 0, time.monotonic()
        self._counters = {
            name: Counter(f"regpred_{name}", text, ("pair",)) for name, text in _COUNTERS.items()
        }

    def count(self, pair: str, done: Done) -> None:
        """For Prometheus."""
        failed = sum(done.failed)
        numbers = (len(done.failed) - failed, failed, done.evaluations, done.divergences)
        for counter, number in zip(self._counters.values(), numbers, strict=True):
            if number:
                counter.inc(number, {"pair": pair})

    def update(self, *, last: bool = False) -> None:
        """Cheap enough to call often."""
        meter, is_due = self._meter, time.monotonic() > self._logged + _LOG_SECONDS
        if self._actor is None:
            if last or not (self._shown and is_due):
                return
            self._actor = ray.remote(num_cpus=0)(SweepProgress).remote()
            name = "Windows done" if self._marks == meter.total else "Percent of windows done"
            for number in range(1, self._marks + 1):
                self._actor.mark.options(name=name).remote(number)
        reached = self._marks * meter.finished // meter.total
        if is_due or last or reached > self._reached:
            self._reached, self._logged = reached, time.monotonic()
            sent = self._actor.report.remote(reached, str(meter))
            if last:
                ray.wait([sent], timeout=1)
                self._actor = None
