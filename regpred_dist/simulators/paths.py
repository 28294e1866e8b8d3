"""A two-layer forecast's paths, compiled. `model.pred_net` is the plain version."""

import numpy as np

from ..model.types import Array
from ..support.jit import jit


@jit
def antithetic_moves(rate: float, state: Array, top: Array, half: Array, paths: int) -> Array:
    """Simulate the series' distance from `rate`, as ``[step, path]``.

    `state` and `top` are the layers' states at the origin. `half` is the noise of the first half of
    the paths, ``[step, factor, path]``, which the other half mirrors.
    """
    steps, _, pairs = half.shape
    moves, stack = np.empty((steps, paths)), np.empty((4, pairs))
    for first, sign in ((0, 1.0), (pairs, -1.0)):
        for p in range(pairs):
            stack[0, p], stack[1, p], stack[2, p], stack[3, p] = rate, state[0], state[1], state[2]
        for t in range(steps):
            for p in range(min(pairs, paths - first)):
                y, z = stack[0, p], (stack[1, p], stack[2, p], stack[3, p])
                w = sign * half[t, 1, p], sign * half[t, 2, p], sign * half[t, 3, p]
                stack[0, p] = y = y + z[0] * y + z[1] + z[2] * (sign * half[t, 0, p])
                moves[t, first + p] = y - rate
                for i in range(3):
                    a, s = 3 * i, 12 + 3 * i
                    pull = top[a] * z[0] + top[a + 1] * z[1] + top[a + 2] * z[2]
                    shock = top[s] * w[0] + top[s + 1] * w[1] + top[s + 2] * w[2]
                    stack[1 + i, p] = z[i] + pull + top[9 + i] + shock
    return moves
