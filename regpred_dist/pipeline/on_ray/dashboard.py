"""A sweep's progress in Ray's dashboard: named tasks, an actor's log, and counters."""

import asyncio
import math
import time
from typing import Any

import ray
from ray.util.metrics import Counter, Gauge

from ..scheduling.collector import Collector
from ..work.outcomes import TaskResult

_MARKS = 100
_LOG_SECONDS = 5
_COUNTERS = {
    "windows_done": "Windows in which every model gave a forecast.",
    "windows_failed": "Windows in which a model failed.",
    "evaluations": "Evaluations of the tuning objective.",
    "divergences": "Evaluations that diverged.",
}
_GAUGES = {
    "evaluations": "Evaluations done in the latest long search.",
    "best": "The lowest loss so far in the latest long search.",
}

#: Keeps the calls of an actor's method out of the job's progress bar.
uncounted: Any = ray.method(enable_task_events=False)


class SweepProgress:
    """An actor whose tasks fill the progress bar on the job's page.

    A job's page counts tasks. Tune's exist only once they run, so they are left uncounted.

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


class DashboardProgress:
    """Sends a sweep's progress to Ray's dashboard and to Prometheus.

    The driver's side. The actor starts late, so that a short sweep does not pay for it.
    """

    def __init__(self, collector: Collector, *, shown: bool) -> None:
        self._collector, self._meter, self._shown = collector, collector.meter, shown
        self._marks = min(self._meter.total, _MARKS)
        self._actor: Any = None
        self._reached, self._logged = 0, time.monotonic()
        self._counters = {
            name: Counter(f"regpred_{name}", text, ("pair",)) for name, text in _COUNTERS.items()
        }
        self._gauges = {
            name: Gauge(f"regpred_search_{name}", text, ("pair", "model"))
            for name, text in _GAUGES.items()
        }

    def count(self, done: TaskResult) -> None:
        """Add a task's evaluations to the counters that Prometheus reads."""
        for name, number in (("evaluations", done.evaluations), ("divergences", done.divergences)):
            if number:
                self._counters[name].inc(number, {"pair": _tag(done.owner)})

    def update(self, *, last: bool = False) -> None:
        """Send the sweep's progress to the dashboard. This is cheap enough to call often."""
        meter, is_due = self._meter, time.monotonic() > self._logged + _LOG_SECONDS
        for (pair, has_failed), number in self._collector.take_counts().items():
            self._counters["windows_failed" if has_failed else "windows_done"].inc(
                number, {"pair": _tag(pair)}
            )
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
            lines = [str(meter), *self._collector.describe_searches()[1:]]
            sent = self._actor.report.remote(reached, "\n  ".join(lines))
            self._set_gauges()
            if last:
                ray.wait([sent], timeout=1)
                self._actor = None

    def _set_gauges(self) -> None:
        for state in self._collector.searches.values():
            for name, gauge in self._gauges.items():
                if math.isfinite(value := getattr(state, name)):
                    gauge.set(value, {"pair": _tag(state.owner), "model": state.model})


def _tag(name: str) -> str:
    """Escape a series' name, since Ray takes only ASCII in a metric's tag."""
    return name.encode("ascii", "backslashreplace").decode()
