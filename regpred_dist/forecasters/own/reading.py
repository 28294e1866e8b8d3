"""The files that a user's model reads. They are part of its version."""

import hashlib
import os
import sys
from collections.abc import Mapping
from contextlib import suppress
from typing import Any, NamedTuple

from .modules import is_installed

#: A path that starts with this is inside the folder of the model's file, wherever that is now.
_BESIDE = "{model}/"
_SYSTEM = (
    "/proc/",
    "/sys/",
    "/dev/",
    "/etc/",
    "/usr/share/",
    "/usr/lib",
    "/lib",
    "/run/",
    "/System/",
)
_WRITING = os.O_WRONLY | os.O_RDWR


class FileState(NamedTuple):
    """A file's content as a hash. While its size and time stay, it need not be hashed again."""

    digest: str
    size: int
    changed: int


def state_of(name: str, folder: str | None, known: FileState | None = None) -> FileState | None:
    """Return the state of a file that a model in `folder` reads, or None if it is missing."""
    path = (
        os.path.join(folder or "", name.removeprefix(_BESIDE)) if name.startswith(_BESIDE) else name
    )
    with suppress(OSError):
        facts = os.stat(path)
        if known and (known.size, known.changed) == (facts.st_size, facts.st_mtime_ns):
            return known
        if os.path.isfile(path):
            with open(path, "rb") as file:
                digest = hashlib.file_digest(file, "sha256").hexdigest()[:16]
            return FileState(digest, facts.st_size, facts.st_mtime_ns)
    return None


def changed_files(recorded: Mapping[str, FileState], folder: str | None) -> dict[str, str]:
    """Return each file that is no longer as recorded, with its hash if it still exists."""
    states = ((name, known, state_of(name, folder, known)) for name, known in recorded.items())
    return {
        name.removeprefix(_BESIDE): now.digest if now else ""
        for name, known, now in states
        if now is None or now.digest != known.digest
    }


class FileWatcher:
    """Notes each file that this process opens through Python, from now on and for good.

    Source code, libraries, the system's files and whatever the process writes are left out.
    """

    def __init__(self, folder: str | None, scratch: str) -> None:
        self._folder, self._ignored = folder, (*_SYSTEM, scratch)
        self._opened: list[tuple[str, bool]] = []
        self._states: dict[str, FileState | None] = {}
        sys.addaudithook(self._hear)

    def files(self) -> dict[str, FileState]:
        """Return the files that have been read, each as it was when it was first noted."""
        for path, is_written in dict.fromkeys(self._opened):
            whole, name = os.path.abspath(path), path
            if self._folder and path.startswith(f"{self._folder}/"):
                name = _BESIDE + path.removeprefix(f"{self._folder}/")
            if is_written or name not in self._states:
                is_data = not (is_written or whole.startswith(self._ignored) or is_installed(whole))
                self._states[name] = state_of(name, self._folder) if is_data else None
        self._opened.clear()
        return {name: state for name, state in self._states.items() if state}

    def _hear(self, event: str, arguments: tuple[Any, ...]) -> None:
        if event == "open" and not isinstance(arguments[0], int):
            path = os.fsdecode(arguments[0])
            if "__pycache__" not in path and not path.endswith((".py", ".pyc", ".lock")):
                self._opened.append((path, bool(arguments[2] & _WRITING)))
        elif event == "os.rename":
            self._opened.append((os.fsdecode(arguments[1]), True))
