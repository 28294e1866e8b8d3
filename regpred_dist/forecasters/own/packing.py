"""A user's code as bytes, from which every call gets a fresh copy, with fresh module globals.

While a call runs, the copy's modules are in `sys.modules` under their names, as imported ones
would be. So pickle, multiprocessing and anything else that looks code up by name finds the copy.
"""

from __future__ import annotations

import functools
import gc
import hashlib
import importlib
import io
import marshal
import os
import pickle
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from types import CodeType, FunctionType, ModuleType
from typing import Any, NamedTuple

import cloudpickle
import numpy as np

from .modules import LibraryObjects, is_users
from .process_settings import Setup
from .references import (
    annotated_names,
    imported_by,
    imported_sources,
    indirect_globals,
    nested_code,
    surely_imported_by,
)
from .seeding import sent_by_value
from .untouched import Untouched

#: The type of a function under `functools.cache` or `lru_cache`.
CACHED = type(functools.cache(len))
_LOCKS: dict[type, Callable[[], object]] = {
    type(threading.Lock()): threading.Lock,
    type(threading.RLock()): threading.RLock,
}
_JITCLASSES: dict[str, Any] = {}
_NO_SETUP = Setup()
_DEEPEST = 10_000  # frames; pickle takes several for each helper that calls another


class Copy(NamedTuple):
    """A copy of a user's object, while its modules are in place."""

    value: Any
    #: Says whether nothing has been changed or imported, so that it is as good as a new copy.
    is_fresh: Callable[[], bool]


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
    #: The top-level modules that its functions import when they run, and those that these import.
    imports: tuple[str, ...] = ()
    setup: Setup = _NO_SETUP
    #: Whether a function imports a module of the user's that the first form holds a copy of. The
    #: second form is then tried first, so that no class of that module exists twice.
    is_imported: bool = False
    #: A copy that no call has changed, with its modules, if there is one.
    _spare: list[tuple[Any, list[ModuleType], Untouched]] = field(default_factory=list, init=False)

    @classmethod
    def of(
        cls,
        value: object,
        folder: str | None = None,
        *,
        with_spare: bool = True,
        setup: Setup = _NO_SETUP,
    ) -> Packed:
        """Pickle a value, or raise pickle's error. `folder` holds the file that defines it."""
        forms: list[bytes] = []
        errors, pickler = [], _ByValue(file := io.BytesIO())
        with deep_recursion():
            try:
                pickler.dump_whole(value)
                forms.append(file.getvalue())
            except Exception as error:
                errors.append(error)
            with suppress(Exception):
                forms += [cloudpickle.dumps((value, []))] if with_spare or not forms else []
        if not forms:
            raise errors[0]
        imports = imported_sources(pickler.imports, search_path(folder))[0]
        digest = hashlib.sha256(forms[0] + repr(setup).encode()).hexdigest()
        names = tuple(sorted(pickler.libraries)), tuple(sorted(imports))
        late = imported_sources(pickler.sure_imports, search_path(folder))[0]
        is_imported = any(name.partition(".")[0] in late for name in pickler.copied)
        return cls(tuple(forms), tuple(search_path(folder)), digest, *names, setup, is_imported)

    @classmethod
    def stored(cls, content: bytes) -> Packed:
        """Wrap a pickle that an earlier process has stored, such as a fit."""
        return cls((content,), (), "")

    def __reduce__(self) -> tuple[Any, ...]:
        names = self.libraries, self.imports
        return Packed, (self.forms, self.path, self.digest, *names, self.setup, self.is_imported)

    @contextmanager
    def fresh(self) -> Iterator[Copy]:
        """Yield a copy that no call has changed.

        Users' modules that the block imports are forgotten after it.
        """
        path, imported = sys.path, len(sys.modules)
        sys.path = list(dict.fromkeys([*self.path, *path]))
        hidden: dict[str, ModuleType | None] = {}
        try:
            if not self._spare:
                value, modules = self._load()
                own_name, file, _ = self.setup.script or ("", "", b"")
                for own in (each for each in modules if each.__name__ == own_name):
                    own.__file__ = file  # a stored fit has the place that its file had then
                self._spare.append((value, modules, Untouched(value)))
            value, modules, is_untouched = self._spare.pop()
            # A copy has only the names that the model uses, so it cannot serve an import statement.
            modules = [m for m in modules if m.__name__.partition(".")[0] not in self.imports]
            hidden = {module.__name__: sys.modules.get(module.__name__) for module in modules}
            sys.modules.update({module.__name__: module for module in modules})
            with sent_by_value(modules):
                count = len(sys.modules)
                yield Copy(value, lambda: len(sys.modules) == count and bool(is_untouched))
            if is_untouched:
                self._spare.append((value, modules, is_untouched))
        finally:
            sys.path = path
            for name, module in hidden.items():
                if module is None:
                    sys.modules.pop(name, None)
                else:
                    sys.modules[name] = module
            if len(sys.modules) > imported:
                for name in list(sys.modules)[imported:]:
                    if isinstance(found := sys.modules[name], ModuleType) and is_users(found):
                        del sys.modules[name]

    def load(self) -> Any:
        """Return a new copy."""
        return self._load()[0]

    def _load(self) -> tuple[Any, list[ModuleType]]:
        first, *others = self.forms[:: -1 if self.is_imported else 1]
        try:
            return pickle.loads(first)  # type: ignore[no-any-return]
        except Exception:
            for form in others:
                with suppress(Exception):
                    return pickle.loads(form)  # type: ignore[no-any-return]
            raise


