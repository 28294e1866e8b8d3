"""The Numba simulator."""

from collections.abc import Callable

import numpy as np

from ..model.types import Array
from . import cpu_kernels
from .interface import Problem, Simulator


class CpuSimulator(Simulator):
    """Runs on one core, so that a sweep can give each core its own window."""

    name = "cpu"

    def load(self, problem: Problem) -> Callable[[Array], Array]:
        fixed = (problem.start, problem.moves, problem.polynomial, problem.origins)

        def summed_loss(top: Array) -> float:
            if problem.noise is None:
                return cpu_kernels.one_layer(top, *fixed)
            return cpu_kernels.two_layers(top, *fixed, problem.noise)

        return lambda batch: np.array([summed_loss(top) for top in batch])
