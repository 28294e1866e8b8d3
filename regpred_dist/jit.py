"""Numba compilation with this project's options.

Numba's cache notices changes to a function's own file only: after editing a file that a kernel
calls into, delete the ``__pycache__`` folder.
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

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


def _compile(function: Function, **options: Any) -> Function:
    try:
        return cast(Function, numba.njit(cache=True, error_model="numpy", **options)(function))
    except RuntimeError:  # no folder is writable, so every process compiles for itself
        return cast(Function, numba.njit(error_model="numpy", **options)(function))
