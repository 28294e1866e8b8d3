"""The Gaussian process, expected improvement and their gradients, compiled.

tests/search/gp_reference.py has the plain version. Shapes, with room for c >= n points:

    columns  [d, c]  the points over their length scales, one to a column so that loops vectorise
    inverse  [c, c]  L⁻¹, lower triangular. One more point is one more row, in O(n²)
    weights  [c]     K⁻¹ times the targets, and zero beyond n
"""

import math

import numpy as np

from ..model.types import Array
from ..support.jit import jit_inlined
from ..support.jit import jit_reordered as jit

#: Of the log length scales about their mean. It keeps 26 of them sane on few points.
PRIOR_SPREAD = 1.5
_FARTHEST = 40.0  # sqrt(5) times the distance at which the kernel is zero to 14 digits
_LEAST_VARIANCE = 1e-12
_LOG_LENGTH_RANGE = (math.log(0.003), math.log(30.0))
_LOG_NUGGET_RANGE = (math.log(1e-6), math.log(0.3))
_MARGIN = 64  # numbers, which is more than one pass of a vectorised loop takes

#: The length scales, `columns`, `inverse`, `weights` and n.
Process = tuple[Array, Array, Array, Array, int]


@jit
def apart(size: int) -> Array:
    """Return an empty array that has unused memory on both sides, for a compiled loop to write.

    A compiled loop takes a scalar path where the arrays that it reads and writes lie close
    together. That path rounds differently, so results would depend on the memory's layout.
    """
    return np.empty(size + 2 * _MARGIN)[_MARGIN : _MARGIN + size]


@jit_inlined
def _decay(r: float) -> float:
    """Approximate ``exp(-r)`` by a Taylor polynomial to the 64th power, which vectorises."""
    x = r * (-1 / 64)
    y = 1 / 720 + x * (1 / 5040 + x * (1 / 40320 + x * (1 / 362880 + x * (1 / 3628800))))
    y = 1 + x * (1 + x * (1 / 2 + x * (1 / 6 + x * (1 / 24 + x * (1 / 120 + x * y)))))
    for _ in range(6):
        y *= y
    return y


@jit_inlined
def _matern(query: Array, columns: Array, n: int, kernel: Array, slope: Array) -> None:
    """Fill in the kernel between a scaled `query` and the first n points, and ``-2 dk/d(r²)``."""
    for i in range(n):
        kernel[i] = 0.0
    d = len(query)
    for k in range(0, d - 3, 4):  # four at a time, since a loop this short is mostly its overhead
        a, b, c, e = query[k], query[k + 1], query[k + 2], query[k + 3]
        for i in range(n):
            w, x = columns[k, i] - a, columns[k + 1, i] - b
            y, z = columns[k + 2, i] - c, columns[k + 3, i] - e
            kernel[i] += w * w + x * x + y * y + z * z
    for k in range(d - d % 4, d):
        for i in range(n):
            kernel[i] += (columns[k, i] - query[k]) ** 2
    for i in range(n):
        r = math.sqrt(5 * kernel[i])
        r = r if r < _FARTHEST else _FARTHEST
        decay = _decay(r)
        kernel[i] = (1 + r + r * r * (1 / 3)) * decay
        slope[i] = (1 + r) * decay * (5 / 3)


@jit
def _dot(a: Array, b: Array, n: int) -> float:
    total = 0.0
    for i in range(n):
        total += a[i] * b[i]
    return total


@jit
def solve(inverse: Array, n: int, vector: Array, out: Array) -> float:
    """Fill `out` with ``K⁻¹ vector``, and return ``vector' K⁻¹ vector``."""
    for i in range(len(out)):
        out[i] = 0.0
    norm = 0.0
    for i in range(n % 4):
        a = 0.0
        for j in range(i + 1):
            a += inverse[i, j] * vector[j]
        norm += a * a
        for j in range(i + 1):
            out[j] += a * inverse[i, j]
    for i in range(n % 4, n, 4):
        a = b = c = e = 0.0
        for j in range(i + 4):
            a, b = a + inverse[i, j] * vector[j], b + inverse[i + 1, j] * vector[j]
            c, e = c + inverse[i + 2, j] * vector[j], e + inverse[i + 3, j] * vector[j]
        norm += a * a + b * b + c * c + e * e
        for j in range(i + 4):
            upper = a * inverse[i, j] + b * inverse[i + 1, j]
            out[j] += upper + c * inverse[i + 2, j] + e * inverse[i + 3, j]
    return norm


@jit
def extend(
    points: Array, first: int, lengths: Array, nugget: float, columns: Array, inverse: Array
) -> None:
    """Add `points` from the index `first` on to the process. Its earlier rows stay as they are."""
    room = len(inverse)
    query, kernel, solved = apart(len(lengths)), apart(room), apart(room)
    for n in range(first, len(points)):
        for k in range(len(lengths)):
            columns[k, n] = query[k] = points[n, k] / lengths[k]
        _matern(query, columns, n, kernel, solved)
        pivot = math.sqrt(max(1 + nugget - solve(inverse, n, kernel, solved), nugget))
        for j in range(n):
            inverse[n, j] = solved[j] * (-1 / pivot)
        inverse[n, n] = 1 / pivot


