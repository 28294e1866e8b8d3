"""The part of CuPy that the simulator uses, on the CPU, through shim.h.

It is stricter than CuPy: a launch checks each argument against the kernel's signature, fresh memory
is NaN, and a write outside an array is an error.
"""

import ctypes
import re
import subprocess
import tempfile
from functools import cache
from pathlib import Path
from types import SimpleNamespace

import numpy as np

_TYPES = {"double": np.float64, "float": np.float32, "int": np.int32}
_MARGIN = 256

#: What has happened, for tests to look at.
events = []


class DeviceArray:
    def __init__(self, shape, dtype):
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
    events.append(("download", array.values.size))
    return array.values.copy()


def get_default_memory_pool():
    return SimpleNamespace(set_limit=lambda fraction: events.append(("limit", fraction)))


@cache
def _compile(code, options):
    exports = "".join(f"EXPORT({name})\n" for name in re.findall(r"__global__ void (\w+)", code))
    with tempfile.TemporaryDirectory() as folder:
        command = ["g++", "-std=c++20", "-O1", "-ffp-contract=off", "-pthread", "-shared", "-fPIC"]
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
            values = []
            for (kind, is_pointer), argument in zip(signature, arguments, strict=True):
                if is_pointer:
                    assert argument.values.dtype == _TYPES[kind]
                    values.append(ctypes.c_void_p(argument.values.ctypes.data))
                else:
                    assert type(argument) is _TYPES[kind]
                    values.append(ctypes.c_int(argument))
            addresses = (ctypes.c_void_p * len(values))(*map(ctypes.addressof, values))
            events.append(("launch", name))
            getattr(self._library, f"launch_{name}")(*(*grid, 1)[:2], *block, addresses)
            assert all(each.is_intact() for each in arguments if isinstance(each, DeviceArray))

        return launch
