"""Numba kernels: simulation and loss fused, sixteen origins at a time.

`kernels.cu` does the same operations in the same order. Change the two together.

Rates are carried as moves from the origin, which is what lets two layers run in float32.
"""

from typing import Any

import numpy as np

from ..model.types import Array
from ..support.jit import jit
from .interface import TWO_LAYER_CEILING
from .lanes import WIDTH, absolute, at_least, at_most, fill, fma, load, narrow, sqrt, store
from .polynomials import CRPS, CRPS_REACH, PAPER


@jit
def _horner(x: Any, polynomial: Array) -> Any:
    value = fill(x, 0)
    for i in range(polynomial.size):
        value = fma(value, x, fill(x, polynomial[i]))
    return value


@jit
def _score_step(
    error: Any, variance: Any, loss: int, polynomial: Array, first: Any, second: Any
) -> Any:
    """Add one step to an origin's two running sums. `polynomials.py` has the losses' forms."""
    if loss == PAPER:
        excess = error * error - variance
        return fma(error, error, first), fma(excess, excess, second)
    sd, size = sqrt(variance + fill(error, 1e-30)), absolute(error)
    if loss == CRPS:
        z = at_most(size / sd, fill(error, CRPS_REACH))
        x = fma(z, fill(error, 2 / CRPS_REACH), fill(error, -1))
        return first + fma(sd, _horner(x, polynomial), size), second
    return first + (size + sd) * _horner((size - sd) / (size + sd), polynomial), second


@jit
def _group_loss(first: Any, second: Any, steps: int, loss: int, used: int, spare: Array) -> float:
    """Return the summed loss of a group's first `used` origins."""
    count = fill(first, steps)
    store(spare, 0, sqrt(first / count) + sqrt(second / count) if loss == PAPER else first / count)
    total = 0.0
    for lane in range(min(used, WIDTH)):
        total += float(spare[lane])
    return total


@jit
def _with_learning(variance: Any, growth: Any, added: Any, gain: Any, moments: Any) -> Any:
    """Add the variance that comes from N's learning. `moments` are N's covariance and variance."""
    with_n, of_n = moments
    stepped = fma(growth, with_n, fma(gain, added, of_n)), fma(gain * gain, added, of_n)
    return variance + fma(growth + growth, with_n, of_n), stepped


@jit
def one_layer(
    top: Array, polynomial: Array, start: Array, moves: Array, loss: int, origins: int
) -> float:
    """Sum the loss under ``E <- (1 + A) E + N`` and ``V <- (1 + A)² V + Sigma²``."""
    groups, steps, _ = moves.shape
    spare, rows = np.empty(WIDTH), start.shape[1]
    total = 0.0
    for group in range(groups):
        a, n, sigma = load(top, 3 * group), load(top, 3 * group + 1), load(top, 3 * group + 2)
        growth, drift = a + fill(a, 1), fma(a, load(start, rows * group), n)
        mean = variance = first = second = fill(a, 0)
        gain, moments = load(start, rows * group + rows - 1), (mean, mean)
        for step in range(steps):
            mean = fma(growth, mean, drift)
            variance = fma(growth * growth, variance, sigma * sigma)
            if rows > 1:
                variance, moments = _with_learning(variance, growth, sigma * sigma, gain, moments)
            error = load(moves, group * steps + step) - mean
            first, second = _score_step(error, variance, loss, polynomial, first, second)
        used = origins - group * WIDTH
        total += _group_loss(first, second, steps, loss, used, spare)
        if not total < np.inf:
            return np.inf
    return total


@jit
def _triple(array: Array, row: int) -> Any:
    return load(array, row), load(array, row + 1), load(array, row + 2)


@jit
def _narrowed(array: Array, row: int) -> Any:
    x = _triple(array, row)
    return narrow(x[0]), narrow(x[1]), narrow(x[2])


@jit
def _dot(row: Any, x: Any, plus: Any) -> Any:
    return fma(row[2], x[2], fma(row[1], x[1], fma(row[0], x[0], plus)))


@jit
def _next_centre(centre: Any, top: Array, at: int) -> Any:
    """Return layer 1's state one step on, without noise."""
    return (
        centre[0] + _dot(_triple(top, at), centre, load(top, at + 9)),
        centre[1] + _dot(_triple(top, at + 3), centre, load(top, at + 10)),
        centre[2] + _dot(_triple(top, at + 6), centre, load(top, at + 11)),
    )


