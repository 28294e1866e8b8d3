"""Showing the package's log as plain lines."""

import logging
import sys
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def show_log(level: int) -> Iterator[None]:
    """Show the package's log from `level` up, with warnings on standard error, each once."""
    warned = set[str]()

    class Lines(logging.Handler):
        def emit(self, record: logging.LogRecord) -> None:
            if record.levelno < logging.WARNING:
                print(record.getMessage(), flush=True)
            elif (message := record.getMessage()) not in warned:
                warned.add(message)
                print(message, file=sys.stderr, flush=True)

    logger = logging.getLogger("regpred_dist")
    before = logger.handlers, logger.level, logger.propagate
    logger.handlers, logger.propagate = [Lines()], False
    logger.setLevel(level)
    try:
        yield
    finally:
        logger.handlers, previous_level, logger.propagate = before
        logger.setLevel(previous_level)
