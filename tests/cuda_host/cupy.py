"""The part of CuPy that the simulator uses, on the CPU, through shim.h.

It is stricter than CuPy: a launch checks each argument against the kernel's signature, fresh memory
is NaN, a write outside an array is an error, and no copy or launch is done until the host waits for
it. As on a device, a launch beyond CUDA's limits is refused, and after a device error every later
call in the process fails too. A launch has such an error while the file that CUDA_HOST_FAULT names
exists.
"""

import ctypes
import os
import re
import subprocess
import tempfile
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from types import SimpleNamespace
from weakref import WeakValueDictionary

import numpy as np

_MARGIN = 256

#: What has happened, for tests to look at.
events = []
_allocators = []
_errors = []
_stream = []
_pinned = WeakValueDictionary()


class CUDARuntimeError(RuntimeError):
    pass


def _check_device():
    if _errors:
        raise CUDARuntimeError(_errors[0])


def _check_launch(grid, block):
    if os.path.exists(os.environ.get("CUDA_HOST_FAULT", "")):
        _errors.append("cudaErrorIllegalAddress: an illegal memory access was encountered")
    _check_device()
    limits = [*zip(grid, (2**31 - 1, 65535, 65535), strict=False), (np.prod(block), 1024)]
    if not all(1 <= size <= most for size, most in limits):
        raise CUDARuntimeError("cudaErrorInvalidConfiguration: invalid configuration argument")


class _Memory:
    """Bytes that read as NaN, between two margins."""

    def __init__(self, size):
        _check_device()
        self.whole = np.full(size + 2 * _MARGIN, 255, np.uint8)
        self.values = self.whole[_MARGIN:-_MARGIN]
        self.ptr = self.values.ctypes.data

    def copy_from_host_async(self, address, size):
        assert size <= self.values.size
        events.append(("upload", size))
        _stream.append(lambda: ctypes.memmove(self.ptr, address, size))


def asarray(array):
    assert array.flags.c_contiguous
    assert _allocators, "this would come from the caller's own memory pool"
    events.append(("upload", array.nbytes))
    memory = _allocators[-1](array.nbytes)
    memory.values[:] = array.reshape(-1).view(np.uint8)
    return SimpleNamespace(data=memory)


def _alloc_pinned_memory(size):
    memory = _Memory(size)
    _pinned[memory.ptr] = memory.values.base
    return memory.values


class _Event:
    def __init__(self, disable_timing):
        self._has_passed = False

    def record(self):
        _stream.append(lambda: setattr(self, "_has_passed", True))

    def synchronize(self):
        _check_device()
        events.append(("wait",))
        while not self._has_passed:
            _stream.pop(0)()


class _MemoryPool:
    malloc = _Memory

    def set_limit(self, fraction):
        events.append(("limit", fraction))


@contextmanager
def _using_allocator(allocator):
    _allocators.append(allocator)
    yield
    _allocators.pop()


cuda = SimpleNamespace(
    Event=_Event,
    MemoryPool=_MemoryPool,
    alloc_pinned_memory=_alloc_pinned_memory,
    using_allocator=_using_allocator,
)


@cache
def _compile(code, options):
    exports = "".join(f"EXPORT({name})\n" for name in re.findall(r"__global__ void (\w+)", code))
    with tempfile.TemporaryDirectory() as folder:
        command = ["g++", "-std=c++20", "-O1", "-ffp-contract=off", "-shared", "-fPIC"]
        command += [option for option in options if option.startswith("-D")]
        command += ["-include", Path(__file__).with_name("shim.h"), "-o", f"{folder}/kernels.so"]
        subprocess.run([*command, "-x", "c++", "-"], input=code + exports, text=True, check=True)
        return ctypes.CDLL(f"{folder}/kernels.so")


class RawModule:
    def __init__(self, code, options):
        self._code, self._library = code, _compile(code, options)

    def get_function(self, name):
        declared = re.search(rf"__global__ void {name}\((.*?)\)", self._code, re.DOTALL)[1]
        signature = re.findall(r"(char|double|float|int)(\*?) \w+", declared)

        def launch(grid, block, arguments):
            _check_launch(grid, block)
            values, written = [], []
            for (kind, is_pointer), argument in zip(signature, arguments, strict=True):
                if not is_pointer:
                    assert (kind, type(argument)) == ("int", np.int32)
                    values.append(ctypes.c_int(argument))
                    continue
                is_hosts = type(argument) is np.uintp
                values.append(ctypes.c_void_p(int(argument) if is_hosts else argument.ptr))
                written.append(_pinned[int(argument)] if is_hosts else argument.whole)
            events.append(("launch", name, int(np.prod(grid) * np.prod(block))))

            def run():
                addresses = (ctypes.c_void_p * len(values))(*map(ctypes.addressof, values))
                getattr(self._library, f"launch_{name}")(*(*grid, 1)[:2], *block, addresses)
                for memory in written:
                    assert (memory[:_MARGIN] == 255).all()
                    assert (memory[-_MARGIN:] == 255).all()

            _stream.append(run)

        return launch