@jit
def steady_layers(
    top: Array, polynomial: Array, start: Array, moves: Array, loss: int, origins: int
) -> float:
    """Sum the loss of a layer 1 whose coefficients follow a layer 2 that has no noise."""
    groups, steps, _ = moves.shape
    spare, rows = np.empty(WIDTH), start.shape[1]
    total = 0.0
    for group in range(groups):
        rate, centre = load(start, rows * group), _triple(start, rows * group + 1)
        mean = variance = first = second = fill(rate, 0)
        gain, moments = load(start, rows * group + rows - 1), (mean, mean)
        for step in range(steps):
            growth = centre[0] + fill(rate, 1)
            mean = fma(growth, mean, fma(centre[0], rate, centre[1]))
            added = centre[2] * centre[2]
            variance = fma(growth * growth, variance, added)
            if rows > 4:
                variance, moments = _with_learning(variance, growth, added, gain, moments)
            error = load(moves, group * steps + step) - mean
            first, second = _score_step(error, variance, loss, polynomial, first, second)
            centre = _next_centre(centre, top, 21 * group)
        total += _group_loss(first, second, steps, loss, origins - group * WIDTH, spare)
        if not total < np.inf:
            return np.inf
    return total


@jit
def two_layers(
    top: Array, polynomial: Array, start: Array, moves: Array, loss: int, origins: int, noise: Array
) -> float:
    """Sum the loss from Monte Carlo moments. No path is stored.

    Layer 1's state is linear in the noise, so an antithetic pair is ``centre ± d``: the centre is
    stepped once for all paths, and d once for the pair. The pair's rates are ``even ± odd``.
    """
    groups, steps, _ = moves.shape
    pairs = noise.shape[1]
    # Aligned by hand, so that no row straddles two cache lines.
    raw = np.empty((5 * pairs + 1) * WIDTH, np.float32)
    skip = (64 - np.int64(raw.ctypes.data) % 64) % 64 // 4
    paths = raw[skip : skip + 5 * pairs * WIDTH]
    spare = np.empty(WIDTH, np.float32)
    zero, one = fill(moves, 0), fill(moves, 1)
    total = 0.0
    for group in range(groups):
        at = 21 * group
        rate, centre = load(start, 4 * group), _triple(start, 4 * group + 1)
        level = narrow(rate)
        r0, r1, r2 = _narrowed(top, at), _narrowed(top, at + 3), _narrowed(top, at + 6)
        g0, g1, g2 = (r0[0] + one, *r0[1:]), (r1[0], r1[1] + one, r1[2]), (*r2[:2], r2[2] + one)
        s0, s1, s2 = _narrowed(top, at + 12), _narrowed(top, at + 15), _narrowed(top, at + 18)
        paths[:] = 0
        first = second = zero
        for step in range(steps):
            growth = narrow(centre[0] + fill(rate, 1))
            drift, sigma = narrow(fma(centre[0], rate, centre[1])), narrow(centre[2])
            sums = squares = zero
            for pair in range(pairs):
                row = 5 * pair
                d, even, odd = _triple(paths, row), load(paths, row + 3), load(paths, row + 4)
                w = fill(zero, noise[step, pair, 0])
                next_even = fma(growth, even, fma(d[0], odd, fma(d[2], w, drift)))
                next_odd = fma(growth, odd, fma(d[0], even + level, fma(sigma, w, d[1])))
                w1 = fill(zero, noise[step, pair, 1])
                w2 = fill(zero, noise[step, pair, 2])
                w3 = fill(zero, noise[step, pair, 3])
                store(paths, row, _dot(g0, d, fma(s0[2], w3, fma(s0[1], w2, s0[0] * w1))))
                store(paths, row + 1, _dot(g1, d, fma(s1[2], w3, fma(s1[1], w2, s1[0] * w1))))
                store(paths, row + 2, _dot(g2, d, fma(s2[2], w3, fma(s2[1], w2, s2[0] * w1))))
                store(paths, row + 3, next_even)
                store(paths, row + 4, next_odd)
                sums = sums + next_even
                squares = squares + fma(next_even, next_even, next_odd * next_odd)
            mean = sums / fill(zero, pairs)
            variance = at_least(squares / fill(zero, pairs) - mean * mean, zero)
            error = load(moves, group * steps + step) - mean
            first, second = _score_step(error, variance, loss, polynomial, first, second)
            centre = _next_centre(centre, top, at)
        used = origins - group * WIDTH
        total += _group_loss(first, second, steps, loss, used, spare)
        if not total < TWO_LAYER_CEILING * origins:
            return np.inf
    return total
