"""Settings of a whole process that a model's code may change, such as `np.seterr` or `os.chdir`.

Each model has a process of its own, so no setting can reach another model. This module does the
rest for the common settings. What a model's file sets while it is loaded is taken away from the
driver and given to the model's calls, and what one call sets is undone before the next.
"""

import os
import sys
import warnings
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from typing import Any, NamedTuple

from .modules import is_users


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


class Setup(NamedTuple):
    """What a model's calls need of their process."""

    #: The entries of `_SETTINGS` to apply, and the environment variables to set.
    settings: Mapping[str, Any] = {}
    environment: Mapping[str, str] = {}
    #: The filters that turn warnings into errors, as `warnings.filterwarnings` takes them.
    errors: tuple[tuple[str, type[Warning]], ...] = ()
    #: The name, the path and the text of the model's file.
    script: tuple[str, str, bytes] | None = None
    #: The syntax trees of its top-level statements that do more than define a name. If it has any,
    #: the model's process runs the file too, since they may set what `_SETTINGS` does not know.
    effects: tuple[str, ...] = ()

    def identity(self) -> list[object]:
        """Return the parts that belong in a model's fingerprint. Usually there are none."""
        settings = [(name, self.settings[name]) for name in _PORTABLE if name in self.settings]
        return [*self.effects, *settings]


def _read() -> dict[str, Any]:
    modules = sys.modules
    return {name: read(modules[m]) for name, (m, read, _) in _SETTINGS.items() if m in modules}


def _defaults() -> dict[str, Any]:
    """Read the settings as a new thread has them: NumPy and scikit-learn keep theirs by thread."""
    with ThreadPoolExecutor(1) as thread:
        return thread.submit(_read).result() | {"torch": _TORCH_DEFAULT}


def _write(settings: Mapping[str, Any]) -> None:
    for name, value in settings.items():
        module, _, write = _SETTINGS[name]
        write(__import__(module), value)


def _changes(before: dict[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
    """Return the settings that differ from `before`: as they are now, and as they were."""
    if (now := _read()) == before:
        return {}, {}
    if now.keys() - before.keys():  # a library has been imported since
        before = _defaults() | before
    names = [name for name in now if now[name] != before[name]]
    return {name: now[name] for name in names}, {name: before[name] for name in names}


def callers_setup() -> Setup:
    """Return the settings that a script has changed before it hands over a model as an object."""
    changed = _changes({name: x for name, x in _defaults().items() if name in _read()})[0]
    return Setup({name: changed[name] for name in _PORTABLE if name in changed})


@contextmanager
def settings_kept() -> Iterator[None]:
    """Undo what the block does to the settings."""
    before = _read()
    try:
        yield
    finally:
        _write(_changes(before)[1])


@contextmanager
def environment_kept() -> Iterator[dict[str, str]]:
    """Undo the block's changes to environment variables, and yield a dictionary that gets them."""
    before, changed = dict(os.environ), dict[str, str]()
    try:
        yield changed
    finally:
        changed |= dict(os.environ.items() - before.items())
        for name in os.environ.keys() - before.keys():
            del os.environ[name]
        os.environ.update(before.items() - os.environ.items())


@contextmanager
def taken_away() -> Iterator[list[Setup]]:
    """Undo the settings that a model's file makes, and yield a list that gets them as a `Setup`."""
    found: list[Setup] = []
    before, filters = _read(), list(warnings.filters)
    with environment_kept() as environment, settings_kept():
        try:
            yield found
        finally:
            settings = _changes(before)[0]
            added = [
                each for each in warnings.filters if each not in filters and each[0] == "error"
            ]
            warnings.filters = [each for each in warnings.filters if each not in added]
    errors = [
        (getattr(message, "pattern", ""), kind)
        for _, message, kind, _, _ in added
        if isinstance(kind, type) and not is_users(sys.modules.get(kind.__module__))
    ]
    found.append(Setup(settings, environment, tuple(errors)))


@contextmanager
def applied(setup: Setup) -> Iterator[Callable[[], bool]]:
    """Give the block a model's settings. Warnings are hidden, unless the model makes them errors.

    The block gets a function that says whether the settings are still as they were given.
    """
    with settings_kept(), warnings.catch_warnings(action="ignore"):
        _write(setup.settings)
        for message, kind in setup.errors:
            warnings.filterwarnings("error", message, kind)
        given, filters = _read(), list(warnings.filters)
        yield lambda: _read() == given and warnings.filters == filters
