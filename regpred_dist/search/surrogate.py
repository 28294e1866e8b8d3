"""A Matern 5/2 Gaussian process that takes one more point in O(n²) and knows its own gradients.

scikit-learn's, which bayesian-optimization uses, does neither, and would take nearly all of a
search's time. The tests hold this one to it, and to a plain NumPy version.
"""

import numpy as np

from ..model.types import Array
from . import gp_kernels

_SPARE_ROWS = 16


class Surrogate:
    """The posterior of standardised targets on the unit cube, one length scale per dimension."""

    def __init__(self, dimensions: int) -> None:
        self.lengths: Array = np.full(dimensions, 0.5)
        self.nugget = 1e-3
        self._kept = 0
        self._forget(0)

    def fit(self, points: Array, targets: Array, shortest: float = 0.0, steps: int = 6) -> None:
        """Refit the length scales and the nugget to the points, starting from their last values."""
        logs = np.log(np.append(self.lengths, self.nugget))
        gp_kernels.fit(logs, points, targets, steps)
        self.lengths, self.nugget = np.maximum(np.exp(logs[:-1]), shortest), float(np.exp(logs[-1]))
        self._forget(0)

    def condition(self, points: Array, targets: Array, provisional: int = 0) -> None:
        """Take in the points added since the last call. Any of the targets may have changed.

        The last `provisional` points are forgotten at the next call.
        """
        n = len(points)
        if n > len(self._inverse):
            self._forget(n + _SPARE_ROWS)
        gp_kernels.extend(
            points, self._kept, self.lengths, self.nugget, self._columns, self._inverse
        )
        gp_kernels.solve(self._inverse, n, targets, self._weights)
        self._kept = n - provisional
        self.process = self.lengths, self._columns, self._inverse, self._weights, n

    def predict(self, queries: Array) -> tuple[Array, Array]:
        """Return the posterior mean and standard deviation at each of `queries`."""
        return gp_kernels.predict(queries, self.process)

    def denoised(self, targets: Array) -> Array:
        """Return the posterior mean at the points last conditioned on, given these targets."""
        return targets - self.nugget * self._weights[: len(targets)]

    def _forget(self, room: int) -> None:
        self._columns = np.zeros((len(self.lengths), room))
        self._inverse = np.zeros((room, room))
        self._weights = gp_kernels.apart(room)  # `condition` fills them all in
        self._kept = 0
