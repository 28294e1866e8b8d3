"""What a simulator is asked, and what the two of them share."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import Chebyshev, chebyshev
from scipy.special import erfc

from ..model.types import Array, Loss, Regressor
from .lanes import WIDTH
from .regression import regress

#: A two-layer loss above this counts as diverged: float32 overflows not far beyond it.
TWO_LAYER_CEILING = 1e9

#: The normal CRPS is ``|error| + sd * g(|error| / sd)``, and g is flat from here on.
CRPS_REACH = 5.0

#: A batch of candidates, ``[candidate, parameter]``, to their losses. Divergence is infinity.
Evaluate = Callable[[Array], Array]


def _crps_polynomial() -> Array:
    """g on 0..CRPS_REACH, mapped to -1..1, highest power first; within 1e-6.

    Unlike `erf`, a polynomial vectorises, and rounds alike on a CPU and a GPU.
    """

    def g(z: Array) -> Array:
        tail = np.sqrt(2 / np.pi) * np.exp(-z * z / 2) - z * erfc(z / np.sqrt(2))
        return np.asarray(tail - 1 / np.sqrt(np.pi))

    fitted = Chebyshev.interpolate(g, 13, domain=(0, CRPS_REACH))
    return np.round(chebyshev.cheb2poly(fitted.coef)[::-1].astype(float), 9)


@dataclass(frozen=True, eq=False)
class Objective:
    """The loss of forecasts of `series`, averaged over `origins`."""

    series: Array
    origins: range
    horizon: int
    loss: Loss = "paper"
    regressor: Regressor = "current"

    def __post_init__(self) -> None:
        last = len(self.series) - self.horizon - 1
        if not self.origins or min(self.origins) < 0 or max(self.origins) > last:
            raise ValueError(f"Origins must lie in 0..{last} for this series and horizon.")


@dataclass(frozen=True, eq=False)
class Problem:
    """What stays the same during one layer's search, laid out as ``[group, row, lane]``.

    A lane is an origin. The last group is padded with copies, which the kernels leave out of sums.
    """

    origins: int
    #: The rate at each origin and, for two layers, layer 1's state there.
    start: Array
    #: How far the rate had moved from the origin at each step. Its type is the kernel's precision.
    moves: Array
    #: `_crps_polynomial`, or empty for the paper's loss.
    polynomial: Array
    #: One of each antithetic pair as ``[step, pair, factor]``, or None for one layer.
    noise: Array | None


class Simulator(ABC):
    """Turns an objective into a fast function of one layer's parameters."""

    name: str

    @abstractmethod
    def load(self, problem: Problem) -> Callable[[Array], Array]:
        """A function from the top layer's ``[candidate, group, entry, lane]`` to summed losses."""

    def one_layer(self, objective: Objective) -> Evaluate:
        """The loss of layer 1's 8 parameters, from exact moments in float64."""
        return self._bind(objective, [objective.series[:, None]], None, np.inf)

    def two_layers(self, objective: Objective, layer1: Array, noise: Array) -> Evaluate:
        """The loss of layer 2's 26 parameters, from float32 paths on `model.antithetic_noise`."""
        pairs = noise.shape[-1] // 2
        if noise.shape != (objective.horizon, 4, 2 * pairs) or not np.array_equal(
            noise[..., :pairs], -noise[..., pairs:]
        ):
            raise ValueError("The noise must be [horizon, 4, paths], in antithetic halves.")
        series = objective.series[:, None]
        stack = [series, regress(series, layer1, objective.regressor)]
        half = np.ascontiguousarray(noise[..., :pairs].transpose(0, 2, 1), dtype=np.float32)
        return self._bind(objective, stack, half, TWO_LAYER_CEILING)

    def _bind(
        self, objective: Objective, stack: list[Array], noise: Array | None, ceiling: float
    ) -> Evaluate:
        count, series = len(objective.origins), objective.series
        rows = np.pad(objective.origins, (0, -count % WIDTH), mode="edge").reshape(-1, WIDTH)
        precision = np.float64 if noise is None else np.float32

        def at_origins(values: Array) -> Array:
            return np.ascontiguousarray(values[rows].transpose(0, 2, 1), dtype=float)

        ahead = rows[:, None, :] + np.arange(1, objective.horizon + 1)[:, None]
        moves = (series[ahead] - series[rows][:, None, :]).astype(precision)
        polynomial = _crps_polynomial() if objective.loss == "crps" else np.empty(0)
        start = at_origins(np.hstack(stack))
        run = self.load(Problem(count, start, moves, polynomial.astype(precision), noise))
        below = stack[-1][: rows.max() + 1]

        def evaluate(candidates: Array) -> Array:
            states = [regress(below, vector, objective.regressor) for vector in candidates]
            losses = run(np.stack([at_origins(each) for each in states])) / count
            return np.where(losses < ceiling, losses, np.inf)

        return evaluate