@dataclass(frozen=True, eq=False)
class Unpacked:
    """An object that cannot be pickled. It can be called only here, and keeps its state."""

    value: Any
    problem: str
    setup: Setup = _NO_SETUP

    @contextmanager
    def fresh(self) -> Iterator[Copy]:
        """Yield the object itself."""
        yield Copy(self.value, lambda: True)

    def load(self) -> Any:
        """Return the object itself."""
        return self.value


Code = Packed | Unpacked


def search_path(folder: str | None) -> list[str]:
    """Return `sys.path` for a model in `folder`: the libraries, that folder, then the rest.

    So a model's file called arch.py does not hide that library, and its helper.py is not hidden by
    one in the working folder.
    """
    if folder is None:
        return list(sys.path)
    prefixes = sys.prefix, sys.base_prefix, os.path.realpath(sys.base_prefix)
    libraries = [p for p in sys.path if p.startswith(prefixes) or p.endswith("-packages")]
    return list(dict.fromkeys([*libraries, folder, *sys.path]))


@contextmanager
def deep_recursion() -> Iterator[None]:
    """Raise Python's recursion limit for the length of the block."""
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
        self._about: dict[str, Any] = {
            name: own[name] for name in ("__package__", "__file__") if name in own
        }
        if "__path__" in own:
            self._about["__path__"] = list(own["__path__"])

    def __reduce__(self) -> tuple[Any, ...]:
        return vars, (self._module,), None, None, iter(self._about.items())


class _Afterwards:
    """Comes last in a pickle, and unpickles to the user's modules.

    By then the pickler knows which names those modules need besides the ones that code spells out.
    Pickling those may bring up more, so it follows itself until there are none.
    """

    def __init__(self, pickler: _ByValue) -> None:
        self._pickler = pickler

    def __reduce__(self) -> tuple[Any, ...]:
        names, self._pickler.unbound = self._pickler.unbound, []
        if names:
            return _bind, (names, _Afterwards(self._pickler))
        return list, (self._pickler.users_modules,)


