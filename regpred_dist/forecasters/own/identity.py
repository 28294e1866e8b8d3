"""A hash of a user's model that is the same in every process, and changes when its behaviour can.

It is a hash of the model's pickle, so it covers whatever a worker would be sent. What differs
between processes, such as paths, line numbers and the order of sets, is left out. A library counts
by its name and version. Files that the code reads do not count.
"""

import hashlib
import logging
import pickle
import re
import sys
from collections.abc import Iterator, Sequence
from functools import cached_property
from pathlib import PurePath
from types import CodeType, FunctionType, MappingProxyType, ModuleType
from typing import Any

import numpy as np

from ...support.versions import RECORDED
from .load_once import Loader
from .modules import LibraryObjects, is_users
from .packing import CACHED, deep_recursion, jitclass_of, python_ufunc
from .references import indirect_globals, is_dunder, late_imports, nested_code
from .sources import follow_imports, search_path, without_comments

_CODE_FIELDS = "code consts names varnames freevars argcount kwonlyargcount flags exceptiontable"
#: From Python 3.14, a class has a function that works out its annotations and holds its line
#: number.
_ANNOTATORS = ("__annotate__", "__annotate_func__")
_DESCRIPTORS = (property, cached_property, staticmethod, classmethod)


def fingerprint(*objects: object, folder: str | None = None, as_in: str | None = None) -> str:
    """Hash objects to 16 digits, which hold for one minor version of Python.

    `folder` is that of the model's file. With `as_in`, each path inside that folder counts as the
    same path inside `as_in`, which gives the hash that a file had before it was moved.
    """
    with deep_recursion():
        moved = (folder, as_in) if folder and as_in else None
        return _Hasher(search_path(folder), moved, in_set=False).digest(objects)[:16]


def _node(*parts: object) -> None:
    """Mark the place in a pickle of an object that is made of `parts`. It is never called."""


class _Hasher(pickle.Pickler):
    def __init__(self, path: Sequence[str], moved: tuple[str, str] | None, *, in_set: bool) -> None:
        self._hash, self._path, self._in_set = hashlib.sha256(), path, in_set
        self._library, self._moved = LibraryObjects(), moved
        super().__init__(self, protocol=4)

    def write(self, content: bytes) -> None:
        """Take the pickler's own output."""
        self._hash.update(content)

    def digest(self, value: object) -> str:
        self.dump(value)
        return self._hash.hexdigest()

    def persistent_id(self, value: Any) -> Any:
        """Replace strings, tuples and sets by their content, whatever their identity and order."""
        kind = type(value)
        if kind in (str, bytes):
            value = self._as_before(value) if kind is str else value
            content = value if kind is bytes else b"text" + value.encode(errors="surrogatepass")
            return int.from_bytes(hashlib.sha256(content).digest()[:16])
        if kind is tuple:
            return list(value)
        if kind in (set, frozenset):
            # While a member is hashed just to be sorted, the sets inside it are not entered.
            return len(value) if self._in_set else sorted(value, key=self._sort_key)
        return None

    def reducer_override(self, value: Any) -> Any:
        if value is _node:
            return NotImplemented
        if isinstance(value, PurePath) and (before := self._as_before(str(value))) != str(value):
            value = type(value)(before)
        return _node, (), self._parts(value)

    def _as_before(self, text: str) -> str:
        if self._moved and f"{text}/".startswith(f"{self._moved[0]}/"):
            return self._moved[1] + text.removeprefix(self._moved[0])
        return text

    def _sort_key(self, member: object) -> str:
        return _Hasher(self._path, self._moved, in_set=True).digest(member)

    def _parts(self, value: Any) -> list[Any]:
        kind = type(value)
        if kind is CodeType:
            return [getattr(value, f"co_{name}") for name in _CODE_FIELDS.split()]
        if issubclass(kind, ModuleType):
            return _members(value) if is_users(value) else _library_name(value.__name__, "")
        if issubclass(kind, FunctionType | type) or kind is CACHED:
            if _is_in_a_library(value):
                return _library_name(value.__module__, value.__qualname__)
            if kind is FunctionType:
                return self._function(value)
            if compiled := jitclass_of(value):
                return [value.__name__, *_jitclass(compiled)]
            if kind is not CACHED:
                return [value.__name__, kind, value.__bases__, _members(value)]
        if name := self._library.name_of(value):
            return _library_name(*name)
        return _content(value) or _reduced(value)

    def _function(self, function: FunctionType) -> list[Any]:
        cells = []
        for cell in function.__closure__ or ():
            try:
                cells.append(cell.cell_contents)
            except ValueError:  # not assigned yet
                cells.append(None)
        own, codes = function.__globals__, list(nested_code(function.__code__))
        parts = [codes[0], function.__defaults__, function.__kwdefaults__, cells, vars(function)]
        home = sys.modules.get(str(own.get("__name__")))
        if home is not None and vars(home) is own and not is_users(home):
            return parts  # a library's decorator, which holds the user's function in its closure
        names = {name for code in codes for name in code.co_names if not is_dunder(name)}
        names |= indirect_globals(function)
        used = [(name, own[name]) for name in sorted(names & own.keys())]
        files = follow_imports(late_imports(function), self._path)[1]
        return [*parts, used, without_comments(files.values())]


