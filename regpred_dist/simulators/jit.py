"""Numba compilation with this project's options."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])


def jit(function: Function) -> Function:
    """Compile without fast-math, which would remove the checks for divergence.

    Numba's cache notices changes to the function's own file only: after editing a file that a
    kernel calls into, delete the ``__pycache__`` folder.
    """
    try:
        return cast(Function, numba.njit(cache=True, error_model="numpy")(function))
    except RuntimeError:  # no folder is writable, so every process compiles for itself
        return cast(Function, numba.njit(error_model="numpy")(function))