class _ByValue(cloudpickle.Pickler):  # type: ignore[misc,unused-ignore]
    """cloudpickle, with all of the user's modules by value and nothing shared between copies."""

    def __init__(self, file: io.BytesIO) -> None:
        super().__init__(file)
        self.libraries: set[str] = set()
        self.imports: set[str] = set()
        self.sure_imports: set[str] = set()
        #: The names of the user's modules whose functions or classes are in the pickle.
        self.copied: set[str] = set()
        self.users_modules: list[_EmptyModule] = []
        #: A module, a name, and what the module must have under that name.
        self.unbound: list[tuple[_EmptyModule, str, object]] = []
        self._registered: list[ModuleType] = []
        self._library = LibraryObjects()
        self._modules: dict[int, _EmptyModule] = {}

    def dump_whole(self, value: object) -> None:
        """Write `value` and the user's modules in it, as a pair."""
        try:
            self.dump((value, _Afterwards(self)))
        finally:
            for module in self._registered:
                cloudpickle.unregister_pickle_by_value(module)

    def reducer_override(self, value: Any) -> Any:
        kind = type(value)
        if issubclass(kind, ModuleType):
            return self._module(value) if is_users(value) else NotImplemented
        if compiled := jitclass_of(value):
            return _jitclass, (compiled.name, value.__base__, list(compiled.struct.items()))
        if issubclass(kind, FunctionType | type):
            return self._definition(value)
        if kind is CodeType:  # cloudpickle would drop the file's name, which tracebacks need
            return marshal.loads, (marshal.dumps(value),)
        if kind is CACHED and is_users(sys.modules.get(value.__module__)):
            return _cached, (value.__wrapped__, value.cache_parameters())
        if kind is np.ufunc and (inner := python_ufunc(value)):
            return np.frompyfunc, (inner, value.nin, value.nout)
        if kind in _LOCKS:
            return _LOCKS[kind], ()
        if name := self._library.name_of(value):
            return _from_library, name
        return NotImplemented

    def _empty_module(self, own: dict[str, Any]) -> _EmptyModule:
        if id(own) not in self._modules:
            self._modules[id(own)] = module = _EmptyModule(own.get("__name__", "model"))
            self.globals_ref[id(own)] = _GlobalsOf(module, own)
            if "__name__" in own and is_users(sys.modules.get(own["__name__"])):
                self.users_modules.append(module)
        return self._modules[id(own)]

    def _module(self, module: ModuleType) -> tuple[Any, ...]:
        """Reduce a module. Its members come after it, so that modules may refer to each other."""
        left_out = ("__builtins__", "__spec__", "__loader__")
        members = {name: value for name, value in vars(module).items() if name not in left_out}
        if "__path__" in members:
            members["__path__"] = list(members["__path__"])
        return _same, (self._empty_module(vars(module)),), members, None, None, _fill_module

    def _note_function(self, function: FunctionType) -> None:
        own = function.__globals__
        module = self._empty_module(own)
        self.unbound += [(module, name, own[name]) for name in sorted(indirect_globals(function))]
        for code in nested_code(function.__code__):
            self.imports.update(imported_by(code, own.get("__package__")))
            self.sure_imports.update(surely_imported_by(code, own.get("__package__")))

    def _definition(self, value: Any) -> Any:
        module = sys.modules.get(str(value.__module__))
        (self.copied if is_users(module) else self.libraries).add(str(value.__module__))
        registry = cloudpickle.list_registry_pickle_by_value()
        is_new = module and module.__name__ in sys.modules and module.__name__ not in registry
        if module and is_new and is_users(module):
            cloudpickle.register_pickle_by_value(module)
            self._registered.append(module)
        if isinstance(value, FunctionType):
            self._empty_module(value.__globals__)
            if is_users(sys.modules.get(value.__globals__.get("__name__", ""))):
                self._note_function(value)
        name = getattr(value, "__name__", "")
        if module and is_users(module) and vars(module).get(name) is value:
            own, home = vars(module), self._empty_module(vars(module))
            kinds = (x for x in sorted(annotated_names(value) & own.keys()) if _is_a_type(own[x]))
            self.unbound += [(home, each, own[each]) for each in (name, *kinds)]
        reduced: Any = super().reducer_override(value)
        if reduced is not NotImplemented and reduced[0].__name__.startswith("_make_skeleton"):
            # With its tracking id, cloudpickle would give every copy the same class object.
            make, (*arguments, _, extra), *rest = reduced
            return make, (*arguments, None, extra), *rest
        return reduced


def _is_a_type(value: object) -> bool:
    """Say whether a global can stand in an annotation: a class, an alias or a library's module."""
    if isinstance(value, ModuleType):
        return not is_users(value)
    return isinstance(value, type) or type(value).__module__ in ("typing", "types")


def jitclass_of(value: object) -> Any:
    """Return Numba's description of a jitclass, or None for anything else."""
    is_numbas = isinstance(value, type) and type(value).__module__.startswith("numba.")
    return getattr(value, "class_type", None) if is_numbas else None


def python_ufunc(ufunc: np.ufunc) -> Callable[..., Any] | None:
    """Return the function inside a ufunc that `np.frompyfunc` made, or None for any other."""
    is_made = ufunc.__name__.endswith("(vectorized)")
    return next(filter(callable, gc.get_referents(ufunc)), None) if is_made else None


# Stored fits and saved predictors name the functions below. Do not move or rename them.


def _bind(names: list[tuple[ModuleType, str, object]], modules: Any) -> Any:
    for module, name, value in names:
        vars(module).setdefault(name, value)
    return modules


def _jitclass(name: str, plain: type, fields: list[tuple[str, Any]]) -> Any:
    """Compile a jitclass once in each process. Compiled code keeps no state between calls."""
    if name not in _JITCLASSES:
        _JITCLASSES[name] = importlib.import_module("numba.experimental").jitclass(plain, fields)
    return _JITCLASSES[name]


def _same(module: ModuleType) -> ModuleType:
    return module


def _fill_module(module: ModuleType, members: dict[str, Any]) -> None:
    vars(module).update(members)


def _cached(function: Callable[..., Any], parameters: dict[str, Any]) -> Any:
    return functools.lru_cache(**parameters)(function)


def _from_library(module: str, name: str) -> Any:
    return getattr(importlib.import_module(module), name)
