"""The losses as polynomials, which unlike `erf` vectorise and round alike everywhere.

With e the error and s the standard deviation:

    crps   ``|e| + s * g(2 min(|e| / s, CRPS_REACH) / CRPS_REACH - 1)``
    tails  ``(|e| + s) * h((|e| - s) / (|e| + s))``, which reaches errors of any size
"""

from functools import cache, lru_cache

import numpy as np
from numpy.polynomial import Chebyshev, chebyshev
from scipy.special import erfc

from ..model.losses import tail_score
from ..model.types import Array, Loss

#: The losses, as the kernels number them.
PAPER, CRPS, TAILS = range(3)
CODES: dict[Loss, int] = {"paper": PAPER, "crps": CRPS, "tails": TAILS}

#: From this many deviations on, the normal distribution's g is flat.
CRPS_REACH = 5.0
_DEGREE = 13
_NODES = chebyshev.chebpts1(64)


def loss_polynomial(loss: Loss, tails: float, spread: float) -> Array:
    """Return a loss's polynomial, highest power first. Only the "tails" loss reads the shape."""
    if loss == "paper":
        return np.zeros(1)
    return _crps() if loss == "crps" else _tails(tails, spread)


@cache
def _crps() -> Array:
    """Fit the polynomial that stands in for the normal distribution's CRPS, to within 1e-6."""

    def g(z: Array) -> Array:
        tail = np.sqrt(2 / np.pi) * np.exp(-z * z / 2) - z * erfc(z / np.sqrt(2))
        return np.asarray(tail - 1 / np.sqrt(np.pi))

    fitted = Chebyshev.interpolate(g, _DEGREE, domain=(0, CRPS_REACH))
    return np.round(chebyshev.cheb2poly(fitted.coef)[::-1].astype(float), 9)


@lru_cache(maxsize=4)
def _tails(tails: float, spread: float) -> Array:
    """Fit the polynomial that stands in for the "tails" loss, to within 0.3%."""
    scores = tail_score((1 + _NODES) / 2, spread * (1 - _NODES) / 2, tails)
    return np.round(_least_squares() @ scores, 9)


@cache
def _least_squares() -> Array:
    return np.linalg.pinv(np.vander(_NODES, _DEGREE + 1))
