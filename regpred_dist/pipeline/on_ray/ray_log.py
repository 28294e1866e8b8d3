"""Ray's log records and prints, kept out of the terminal."""

import logging
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, redirect_stdout, suppress
from pathlib import Path
from typing import TextIO

from ...support.attributes import replaced

_LOGGERS = ("ray", "ray.tune", "ray.train", "ray.air")
_ANALYSIS = "ray.tune.analysis.experiment_analysis"


class RayLog(logging.StreamHandler[TextIO]):
    """A log handler that writes Ray's records to a file, and remembers the last warning."""

    complaint = ""

    def emit(self, record: logging.LogRecord) -> None:
        if record.levelno >= logging.WARNING:
            self.complaint = record.getMessage()
        super().emit(record)

    def handleError(self, record: logging.LogRecord) -> None:
        """Ignore a record that cannot be written, so that logging never fails a sweep."""


@contextmanager
def ray_log_to(path: Path) -> Iterator[RayLog]:
    """Append Ray's log records to `path` for the length of the block."""
    file = open(path, "a", encoding="utf-8")  # noqa: SIM115  # closing may fail on a full disk
    handler = RayLog(file)
    handler.setFormatter(logging.Formatter("%(asctime)s %(levelname)s %(name)s: %(message)s"))
    with ExitStack() as stack:
        for logger in map(logging.getLogger, _LOGGERS):
            stack.enter_context(replaced(logger, "handlers", [handler]))
            stack.enter_context(replaced(logger, "propagate", False))
        # Tune's own logs are off, and it would complain of that for every trial.
        stack.enter_context(replaced(logging.getLogger(_ANALYSIS), "disabled", True))
        try:
            with redirect_stdout(file):
                yield handler
        finally:
            with suppress(OSError):
                file.close()
