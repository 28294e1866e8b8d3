"""How far a run has got, from the index of its results and the heartbeat of a running sweep."""

import json
import time
from collections import Counter
from contextlib import suppress
from dataclasses import dataclass, field

from ..errors import StorageError
from ..storage.folder import Folder
from ..support.text import by_model, duration
from .store import Store

_FILE = "progress.json"
HEARTBEAT_SECONDS = 5
_SILENT_SECONDS = 6 * HEARTBEAT_SECONDS


@dataclass(frozen=True)
class Status:
    """How far a run has got.

    Windows, each counted once: it is left until all its models have ended, well or not.
    """

    done: int
    failed: int
    left: int
    #: Whether a sweep has been heard from in the last half minute.
    running: bool
    #: At the pace of the latest sweep, if it got far enough to have one.
    seconds_left: float | None
    #: By model, the windows that it failed on. A window has `failed` if any model did.
    failures: dict[str, int] = field(default_factory=dict)
    #: The long searches that have not ended, each with its evaluations and best loss, in words.
    searches: tuple[str, ...] = ()

    def __str__(self) -> str:
        total = self.done + self.failed + self.left
        line = f"{total:,} windows: {self.done:,} done, {self.failed:,} failed, {self.left:,} left"
        if self.left and self.seconds_left is not None:
            line += f", about {duration(self.seconds_left)} to go"
        if self.failures:
            line += f". Failed windows by model: {by_model(self.failures)}"
        return line


def write_heartbeat(
    folder: Folder, running: bool, seconds_per_window: float | None, searches: list[str]
) -> None:
    """Write the file that tells `regpred status` how a sweep is going.

    Results do not depend on it, so a failure to write it is left for a window to report.
    """
    beat: dict[str, object] = {
        "time": time.time(),
        "running": running,
        "seconds_per_window": seconds_per_window,
    }
    beat["searches"] = searches
    with suppress(StorageError):
        folder.write(_FILE, json.dumps(beat))


def read_status(store: Store) -> Status:
    """Count a run's windows. It reads no forecast, so it is quick for a large remote run too."""
    folder, manifest, counts = store.folder, store.run, Counter[str]()
    failures, main = Counter[str](), {entry.names[0] for entry in manifest.entries()}
    for pair in manifest.data:
        outcomes = store.outcomes(pair)
        for cutoff, names in manifest.planned(pair):
            found = {outcomes.get((cutoff, name)) for name in names}
            counts["left" if None in found else "failed" if False in found else "done"] += 1
            failures.update(n for n in names if n in main and outcomes.get((cutoff, n)) is False)
    running, pace, searches = False, None, ()
    with suppress(ValueError, KeyError, TypeError):
        beat = json.loads(folder.read(_FILE) or b"")
        running = beat["running"] and time.time() - beat["time"] < _SILENT_SECONDS
        pace = beat["seconds_per_window"]
        searches = tuple(beat["searches"]) if counts["left"] else ()
    seconds = None if pace is None else pace * counts["left"]
    return Status(
        counts["done"], counts["failed"], counts["left"], running, seconds, dict(failures), searches
    )
