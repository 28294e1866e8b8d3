"""The Gaussian process and expected improvement in plain NumPy: the reference for `gp_kernels`.

Equation numbers are those of Rasmussen and Williams, Gaussian Processes for Machine Learning.

    n  observations      d  dimensions      m  query points
    K  Matern 5/2 kernel matrix, with unit prior variance and `nugget` on the diagonal; K = L L'
"""

import numpy as np
from scipy.special import ndtr

from regpred_dist.model.types import Array
from regpred_dist.search.gp_kernels import PRIOR_SPREAD


def matern(a: Array, b: Array, lengths: Array) -> Array:
    """The kernel between the rows of `a` and of `b` (4.17)."""
    r = np.sqrt(5) * np.linalg.norm((a[:, None] - b) / lengths, axis=-1)
    return np.asarray((1 + r + r * r / 3) * np.exp(-r))


def posterior(
    points: Array, targets: Array, lengths: Array, nugget: float, queries: Array
) -> tuple[Array, Array]:
    """Mean (2.25) and standard deviation (2.26), each ``[m]``."""
    kernel = matern(points, points, lengths) + nugget * np.eye(len(points))
    cross = matern(points, queries, lengths)
    solved = np.linalg.solve(kernel, cross)
    return targets @ solved, np.sqrt(1 - np.sum(cross * solved, axis=0))


def expected_improvement(mean: Array, sd: Array, threshold: float) -> Array:
    """The expected excess of a normal distribution over `threshold`."""
    z = (mean - threshold) / sd
    return np.asarray(sd * (z * ndtr(z) + np.exp(-z * z / 2) / np.sqrt(2 * np.pi)))


def negative_log_posterior(logs: Array, points: Array, targets: Array) -> float:
    """Of the logs of the length scales and, last, of the nugget (5.8), up to a constant."""
    kernel = matern(points, points, np.exp(logs[:-1])) + np.exp(logs[-1]) * np.eye(len(points))
    spread = (logs[:-1] - logs[:-1].mean()) / PRIOR_SPREAD
    fit = targets @ np.linalg.solve(kernel, targets)
    return float(fit + np.linalg.slogdet(kernel)[1] + spread @ spread) / 2
