"""A user's model from ``FILE.py:NAME`` or ``MODULE:NAME``."""

import hashlib
import importlib
import os
import sys
import traceback
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from types import ModuleType
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

from ...errors import InputError, choices_hint
from ...support.attributes import replaced
from .modules import is_users
from .packing import search_path
from .process_settings import Setup, taken_away
from .references import top_level_effects

_SETUPS: WeakKeyDictionary[ModuleType, Setup] = WeakKeyDictionary()


class OwnCode(NamedTuple):
    """A user's model under its name, and where it was loaded from, if it was."""

    name: str
    code: Any
    #: As `--model` takes it, with the file's whole path.
    reference: str | None = None
    folder: str | None = None
    #: What its file has set. For a model that is given as an object, this is None.
    setup: Setup | None = None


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
        with taken_away() as setups:
            module, files = _run_file(file) if file else _import(where)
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
    sources = [Path(each).read_bytes() for each in files]
    effects = tuple(effect for source in sources for effect in top_level_effects(source))
    script = (module.__name__, files[0], sources[0]) if files else None
    # A module that is imported already has set nothing this time.
    setup = setups[0] if file else _SETUPS.setdefault(module, setups[0])
    setup = setup._replace(script=script, effects=effects)
    folder = str(file.parent) if file else None
    return OwnCode(name, getattr(module, name), f"{file or where}:{name}", folder, setup)


def _import(name: str) -> tuple[ModuleType, list[str]]:
    if os.getcwd() not in sys.path:
        sys.path.append(os.getcwd())
    importlib.invalidate_caches()
    module = importlib.import_module(name)
    return module, _users_files([module])


def _users_files(modules: Iterable[object]) -> list[str]:
    own = (each for each in modules if isinstance(each, ModuleType) and is_users(each))
    return [file for each in own if str(file := vars(each).get("__file__", "")).endswith(".py")]


def _run_file(path: Path) -> tuple[ModuleType, list[str]]:
    """Run a file. Return its module, and the paths of that file and of the helpers beside it.

    The module has a name of its own, so that a file called arch.py does not hide that library.
    """
    name = f"regpred_model_{hashlib.sha256(path.name.encode()).hexdigest()[:8]}"
    module = sys.modules[name] = ModuleType(name)
    module.__file__ = str(path)
    with _private_imports(path.parent):
        before = set(sys.modules)
        # Not through the import system, whose cache misses an edit within the same second.
        exec(compile(path.read_bytes(), path, "exec"), vars(module))
        helpers = _users_files(sys.modules[each] for each in sorted(set(sys.modules) - before))
    return module, [str(path), *helpers]


@contextmanager
def _private_imports(folder: Path) -> Iterator[None]:
    """Let the block import the modules in `folder`, and no other model get them by their names."""

    def is_beside(name: str, module: object) -> bool:
        top = folder / name.partition(".")[0]
        exists = top.is_dir() or top.with_suffix(".py").is_file()
        return exists and name != "__main__" and isinstance(module, ModuleType) and is_users(module)

    def is_from_elsewhere(module: ModuleType) -> bool:
        place = module.__file__ if getattr(module, "__file__", None) else module.__path__[0]
        return not Path(str(place)).resolve().is_relative_to(folder)

    beside = {file.name.partition(".")[0] for file in folder.iterdir()}
    hidden = {
        name: sys.modules.pop(name)
        for name, module in list(sys.modules.items())
        if name.partition(".")[0] in beside
        and is_beside(name, module)
        and is_from_elsewhere(module)
    }
    before = set(sys.modules)
    importlib.invalidate_caches()
    outer, inner = sys.path, search_path(str(folder))
    sys.path = inner.copy()
    try:
        with replaced(sys, "dont_write_bytecode", True):
            yield
    finally:
        outer += [added for added in sys.path if added not in inner]  # by the file itself
        sys.path = outer
        for name in set(sys.modules) - before:
            if is_beside(name, sys.modules[name]):
                del sys.modules[name]
        sys.modules.update(hidden)
