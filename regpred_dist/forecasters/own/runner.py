"""Running a user's code, and saying where it failed."""

import os
import traceback
from collections.abc import Callable, Iterable, Iterator
from typing import Any, TypeVar

from ...errors import ForecastError
from ...support.failure import Failure, ModelError
from ..checks import describe_error
from .modules import is_installed
from .packing import Code
from .process_settings import environment_kept

Item = TypeVar("Item")


class Runner:
    """Calls a user's code in this process. `Sandbox` calls it in another."""

    #: Whether a failure is raised as it is, for a debugger, and not kept as a window's outcome.
    lets_errors_through = False

    def __init__(self) -> None:
        #: What is being called and since when, and the time that all calls have taken so far.
        #: They are kept only for calls in another process.
        self.activity: tuple[str, float] | None = None
        self.busy_seconds = 0.0

    def take_prints(self) -> str:
        """Return what the code has printed since the last call, unless that was shown at once."""
        return ""

    def run(
        self, label: str, code: Code, calls: Callable[..., Iterator[Item]], *arguments: Any
    ) -> Iterator[Item]:
        """Yield what ``calls(code, *arguments)`` yields: an item after each call of the model.

        `label` says what is being run. Any failure is a `ModelError`.
        """
        try:
            yield from _run_here(code, calls, arguments)
        except (Exception, SystemExit) as error:
            raise ModelError(failure_of(error)) from error


class BareRunner(Runner):
    """Lets the user's own exception through, for a debugger."""

    lets_errors_through = True

    def run(
        self, label: str, code: Code, calls: Callable[..., Iterator[Item]], *arguments: Any
    ) -> Iterator[Item]:
        return _run_here(code, calls, arguments)


def _run_here(
    code: Code, calls: Callable[..., Iterator[Item]], arguments: tuple[Any, ...]
) -> Iterator[Item]:
    with environment_kept():
        os.environ.update(code.setup.environment)
        yield from calls(code, *arguments)


def failure_of(error: BaseException) -> Failure:
    """Describe an exception, with its traceback and the user's own line."""
    if isinstance(error, ModelError):
        return error.failure
    frames = traceback.extract_tb(error.__traceback__)
    where = users_line((f.filename, f.lineno, f.name) for f in reversed(frames))
    trace = "".join(traceback.format_exception(error))
    return Failure(describe_error(error), where, trace, isinstance(error, ForecastError))


def users_line(frames: Iterable[tuple[str, object, str]]) -> str:
    """Describe the first frame that is not in a library, by its file, line and function."""
    for file, line, function in frames:
        if not file.startswith(("<frozen", "<string")) and not is_installed(file):
            if file.endswith((".pyx", ".pxi")):  # compiled libraries give relative paths
                continue
            return f"{file}, line {line}, in {function}"
    return ""
