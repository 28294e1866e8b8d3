"""Settings of a whole process that a model's code may change, such as `np.seterr` or `os.chdir`.

Each model has a process of its own, which runs the model's file, so no setting can reach another
model. This module undoes the common settings after the driver has loaded a file, and after each
call.
"""

import os
import sys
import warnings
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from typing import Any, NamedTuple


def _set_torch(torch: Any, values: tuple[str, bool]) -> None:
    torch.set_default_dtype(getattr(torch, values[0].removeprefix("torch.")))
    torch.set_grad_enabled(values[1])


def _set_folder(os_: Any, folder: str) -> None:
    with suppress(OSError):  # another node need not have it
        os_.chdir(folder)


def _folder(os_: Any) -> str:
    try:
        return str(os_.getcwd())
    except OSError:  # it has been deleted
        return ""


#: For each setting: the module that holds it, how to read it, and how to write it.
_SETTINGS: dict[str, tuple[str, Callable[[Any], Any], Callable[[Any, Any], Any]]] = {
    "folder": ("os", _folder, _set_folder),
    "numpy": ("numpy", lambda np: np.geterr(), lambda np, values: np.seterr(**values)),
    "sklearn": ("sklearn", lambda sk: sk.get_config(), lambda sk, values: sk.set_config(**values)),
    "torch": ("torch", lambda t: (str(t.get_default_dtype()), t.is_grad_enabled()), _set_torch),
    "threads": ("torch", lambda t: t.get_num_threads(), lambda t, n: t.set_num_threads(n)),
}
#: The settings that can change a model's numbers, and do not depend on the machine.
_PORTABLE = ("numpy", "sklearn", "torch")
_TORCH_DEFAULT = "torch.float32", True


class ProcessSetup(NamedTuple):
    """What a model's process is given before its first call."""

    #: The entries of `_SETTINGS` and the environment variables that the model's file has changed.
    #: They hold even on a node where that file cannot be run.
    settings: Mapping[str, Any] = {}
    environment: Mapping[str, str] = {}
    #: The module name, the path and the text of the model's file.
    script: tuple[str, str, bytes] | None = None
    #: The text of the user's other files that it imports, by their paths inside `sys.path`.
    files: Mapping[str, bytes] = {}


def read_settings() -> dict[str, Any]:
    """Return the settings of the libraries that are loaded."""
    modules = sys.modules
    return {name: read(modules[m]) for name, (m, read, _) in _SETTINGS.items() if m in modules}


def _defaults() -> dict[str, Any]:
    """Read the settings as a new thread has them: NumPy and scikit-learn keep theirs by thread."""
    with ThreadPoolExecutor(1) as thread:
        return thread.submit(read_settings).result() | {"torch": _TORCH_DEFAULT}


def write_settings(settings: Mapping[str, Any]) -> None:
    """Apply settings, and import the libraries that hold them."""
    for name, value in settings.items():
        module, _, write = _SETTINGS[name]
        write(__import__(module), value)


def _changes(before: dict[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
    """Return the settings that differ from `before`: as they are now, and as they were."""
    if (now := read_settings()) == before:
        return {}, {}
    if now.keys() - before.keys():  # a library has been imported since
        before = _defaults() | before
    names = [name for name in now if now[name] != before[name]]
    return {name: now[name] for name in names}, {name: before[name] for name in names}


def changed_since(before: dict[str, Any]) -> dict[str, Any]:
    """Return the settings that differ from `before`, as they are now."""
    return _changes(before)[0]


def callers_settings() -> dict[str, Any]:
    """Return the settings that a script has changed before it hands over a model as an object."""
    changed = changed_since({})
    return {name: changed[name] for name in _PORTABLE if name in changed}


@contextmanager
def settings_kept() -> Iterator[Callable[[], bool]]:
    """Undo what the block does to the settings and to the filters of warnings.

    The block gets a function that says whether they are still as they were.
    """
    before, filters = read_settings(), list(warnings.filters)
    try:
        with warnings.catch_warnings():
            yield lambda: read_settings() == before and warnings.filters == filters
    finally:
        write_settings(_changes(before)[1])


@contextmanager
def environment_kept() -> Iterator[None]:
    """Undo the block's changes to environment variables."""
    before = dict(os.environ)
    try:
        yield
    finally:
        for name in os.environ.keys() - before.keys():
            del os.environ[name]
        os.environ.update(before.items() - os.environ.items())
