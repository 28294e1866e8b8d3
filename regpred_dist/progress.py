"""Progress on standard error: a bar in a terminal, otherwise a plain line every few seconds."""

from __future__ import annotations

import sys
import time

from rich.console import Console
from rich.progress import BarColumn, Progress, TextColumn

from .text import duration

_LINE_SECONDS = 5


class Meter:
    """Counts finished and failed items, and estimates the time left."""

    def __init__(self, total: int, noun: str, *, show: bool = True) -> None:
        self.total, self.finished, self.failed = total, 0, 0
        self._noun, self._show, self._line = noun, show, ""
        self._started = self._printed = time.monotonic()
        self._first_end = self._last_end = self._started
        self._bar = Progress(
            BarColumn(),
            TextColumn("{task.description}", markup=False),
            console=Console(stderr=True),
            redirect_stdout=False,
            disable=not (show and sys.stderr.isatty()),
        )
        self._task = self._bar.add_task(str(self), total=total)

    def __enter__(self) -> Meter:
        if not self._bar.disable:
            self._bar.start()
        return self

    def __exit__(self, *_: object) -> None:
        self.tick(force=True)
        if not self._bar.disable:
            self._bar.stop()

    @property
    def pace(self) -> float | None:
        """Seconds per item. Once there are enough, the first is left out: it waits for start-up."""
        if self.finished > 8:
            return (self._last_end - self._first_end) / (self.finished - 1)
        return (self._last_end - self._started) / self.finished if self.finished else None

    def advance(self, *, failed: bool = False) -> None:
        """One more item has ended."""
        self._last_end = time.monotonic()
        if not self.finished:
            self._first_end = self._last_end
        self.finished += 1
        self.failed += failed
        self.tick()

    def tick(self, *, force: bool = False) -> None:
        """Refresh what is shown. Cheap enough to call often."""
        if not self._bar.disable:
            self._bar.update(self._task, completed=self.finished, description=str(self))
        elif self._show and (force or time.monotonic() > self._printed + _LINE_SECONDS):
            self._printed = time.monotonic()
            if (line := str(self)) != self._line:
                print(line, file=sys.stderr, flush=True)
            self._line = line

    def __str__(self) -> str:
        parts = [f"{self.finished:,}/{self.total:,} {self._noun}"]
        parts += [f"{self.failed:,} failed"] if self.failed else []
        parts.append(f"{duration(time.monotonic() - self._started)} elapsed")
        if self.pace is not None and self.finished < self.total:
            parts.append(f"about {duration(self.pace * (self.total - self.finished))} left")
        return ", ".join(parts)
