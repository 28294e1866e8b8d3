"""Running a user's code, and saying where it failed."""

import os
import sys
import traceback
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from types import ModuleType
from typing import Any, NamedTuple, TypeVar

from ...errors import ForecastError
from ...support.attributes import replaced
from ...support.failure import Failure, ModelError
from ..checks import describe_error
from .modules import is_installed
from .packing import Code, Packed
from .process_settings import environment_kept, settings_kept, write_settings
from .reading import FileState
from .sources import in_place, private_imports

Item = TypeVar("Item")


class Observed(NamedTuple):
    """What a model's own process has seen it do."""

    files: Mapping[str, FileState] = {}
    #: The `load_once` functions whose results it has changed.
    changed_loads: Sequence[str] = ()


class Runner:
    """Calls a user's code in this process. `Sandbox` calls it in another."""

    #: Whether a failure is raised as it is, for a debugger, and not kept as a window's outcome.
    lets_errors_through = False

    def __init__(self) -> None:
        #: What is being called and since when, and the time that all calls have taken so far.
        #: They are kept only for calls in another process.
        self.activity: tuple[str, float] | None = None
        self.busy_seconds = 0.0
        #: By the digest of a model's code.
        self.observed: dict[str, Observed] = {}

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
    with set_up_for(code):
        yield from calls(code, *arguments)


@contextmanager
def set_up_for(code: Code) -> Iterator[None]:
    """Give the block a model's settings. Warnings are hidden, unless its file asks for them."""
    with environment_kept(), settings_kept():
        warnings.simplefilter("ignore")
        # A model that cannot be pickled stays with the first run of its file.
        if isinstance(code, Packed) and code.setup.script:
            _run_script(*code.setup.script, code.path)
        os.environ.update(code.setup.environment)
        write_settings(code.setup.settings)
        yield


def _run_script(name: str, file: str, source: bytes, path: Sequence[str]) -> None:
    """Run a model's file for what it sets in this process, and forget what it defines."""
    module = ModuleType(name)
    module.__file__ = file
    module.__package__ = name if file.endswith("__init__.py") else name.rpartition(".")[0]
    try:
        with private_imports(path), in_place([module]), replaced(sys, "dont_write_bytecode", True):
            exec(compile(source, file, "exec"), vars(module))
    except (Exception, SystemExit) as error:
        # Another node may lack a data file. The pickle holds what was read from it.
        print(f"{file} could not be run to its end here: {error!r}", file=sys.stderr)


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
