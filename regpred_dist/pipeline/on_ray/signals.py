"""Keeping Ctrl-C and SIGTERM in the caller's hands while Ray starts."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def handler_kept(number: int) -> Iterator[None]:
    """Take out any handler of this signal that the block installs."""
    before = signal.getsignal(number)
    try:
        yield
    finally:
        if before is not None and threading.current_thread() is threading.main_thread():
            signal.signal(number, before)


@contextmanager
def ctrl_c_held() -> Iterator[None]:
    """Pass Ctrl-C on only when the block ends."""
    held: list[int] = []
    try:
        with handler_kept(signal.SIGINT):
            if threading.current_thread() is threading.main_thread():
                signal.signal(signal.SIGINT, lambda number, _: held.append(number))
            yield
    finally:
        if held:
            signal.raise_signal(signal.SIGINT)
