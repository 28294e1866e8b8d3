"""What a simulator is asked, and what the two of them share."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

import numpy as np

from ..model.process import TWO_LAYER_FACTORS
from ..model.types import Array, Loss, Regressor
from .lanes import WIDTH
from .polynomials import CODES, loss_polynomial
from .regression import Regression, regress

#: A two-layer loss above this counts as diverged: float32 overflows not far beyond it.
TWO_LAYER_CEILING = 1e9

Kernel = Literal["one_layer", "steady_layers", "two_layers"]
#: From the top layer's ``[candidate, group, entry, lane]`` and each candidate's loss polynomial
#: to the losses, summed over origins.
Launch = Callable[[Array, Array], Array]


class Shape(NamedTuple):
    """Degrees of freedom, and a factor on the standard deviation."""

    tails: float = math.inf
    spread: float = 1.0


@dataclass(frozen=True, eq=False)
class Sample:
    """Forecasts of one series from `origins`, and how they are scored."""

    series: Array
    origins: Sequence[int]
    horizon: int
    loss: Loss = "paper"
    regressor: Regressor = "current"
    #: The moves from each origin, ``[origin, step]``, where they are not the series' own.
    targets: Array | None = None

    def __post_init__(self) -> None:
        last = len(self.series) - self.horizon - 1
        if not self.origins or min(self.origins) < 0 or max(self.origins) > last:
            raise ValueError(f"Origins must lie in 0..{last} for this series and horizon.")

    def moves(self) -> Array:
        """What is forecast, ``[origin, step]``."""
        if self.targets is not None:
            return self.targets[:, : self.horizon]
        rows = np.asarray(self.origins)[:, None]
        return np.asarray(self.series[rows + np.arange(1, self.horizon + 1)] - self.series[rows])


@dataclass(frozen=True, eq=False)
class Problem:
    """What stays the same during one layer's search, laid out as ``[group, row, lane]``.

    A lane is an origin. The last group is padded with zeros, which the kernels leave out of sums.
    """

    kernel: Kernel
    #: One of `polynomials.CODES`.
    loss: int
    origins: int
    #: The rate at each origin and, for two layers, layer 1's state there.
    start: Array
    #: How far the rate had moved from the origin at each step. Its type is the kernel's precision.
    moves: Array
    #: One of each antithetic pair as ``[step, pair, factor]``, or None where moments are exact.
    noise: Array | None


class Simulator(ABC):
    """Turns samples into a fast function of one layer's parameters.

    Several samples are a pool: the loss is the mean over all their origins. They must share their
    horizon, loss and regressor.
    """

    name: str

    @abstractmethod
    def load(self, problem: Problem) -> Launch:
        """Make ready to score candidates on `problem`."""

    def one_layer(self, samples: Sequence[Sample]) -> "Evaluator":
        """The loss of layer 1's 8 parameters, from exact moments in float64."""
        return Evaluator(self, "one_layer", samples, [[s.series[:, None]] for s in samples], None)

    def two_layers(
        self,
        samples: Sequence[Sample],
        layer1: Array,
        noise: Array | None,
        memo: dict[Any, Any] | None = None,
    ) -> "Evaluator":
        """The loss of layer 2's 26 parameters, from float32 paths on `model.antithetic_noise`.

        Without noise, layer 2's Sigma is taken to be zero, and the moments are exact. A `memo`
        keeps layer 1's states for other samples of the same series.
        """
        known, stacks = {} if memo is None else memo, []
        for sample in samples:
            # The stack holds on to the series, so that no other array gets its id.
            if (key := (id(sample.series), layer1.tobytes(), sample.regressor)) not in known:
                rows = sample.series[:, None]
                known[key] = sample.series, [rows, regress(rows, layer1, sample.regressor)]
            stacks.append(known[key][1])
        if noise is None:
            return Evaluator(self, "steady_layers", samples, stacks, None)
        pairs = noise.shape[-1] // 2
        if noise.shape != (samples[0].horizon, TWO_LAYER_FACTORS, 2 * pairs) or not np.array_equal(
            noise[..., :pairs], -noise[..., pairs:]
        ):
            raise ValueError("The noise must be [horizon, 4, paths], in antithetic halves.")
        half = np.ascontiguousarray(noise[..., :pairs].transpose(0, 2, 1), dtype=np.float32)
        return Evaluator(self, "two_layers", samples, stacks, half)


class Evaluator:
    """From a batch of candidates to their losses. Divergence is infinity."""

    def __init__(
        self,
        simulator: Simulator,
        kernel: Kernel,
        samples: Sequence[Sample],
        stacks: list[list[Array]],
        noise: Array | None,
    ) -> None:
        self._loss, self._precision = samples[0].loss, np.float64 if noise is None else np.float32
        self._ceiling = np.inf if kernel == "one_layer" else TWO_LAYER_CEILING
        origins = [np.asarray(sample.origins) for sample in samples]
        start = np.vstack([np.hstack(s)[rows] for s, rows in zip(stacks, origins, strict=True)])
        moves = np.vstack([sample.moves() for sample in samples]).astype(self._precision)
        self.problem = Problem(
            kernel, CODES[self._loss], len(start), _in_lanes(start), _in_lanes(moves), noise
        )
        self._regression = Regression([s[-1] for s in stacks], origins, samples[0].regressor, WIDTH)
        self._launch = simulator.load(self.problem)

    def __call__(self, candidates: Array, shapes: Sequence[Shape] = ()) -> Array:
        """`candidates` is ``[candidate, parameter]``. Each may have a shape; by default, normal."""
        polynomials = [
            loss_polynomial(self._loss, *shape) for shape in shapes or [Shape()] * len(candidates)
        ]
        sums = self._launch(self._regression(candidates), np.array(polynomials, self._precision))
        losses = sums / self.problem.origins
        return np.where(losses < self._ceiling, losses, np.inf)


def _in_lanes(values: np.ndarray) -> Array:
    """From ``[origin, row]`` to ``[group, row, lane]``."""
    padded = np.pad(values, ((0, -len(values) % WIDTH), (0, 0)))
    return np.ascontiguousarray(padded.reshape(-1, WIDTH, values.shape[1]).transpose(0, 2, 1))
