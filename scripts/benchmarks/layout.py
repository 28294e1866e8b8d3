"""The CUDA kernels' threads, registers and occupancy, from the compiler. It needs no GPU."""

import re

import numpy as np

from regpred_dist import load_settings
from regpred_dist.data.builtin import builtin_series
from regpred_dist.data.pool import pool_until
from regpred_dist.forecasters.regpred.samples import make_sample
from regpred_dist.simulators import gpu
from regpred_dist.simulators.lanes import WIDTH
from regpred_dist.support.extras import require

from .common import case, show

#: A multiprocessor's threads, and its shared memory in KB. Each has 65,536 registers.
_LIMITS = {"sm_75": (1024, 64), "sm_80": (2048, 164), "sm_90": (2048, 228)}
_USAGE = r"entry function '(\w+)'.*?(\d+) bytes spill stores"
_USAGE += r".*?Used (\d+) registers(?:[^\n]*?(\d+) bytes smem)?"


def main() -> None:
    """Print one table of launches, and one of kernels."""
    require("cupy", extra="nvrtc", purpose="This part")
    from cupy.cuda import nvrtc

    robust = load_settings("robust")
    origins = {"paper": len(case().sample.origins)}
    for year in (2005, 2015, 2025):
        pool = pool_until(builtin_series(), np.datetime64(f"{year}-12-31"), robust)
        samples = filter(None, (make_sample(each.rates, robust) for each in pool))
        origins[f"robust, the pool of {year}"] = sum(len(sample.origins) for sample in samples)
    rows = [[name, f"{n:,}", f"{-(-n // WIDTH) * gpu.BLOCK:,}"] for name, n in origins.items()]
    show("One evaluation, in either layer", ["", "Origins", "Threads"], rows)

    rows = []
    for architecture, (threads, kilobytes) in _LIMITS.items():
        program = nvrtc.createProgram(gpu.SOURCE, "kernels.cu", [], [])
        nvrtc.compileProgram(program, [*gpu.OPTIONS, f"-arch={architecture}", "--ptxas-options=-v"])
        for name, spilled, registers, shared in re.findall(
            _USAGE, nvrtc.getProgramLog(program), re.DOTALL
        ):
            by_registers = 65536 // (-(-int(registers) // 8) * 8 * gpu.BLOCK)
            by_memory = kilobytes * 1024 // (int(shared) + 1024)
            occupancy = min(threads // gpu.BLOCK, by_registers, by_memory) * gpu.BLOCK / threads
            rows.append([name, architecture, registers, shared, spilled, f"{occupancy:.0%}"])
    header = [
        "Kernel",
        "Architecture",
        "Registers",
        "Shared bytes",
        "Spilled bytes",
        "Occupancy, at most",
    ]
    show("From the compiler", header, sorted(rows))
