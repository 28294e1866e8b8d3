"""The driver's side of a finished task: store it in the background, and count it."""

import logging
import time
from collections import deque
from concurrent.futures import Future, ThreadPoolExecutor

from ...store.status import HEARTBEAT_SECONDS, write_heartbeat
from ...store.store import Store
from ...support.progress import Meter
from ..planning.jobs import Done

log = logging.getLogger(__name__)

_WRITERS = 8  # on an object store, where a write is mostly waiting
_UNWRITTEN_BYTES = 2**28  # beyond this the sweep waits for the store


class Collector:
    """A window counts as done once it is written. A failure to write is raised by `tick`."""

    def __init__(self, store: Store, meter: Meter) -> None:
        self._store, self.meter = store, meter
        self._writers = ThreadPoolExecutor(1 if store.folder.is_local else _WRITERS)
        self._writing: deque[tuple[Future[None], Done]] = deque()
        self._told: set[str] = set()
        self._beat = -float("inf")

    def add(self, owner: str, done: Done) -> None:
        """Take a task's parts."""
        self._writing.append((self._writers.submit(self._write, owner, done), done))
        for subject, notice in done.notices.items():
            if subject not in self._told:
                self._told.add(subject)
                self.meter.say(log, notice)
        while sum(len(each.results or b"") for _, each in self._writing) > _UNWRITTEN_BYTES:
            self._count_oldest()

    def tick(self) -> None:
        """Keep the progress display and `regpred status` current."""
        while self._writing and self._writing[0][0].done():
            self._count_oldest()
        self.meter.tick()
        if time.monotonic() > self._beat + HEARTBEAT_SECONDS:
            self._beat = time.monotonic()
            self._writers.submit(write_heartbeat, self._store.folder, True, self.meter.pace)

    def flush(self) -> None:
        """Wait until all is written."""
        while self._writing:
            self._count_oldest()

    def close(self) -> None:
        """Let the writes end, well or not."""
        self._writers.shutdown()
        write_heartbeat(self._store.folder, False, self.meter.pace)

    def _write(self, owner: str, done: Done) -> None:
        if done.searches:  # first, since a result whose search is missing is done again
            self._store.search_parts.write(owner, done.searches)
        if done.results:
            self._store.result_parts.write(owner, done.results)

    def _count_oldest(self) -> None:
        written, done = self._writing.popleft()
        written.result()
        if done.failed:
            self.meter.advance(len(done.failed), failed=sum(done.failed))
