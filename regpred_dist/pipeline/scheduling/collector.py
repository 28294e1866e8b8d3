"""The driver's side of a task's outcome: store it in the background, and count it."""

import time
from collections import Counter, deque
from concurrent.futures import Future, ThreadPoolExecutor

from ...run_folder.status import HEARTBEAT_SECONDS, write_heartbeat
from ...run_folder.store import Store
from ...support.progress import Meter
from ..planning.plan import Plan
from ..work.outcomes import Done, SearchState
from .backlog import Backlog
from .messenger import Messenger

_WRITERS = 8  # on an object store, where a write is mostly waiting
_UNWRITTEN_BYTES = 2**28  # beyond this the sweep waits for the store
_SEARCHES_SHOWN = 5


class Collector:
    """Writes tasks' results to the run folder, and counts finished windows.

    A window counts as done once it is written. A failure to write is raised by `tick`.
    """

    def __init__(self, plan: Plan, store: Store, meter: Meter) -> None:
        self._entries, self._store, self.meter = plan.entries, store, meter
        self.messenger = Messenger(plan.entries, store.folder, meter)
        self._writers = ThreadPoolExecutor(1 if store.folder.is_local else _WRITERS)
        self._writing: deque[tuple[Future[None], Done | None]] = deque()
        self._jobs_left = {
            (pair, window.row): len(window.models)
            for pair, windows in plan.windows.items()
            for window in windows
        }
        self._failed: set[tuple[str, int]] = set()
        self._failures = Counter[str]()
        #: The searches under way by their objectives, and how many losses each had when last saved.
        self.searches: dict[str, SearchState] = {}
        self._saved: dict[str, int] = {}
        self._beat = -float("inf")
        #: Since the last call of `take_counts`, by pair: the windows done, and those that failed.
        self._counts: Counter[tuple[str, bool]] = Counter()

    def take(self, backlog: Backlog, outcomes: list[Done]) -> None:
        """Take what a backlog has made of a task's end, and the state that it is now in."""
        for done in outcomes:
            self._add(done)
        for search in backlog.spread.values():
            self.note(search.state())
        for model in backlog.probation.given_up:
            self.messenger.given_up(model)

    def _add(self, done: Done) -> None:
        for objective in done.objectives:
            self.searches.pop(objective, None)
        if done.results or done.searches:
            self._writing.append((self._writers.submit(self._write, done), done))
        self.messenger.add(done)
        while sum(len(each.results or b"") for _, each in self._writing if each) > _UNWRITTEN_BYTES:
            self._count_oldest()

    def note(self, state: SearchState) -> None:
        """Take the state of an unfinished search. Its losses are saved with the next heartbeat."""
        self.searches[state.objective] = state

    def tick(self) -> None:
        """Keep the progress display, `regpred status` and the searches' checkpoints current."""
        while self._writing and self._writing[0][0].done():
            self._count_oldest()
        self.meter.tick()
        if time.monotonic() > self._beat + HEARTBEAT_SECONDS:
            self._beat = time.monotonic()
            self._save()
            beat = self._store.folder, True, self.meter.pace, self.describe_searches()
            self._writers.submit(write_heartbeat, *beat)

    def describe_searches(self, most: int = _SEARCHES_SHOWN) -> list[str]:
        """The oldest of those under way, in words."""
        lines = []
        for state in list(self.searches.values())[:most]:
            entry = self._entries[state.model]
            total = entry.settings["search.evals"] * len(entry.spaces)
            best = f", best loss {state.best:.5g}" if state.best < float("inf") else ""
            where = f"{entry.names[0]} on {state.owner} {state.cutoff}"
            lines.append(f"{where}: {state.evaluations:,}/{total:,} evaluations{best}")
        return lines

    def take_counts(self) -> Counter[tuple[str, bool]]:
        """The windows that have ended since the last call, by pair and by whether they failed."""
        counts, self._counts = self._counts, Counter()
        return counts

    def flush(self) -> None:
        """Wait until all is written."""
        while self._writing:
            self._count_oldest()

    def close(self) -> None:
        """Save what is unfinished, and let the writes end, well or not."""
        self._save()
        self._writers.shutdown()
        write_heartbeat(self._store.folder, False, self.meter.pace, self.describe_searches())

    def _save(self) -> None:
        for objective, state in self.searches.items():
            if (size := len(state.record)) != self._saved.get(objective):
                self._saved[objective] = size
                about = state.model, self._entries[state.model].code, objective
                saving = self._writers.submit(
                    self._store.checkpoints.write, *about, state.record.to_json()
                )
                self._writing.append((saving, None))
        if logs := self.messenger.take_logs():
            self._writing.append((self._writers.submit(self.messenger.write_logs, logs), None))

    def _write(self, done: Done) -> None:
        if done.searches:  # first, since a result whose search is missing is done again
            self._store.search_parts.write(done.owner, done.searches)
        if done.results:
            self._store.result_parts.write(done.owner, done.results)
        for objective in done.objectives:
            self._store.checkpoints.delete(objective)

    def _count_oldest(self) -> None:
        written, done = self._writing.popleft()
        written.result()
        ended = 0
        for window in done.windows if done else ():
            place = done.owner, window.row  # type: ignore[union-attr]
            if failed := [model for model, failure in window.ended.items() if failure]:
                self._failed.add(place)
                self._failures.update(self._entries[model].names[0] for model in failed)
            self._jobs_left[place] -= len(window.ended)
            if window.ended and not self._jobs_left[place]:
                self._counts[place[0], place in self._failed] += 1
                ended += 1
        self.meter.failures = self._failures
        if ended:
            self.meter.advance(ended)
