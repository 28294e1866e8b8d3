"""The CuPy simulator, which runs the kernels of the objective on a GPU."""

from collections import defaultdict, deque
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache, partial
from importlib import import_module
from importlib.resources import files
from typing import Any, NamedTuple

import numpy as np

from ..errors import DeviceError
from ..model import Layer, antithetic_noise, average_loss, reg_net
from ..model.process import TWO_LAYER_FACTORS
from ..model.types import Array
from .interface import Kernel, Launch, Pending, Problem, Sample, Simulator
from .lanes import WIDTH
from .polynomials import CRPS, CRPS_REACH, PAPER

#: Threads for each origin. They share its paths, or its steps where nothing is simulated.
ROWS = 16
BLOCK = WIDTH * ROWS
SOURCE = files(__package__).joinpath("kernels.cu").read_text()
_HEAD = 256  # the bytes of a job that come before the top layer's states
_CONSTANTS: dict[str, float] = {"WIDTH": WIDTH, "ROWS": ROWS, "HEAD": _HEAD}
_CONSTANTS |= {"PAPER": PAPER, "CRPS": CRPS, "CRPS_REACH": CRPS_REACH}
OPTIONS = ("--std=c++17", "--fmad=false", *(f"-D{k}={v}" for k, v in _CONSTANTS.items()))

_POOL_SHARE = 0.5  # of an actor's share; the rest is for its CUDA context
_LAUNCH_BYTES = 32 * 2**20
_GRID_ROWS = 65535  # CUDA's limit


@contextmanager
def _device_errors() -> Iterator[None]:
    """Turn any error in the block into a `DeviceError`. CuPy's own share no base class."""
    try:
        yield
    except Exception as error:
        reason = (str(error).strip() or repr(error)).splitlines()[0]
        raise DeviceError(f"{type(error).__name__}: {reason}") from error


class _Form(NamedTuple):
    """What the candidates of one launch have in common. Their windows may differ."""

    kernel: Kernel
    loss: int
    origins: int
    steps: int
    #: The antithetic pairs or, where moments are exact, the rows of the problem's `start`.
    size: int


@dataclass(eq=False)
class _Job:
    """One candidate, from when it is queued until its loss is known."""

    #: Its problem's arrays on the device, and their addresses.
    arrays: list[Any]
    addresses: list[int]
    polynomial: Array
    top: Array
    total: float | None = None


class _Flight(NamedTuple):
    """A launch that may still be running, with the host's memory that it reads and writes."""

    jobs: list[_Job]
    packed: np.ndarray
    group_losses: Array
    ended: Any


@cache
def _job_type(precision: np.dtype[Any], terms: int, top: tuple[int, ...]) -> np.dtype[Any]:
    """Return the layout of a `Job` in kernels.cu, followed by the top layer's states."""
    formats = [(np.uint64, 3), (precision, (terms,)), (np.float64, top)]
    names = ["addresses", "polynomial", "top"]
    return np.dtype({"names": names, "formats": formats, "offsets": [0, 24, _HEAD]})


class GpuSimulator(Simulator):
    """The CuPy simulator.

    Rates and noise stay on the device. Candidates wait in a queue until it is flushed or a loss is
    needed. All of one form are then one copy and one launch, whichever windows they belong to.
    """

    name = "gpu"
    is_queued = True

    def __init__(self, memory_share: float = 1.0, cupy: Any = None) -> None:
        self._cupy = cupy or import_module("cupy")
        # Ray's fractions of a GPU are only bookkeeping. The caller's own pool is left as it is.
        self._pool = self._cupy.cuda.MemoryPool()
        self._pool.set_limit(fraction=memory_share * _POOL_SHARE)
        self._kernel = cache(self._cupy.RawModule(code=SOURCE, options=OPTIONS).get_function)
        self._queue: dict[_Form, list[_Job]] = defaultdict(list)
        self._flights: deque[_Flight] = deque()

    def load(self, problem: Problem) -> Launch:
        noise = problem.noise
        with _device_errors():
            # A launch checks neither types nor strides, so both are pinned here.
            arrays = [
                self._upload(problem.start, np.float64),
                self._upload(problem.moves, np.float64 if noise is None else np.float32),
                self._upload(np.zeros(1) if noise is None else noise, np.float32),
            ]
        addresses = [array.data.ptr for array in arrays]
        size = (problem.start if noise is None else noise).shape[1]
        form = _Form(problem.kernel, problem.loss, problem.origins, problem.moves.shape[1], size)

        def launch(tops: Array, polynomials: Array) -> Pending:
            jobs = [_Job(arrays, addresses, polynomials[i], tops[i]) for i in range(len(tops))]
            self._queue[form] += jobs
            return partial(self._wait, jobs)

        return launch

    def flush(self) -> None:
        with _device_errors():
            while self._queue:
                form, jobs = self._queue.popitem()
                paths = len(jobs[0].top) * WIDTH * 5 * form.size * (form.kernel == "two_layers")
                at_once = _LAUNCH_BYTES // (_HEAD + jobs[0].top.nbytes + 4 * paths)
                at_once = max(1, min(at_once, _GRID_ROWS))
                for first in range(0, len(jobs), at_once):
                    self._launch(form, jobs[first : first + at_once], paths)

    def _launch(self, form: _Form, jobs: list[_Job], paths: int) -> None:
        """Copy jobs to the device and start their kernel, which needs `paths` floats for each."""
        polynomial, top = jobs[0].polynomial, jobs[0].top
        packed = self._pinned(len(jobs), _job_type(polynomial.dtype, len(polynomial), top.shape))
        for i, job in enumerate(jobs):
            packed[i] = job.addresses, job.polynomial, job.top
        # The pool may lend these again at once, since a stream's work is done in order.
        on_device = self._pool.malloc(packed.nbytes)
        scratch = [self._pool.malloc(4 * paths * len(jobs))] if paths else []
        on_device.copy_from_host_async(packed.ctypes.data, packed.nbytes)
        # The kernel writes straight into the host's memory, which saves a copy.
        group_losses = self._pinned(len(jobs) * len(top), np.dtype(float)).reshape(len(jobs), -1)
        sizes = map(np.int32, (len(polynomial), *form[1:]))
        arguments = (on_device, np.uintp(group_losses.ctypes.data), *sizes, *scratch)
        self._kernel(form.kernel)((len(top), len(jobs)), (BLOCK,), arguments)
        (ended := self._cupy.cuda.Event(disable_timing=True)).record()
        self._flights.append(_Flight(jobs, packed, group_losses, ended))

    def _wait(self, jobs: list[_Job]) -> Array:
        """Return the jobs' summed losses, once their launches and all earlier ones have ended."""
        while jobs[-1].total is None:
            if not self._flights:
                self.flush()
            with _device_errors():
                self._flights[0].ended.synchronize()
            flight = self._flights.popleft()
            with np.errstate(all="ignore"):
                totals = flight.group_losses.cumsum(axis=1)[:, -1]  # in order, as on the CPU
            for job, total in zip(flight.jobs, totals.tolist(), strict=True):
                job.total = total
        return np.array([job.total for job in jobs])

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

    def _pinned(self, count: int, dtype: np.dtype[Any]) -> np.ndarray:
        """Return an empty array in memory of the host's that the device can reach."""
        memory = self._cupy.cuda.alloc_pinned_memory(count * dtype.itemsize)
        return np.frombuffer(memory, dtype, count)

    def _upload(self, array: Array, dtype: Any) -> Any:
        with self._cupy.cuda.using_allocator(self._pool.malloc):
            return self._cupy.asarray(np.ascontiguousarray(array, dtype=dtype))