def _is_in_a_library(value: Any) -> bool:
    """Whether a function or a class is one that a library has under its name."""
    found: Any = sys.modules.get(str(value.__module__))
    if is_users(found):
        return False
    if isinstance(value, type) and "<locals>" not in value.__qualname__:
        return value.__module__ not in ("types", "abc") or hasattr(found, value.__name__)
    for name in value.__qualname__.split("."):
        found = getattr(found, name, None)
    return found is value


def _library_name(module: str, name: str) -> list[str]:
    """Describe a library's object by name and version.

    The main libraries get no version. Each result records theirs, so an upgrade redoes nothing.
    """
    package = module.partition(".")[0]
    is_exempt = package in (*RECORDED, "regpred_dist", *sys.stdlib_module_names)
    version = "" if is_exempt else getattr(sys.modules.get(package), "__version__", "")
    return [module, name, str(version)]


def _members(owner: ModuleType | type) -> list[Any]:
    """List a module's or a class's members, but not those that Python and libraries keep there."""

    def counts(name: str, member: object) -> bool:
        if not (is_dunder(name) or name.startswith("_abc_")):
            return True
        if name in ("__pydantic_fields__", "__private_attributes__"):
            return name == "__pydantic_fields__" or bool(member)
        return name not in _ANNOTATORS and isinstance(member, (FunctionType, CACHED, *_DESCRIPTORS))

    return [each for each in sorted(vars(owner).items()) if counts(*each)]


def _jitclass(compiled: Any) -> list[Any]:
    """Describe a Numba jitclass by its fields and methods. Its own name holds an address."""
    fields = [(name, re.sub("#[0-9a-f]+", "", str(kind))) for name, kind in compiled.struct.items()]
    tables = compiled.jit_methods, compiled.jit_props, compiled.jit_static_methods
    return [fields, *(sorted(table.items()) for table in tables)]


def _frame(value: Any) -> list[Any]:
    """Describe a pandas frame or series. Its CSV cuts short any cell that holds an object."""
    columns = [value] if value.ndim == 1 else [column for _, column in value.items()]
    cells = (cell for column in columns if column.dtype == object for cell in column)
    objects = [cell for cell in cells if not isinstance(cell, str | int | float | None)]
    return [value.to_csv(), *objects, *sorted(value.attrs.items(), key=lambda item: str(item[0]))]


def _content(value: Any) -> list[Any] | None:
    """Describe an object that has no pickle, or whose pickle holds addresses or caches."""
    package = type(value).__module__.partition(".")[0]
    if isinstance(value, _DESCRIPTORS):
        return [getattr(value, name, None) for name in ("fget", "fset", "func", "__func__")]
    if isinstance(value, Loader):
        return ["load_once", value.function]
    if isinstance(value, MappingProxyType):
        return [dict(value)]
    if isinstance(value, logging.Logger):
        return ["logger"]
    if type(value) is np.ndarray:
        is_plain = not (value.dtype.hasobject or value.dtype.names)
        return [str(value.dtype), value.shape, value.tobytes() if is_plain else value.tolist()]
    if (type(value) is CACHED or package == "numba") and hasattr(value, "__wrapped__"):
        options = getattr(value, "targetoptions", {})
        return [value.__wrapped__, sorted(options.items())]
    if package == "pandas" and hasattr(value, "to_csv"):
        return _frame(value)
    if type(value) is np.ufunc and (inner := python_ufunc(value)):
        return [inner, value.nin, value.nout]
    if package == "torch" and hasattr(value, "detach"):
        return [str(value.dtype), value.detach().cpu().tolist()]
    return None


def _reduced(value: Any) -> list[Any]:
    try:
        reduced = value.__reduce_ex__(4)
    except Exception:  # a lock, a connection or the like, which holds no behaviour
        return [type(value)]
    if isinstance(reduced, str):
        return [str(getattr(value, "__module__", "")), reduced]
    return [list(part) if isinstance(part, Iterator) else part for part in reduced]
