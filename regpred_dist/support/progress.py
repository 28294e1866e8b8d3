"""Progress on standard error: a bar in a terminal or a notebook, else a line now and then."""

from __future__ import annotations

import logging
import sys
import time
from collections.abc import Mapping
from contextlib import nullcontext
from typing import NoReturn

from tqdm import tqdm

from .text import by_model, duration

_LINE_SECONDS, _BAR_SECONDS = 5, 0.25
_ENOUGH = 7
_EARLY_SHARE = 0.05


class Meter:
    """Counts finished and failed items, and estimates the time left."""

    def __init__(self, total: int, noun: str, *, show: bool = True) -> None:
        self.total, self.finished, self.failed = total, 0, 0
        self._noun, self._show, self._line = noun, show, ""
        self._started = self._printed = time.monotonic()
        self._first_end, self._last_end, self._first_count = self._started, self._started, 0
        self._bar: tqdm[NoReturn] | None = None
        if show and (sys.stderr.isatty() or "ipykernel" in sys.modules):
            self._bar = tqdm(total=total, bar_format="|{bar:20}| {desc}", dynamic_ncols=True)
        #: Other work that the items wait for, in words.
        self.note = ""
        #: Where several models work on each item, how many each has failed on.
        self.failures: Mapping[str, int] = {}

    def __enter__(self) -> Meter:
        return self

    def __exit__(self, *_: object) -> None:
        self.tick(force=True)
        if self._bar is not None:
            self._bar.close()

    @property
    def pace(self) -> float | None:
        """The seconds per item. The slow first item is left out once there are enough others."""
        if self.finished > self._first_count + _ENOUGH:
            return (self._last_end - self._first_end) / (self.finished - self._first_count)
        if self.finished <= _EARLY_SHARE * self.total:
            return None  # it would be start-up, many times over
        return (self._last_end - self._started) / self.finished

    def advance(self, ended: int = 1, *, failed: int = 0) -> None:
        """Count items that have ended, and those among them that have failed."""
        self._last_end = time.monotonic()
        if not self.finished:
            self._first_end, self._first_count = self._last_end, ended
        self.finished += ended
        self.failed += failed
        self.tick()

    def tick(self, *, force: bool = False) -> None:
        """Refresh the progress line. This is cheap enough to call often."""
        pause = _LINE_SECONDS if self._bar is None else _BAR_SECONDS
        if not self._show or not (force or time.monotonic() > self._printed + pause):
            return
        self._printed, line = time.monotonic(), str(self)
        if self._bar is not None:
            self._bar.n = self.finished
            self._bar.set_description_str(line)
        elif line != self._line:
            print(line, file=sys.stderr, flush=True)
        self._line = line

    def say(self, log: logging.Logger, message: str) -> None:
        """Log a warning on a line of its own."""
        with nullcontext() if self._bar is None else tqdm.external_write_mode(sys.stderr):
            log.warning("%s", message)

    def __str__(self) -> str:
        parts = [f"{self.finished:,}/{self.total:,} {self._noun}"]
        parts += [f"{self.failed:,} failed"] if self.failed else []
        parts += [f"failed: {by_model(self.failures)}"] if self.failures else []
        parts += [self.note] if self.note else []
        parts.append(f"{duration(time.monotonic() - self._started)} elapsed")
        if self.pace is not None and self.finished < self.total:
            parts.append(f"about {duration(self.pace * (self.total - self.finished))} left")
        return ", ".join(parts)
