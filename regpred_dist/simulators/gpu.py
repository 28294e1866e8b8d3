"""The CuPy simulator. It has been compiled and run through a host shim, but never on a GPU."""

from collections.abc import Callable
from importlib import import_module
from importlib.resources import files
from typing import Any

import numpy as np

from ..model import Layer, average_loss, reg_net
from ..model.types import Array
from .interface import CRPS_REACH, Objective, Problem, Simulator
from .lanes import WIDTH

BLOCK = 64
SOURCE = files(__package__).joinpath("kernels.cu").read_text()
DEFINES = (f"-DWIDTH={WIDTH}", f"-DBLOCK={BLOCK}", f"-DCRPS_REACH={CRPS_REACH}")
OPTIONS = ("--std=c++17", "--fmad=false", *DEFINES)

_POOL_SHARE = 0.5  # of an actor's share; the rest is for its CUDA context
_LAUNCH_BYTES = 128 * 2**20


class GpuSimulator(Simulator):
    """Rates and noise stay on the device. A batch of candidates is one launch."""

    name = "gpu"

    def __init__(self, memory_share: float = 1.0, cupy: Any = None) -> None:
        self._cupy = cupy or import_module("cupy")
        # Ray's fractions of a GPU are only bookkeeping.
        self._cupy.get_default_memory_pool().set_limit(fraction=memory_share * _POOL_SHARE)
        self._module = self._cupy.RawModule(code=SOURCE, options=OPTIONS)

    def load(self, problem: Problem) -> Callable[[Array], Array]:
        cupy, (groups, steps, _) = self._cupy, problem.moves.shape
        # A launch checks neither types nor strides, so both are pinned here.
        precision = np.float64 if problem.noise is None else np.float32
        fixed = (
            self._upload(problem.start, np.float64),
            self._upload(problem.moves, precision),
            self._upload(np.append(problem.polynomial, 0), precision),  # never an empty array
            *map(np.int32, (problem.polynomial.size, problem.origins, groups, steps)),
        )
        pairs = 0 if problem.noise is None else problem.noise.shape[1]
        noise = None if problem.noise is None else self._upload(problem.noise, np.float32)
        kernel = self._module.get_function("two_layers" if pairs else "one_layer")
        sum_groups = self._module.get_function("sum_groups")

        def launch(top: Array) -> Array:
            count = len(top)
            partial, totals = cupy.empty((count, groups), np.float64), cupy.empty(count, np.float64)
            arguments = (self._upload(top, np.float64), *fixed, partial)
            if pairs:
                paths = cupy.empty((count, groups, 5 * pairs, WIDTH), np.float32)
                arguments += (noise, np.int32(pairs), paths)
            kernel((-(-problem.origins // BLOCK), count), (BLOCK,), arguments)
            sizes = np.int32(groups), np.int32(count)
            sum_groups((-(-count // BLOCK),), (BLOCK,), (partial, *sizes, totals))
            return np.asarray(cupy.asnumpy(totals))

        at_once = max(1, min(_LAUNCH_BYTES // (groups * WIDTH * (21 * 8 + 5 * pairs * 4)), 65535))
        return lambda batch: np.concatenate(
            [launch(batch[first : first + at_once]) for first in range(0, len(batch), at_once)]
        )

    def self_test(self) -> None:
        """Compile, launch, and compare with the NumPy model. Raises if any of that fails."""
        series = 1 + 0.01 * np.sin(np.arange(40.0))
        vector = np.array([-0.01, 0.01, 0.01, 0.01, 0.01, 0.01, 0.5, 0.5])
        found = self.one_layer(Objective(series, range(20), 10))(vector[None])[0]
        expected = average_loss(reg_net(series, [Layer.from_vector(vector)]), range(20), 10)
        if not np.isclose(found, expected, rtol=1e-6, atol=0):
            raise RuntimeError(f"the GPU computed {found}, where NumPy has {expected}")

    def _upload(self, array: Array, dtype: type) -> Any:
        return self._cupy.asarray(np.ascontiguousarray(array, dtype=dtype))
