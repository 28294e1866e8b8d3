"""What a simulator is asked, and what the two of them share."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..model.process import TWO_LAYER_FACTORS
from ..model.types import Array, Loss, Regressor
from .lanes import WIDTH
from .polynomials import CODES, loss_polynomial
from .regression import SIGMA_ALONE, Pull, Regression, regress

#: A two-layer loss above this counts as diverged: float32 overflows not far beyond it.
TWO_LAYER_CEILING = 1e9

Kernel = Literal["one_layer", "steady_layers", "two_layers"]
#: Waits for one number for each candidate, and returns them.
Pending = Callable[[], Array]
#: From the top layer's ``[candidate, group, entry, lane]`` and each candidate's loss polynomial
#: to the losses, summed over origins.
Launch = Callable[[Array, Array], Pending]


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
    #: Layer 1's own dynamic for this series, if it has one. It needs exact moments.
    pull: Pull | None = None

    def __post_init__(self) -> None:
        last = len(self.series) - self.horizon - 1
        if not self.origins or min(self.origins) < 0 or max(self.origins) > last:
            raise ValueError(f"Origins must lie in 0..{last} for this series and horizon.")

    def moves(self) -> Array:
        """Return the actual moves that are to be forecast, as ``[origin, step]``."""
        if self.targets is not None:
            return self.targets[:, : self.horizon]
        rows = np.asarray(self.origins)
        moves: Array = sliding_window_view(self.series[1:], self.horizon)[rows]
        moves -= self.series[rows, None]
        return moves


@dataclass(frozen=True, eq=False)
class Problem:
    """What stays the same during one layer's search, laid out as ``[group, row, lane]``.

    A lane is an origin. The last group is padded with zeros, which the kernels leave out of sums.
    """

    kernel: Kernel
    #: One of `polynomials.CODES`.
    loss: int
    origins: int
    #: The rate at each origin and, for two layers, layer 1's state there. If any series has a
    #: pull, a last row has the share of each shock that N learns.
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
    #: Whether candidates wait in a queue, so that the caller can do other work meanwhile.
    is_queued = False

    @abstractmethod
    def load(self, problem: Problem) -> Launch:
        """Make ready to score candidates on `problem`."""

    def flush(self) -> None:  # noqa: B027
        """Start scoring all candidates in the queue, and do not wait for their losses."""

    def one_layer(self, samples: Sequence[Sample]) -> "Evaluator":
        """Make the loss function of layer 1's 8 parameters, from exact moments in float64."""
        return Evaluator(self, "one_layer", samples, [[s.series[:, None]] for s in samples], None)

    def two_layers(
        self,
        samples: Sequence[Sample],
        layer1: Array,
        noise: Array | None,
        memo: dict[Any, Any] | None = None,
    ) -> "Evaluator":
        """Make the loss function of layer 2's 26 parameters, from float32 paths on `noise`.

        Without noise, layer 2's Sigma is taken to be zero, and the moments are exact. A `memo`
        keeps layer 1's states for other samples of the same series.
        """
        known, stacks = {} if memo is None else memo, []
        for sample in samples:
            # The stack holds on to the series, so that no other array gets its id.
            if (
                key := (id(sample.series), layer1.tobytes(), sample.regressor, sample.pull)
            ) not in known:
                rows = sample.series[:, None]
                own = sample.pull.applied(layer1) if sample.pull else layer1
                known[key] = sample.series, [rows, regress(rows, own, sample.regressor)]
            stacks.append(known[key][1])
        if noise is None:
            return Evaluator(self, "steady_layers", samples, stacks, None)
        if any(sample.pull for sample in samples):
            raise ValueError("A series with a pull needs a layer 2 without noise.")
        pairs = noise.shape[-1] // 2
        if noise.shape != (samples[0].horizon, TWO_LAYER_FACTORS, 2 * pairs) or not np.array_equal(
            noise[..., :pairs], -noise[..., pairs:]
        ):
            raise ValueError("The noise must be [horizon, 4, paths], in antithetic halves.")
        half = np.ascontiguousarray(noise[..., :pairs].transpose(0, 2, 1), dtype=np.float32)
        return Evaluator(self, "two_layers", samples, stacks, half)


class Evaluator:
    """Computes the losses of a batch of candidates. A candidate that diverges gets infinity."""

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
        pulls, read = [sample.pull for sample in samples], [stack[-1] for stack in stacks]
        if any(pulls):
            gains = [2 * pull.eta_n if pull else 0.0 for pull in pulls]
            start = np.column_stack([start, np.repeat(gains, list(map(len, origins)))])
        if kernel != "one_layer":
            read = [x * SIGMA_ALONE if pull else x for x, pull in zip(read, pulls, strict=True)]
            pulls = []
        moves = _in_lanes([sample.moves() for sample in samples], self._precision)
        self.problem = Problem(
            kernel, CODES[self._loss], len(start), _in_lanes([start], np.float64), moves, noise
        )
        self._regression = Regression(read, origins, samples[0].regressor, WIDTH, pulls)
        self._launch, self.is_queued = simulator.load(self.problem), simulator.is_queued

    def __call__(self, candidates: Array, shapes: Sequence[Shape] = ()) -> Array:
        """Return the loss of each ``[candidate, parameter]``. A shape is normal by default."""
        return self.submit(candidates, shapes)()

    def submit(self, candidates: Array, shapes: Sequence[Shape] = ()) -> Pending:
        """Hand candidates to the simulator, and return a function that waits for their losses."""
        polynomials = [
            loss_polynomial(self._loss, *shape) for shape in shapes or [Shape()] * len(candidates)
        ]
        sums = self._launch(self._regression(candidates), np.array(polynomials, self._precision))

        def losses() -> Array:
            means = [total / self.problem.origins for total in sums().tolist()]
            return np.array([mean if mean < self._ceiling else math.inf for mean in means])

        return losses


def _in_lanes(parts: Sequence[np.ndarray], precision: type) -> Array:
    """Join ``[origin, row]`` arrays as ``[group, row, lane]``, for the vector kernels."""
    values = parts[0] if len(parts) == 1 else np.vstack(parts)
    (whole, rest), rows = divmod(len(values), WIDTH), values.shape[1]
    lanes: Array = np.empty((whole + bool(rest), rows, WIDTH), precision)
    lanes[:whole] = values[: whole * WIDTH].reshape(whole, WIDTH, rows).transpose(0, 2, 1)
    lanes[whole:, :, :rest], lanes[whole:, :, rest:] = values[whole * WIDTH :].T, 0
    return lanes
