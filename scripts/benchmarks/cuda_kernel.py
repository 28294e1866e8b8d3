"""The CUDA kernel of layer 2 alone, timed by events, against the card's multiply-add peak."""

from collections.abc import Callable
from typing import Any

import cupy
import numpy as np

from regpred_dist.pipeline.work.turns import TOGETHER
from regpred_dist.simulators.gpu import GpuSimulator
from regpred_dist.support.attributes import replaced

from .common import LAYER1, LAYER2, case, show
from .kernel import OPERATIONS

_REPEATS = 30
_CHAINS, _ROUNDS, _BLOCKS_EACH, _THREADS = 16, 16384, 32, 256
#: Independent chains in registers: as fast as the card can go.
_PEAK = f"""
extern "C" __global__ void multiply_add(float* out, float k) {{
    float x[{_CHAINS}], total = 0;
    for (int i = 0; i < {_CHAINS}; ++i) x[i] = threadIdx.x + i;
    #pragma unroll 32
    for (int round = 0; round < {_ROUNDS}; ++round)
        for (int i = 0; i < {_CHAINS}; ++i) x[i] = fmaf(x[i], k, 0.5f);
    for (int i = 0; i < {_CHAINS}; ++i) total += x[i];
    out[blockIdx.x * blockDim.x + threadIdx.x] = total;
}}
"""


def _timed(kernel: Callable[..., None], seconds: list[float]) -> Callable[..., None]:
    """Wrap a kernel, so that each launch adds its time on the device to `seconds`."""

    def launch(*arguments: Any) -> None:
        start, end = cupy.cuda.Event(), cupy.cuda.Event()
        start.record()
        kernel(*arguments)
        end.record()
        end.synchronize()
        seconds.append(cupy.cuda.get_elapsed_time(start, end) / 1000)

    return launch


def _peak() -> float:
    """Measure the card's float32 multiply-adds in a second."""
    blocks, seconds = _BLOCKS_EACH * cupy.cuda.Device().attributes["MultiProcessorCount"], []
    launch = _timed(cupy.RawKernel(_PEAK, "multiply_add"), seconds)
    out = cupy.empty(blocks * _THREADS, np.float32)
    for _ in range(_REPEATS):
        launch((blocks,), (_THREADS,), (out, np.float32(0.5)))
    return out.size * _CHAINS * _ROUNDS / min(seconds)


def main() -> None:
    """Print the median time of launches with one candidate from each of several windows."""
    simulator, peak, rows = GpuSimulator(), _peak(), []
    cases = [case(index=index) for index in range(2 * TOGETHER)]
    evaluators = [simulator.two_layers([one.sample], LAYER1, one.noise) for one in cases]
    steps, _, paths = cases[0].noise.shape
    work = OPERATIONS * len(cases[0].sample.origins) * steps * paths / 2
    for count in (1, TOGETHER // 2, 2 * TOGETHER):
        seconds: list[float] = []
        timed = _timed(simulator._kernel("two_layers"), seconds)
        with replaced(simulator, "_kernel", lambda name, timed=timed: timed):
            for _ in range(_REPEATS):
                pending = [each.submit(LAYER2[None]) for each in evaluators[:count]]
                # A candidate that diverged would have stopped early.
                assert all(np.isfinite(losses()).all() for losses in pending)
        each = float(np.median(seconds)) * len(seconds) / (_REPEATS * count)
        rows.append([str(count), f"{1e6 * each:.1f}", f"{work / each / peak:.0%}"])
    card = cupy.cuda.runtime.getDeviceProperties(cupy.cuda.Device().id)["name"].decode()
    title = (
        f"Layer 2's kernel on an {card}, whose peak is {peak / 1e12:.1f} T multiply-adds a second"
    )
    show(title, ["Windows in a launch", "Microseconds for each", "Share of the peak"], rows)
