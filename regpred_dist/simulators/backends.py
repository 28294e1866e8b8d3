"""Choosing between the simulators. CuPy is imported only if it is installed and wanted."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache
from importlib.util import find_spec
from typing import TYPE_CHECKING, Literal, get_args

from ..errors import InputError, choices_hint
from ..support.extras import install_hint

if TYPE_CHECKING:
    from .interface import Simulator

Backend = Literal["auto", "cpu", "gpu"]


@dataclass(frozen=True)
class BackendChoice:
    """A back end and the reason for it. It stays "auto" where a GPU works but is not required."""

    backend: str
    reason: str

    def __str__(self) -> str:
        return f"{'CPU with Numba' if self.backend == 'cpu' else 'GPU with CuPy'} ({self.reason})"


def check_backend(asked: str) -> None:
    """Refuse a back end's name that is not known."""
    if asked not in get_args(Backend):
        raise InputError(f"Unknown back end {asked!r}. {choices_hint(asked, get_args(Backend))}")


@cache
def gpu_problem() -> str | None:
    """Say why the kernels cannot run on a GPU here, or return None after a test launch."""
    if find_spec("cupy") is None:
        return "CuPy is not installed"
    try:
        from .gpu import GpuSimulator

        GpuSimulator().self_test()
    except Exception as error:  # driver, compiler and library errors share no base class
        return f"a test launch failed: {(str(error).strip() or repr(error)).splitlines()[0]}"
    return None


def _decide(asked: str, problem: str | None) -> BackendChoice:
    """Choose the back end, given what stands in the way of a GPU."""
    if asked == "cpu":
        return BackendChoice("cpu", "as asked")
    if problem is None:
        return BackendChoice(asked, "a test launch worked")
    if asked == "gpu":
        raise InputError(
            f"No usable GPU: {problem}. With an NVIDIA driver for CUDA 12, {install_hint('cuda12')}"
            "; for CUDA 13, the extra is cuda13. Or use --backend cpu."
        )
    return BackendChoice("cpu", f"no usable GPU: {problem}")


def choose_backend(asked: str) -> BackendChoice:
    """Choose between the CPU and a GPU on this machine, and say why."""
    check_backend(asked)
    return _decide(asked, None if asked == "cpu" else gpu_problem())


@cache
def make_simulator(asked: str, memory_share: float = 1.0) -> Simulator:
    """Make a simulator. One on a GPU keeps to `memory_share` of that GPU's memory."""
    if choose_backend(asked).backend == "cpu":
        from .cpu import CpuSimulator

        return CpuSimulator()
    from .gpu import GpuSimulator

    return GpuSimulator(memory_share)
