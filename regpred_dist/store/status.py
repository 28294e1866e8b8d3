"""How far a run has got, from a listing of its files and the heartbeat of a running sweep."""

import json
import time
from collections import Counter, defaultdict
from contextlib import suppress
from dataclasses import dataclass

from ..errors import StorageError
from ..folder import Folder
from ..text import duration
from .manifest import Manifest
from .records import RecordStore

_FILE = "progress.json"
HEARTBEAT_SECONDS = 5
_SILENT_SECONDS = 6 * HEARTBEAT_SECONDS


@dataclass(frozen=True)
class Status:
    """Windows, each counted once: it is left until all its models have ended, well or not."""

    done: int
    failed: int
    left: int
    #: Whether a sweep has been heard from in the last half minute.
    running: bool
    #: At the pace of the latest sweep, if it got far enough to have one.
    seconds_left: float | None

    def __str__(self) -> str:
        total = self.done + self.failed + self.left
        line = f"{total:,} windows: {self.done:,} done, {self.failed:,} failed, {self.left:,} left"
        if self.left and self.seconds_left is not None:
            line += f", about {duration(self.seconds_left)} to go"
        return line


def write_heartbeat(folder: Folder, running: bool, seconds_per_window: float | None) -> None:
    """Results do not depend on it, so a failure to write it is left for a window to report."""
    beat = {"time": time.time(), "running": running, "seconds_per_window": seconds_per_window}
    with suppress(StorageError):
        folder.write(_FILE, json.dumps(beat))


def read_status(folder: Folder, manifest: Manifest) -> Status:
    """No window file is opened, so this is quick also for a large remote run."""
    store = RecordStore(folder)
    states: dict[tuple[str, str], set[str]] = defaultdict(set)
    for key in manifest.planned():
        name = store.file_of(key)
        state = "left" if not name else "failed" if name == key.file(failed=True) else "done"
        states[key.pair, key.cutoff].add(state)
    counts = Counter(max(each, key=["done", "failed", "left"].index) for each in states.values())
    running, pace = False, None
    with suppress(ValueError, KeyError, TypeError):
        beat = json.loads(folder.read(_FILE) or b"")
        running = beat["running"] and time.time() - beat["time"] < _SILENT_SECONDS
        pace = beat["seconds_per_window"]
    seconds = None if pace is None else pace * counts["left"]
    return Status(counts["done"], counts["failed"], counts["left"], running, seconds)
