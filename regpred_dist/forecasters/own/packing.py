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

from ... import migrate
from .modules import LibraryObjects, is_users
from .process_settings import ProcessSetup
from .references import annotated_names, indirect_globals, late_imports
from .seeding import sent_by_value
from .sources import follow_imports, in_place, private_imports, search_path
from .untouched import Untouched

#: The type of a function under `functools.cache` or `lru_cache`.
CACHED = type(functools.cache(len))
_LOCKS: dict[type, Callable[[], object]] = {
    type(threading.Lock()): threading.Lock,
    type(threading.RLock()): threading.RLock,
}
_JITCLASSES: dict[str, Any] = {}
_NO_SETUP = ProcessSetup()
_DEEPEST = 10_000  # frames; pickle takes several for each helper that calls another


class Copy(NamedTuple):
    """A copy of a user's object, while its modules are in place."""

    value: Any
    #: Says whether nothing has been changed or imported, so that it is as good as a new copy.
    is_fresh: Callable[[], bool]


@dataclass(frozen=True, eq=False)
class Packed:
    """An object together with the user's modules that it refers to. Libraries go by name."""

    content: bytes
    #: Where the code looks for the modules that it imports inside a function.
    path: tuple[str, ...] = ()
    #: It tells the processes of models apart. A stored pickle has none.
    digest: str = ""
    #: The names of the modules that the pickle refers to.
    libraries: tuple[str, ...] = ()
    #: The top-level modules that its functions import when they run, and those that these import.
    imports: tuple[str, ...] = ()
    setup: ProcessSetup = _NO_SETUP
    #: A copy that no call has changed, with its modules, if there is one.
    _spare: list[tuple[Any, list[ModuleType], Untouched]] = field(default_factory=list, init=False)

    @classmethod
    def of(
        cls,
        value: object,
        folder: str | None = None,
        *,
        self_contained: bool = False,
        setup: ProcessSetup = _NO_SETUP,
    ) -> Packed:
        """Pickle a value, or raise pickle's error. `folder` holds the file that defines it.

        The user's modules go by value. They go by name, and are imported for each copy, if that
        fails. They also do if a function imports one of them, unless the pickle is to be
        `self_contained`, since its classes would otherwise exist twice.
        """
        path, pickler = tuple(search_path(folder)), _ByValue(file := io.BytesIO())
        with deep_recursion():
            try:
                pickler.dump_whole(value)
                content = file.getvalue()
                if not self_contained:
                    pickle.loads(content)
            except Exception:
                if not (content := _by_name(value)):
                    raise
            imports, files = follow_imports(pickler.imports, path)
            if not self_contained and pickler.copied & imports:
                content = _by_name(value) or content
        setup = setup._replace(files={**files, **setup.files})
        digest = hashlib.sha256(content + repr(setup).encode()).hexdigest()
        libraries = tuple(sorted(pickler.libraries))
        return cls(content, path, digest, libraries, tuple(sorted(imports)), setup)

    @classmethod
    def stored(cls, content: bytes) -> Packed:
        """Wrap a pickle that an earlier process has stored, such as a fit."""
        return cls(content)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_spare": []}

    @contextmanager
    def fresh(self) -> Iterator[Copy]:
        """Yield a copy that no call has changed.

        Users' modules that the block imports are forgotten after it.
        """
        with private_imports(self.path):
            if not self._spare:
                value, modules = self._load()
                own_name, file, _ = self.setup.script or ("", "", b"")
                for own in (each for each in modules if each.__name__ == own_name):
                    own.__file__ = file  # a stored fit has the place that its file had then
                self._spare.append((value, modules, Untouched(value)))
            value, modules, is_untouched = self._spare.pop()
            # A copy has only the names that the model uses, so it cannot serve an import statement.
            modules = [m for m in modules if m.__name__.partition(".")[0] not in self.imports]
            with in_place(modules), sent_by_value(modules):
                count = len(sys.modules)
                yield Copy(value, lambda: len(sys.modules) == count and bool(is_untouched))
            if is_untouched:
                self._spare.append((value, modules, is_untouched))

    def load(self) -> Any:
        """Return a new copy."""
        return self._load()[0]

    def _load(self) -> tuple[Any, list[ModuleType]]:
        value, modules = (pickle.loads if self.digest else migrate.unpickle)(self.content)
        return value, modules


@dataclass(frozen=True, eq=False)
class Unpacked:
    """An object that cannot be pickled. It can be called only here, and keeps its state."""

    value: Any
    problem: str
    setup: ProcessSetup = _NO_SETUP

    @contextmanager
    def fresh(self) -> Iterator[Copy]:
        """Yield the object itself."""
        yield Copy(self.value, lambda: True)

    def load(self) -> Any:
        """Return the object itself."""
        return self.value


Code = Packed | Unpacked


def _by_name(value: object) -> bytes:
    """Pickle a value with its importable modules by name. Return no bytes if that fails."""
    with suppress(Exception):
        return bytes(cloudpickle.dumps((value, [])))
    return b""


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
        #: The top-level names of the user's modules whose functions or classes are in the pickle.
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
            if is_users(value):
                return self._module(value)
            self.libraries.add(value.__name__)
            return NotImplemented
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
        self.imports.update(late_imports(function))

    def _definition(self, value: Any) -> Any:
        module = sys.modules.get(str(value.__module__))
        if is_users(module):
            self.copied.add(str(value.__module__).partition(".")[0])
        else:
            self.libraries.add(str(value.__module__))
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
