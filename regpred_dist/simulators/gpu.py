"""The CuPy simulator, which runs the kernels of the objective on a GPU."""

from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from importlib.resources import files
from typing import Any

import numpy as np

from ..errors import DeviceError
from ..model import Layer, antithetic_noise, average_loss, reg_net
from ..model.process import TWO_LAYER_FACTORS
from ..model.types import Array
from .interface import Launch, Problem, Sample, Simulator
from .lanes import WIDTH
from .polynomials import CRPS, CRPS_REACH, PAPER

#: Threads for each origin. They share its paths, or its steps where nothing is simulated.
ROWS = 16
BLOCK = WIDTH * ROWS
SOURCE = files(__package__).joinpath("kernels.cu").read_text()
_CONSTANTS = {"WIDTH": WIDTH, "ROWS": ROWS, "PAPER": PAPER, "CRPS": CRPS, "CRPS_REACH": CRPS_REACH}
OPTIONS = ("--std=c++17", "--fmad=false", *(f"-D{k}={v}" for k, v in _CONSTANTS.items()))

_POOL_SHARE = 0.5  # of an actor's share; the rest is for its CUDA context
_LAUNCH_BYTES = 128 * 2**20
_GRID_ROWS = 65535  # CUDA's limit


@contextmanager
def _device_errors() -> Iterator[None]:
    """Turn any error in the block into a `DeviceError`. CuPy's own share no base class."""
    try:
        yield
    except Exception as error:
        reason = (str(error).strip() or repr(error)).splitlines()[0]
        raise DeviceError(f"{type(error).__name__}: {reason}") from error


class GpuSimulator(Simulator):
    """The CuPy simulator.

    Rates and noise stay on the device. A batch of candidates is one launch.
    """

    name = "gpu"

    def __init__(self, memory_share: float = 1.0, cupy: Any = None) -> None:
        self._cupy = cupy or import_module("cupy")
        # Ray's fractions of a GPU are only bookkeeping. The caller's own pool is left as it is.
        self._pool = self._cupy.cuda.MemoryPool()
        self._pool.set_limit(fraction=memory_share * _POOL_SHARE)
        self._module = self._cupy.RawModule(code=SOURCE, options=OPTIONS)

    def load(self, problem: Problem) -> Launch:
        with _device_errors():
            launch = self._load(problem)
        return _device_errors()(launch)

    def _load(self, problem: Problem) -> Launch:
        (groups, steps, _), precision = problem.moves.shape, problem.moves.dtype
        # A launch checks neither types nor strides, so both are pinned here.
        fixed = (
            self._upload(problem.start, np.float64),
            self._upload(problem.moves, precision),
            *map(np.int32, (problem.loss, problem.origins, steps)),
        )
        pairs = 0 if problem.noise is None else problem.noise.shape[1]
        noise = None if problem.noise is None else self._upload(problem.noise, np.float32)
        kernel = self._module.get_function(problem.kernel)
        sum_groups = self._module.get_function("sum_groups")

        def launch(tops: Array, polynomials: Array) -> Array:
            count, terms = polynomials.shape
            partial, totals = self._empty((count, groups), np.float64), self._empty(count, float)
            own = self._upload(tops, np.float64), self._upload(polynomials, precision)
            arguments = (*own, np.int32(terms), *fixed, partial)
            if pairs:
                paths = self._empty((count, groups, 5 * pairs, WIDTH), np.float32)
                arguments += (noise, np.int32(pairs), paths)
            else:
                arguments += (np.int32(problem.start.shape[1]),)
            kernel((groups, count), (BLOCK,), arguments)
            sizes = np.int32(groups), np.int32(count)
            sum_groups((-(-count // BLOCK),), (BLOCK,), (partial, *sizes, totals))
            return np.asarray(self._cupy.asnumpy(totals))

        at_once = _LAUNCH_BYTES // (groups * WIDTH * (21 * 8 + 5 * pairs * 4))
        at_once = max(1, min(at_once, _GRID_ROWS))
        return lambda tops, polynomials: np.concatenate(
            [
                launch(tops[first : first + at_once], polynomials[first : first + at_once])
                for first in range(0, len(tops), at_once)
            ]
        )

    def self_test(self) -> None:
        """Compile, launch every kernel, and compare with the NumPy model. Raises if any fails."""
        sample = Sample(1 + 0.01 * np.sin(np.arange(40.0)), range(20), 10)
        first = np.array([-0.01, 0.01, 0.01, 0.01, 0.01, 0.01, 0.5, 0.5])
        steady = np.array([*[-0.01] * 9, *[1e-4] * 3, *[0] * 9, *first[3:]])
        noisy = np.where(steady == 0, 1e-4, steady)
        noise = antithetic_noise(np.random.default_rng(0), 10, TWO_LAYER_FACTORS, 40)
        # Shocks at right angles to each other, so that simulated moments are the exact ones.
        exact = np.zeros((10, TWO_LAYER_FACTORS, 20))
        exact[:, 0] = np.sqrt(10) * np.hstack([np.eye(10), -np.eye(10)])
        for evaluate, vectors, shocks in [
            (self.one_layer([sample]), [first], None),
            (self.two_layers([sample], first, None), [first, steady], exact),
            (self.two_layers([sample], first, noise), [first, noisy], noise),
        ]:
            stack = reg_net(sample.series, [*map(Layer.from_vector, vectors)])
            found = evaluate(vectors[-1][None])[0]
            expected = average_loss(stack, sample.origins, sample.horizon, shocks)
            if not np.isclose(found, expected, rtol=1e-4, atol=0):
                raise RuntimeError(f"the GPU computed {found}, where NumPy has {expected}")

    def _empty(self, shape: int | tuple[int, ...], dtype: Any) -> Any:
        with self._cupy.cuda.using_allocator(self._pool.malloc):
            return self._cupy.empty(shape, dtype)

    def _upload(self, array: Array, dtype: Any) -> Any:
        with self._cupy.cuda.using_allocator(self._pool.malloc):
            return self._cupy.asarray(np.ascontiguousarray(array, dtype=dtype))
