"""The driver's side of a finished trial: score it, store it, and count it."""

import time
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from ray.util.metrics import Counter

from ..data.windows import Window
from ..folder import Folder
from ..progress import Meter
from ..scoring.scores import score
from ..store.records import Record, RecordStore
from ..store.status import HEARTBEAT_SECONDS, write_heartbeat
from .work import Task

_COUNTERS = {
    "windows_done": "Windows in which every model gave a forecast.",
    "windows_failed": "Windows in which a model failed.",
    "evaluations": "Evaluations of the tuning objective.",
    "divergences": "Evaluations that diverged.",
}


class Collector:
    """The only place where forecasts meet their test days."""

    def __init__(
        self,
        folder: Folder,
        store: RecordStore,
        windows: Mapping[tuple[str, str], Window],
        meter: Meter,
    ) -> None:
        self._folder, self._store, self._windows, self._meter = folder, store, windows, meter
        self._counters = {
            name: Counter(f"regpred_{name}", text, ("pair",)) for name, text in _COUNTERS.items()
        }
        self._beat = -np.inf

    def add(self, task: Task, records: list[Record]) -> None:
        """Write one trial's records."""
        window = self._windows[task.pair, task.cutoff]
        for record in records:
            arrays = record.arrays if record.error else score(record.arrays, window)
            self._store.write(replace(record, arrays=arrays))
        failed = any(record.error for record in records)
        losses = [x for r in records for name, x in r.arrays.items() if name.endswith("/loss")]
        counts = {
            "windows_failed" if failed else "windows_done": 1,
            "evaluations": sum(map(len, losses)),
            "divergences": sum(int(np.isinf(each).sum()) for each in losses),
        }
        for name, number in counts.items():
            if number:
                self._counters[name].inc(number, {"pair": task.pair})
        self._meter.advance(failed=failed)

    def tick(self) -> None:
        """Keep the progress display and `regpred status` current."""
        self._meter.tick()
        if time.monotonic() > self._beat + HEARTBEAT_SECONDS:
            self._beat = time.monotonic()
            write_heartbeat(self._folder, True, self._meter.pace)
