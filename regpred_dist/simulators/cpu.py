"""The Numba simulator."""

import numpy as np

from ..model.types import Array
from . import cpu_kernels
from .interface import Launch, Pending, Problem, Simulator


class CpuSimulator(Simulator):
    """The Numba simulator. It runs on one core, so that each core can have its own window."""

    name = "cpu"

    def load(self, problem: Problem) -> Launch:
        kernel = getattr(cpu_kernels, problem.kernel)
        noise = () if problem.noise is None else (problem.noise,)
        fixed = (problem.start, problem.moves, problem.loss, problem.origins, *noise)

        def launch(tops: Array, polynomials: Array) -> Pending:
            sums = np.array([kernel(tops[i], polynomials[i], *fixed) for i in range(len(tops))])
            return lambda: sums

        return launch
