"""The part of CuPy that the simulator uses, on the CPU, through shim.h.

It is stricter than CuPy: a launch checks each argument against the kernel's signature, fresh memory
is NaN, and a write outside an array is an error. As on a device, a launch beyond CUDA's limits is
refused, and after a device error every later call in the process fails too. A launch has such an
error while the file that CUDA_HOST_FAULT names exists.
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

import numpy as np

_TYPES = {"double": np.float64, "float": np.float32, "int": np.int32}
_MARGIN = 256

#: What has happened, for tests to look at.
events = []
_allocators = []
_errors = []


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


class DeviceArray:
    def __init__(self, shape, dtype):
        _check_device()
        assert _allocators, "this would come from the caller's own memory pool"
        self.memory = np.full(int(np.prod(shape)) + 2 * _MARGIN, np.nan, dtype)
        self.values = self.memory[_MARGIN:-_MARGIN].reshape(shape)

    def is_intact(self):
        return np.isnan(self.memory[:_MARGIN]).all() and np.isnan(self.memory[-_MARGIN:]).all()


empty = DeviceArray


def asarray(array):
    assert array.flags.c_contiguous
    events.append(("upload", array.size))
    copy = DeviceArray(array.shape, array.dtype)
    copy.values[...] = array
    return copy


def asnumpy(array):
    _check_device()
    events.append(("download", array.values.size))
    return array.values.copy()


class _MemoryPool:
    def set_limit(self, fraction):
        events.append(("limit", fraction))

    def malloc(self, size):
        raise AssertionError("only CuPy itself may call an allocator")


@contextmanager
def _using_allocator(allocator):
    _allocators.append(allocator)
    yield
    _allocators.pop()


cuda = SimpleNamespace(MemoryPool=_MemoryPool, using_allocator=_using_allocator)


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
        signature = re.findall(r"(double|float|int)(\*?) \w+", declared)

        def launch(grid, block, arguments):
            _check_launch(grid, block)
            values = []
            for (kind, is_pointer), argument in zip(signature, arguments, strict=True):
                if is_pointer:
                    assert argument.values.dtype == _TYPES[kind]
                    values.append(ctypes.c_void_p(argument.values.ctypes.data))
                else:
                    assert type(argument) is _TYPES[kind]
                    values.append(ctypes.c_int(argument))
            addresses = (ctypes.c_void_p * len(values))(*map(ctypes.addressof, values))
            events.append(("launch", name, int(np.prod(grid) * np.prod(block))))
            getattr(self._library, f"launch_{name}")(*(*grid, 1)[:2], *block, addresses)
            assert all(each.is_intact() for each in arguments if isinstance(each, DeviceArray))

        return launch
