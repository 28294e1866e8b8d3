"""`load_once`: heavy constants, such as weights, that a worker keeps between a model's calls."""

import functools
import hashlib
import pickle
import sys
import zlib
from collections.abc import Callable
from pathlib import PurePath
from types import FunctionType, ModuleType
from typing import Any, ParamSpec, TypeVar

import numpy as np

from ...errors import InputError
from .packing import Packed, deep_recursion
from .seeding import seed_globals

Arguments = ParamSpec("Arguments")
Loaded = TypeVar("Loaded")

#: What this process has loaded, by the loader and its arguments.
LOADED: dict[tuple[object, str], "_Loaded"] = {}
#: The names of the loaders whose results a call has changed.
UNDONE: set[str] = set()
_SAMPLED = 1000  # values of a tensor


def load_once(function: Callable[Arguments, Loaded]) -> Callable[Arguments, Loaded]:
    """Mark a function whose result a worker keeps between calls and windows.

    Everything else in a model starts fresh for each call. The function takes only plain arguments,
    such as a name. It runs on a copy of its file's globals that no call has changed, so it cannot
    see a series. If a call changes its result, as training does, it is loaded again.

    Args:
        function: It loads weights or other constants, onto the GPU if you wish.

    Returns:
        A function that gives the same object for the same arguments.

    Examples:
        >>> @load_once
        ... def table(size):
        ...     return np.arange(size)
        >>> table(3) is table(3)
        True
    """
    return Loader(function)


class Loader:
    """A function under `load_once`. A pickle of it holds the function packed on its own."""

    def __init__(self, function: Callable[..., Any] | None, content: bytes | None = None) -> None:
        self._function, self._is_packing = function, False
        self._packed = Packed.stored(content) if content else None
        if function:
            functools.update_wrapper(self, function, updated=())

    @property
    def function(self) -> Callable[..., Any]:
        """The function as its user wrote it."""
        return self._packed.load() if self._packed else self._function  # type: ignore[return-value]

    def __call__(self, *arguments: Any, **named: Any) -> Any:
        for value in (x for x in (*arguments, *named.values()) if not _is_plain(x)):
            raise InputError(
                f"A load_once function was given a {type(value).__name__}. It takes only texts, "
                "numbers, paths and tuples of them, so that it cannot carry one window's data "
                "into another. Learn from data in a Model's fit."
            )
        owner = hashlib.sha256(self._packed.content).digest() if self._packed else self
        if (key := (owner, repr((arguments, sorted(named.items()))))) not in LOADED:
            LOADED[key] = _Loaded(self, functools.partial(self._load, arguments, named))
        LOADED[key].is_used = True
        return LOADED[key].value

    def __reduce__(self) -> tuple[Any, ...]:
        if self._packed:
            return Loader, (None, self._packed.content)
        if self._is_packing:  # the function refers to itself, perhaps through its module
            return Loader, (self._function,)
        self._is_packing = True
        try:
            return Loader, (None, Packed.of(self._function, self_contained=True).content)
        finally:
            self._is_packing = False

    def _load(self, arguments: tuple[Any, ...], named: dict[str, Any]) -> Any:
        if self._packed is None:
            return self.function(*arguments, **named)
        with self._packed.fresh() as (function, _):
            seed_globals(0)
            return function(*arguments, **named)


def undo_changes() -> None:
    """Load again each result that the last call has changed."""
    for key, each in list(LOADED.items()):
        if each.is_used and _State.of(each.value) != each.state:
            UNDONE.add(each.loader.function.__name__)
            each.value = None  # so that two copies are never in memory together
            LOADED[key] = _Loaded(each.loader, each.load)
        each.is_used = False


class _Loaded:
    """A loader's result, with what it takes to notice a change and to undo it."""

    def __init__(self, loader: Loader, load: Callable[[], Any]) -> None:
        self.loader, self.load, self.is_used = loader, load, False
        self.value = _read_only(load())
        self.state = _State.of(self.value)


class _State(pickle.Pickler):
    """A checksum of all that an object holds. Large weights cost next to nothing."""

    checksum = 0

    @classmethod
    def of(cls, value: object) -> int:
        (state := cls.__new__(cls)).__init__(state, 5)  # type: ignore[misc]
        with deep_recursion():
            state.dump(value)
        return state.checksum

    def write(self, content: Any) -> None:
        self.checksum = zlib.crc32(pickle.PickleBuffer(content).raw(), self.checksum)

    def persistent_id(self, value: Any) -> Any:
        if type(value) is str:  # a pickle would depend on which equal texts are one object
            return hash(value)
        is_constant = isinstance(value, np.ndarray) and not (
            value.flags.writeable or value.dtype.hasobject
        )
        return (
            id(value)
            if is_constant or isinstance(value, type | FunctionType | ModuleType)
            else None
        )

    def reducer_override(self, value: Any) -> Any:
        torch = sys.modules.get("torch")
        if torch and isinstance(value, torch.Tensor):
            flat = value.detach().flatten()
            sample = flat[:: len(flat) // _SAMPLED + 1].tolist()
            return tuple, ([sample, 0 if value.is_inference() else value._version],)
        try:
            reduced = value.__reduce_ex__(5)
        except Exception:  # a lock, a connection or the like
            reduced = ""
        return (int, (id(value),)) if isinstance(reduced, str) else reduced


def _is_plain(value: object) -> bool:
    if type(value) is tuple:
        return all(map(_is_plain, value))
    return value is None or type(value) in (int, float, bool) or isinstance(value, str | PurePath)


def _read_only(value: Any) -> Any:
    """Protect NumPy arrays from being changed, also inside tuples, lists and dictionaries."""
    if isinstance(value, np.ndarray):
        value.flags.writeable = False
    elif type(value) in (tuple, list, dict):
        for each in value.values() if isinstance(value, dict) else value:
            _read_only(each)
    return value
