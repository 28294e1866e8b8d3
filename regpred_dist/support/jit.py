"""Numba compilation with this project's options, and one cache for all copies of the package.

The cache notices a change to any file in a kernel's own folder. So a kernel uses nothing of this
package from outside that folder.
"""

import hashlib
import os
import tempfile
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, Self, TypeVar, cast

import numba
import platformdirs

from .attributes import replaced

Function = TypeVar("Function", bound=Callable[..., Any])


def jit(function: Function) -> Function:
    """Compile with every rounding as written. Fast-math would remove the checks for divergence."""
    return _compile(function)


def jit_reordered(function: Function) -> Function:
    """Compile with sums free to vectorise. The result still repeats on one kind of processor.

    Calls are inlined. Otherwise a fresh compilation and the cache link different copies of a
    callee, which sum in different orders.
    """
    return _compile(function, fastmath={"reassoc", "contract", "nsz"}, forceinline=True)


def jit_inlined(function: Function) -> Function:
    """Compile as `jit_reordered` does, and paste the function's code into each compiled caller.

    This is for a callee that the compiler would otherwise leave as a call. With AVX-512, a fresh
    compilation and the cache then link copies of it that round differently.
    """
    return _compile(function, fastmath={"reassoc", "contract", "nsz"}, inline="always")


class CacheByContent:
    """A cache locator. Numba's own go by path, and Ray unpacks each job's code in a new one.

    Where Numba is too old to take this class, or the user's cache is not writable, the kernels are
    kept beside their source.
    """

    def __init__(self, function: Callable[..., Any], file: str) -> None:
        self._stamp, self._line = _digest(Path(file).parent), function.__code__.co_firstlineno
        self._folder = cache_folder(Path(file).parent)

    @classmethod
    def from_function(cls, function: Callable[..., Any], file: str) -> Self | None:
        try:
            (locator := cls(function, file)).ensure_cache_path()
        except OSError:
            return None
        return locator

    def ensure_cache_path(self) -> None:
        self._folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=self._folder).close()

    def get_cache_path(self) -> str:
        return str(self._folder)

    def get_source_stamp(self) -> str:
        return self._stamp

    def get_disambiguator(self) -> str:
        return str(self._line)


def cache_folder(source: Path) -> Path:
    """Return the folder that keeps the compiled kernels of a folder of source files."""
    root = os.environ.get("NUMBA_CACHE_DIR") or platformdirs.user_cache_path("regpred-dist")
    return Path(root, "kernels", _digest(source))


@cache
def _digest(folder: Path) -> str:
    sources = (file.read_bytes() for file in (Path(__file__), *sorted(folder.glob("*.py"))))
    return hashlib.sha256(b"\0".join([numba.__version__.encode(), *sources])).hexdigest()[:24]


def _compile(function: Function, **options: Any) -> Function:
    places = f"{__name__}.{CacheByContent.__name__},InTreeCacheLocator"
    try:
        with replaced(numba.config, "CACHE_LOCATOR_CLASSES", places):
            return cast(Function, numba.njit(cache=True, error_model="numpy", **options)(function))
    except RuntimeError:  # no folder is writable, so every process compiles for itself
        return cast(Function, numba.njit(error_model="numpy", **options)(function))
