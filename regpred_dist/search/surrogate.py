"""A Matern 5/2 Gaussian process that takes one more point in O(n²) and knows its own gradients.

scikit-learn's, which bayesian-optimization uses by default, does neither, and would take nearly all
of a search's time. The tests hold this one to its predictions.

    n  observations      d  dimensions      m  query points
    K  kernel matrix, with unit prior variance and `nugget` on the diagonal; K = L L'
"""

import numpy as np
from scipy.linalg import lapack
from scipy.optimize import minimize

from ..model.types import Array

_LOG_LENGTH_RANGE = (np.log(0.003), np.log(30.0))
_LOG_NUGGET_RANGE = (np.log(1e-6), np.log(0.3))
_PRIOR_SPREAD = 1.5  # of log length scales about their mean; keeps 26 of them sane on few points
_FIT_ITERATIONS = 8  # a fit goes on from the last one


def _matern(a: Array, b: Array) -> tuple[Array, Array]:
    """The kernel between rows already divided by their length scales, and ``-2 dk/d(r²)``."""
    r = a @ (b.T * -10)
    r += 5 * np.einsum("ij,ij->i", a, a)[:, None]
    r += 5 * np.einsum("ij,ij->i", b, b)
    np.sqrt(np.maximum(r, 0, out=r), out=r)  # now sqrt(5) times the distance
    decay = np.exp(-r)
    slope = (1 + r) * decay
    return slope + r * r * decay / 3, slope * (5 / 3)


def _inverse_factor(kernel: Array, nugget: float) -> Array:
    """``L⁻¹``."""
    factor, _ = lapack.dpotrf(kernel + nugget * np.eye(len(kernel)), lower=True)
    inverse: Array = lapack.dtrtri(factor, lower=True)[0]
    return inverse


class Surrogate:
    """The posterior of standardised targets on the unit cube, one length scale per dimension."""

    def __init__(self, dimensions: int) -> None:
        self.lengths: Array = np.full(dimensions, 0.5)
        self.nugget = 1e-3
        self._scaled: Array = np.empty((0, dimensions))
        self._inverse: Array = np.empty((0, 0))
        self._weights: Array = np.empty(0)

    def fit(self, points: Array, targets: Array) -> None:
        """Move the length scales and the nugget up the marginal likelihood, from where they are."""
        found = minimize(
            negative_log_posterior,
            np.log(np.append(self.lengths, self.nugget)),
            args=(points - 0.5, targets),
            jac=True,
            method="L-BFGS-B",
            bounds=[_LOG_LENGTH_RANGE] * len(self.lengths) + [_LOG_NUGGET_RANGE],
            options={"maxiter": _FIT_ITERATIONS},
        )
        self.lengths, self.nugget = np.exp(found.x[:-1]), float(np.exp(found.x[-1]))
        self._scaled = self._scale(points)
        self._inverse = _inverse_factor(_matern(self._scaled, self._scaled)[0], self.nugget)

    def condition(self, points: Array, targets: Array) -> None:
        """Take in the points added since the last call. Any of the targets may have changed."""
        for point in self._scale(points[len(self._scaled) :]):
            n = len(self._scaled)
            row = self._inverse @ _matern(point[None], self._scaled)[0][0]
            pivot = np.sqrt(max(1 + self.nugget - row @ row, self.nugget))
            grown = np.zeros((n + 1, n + 1))
            grown[:n, :n] = self._inverse
            grown[n, :n], grown[n, n] = -(row @ self._inverse) / pivot, 1 / pivot
            self._inverse, self._scaled = grown, np.vstack([self._scaled, point])
        self._weights = (self._inverse @ targets) @ self._inverse

    def predict(self, queries: Array) -> tuple[Array, Array]:
        """Mean and standard deviation, ``[m]``."""
        kernel, _ = _matern(self._scale(queries), self._scaled)
        return kernel @ self._weights, _deviation(kernel @ self._inverse.T)

    def predict_with_gradients(self, queries: Array) -> tuple[Array, Array, Array, Array]:
        """`predict`, then the gradients of both, ``[m, d]``."""
        scaled = self._scale(queries)
        kernel, slope = _matern(scaled, self._scaled)
        whitened = kernel @ self._inverse.T
        sd = _deviation(whitened)

        def gradient(weights: Array) -> Array:
            pull = slope * weights
            toward: Array = pull @ self._scaled - pull.sum(axis=1)[:, None] * scaled
            return toward / self.lengths

        sd_gradient = gradient(whitened @ self._inverse) / -sd[:, None]
        return kernel @ self._weights, sd, gradient(self._weights), sd_gradient

    def _scale(self, points: Array) -> Array:
        return (points - 0.5) / self.lengths


def _deviation(whitened: Array) -> Array:
    return np.asarray(np.sqrt(np.maximum(1 - np.einsum("ij,ij->i", whitened, whitened), 1e-12)))


def negative_log_posterior(logs: Array, points: Array, targets: Array) -> tuple[float, Array]:
    """Value and gradient at the logs of the length scales and, last, of the nugget."""
    scaled, nugget = points / np.exp(logs[:-1]), np.exp(logs[-1])
    kernel, slope = _matern(scaled, scaled)
    inverse = _inverse_factor(kernel, nugget)
    precision = inverse.T @ inverse
    weights = precision @ targets
    spread = (logs[:-1] - logs[:-1].mean()) / _PRIOR_SPREAD
    value = (targets @ weights + spread @ spread) / 2 - np.log(np.diagonal(inverse)).sum()
    # Rasmussen and Williams, Gaussian Processes for Machine Learning, equation 5.9.
    residual = precision - np.outer(weights, weights)
    pull = residual * slope
    by_length = pull.sum(axis=1) @ scaled**2 - np.einsum("ij,ij->j", scaled, pull @ scaled)
    by_nugget = nugget * np.trace(residual) / 2
    return float(value), np.append(by_length + spread / _PRIOR_SPREAD, by_nugget)
