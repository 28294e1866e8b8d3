"""`load_once`: heavy constants, such as weights, that a worker keeps between a model's calls."""

import functools
import hashlib
from collections.abc import Callable
from pathlib import PurePath
from typing import Any, ParamSpec, TypeVar

import numpy as np

from ...errors import InputError
from .packing import Packed
from .seeding import seed_globals

Arguments = ParamSpec("Arguments")
Loaded = TypeVar("Loaded")

#: What this process has loaded, by the loader and its arguments.
LOADED: dict[tuple[object, str], Any] = {}


def load_once(function: Callable[Arguments, Loaded]) -> Callable[Arguments, Loaded]:
    """Mark a function whose result a worker keeps between calls and windows.

    Everything else in a model starts fresh for each call. The function takes only plain arguments,
    such as a name. It runs on a copy of its file's globals that no call has changed, so it cannot
    see a series. Use its result, but never change it: do not train it, or store anything in it.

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
            LOADED[key] = _read_only(self._load(arguments, named))
        return LOADED[key]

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
