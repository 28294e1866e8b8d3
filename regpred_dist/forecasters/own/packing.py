"""A user's code as bytes, from which every call gets a fresh copy, with fresh module globals."""

from __future__ import annotations

import functools
import hashlib
import importlib
import io
import marshal
import pickle
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from types import CodeType, FunctionType, ModuleType
from typing import Any

import cloudpickle

from ...support.attributes import replaced
from .modules import LibraryObjects, is_users

#: The type of a function under `functools.cache` or `lru_cache`.
CACHED = type(functools.cache(len))
_LOCKS: dict[type, Callable[[], object]] = {
    type(threading.Lock()): threading.Lock,
    type(threading.RLock()): threading.RLock,
}
_DEEPEST = 10_000  # frames; pickle takes several for each helper that calls another


@dataclass(frozen=True, eq=False)
class Packed:
    """An object together with the user's modules that it refers to. Libraries go by name."""

    #: Pickles to try in turn. In the second, importable modules of the user's go by name too.
    forms: tuple[bytes, ...]
    #: Where the code looks for the modules that it imports inside a function.
    path: tuple[str, ...]
    digest: str
    #: The names of the modules that the pickle refers to.
    libraries: tuple[str, ...] = ()

    @classmethod
    def of(cls, value: object, folder: str | None = None, *, with_spare: bool = True) -> Packed:
        """Raise what pickle does if `value` cannot be packed. `folder` is that of its file."""
        forms: list[bytes] = []
        errors, libraries = [], set[str]()
        with deep_recursion():
            for dump in (functools.partial(_dump_by_value, libraries), cloudpickle.dumps):
                try:
                    forms += [dump(value)] if with_spare or not forms else []
                except Exception as error:
                    errors.append(error)
        if not forms:
            raise errors[0]
        digest, path = hashlib.sha256(forms[0]).hexdigest(), tuple(search_path(folder))
        return cls(tuple(dict.fromkeys(forms)), path, digest, tuple(sorted(libraries)))

    @classmethod
    def stored(cls, content: bytes) -> Packed:
        """Wrap the first of the `forms` of an earlier process."""
        return cls((content,), (), "")

    @contextmanager
    def fresh(self) -> Iterator[Any]:
        """A new copy. Modules of the user's that the block imports are forgotten after it."""
        imported = len(sys.modules)
        with replaced(sys, "path", list(dict.fromkeys([*self.path, *sys.path]))):
            try:
                yield self.load()
            finally:
                if len(sys.modules) > imported:
                    for name in list(sys.modules)[imported:]:
                        if isinstance(found := sys.modules[name], ModuleType) and is_users(found):
                            del sys.modules[name]

    def load(self) -> Any:
        """A new copy."""
        try:
            return pickle.loads(self.forms[0])
        except Exception:
            for form in self.forms[1:]:
                with suppress(Exception):
                    return pickle.loads(form)
            raise


@dataclass(frozen=True, eq=False)
class Unpacked:
    """An object that cannot be pickled. It can be called only here, and keeps its state."""

    value: Any
    problem: str

    @contextmanager
    def fresh(self) -> Iterator[Any]:
        """Yield the object itself."""
        yield self.value

    def load(self) -> Any:
        """Return the object itself."""
        return self.value


Code = Packed | Unpacked


def search_path(folder: str | None) -> list[str]:
    """`sys.path` for a model in `folder`: Python and its libraries, the folder, then the rest.

    So a model's file called arch.py does not hide that library, and its helper.py is not hidden by
    one in the working folder.
    """
    if folder is None:
        return list(sys.path)
    prefixes = sys.prefix, sys.base_prefix
    libraries = [p for p in sys.path if p.startswith(prefixes) or p.endswith("-packages")]
    return list(dict.fromkeys([*libraries, folder, *sys.path]))


@contextmanager
def deep_recursion() -> Iterator[None]:
    """Raise Python's limit for the length of the block."""
    before = sys.getrecursionlimit()
    sys.setrecursionlimit(max(before, _DEEPEST))
    try:
        yield
    finally:
        sys.setrecursionlimit(before)


