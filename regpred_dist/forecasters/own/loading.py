"""A user's model from ``FILE.py:NAME`` or ``MODULE:NAME``."""

import hashlib
import importlib
import os
import sys
import traceback
from pathlib import Path
from types import ModuleType
from typing import Any

from ...errors import InputError, choices_hint


def is_reference(name: str) -> bool:
    """Whether a `--model` points to code."""
    return ":" in name or name.endswith(".py")


def load_model(reference: str) -> tuple[str, Any]:
    """The model's name, and the object under it."""
    where, _, name = reference.rpartition(":")
    if not where or not name.isidentifier():
        raise InputError(f"Name the model in {reference!r}: FILE.py:NAME, or MODULE:NAME.")
    is_file = where.endswith(".py")
    if is_file and not Path(where).expanduser().is_file():
        raise InputError(f"There is no file {where}. Give the path of the model's Python file.")
    try:
        module = _run_file(Path(where).expanduser().resolve()) if is_file else _import(where)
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
    return name, getattr(module, name)


def _import(name: str) -> ModuleType:
    _look_in(os.getcwd())
    return importlib.import_module(name)


def _run_file(path: Path) -> ModuleType:
    """Under a name of its own, so that a file called arch.py does not stand in for the library."""
    _look_in(str(path.parent))
    name = f"regpred_model_{hashlib.sha256(path.name.encode()).hexdigest()[:8]}"
    module = sys.modules[name] = ModuleType(name)
    module.__file__ = str(path)
    # Not through the import system, whose cache misses an edit within the same second.
    exec(compile(path.read_bytes(), path, "exec"), vars(module))
    return module


def _look_in(folder: str) -> None:
    if folder not in sys.path:
        sys.path.append(folder)
    importlib.invalidate_caches()
