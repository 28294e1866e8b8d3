"""The exact moments of forecasts from many origins, compiled. `steady_moments` is the reference."""

from collections.abc import Sequence

import numpy as np

from ..model.types import Array
from ..support.jit import jit


def moments_at(origins: Sequence[Array], steps: np.ndarray, eta_n: float) -> tuple[Array, Array]:
    """Return the mean and variance of the move over each of the rising `steps`, ``[step, origin]``.

    `origins` has rows of the series and of both layers' states. Layer 2 must have no noise.
    """
    mean, variance = np.empty((2, len(steps), len(origins[0])))
    start = np.ascontiguousarray(np.hstack([origins[0], origins[1], origins[2][:, :12]]).T)
    _step_all(start, steps, 2.0 * eta_n, mean, variance)
    return mean - origins[0].T, variance


@jit
def _step_all(start: Array, steps: np.ndarray, gain: float, means: Array, variances: Array) -> None:
    """Step the rate, A, N and Sigma, which are the first rows of `start`. The others are fixed."""
    for i in range(start.shape[1]):
        z, a, n, sigma, top = start[0, i], start[1, i], start[2, i], start[3, i], start[4:, i]
        variance = of_n = with_n = 0.0
        at = 0
        for step in range(1, steps[-1] + 1):
            kept, added = 1 + a, sigma * sigma
            z = kept * z + n
            variance = kept * kept * variance + added + 2 * kept * with_n + of_n
            with_n, of_n = kept * with_n + of_n + gain * added, of_n + gain * gain * added
            a, n, sigma = (
                a + top[0] * a + top[1] * n + top[2] * sigma + top[9],
                n + top[3] * a + top[4] * n + top[5] * sigma + top[10],
                sigma + top[6] * a + top[7] * n + top[8] * sigma + top[11],
            )
            if step == steps[at]:
                means[at, i], variances[at, i] = z, variance
                at += 1
