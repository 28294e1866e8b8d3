"""Telling whether a call has left a copy of a model as it was, so that the next may use it too.

Making a copy costs as much as a quick model's call. Only a model of functions, plain containers and
constants can be checked. Any other, such as one with a class or an array, is copied for each call.
"""

import sys
from operator import is_
from types import BuiltinFunctionType, CellType, CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

from .modules import is_users

_CONSTANTS = {type(None), bool, int, float, complex, str, bytes, range, CodeType, np.ufunc}
_MOST_PARTS = 500  # with more, checking them would cost as much as a copy


class Untouched:
    """Remembers what each changeable part of an object holds."""

    def __init__(self, value: object) -> None:
        self._seen: set[int] = set()
        self._parts: list[tuple[Any, list[Any]]] = []
        self._can_tell = self._add(value)

    def __bool__(self) -> bool:
        """Say whether every part still holds the very objects that it held."""
        for part, before in self._parts if self._can_tell else ():
            now = _content(part)
            if len(now) != len(before) or not all(map(is_, now, before)):
                return False
        return self._can_tell

    def _add(self, value: Any) -> bool:
        kind = type(value)
        if kind in _CONSTANTS or id(value) in self._seen or _is_librarys(value):
            return True
        self._seen.add(id(value))
        if len(self._seen) > _MOST_PARTS:
            return False
        is_plain_tuple = isinstance(value, tuple) and _is_librarys(kind)
        if kind is frozenset or (is_plain_tuple and not hasattr(value, "__dict__")):
            return all(map(self._add, value))
        if kind not in (dict, list, set, FunctionType, CellType):
            return False
        self._parts.append((value, content := _content(value)))
        inner = [*content, value.__globals__] if kind is FunctionType else content
        return all(map(self._add, inner))


def _content(part: Any) -> list[Any]:
    kind = type(part)
    if kind is dict:
        return [*part, *part.values()]
    if kind is FunctionType:
        mutable = part.__code__, part.__defaults__, part.__kwdefaults__, part.__dict__, part.__doc__
        return [*mutable, *(part.__closure__ or ())]
    if kind is CellType:
        try:
            return [part.cell_contents]
        except ValueError:  # not assigned yet
            return []
    return list(part)


def _is_librarys(value: Any) -> bool:
    """Say whether a copy would hold this very object, since a library has it under its name."""
    if isinstance(value, ModuleType):
        return not is_users(value)
    if isinstance(value, BuiltinFunctionType):
        return value.__self__ is None or isinstance(value.__self__, ModuleType)
    if value is vars(sys.modules["builtins"]):
        return True
    if not isinstance(value, type | FunctionType):
        return False
    home = sys.modules.get(str(value.__module__))
    return not is_users(home) and getattr(home, value.__name__, None) is value
