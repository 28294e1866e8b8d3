"""A hash of a user's code that changes when its behaviour may have, and not with its comments.

It follows a function into its defaults, its closure, and the globals that it names, as far as they
are the user's own. An installed library counts by its name. Files that the code reads do not count.
"""

import hashlib
import logging
import site
import sys
import sysconfig
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np
import pandas as pd

_PLAIN = (type(None), bool, int, float, complex, str, bytes, range, np.generic)
_DEEPEST = 60


def fingerprint(*objects: object) -> str:
    """Sixteen hexadecimal digits, the same in every process of one Python version."""
    digest = hashlib.sha256()
    for token in _Walk().tokens(objects, 0):
        digest.update(token if isinstance(token, bytes) else token.encode(errors="replace"))
        digest.update(b"\0")
    return digest.hexdigest()[:16]


def is_users(module: ModuleType | None) -> bool:
    """Whether a module is neither installed, nor part of Python or of this package."""
    if module is None or vars(module).get("__name__") == "__main__":
        return True
    file = vars(module).get("__file__")
    return isinstance(file, str) and file.endswith(".py") and not file.startswith(_libraries())


@cache
def _libraries() -> tuple[str, ...]:
    folders = [sysconfig.get_path("stdlib"), *site.getsitepackages(), site.getusersitepackages()]
    folders += [path for path in sys.path if path.endswith(("site-packages", "dist-packages"))]
    return tuple(f"{folder}/" for folder in (*folders, Path(__file__).parents[1]))


class _Walk:
    def __init__(self) -> None:
        self._seen: dict[int, tuple[int, object]] = {}  # holds them, so no id is used again

    def tokens(self, value: Any, depth: int) -> Iterator[str | bytes]:
        if isinstance(value, _PLAIN):
            yield repr(value)
        elif isinstance(value, np.ndarray) and not value.dtype.hasobject:
            yield from (f"{value.dtype}{value.shape}", value.tobytes())
        elif isinstance(value, set | frozenset):
            yield from sorted(map(fingerprint, value))
        elif id(value) in self._seen:
            yield f"again {self._seen[id(value)][0]}"
        elif depth < _DEEPEST:
            if not isinstance(value, tuple):  # whether equal tuples are one object is by chance
                self._seen[id(value)] = len(self._seen), value
            yield type(value).__qualname__
            for part in _parts(value):
                yield from self.tokens(part, depth + 1)
            yield "end"


def _parts(value: Any) -> list[Any]:
    if isinstance(value, list | tuple):
        return list(value)
    if isinstance(value, dict):
        return list(value.items())
    if isinstance(value, CodeType):
        return [value.co_code, value.co_consts, value.co_names, value.co_varnames]
    if isinstance(value, MethodType):
        return [value.__func__, value.__self__]
    if isinstance(value, ModuleType):
        return _members(value) if is_users(value) else [value.__name__]
    if isinstance(value, FunctionType | type):
        return _definition(value)
    if isinstance(value, property | staticmethod | classmethod):
        return [getattr(value, "fget", None), getattr(value, "__func__", None)]
    if isinstance(value, pd.DataFrame | pd.Series):
        return [value.to_csv()]
    if isinstance(value, logging.Logger):
        return []
    if wrapped := getattr(value, "__wrapped__", None):  # cached, or compiled by Numba
        return [wrapped]
    try:
        reduced = value.__reduce_ex__(4)
    except Exception:  # a lock, a connection or the like, which holds no behaviour
        return [type(value)]
    if isinstance(reduced, str):
        return [reduced]
    return [list(part) if isinstance(part, Iterator) else part for part in reduced]


def _definition(value: FunctionType | type) -> list[Any]:
    own = is_users(sys.modules.get(value.__module__))
    if isinstance(value, type):
        return [value.__bases__, *_members(value)] if own else [value.__module__, value.__name__]
    cells = []
    for cell in value.__closure__ or ():
        try:
            cells.append(cell.cell_contents)
        except ValueError:  # not assigned yet
            cells.append(None)
    if not own:
        # A library's decorator may hold the user's function.
        wrapped = [cell for cell in cells if isinstance(cell, (*_PLAIN, FunctionType))]
        return [value.__module__, value.__qualname__, value.__code__, wrapped]
    names = sorted(set(_names(value.__code__)) & value.__globals__.keys())
    used = [(name, value.__globals__[name]) for name in names]
    return [value.__code__, value.__defaults__, value.__kwdefaults__, cells, used]


def _names(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names(constant)


def _members(owner: ModuleType | type) -> list[Any]:
    return [
        (name, member)
        for name, member in vars(owner).items()
        if not name.startswith(("__", "_abc_")) or isinstance(member, FunctionType)
    ]
