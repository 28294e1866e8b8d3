"""The driver's side of a task's outcome: store it in the background, and count it."""

import time
from collections import Counter, defaultdict, deque
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import AbstractContextManager

from ...run_folder.readings import record_files
from ...run_folder.status import HEARTBEAT_SECONDS, write_heartbeat
from ...run_folder.store import Store
from ...support.failure import Failure
from ...support.progress import Meter
from ...support.stamps import shown
from ..planning.jobs import Work
from ..work.outcomes import Prediction, Progress, SearchState, TaskResult
from .backlog import Backlog
from .messenger import Messenger

_WRITERS = 8  # on an object store, where a write is mostly waiting
_UNWRITTEN_BYTES = 2**28  # beyond this the sweep waits for the store
_SEARCHES_SHOWN = 5

#: Takes the outcome of an open window: its pair, its row, and what the model made.
Receiver = Callable[[str, int, Prediction | Failure], None]
#: Takes searches once they are stored: the series that they are of, and their rows as Parquet.
SearchWatcher = Callable[[str, bytes], None]
#: What an executor calls once it is ready, with its back end in words.
Collecting = Callable[[str], AbstractContextManager["Collector"]]


class Collector:
    """Writes tasks' results to the run folder, and counts finished windows.

    A window counts as done once it is written. A failure to write is raised by `tick`. The outcomes
    of open windows go to `receive`. A store without a manifest is scratch, and gets only the fits.
    """

    def __init__(
        self,
        work: Work,
        store: Store,
        meter: Meter,
        receive: Receiver | None = None,
        watch: SearchWatcher | None = None,
    ) -> None:
        self._watch = watch
        self._entries, self._store, self.meter, self._receive = work.entries, store, meter, receive
        self._is_kept = store.manifest is not None
        self.messenger = Messenger(
            work.entries, store.folder if self._is_kept else None, meter, names_failures=not receive
        )
        #: The seconds that the finished tasks' windows and searches have taken on their workers.
        self.busy_seconds = 0.0
        self._writers = ThreadPoolExecutor(1 if store.folder.is_local else _WRITERS)
        self._writing: deque[tuple[Future[None], TaskResult | None]] = deque()
        self._jobs_left = {
            (pair, window.row): len(window.models)
            for pair, windows in work.windows.items()
            for window in windows
        }
        self._failed: set[tuple[str, int]] = set()
        self._failures = Counter[str]()
        self._files_read: dict[str, set[str]] = defaultdict(set)
        #: The searches under way by their objectives, and how many losses each had when last saved.
        self.searches: dict[str, SearchState] = {}
        self._saved: dict[str, int] = {}
        self._beat = -float("inf")
        #: Since the last call of `take_counts`, by pair: the windows done, and those that failed.
        self._counts: Counter[tuple[str, bool]] = Counter()

    def take(self, backlog: Backlog, outcomes: list[TaskResult]) -> None:
        """Write finished tasks' outcomes, and update the progress from their backlog."""
        for done in outcomes:
            self._add(done)
        for search in backlog.spread.values():
            self.note(search.state())
        for model in backlog.probation.given_up:
            self.messenger.given_up(model)

    def _add(self, done: TaskResult) -> None:
        for objective in done.objectives:
            self.searches.pop(objective, None)
        self.busy_seconds += done.seconds
        if done.fit and done.fit.content:  # at once, since windows are about to ask for it
            self._store.folder.write(done.fit.file, done.fit.content)
            done.fit = done.fit._replace(content=None)
        self.messenger.add(done)
        for model, files in done.files.items() if self._is_kept and not self._receive else ():
            if files.keys() - self._files_read[model]:
                self._files_read[model].update(files)
                record_files(self._store.folder, self._entries[model], files)
        for window in done.windows:
            while self._receive and window.made:
                self._receive(*window.made.pop(0))
        if self._is_kept and (done.windows or done.searches):
            self._writing.append((self._writers.submit(self._write, done), done))
        else:
            self._count(done)
        while (
            sum(len(x) for _, each in self._writing if each for x in each.results.values())
            > _UNWRITTEN_BYTES
        ):
            self._count_oldest()

    def note(self, state: SearchState) -> None:
        """Take the state of an unfinished search. Its losses are saved with the next heartbeat."""
        self.searches[state.objective] = state

    def hear(self, backlog: Backlog, progress: Progress, owner: str) -> None:
        """Record the progress that a running task has reported."""
        for state in progress.searches:
            self.note(state._replace(record=backlog.save(state)))
        if progress.call:
            self.messenger.check_call(*progress.call, owner)

    def describe(self, backlogs: list[Backlog]) -> None:
        """Show, beside the count of windows, the searches that those windows wait for."""
        searches = sum(backlog.searches for backlog in backlogs)
        left = sum(backlog.searches_left for backlog in backlogs)
        notes = [f"{searches - left}/{searches} searches"] * bool(left)
        self.meter.note = ", ".join(notes + [f"[{n}]" for n in self.describe_searches(1)])

    def tick(self) -> None:
        """Keep the progress display, `regpred status` and the searches' checkpoints current."""
        while self._writing and self._writing[0][0].done():
            self._count_oldest()
        self.meter.tick()
        if self._is_kept and time.monotonic() > self._beat + HEARTBEAT_SECONDS:
            self._beat = time.monotonic()
            self._save()
            beat = self._store.folder, True, self.meter.pace, self.describe_searches()
            self._writers.submit(write_heartbeat, *beat)

    def describe_searches(self, most: int = _SEARCHES_SHOWN) -> list[str]:
        """Describe the oldest of the searches that are under way."""
        lines = []
        for state in list(self.searches.values())[:most]:
            entry = self._entries[state.model]
            total = entry.settings["search.evals"] * len(entry.spaces)
            best = f", best loss {state.best:.5g}" if state.best < float("inf") else ""
            cutoff = shown(state.cutoff, entry.preset.windows.timezone)
            where = f"{entry.names[0]} on {state.owner} {cutoff}"
            lines.append(f"{where}: {state.evaluations:,}/{total:,} evaluations{best}")
        return lines

    def take_counts(self) -> Counter[tuple[str, bool]]:
        """Count the windows that ended since the last call, by pair and by whether they failed."""
        counts, self._counts = self._counts, Counter()
        return counts

    def flush(self) -> None:
        """Wait until every result has been written to the run folder."""
        while self._writing:
            self._count_oldest()

    def close(self) -> None:
        """Save unfinished searches' losses, and wait for every write under way to end or fail."""
        if self._is_kept:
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

    def _write(self, done: TaskResult) -> None:
        if done.searches:  # first, since a result whose search is missing is done again
            self._store.search_parts.write(done.owner, done.searches)
        for pair, part in done.results.items():
            self._store.result_parts.write(pair, part)
        for objective in done.objectives:
            self._store.checkpoints.delete(objective)

    def _count_oldest(self) -> None:
        written, done = self._writing.popleft()
        written.result()
        if done:
            self._count(done)

    def _count(self, done: TaskResult) -> None:
        if self._watch and done.searches:
            self._watch(done.owner, done.searches)
        ended = 0
        for window in done.windows:
            place = done.owner, window.row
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