@jit
def predict(queries: Array, process: Process) -> tuple[Array, Array]:
    """Return the posterior mean and standard deviation at each query."""
    lengths, columns, inverse, weights, n = process
    m, room = len(queries), len(inverse)
    kernels, slope, query = apart(m * room).reshape(m, room), apart(n), apart(len(lengths))
    mean, sd = np.empty(m), np.empty(m)
    for q in range(m):
        for k in range(len(lengths)):
            query[k] = queries[q, k] / lengths[k]
        _matern(query, columns, n, kernels[q], slope)
        for i in range(n, room):
            kernels[q, i] = 0.0
        mean[q] = _dot(kernels[q], weights, n)
    whitened = np.dot(kernels, inverse[:n].T)
    for q in range(m):
        sd[q] = math.sqrt(max(1 - _dot(whitened[q], whitened[q], n), _LEAST_VARIANCE))
    return mean, sd


@jit
def _improvement(gain: float, sd: float) -> tuple[float, float, float]:
    """Return the expected improvement of a lead of `gain`, and its slopes by mean and spread."""
    z = gain / sd
    by_mean, by_sd = math.erfc(-z / math.sqrt(2)) / 2, math.exp(-z * z / 2) / math.sqrt(2 * math.pi)
    return gain * by_mean + sd * by_sd, by_mean, by_sd


@jit
def expected_improvement(queries: Array, threshold: float, process: Process) -> Array:
    """Return the expected improvement at each query point."""
    mean, sd = predict(queries, process)
    for q in range(len(mean)):
        mean[q] = _improvement(mean[q] - threshold, sd[q])[0]
    return mean


@jit
def improvement_and_gradient(point: Array, threshold: float, process: Process, out: Array) -> float:
    """Return the expected improvement at `point`, and fill `out` with its gradient."""
    lengths, columns, inverse, weights, n = process
    query, kernel, slope, solved = apart(len(point)), apart(n), apart(n), apart(n)
    for k in range(len(point)):
        query[k] = point[k] / lengths[k]
    _matern(query, columns, n, kernel, slope)
    sd = math.sqrt(max(1 - solve(inverse, n, kernel, solved), _LEAST_VARIANCE))
    score, by_mean, by_sd = _improvement(_dot(kernel, weights, n) - threshold, sd)
    total = 0.0
    for i in range(n):
        slope[i] *= by_mean * weights[i] - by_sd / sd * solved[i]
        total += slope[i]
    for k in range(len(point)):
        toward = 0.0
        for i in range(n):
            toward += slope[i] * columns[k, i]
        out[k] = (toward - total * query[k]) / lengths[k]
    return score


@jit
def polish(
    points: Array,
    reach: Array,
    steps: int,
    threshold: float,
    process: Process,
) -> Array:
    """Move each of `points` up EI's gradient, inside the cube, and return their EI.

    A step is measured in `reach`, ``[point, d]``. It grows after a success and shrinks otherwise.
    """
    d = points.shape[1]
    scores, trial, gradient, found = np.empty(len(points)), apart(d), apart(d), apart(d)
    for s in range(len(points)):
        point, stride = points[s], 1.0
        scores[s] = improvement_and_gradient(point, threshold, process, gradient)
        for _ in range(steps):
            norm = 0.0
            for k in range(d):
                blocked = point[k] == (1.0 if gradient[k] > 0 else 0.0)
                trial[k] = 0.0 if blocked else gradient[k] * reach[s, k]
                norm += trial[k] * trial[k]
            if not norm > 0:
                break
            for k in range(d):
                step = stride * reach[s, k] * trial[k] / math.sqrt(norm)
                trial[k] = min(max(point[k] + step, 0.0), 1.0)
            score = improvement_and_gradient(trial, threshold, process, found)
            stride *= 1.5 if score > scores[s] else 0.35
            if score > scores[s]:
                scores[s] = score
                for k in range(d):
                    point[k], gradient[k] = trial[k], found[k]
    return scores


@jit
def _length_gradient(columns: Array, excess: Array, gradient: Array) -> None:
    """Add the likelihood's gradient by length scale. `excess` is K⁻¹ less the weights' square."""
    d, n = columns.shape
    query, kernel, slope = apart(d), apart(n), apart(n)
    for i in range(n):
        for k in range(d):
            query[k] = columns[k, i]
        _matern(query, columns, i, kernel, slope)
        for j in range(i):
            slope[j] *= excess[i, j]
        for k in range(d):
            at, total = query[k], 0.0
            for j in range(i):
                total += slope[j] * (columns[k, j] - at) * (columns[k, j] - at)
            gradient[k] += total


def posterior_gradient(logs: Array, points: Array, targets: Array) -> Array:
    """Return the gradient of the negative log posterior (Rasmussen and Williams, 5.9)."""
    (n, d), nugget = points.shape, math.exp(logs[-1])
    columns, inverse = np.empty((d, n)), np.zeros((n, n))
    extend(points, 0, np.exp(logs[:d]), nugget, columns, inverse)
    precision = inverse.T @ inverse
    weights = precision @ targets
    excess = precision - weights[:, None] * weights
    gradient = (logs - logs[:d].sum() / d) / PRIOR_SPREAD**2
    gradient[d] = nugget * excess.trace() / 2
    _length_gradient(columns, excess, gradient)
    return np.asarray(gradient)


def fit(logs: Array, points: Array, targets: Array, steps: int) -> None:
    """Fit the log length scales and the log nugget in `logs`, by Rprop steps up the posterior."""
    sizes, last = np.full(len(logs), 0.2), np.zeros(len(logs))
    low, high = np.array([*[_LOG_LENGTH_RANGE] * (len(logs) - 1), _LOG_NUGGET_RANGE]).T
    for _ in range(steps):
        gradient = posterior_gradient(logs, points, targets)
        sizes *= np.where(gradient * last < 0, 0.5, 1.2)
        logs[:] = np.minimum(np.maximum(logs - np.copysign(sizes, gradient), low), high)
        last[:] = gradient