class _EmptyModule:
    """Unpickles to a new module, which the functions that were defined in it share as globals."""

    def __init__(self, name: str) -> None:
        self._name = name

    def __reduce__(self) -> tuple[Any, ...]:
        return ModuleType, (self._name,)


class _GlobalsOf:
    """Unpickles to an `_EmptyModule`'s dictionary."""

    def __init__(self, module: _EmptyModule, own: dict[str, Any]) -> None:
        self._module = module
        self._about = {name: own[name] for name in ("__package__", "__file__") if name in own}

    def __reduce__(self) -> tuple[Any, ...]:
        return vars, (self._module,), None, None, iter(self._about.items())


class _ByValue(cloudpickle.Pickler):  # type: ignore[misc,unused-ignore]
    """cloudpickle, with all of the user's modules by value and nothing shared between copies."""

    def __init__(self, file: io.BytesIO) -> None:
        super().__init__(file)
        self.registered: list[ModuleType] = []
        self.libraries: set[str] = set()
        self._library = LibraryObjects()
        self._modules: dict[int, _EmptyModule] = {}

    def reducer_override(self, value: Any) -> Any:
        kind = type(value)
        if issubclass(kind, ModuleType):
            return self._module(value) if is_users(value) else NotImplemented
        if issubclass(kind, FunctionType | type):
            return self._definition(value)
        if kind is CodeType:  # cloudpickle would drop the file's name, which tracebacks need
            return marshal.loads, (marshal.dumps(value),)
        if kind is CACHED and is_users(sys.modules.get(value.__module__)):
            return _cached, (value.__wrapped__, value.cache_parameters())
        if kind in _LOCKS:
            return _LOCKS[kind], ()
        if name := self._library.name_of(value):
            return _from_library, name
        return NotImplemented

    def _empty_module(self, own: dict[str, Any]) -> _EmptyModule:
        if id(own) not in self._modules:
            self._modules[id(own)] = module = _EmptyModule(own.get("__name__", "model"))
            self.globals_ref[id(own)] = _GlobalsOf(module, own)
        return self._modules[id(own)]

    def _module(self, module: ModuleType) -> tuple[Any, ...]:
        """Its members come after it, so that modules may refer to each other."""
        left_out = ("__builtins__", "__spec__", "__loader__")
        members = {name: value for name, value in vars(module).items() if name not in left_out}
        if "__path__" in members:
            members["__path__"] = list(members["__path__"])
        return _same, (self._empty_module(vars(module)),), members, None, None, _fill_module

    def _definition(self, value: Any) -> Any:
        module = sys.modules.get(str(value.__module__))
        if module and not is_users(module):
            self.libraries.add(module.__name__)
        registry = cloudpickle.list_registry_pickle_by_value()
        is_new = module and module.__name__ in sys.modules and module.__name__ not in registry
        if module and is_new and is_users(module):
            cloudpickle.register_pickle_by_value(module)
            self.registered.append(module)
        if isinstance(value, FunctionType):
            self._empty_module(value.__globals__)
        reduced = super().reducer_override(value)
        if reduced is not NotImplemented and reduced[0].__name__.startswith("_make_skeleton"):
            # With its tracking id, cloudpickle would give every copy the same class object.
            make, (*arguments, _, extra), *rest = reduced
            return make, (*arguments, None, extra), *rest
        return reduced


def _dump_by_value(libraries: set[str], value: object) -> bytes:
    pickler = _ByValue(file := io.BytesIO())
    try:
        pickler.dump(value)
    finally:
        for module in pickler.registered:
            cloudpickle.unregister_pickle_by_value(module)
    libraries |= pickler.libraries
    return file.getvalue()


# Stored fits and saved predictors name the four functions below. Do not move or rename them.


def _same(module: ModuleType) -> ModuleType:
    return module


def _fill_module(module: ModuleType, members: dict[str, Any]) -> None:
    vars(module).update(members)


def _cached(function: Callable[..., Any], parameters: dict[str, Any]) -> Any:
    return functools.lru_cache(**parameters)(function)


def _from_library(module: str, name: str) -> Any:
    return getattr(importlib.import_module(module), name)
