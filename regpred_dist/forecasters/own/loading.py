"""A user's model from ``FILE.py:NAME`` or ``MODULE:NAME``."""

import hashlib
import importlib
import os
import sys
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from types import ModuleType
from typing import Any, NamedTuple

from ...errors import InputError, choices_hint
from ...support.attributes import replaced
from .modules import is_users
from .process_settings import (
    ProcessSetup,
    changed_since,
    environment_kept,
    read_settings,
    settings_kept,
)
from .sources import follow_imports, imported_in, search_path


class OwnCode(NamedTuple):
    """A user's model under its name, and where it was loaded from, if it was."""

    name: str
    code: Any
    #: As `--model` takes it, with the file's whole path.
    reference: str | None = None
    folder: str | None = None
    #: Its file, and what that has set. For a model that is given as an object, this is None.
    setup: ProcessSetup | None = None


def is_reference(name: str) -> bool:
    """Whether a `--model` points to code."""
    return ":" in name or name.endswith(".py")


def load_model(reference: str) -> OwnCode:
    """Run the file or import the module, and take the model from it."""
    where, _, name = reference.rpartition(":")
    if not where or not name.isidentifier():
        raise InputError(f"Name the model in {reference!r}: FILE.py:NAME, or MODULE:NAME.")
    file = Path(where).expanduser().resolve() if where.endswith(".py") else None
    if file and not file.is_file():
        raise InputError(f"There is no file {where}. Give the path of the model's Python file.")
    try:
        with environment_kept(), settings_kept():
            settings, environment = read_settings(), dict(os.environ)
            module, helpers = _run_file(file) if file else (_import(where), {where})
            settings = changed_since(settings)
            environment = dict(os.environ.items() - environment.items())
    except (Exception, SystemExit) as error:
        frames = traceback.extract_tb(error.__traceback__)
        own = [frame for frame in frames if frame.name == "<module>"]
        place = f" at line {own[0].lineno}" if own else ""
        raise InputError(
            f"{where} cannot be imported{place}: {type(error).__name__}: {error}. Mend that, or "
            "give the model's file as FILE.py:NAME."
        ) from None
    if not hasattr(module, name):
        public = [each for each in vars(module) if not each.startswith("_")]
        raise InputError(f"{where} has no {name}. {choices_hint(name, public)}")
    folder, script = str(file.parent) if file else None, None
    if is_users(module) and (path := str(vars(module).get("__file__"))).endswith(".py"):
        script = module.__name__, path, Path(path).read_bytes()
        helpers.update(imported_in(script[2]))
    files = follow_imports((each.partition(".")[0] for each in helpers), search_path(folder))[1]
    setup = ProcessSetup(settings, dict(sorted(environment.items())), script, files)
    return OwnCode(name, getattr(module, name), f"{file or where}:{name}", folder, setup)


def _import(name: str) -> ModuleType:
    if os.getcwd() not in sys.path:
        sys.path.append(os.getcwd())
    importlib.invalidate_caches()
    return importlib.import_module(name)


def _run_file(path: Path) -> tuple[ModuleType, set[str]]:
    """Run a file. Return its module, and the names of the user's modules that it has imported.

    The module has a name of its own, so that a file called arch.py does not hide that library.
    """
    name = f"regpred_model_{hashlib.sha256(path.name.encode()).hexdigest()[:8]}"
    module = sys.modules[name] = ModuleType(name)
    module.__file__ = str(path)
    with _imports_from(path.parent):
        before = set(sys.modules)
        # Not through the import system, whose cache misses an edit within the same second.
        exec(compile(path.read_bytes(), path, "exec"), vars(module))
        return module, set(filter(_is_users_module, set(sys.modules) - before))


def _is_users_module(name: str) -> bool:
    module = sys.modules.get(name)
    return name != "__main__" and isinstance(module, ModuleType) and is_users(module)


@contextmanager
def _imports_from(folder: Path) -> Iterator[None]:
    """Let the block import the modules in `folder`, and no other model get them by their names."""
    beside = {file.name.removesuffix(".py") for file in folder.iterdir()}

    def namesakes() -> set[str]:
        names = (name for name in list(sys.modules) if name.partition(".")[0] in beside)
        return set(filter(_is_users_module, names))

    def is_from_elsewhere(module: ModuleType) -> bool:
        place = getattr(module, "__file__", None) or module.__path__[0]
        return not Path(place).resolve().is_relative_to(folder)

    before = {name: sys.modules[name] for name in namesakes()}
    for name in [name for name, module in before.items() if is_from_elsewhere(module)]:
        del sys.modules[name]
    importlib.invalidate_caches()
    outer, inner = sys.path, search_path(str(folder))
    sys.path = inner.copy()
    try:
        with replaced(sys, "dont_write_bytecode", True):
            yield
    finally:
        outer += [added for added in sys.path if added not in inner]  # by the file itself
        sys.path = outer
        for name in namesakes():
            del sys.modules[name]
        sys.modules.update(before)
