"""PredCell and PredNet: simulation of the stacked processes from an origin."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from .types import Array


def antithetic_noise(
    rng: np.random.Generator, steps: int, factors: int, paths: int, matched: bool = False
) -> Array:
    """Draw noise as ``[step, factor, path]``. The second half of the paths mirrors the first.

    With `matched`, a factor's sum over the first t steps has a variance of exactly t across the
    paths. Otherwise a search can tune the volatility to the sampling error of a few paths.

    Args:
        rng: Draws the first half.
        steps: Steps ahead.
        factors: 1 for one layer on one rate, and 4 for two.
        paths: How many.
        matched: Whether to match the variance.

    Returns:
        The noise.

    Examples:
        >>> antithetic_noise(np.random.default_rng(0), 100, 4, 50).shape
        (100, 4, 50)
    """
    drawn = half_noise(rng, steps, factors, paths, matched)
    return np.concatenate([drawn, -drawn], axis=-1)[..., :paths]


def half_noise(
    rng: np.random.Generator, steps: int, factors: int, paths: int, matched: bool
) -> Array:
    """Draw the first half of the paths of `antithetic_noise`."""
    drawn = rng.standard_normal((steps, factors, (paths + 1) // 2))
    if matched and drawn.shape[-1] > 1:
        walk = np.zeros(drawn.shape[1:])
        for t, shock in enumerate(drawn):
            shock -= walk * np.mean(shock * walk, axis=-1, keepdims=True) / max(t, 1)
            shock /= np.sqrt(np.mean(shock**2, axis=-1, keepdims=True))
            walk += shock
    return drawn


def pred_cell(z: Array, above: Array, shock: Array) -> Array:
    """Step `z`, ``[..., d, path]``, with the coefficients in the state `above` it.

    Args:
        z: The values to step.
        above: ``[..., state, path]``.
        shock: Standard normals, shaped like `z`.

    Returns:
        ``z + A z + N + Sigma shock``.

    Examples:
        >>> pred_cell(np.array([[2.0]]), np.array([[-0.5], [0.25], [1.0]]), np.zeros((1, 1)))
        array([[1.25]])
    """
    d = z.shape[-2]
    square = (*above.shape[:-2], d, d, above.shape[-1])
    a = above[..., : d * d, :].reshape(square)
    n = above[..., d * d : d * d + d, :]
    sigma = above[..., d * d + d :, :].reshape(square)
    product = "...ijp,...jp->...ip"
    stepped: Array = z + np.einsum(product, a, z) + n + np.einsum(product, sigma, shock)
    return stepped


def pred_net(origin: Sequence[Array], noise: Array, eta_n: float = 0.0) -> Array:
    """Simulate paths of the series, as ``[..., step, d, path]``.

    `origin` holds one row (or a batch of rows) of each array that `reg_net` returns. The top layer
    stays fixed; each lower one steps with the coefficients that the layer above had before its own
    step.

    Args:
        origin: The series' row first.
        noise: ``[step, factor, path]``.
        eta_n: If this is not 0, layer 1's N goes on learning from each simulated shock at this
            rate, as `reg_cell` has it learn from real ones.

    Returns:
        The paths.

    Examples:
        >>> pred_net([np.array([1.0]), np.array([0.0, 0.5, 0.0])], np.zeros((2, 1, 1))).ravel()
        array([1.5, 2. ])
    """
    stack = [np.asarray(z, dtype=float)[..., None] for z in origin]
    edges = np.cumsum([z.shape[-2] for z in stack[:-1]])
    if noise.ndim != 3 or noise.shape[1] != edges[-1]:
        raise ValueError(f"The noise must be [step, {edges[-1]}, path], not {noise.shape}.")
    paths = []
    with np.errstate(all="ignore"):
        for shocks in noise:
            before, state, own = stack[0], stack[1], np.split(shocks, edges[:-1])
            for k, shock in enumerate(own):
                stack[k] = pred_cell(stack[k], stack[k + 1], shock)
            if eta_n:
                d, error = before.shape[-2], stack[0] - pred_cell(before, state, 0 * own[0])
                stack[1] = stack[1] + np.zeros(error.shape[-1])
                stack[1][..., d * d : d * d + d, :] += 2 * eta_n * error
            paths.append(stack[0])
    return np.stack(paths, axis=-3)


def exact_moments(
    start: Array, state: Array, steps: int, eta_n: float = 0.0
) -> tuple[Array, Array]:
    """Return the exact mean and variance under one layer, each as ``[..., step, d]``.

    Args:
        start: The series at the origin, ``[..., d]``.
        state: The layer's state there.
        steps: Steps ahead.
        eta_n: The rate at which N goes on learning, as in `pred_net`.

    Returns:
        The means and the variances.

    Examples:
        >>> exact_moments(np.array([1.0]), np.array([0.0, 0.0, 2.0]), 3)[1].ravel()
        array([ 4.,  8., 12.])
    """
    d = start.shape[-1]
    square = (*state.shape[:-1], d, d)
    growth = np.eye(d) + state[..., : d * d].reshape(square)
    n = state[..., d * d : d * d + d, None]
    sigma = state[..., d * d + d :].reshape(square)
    mean, covariance = start[..., None], np.zeros(square)
    means, variances = [], []
    with np.errstate(all="ignore"):
        added = sigma @ sigma.swapaxes(-1, -2)
        effect, learned = np.eye(d), np.zeros(square)
        for _ in range(steps):
            mean = growth @ mean + n
            covariance = growth @ covariance @ growth.swapaxes(-1, -2) + added
            if eta_n:  # a shock moves the series, and through N every later step too
                covariance = learned = learned + effect @ added @ effect.swapaxes(-1, -2)
                effect = growth @ effect + 2 * eta_n * np.eye(d)
            means.append(mean[..., 0])
            variances.append(np.diagonal(covariance, axis1=-2, axis2=-1))
    return np.stack(means, axis=-2), np.stack(variances, axis=-2)


def steady_moments(origin: Sequence[Array], steps: int, eta_n: float = 0.0) -> tuple[Array, Array]:
    """Return the exact mean and variance of one rate under two layers, if layer 2 has no noise.

    Layer 1's coefficients then follow one known path, so nothing needs simulating.
    """
    rate = origin[0]
    means, variances = np.empty((2, steps, *rate.shape[:-1]))
    mean, variance = rate[..., 0], 0.0
    # The variance of N, which learns from each shock, and its covariance with the series.
    gain, of_n, with_n = 2 * eta_n, 0.0, 0.0
    with np.errstate(all="ignore"):
        a, n, sigma = _steady_coefficients(origin, steps)
        for step, (kept, drift, added) in enumerate(zip(1 + a, n, sigma**2, strict=True)):
            means[step] = mean = kept * mean + drift
            variance = kept * kept * variance + added
            if gain:
                variance = variance + 2 * kept * with_n + of_n
                with_n, of_n = kept * with_n + of_n + gain * added, of_n + gain * gain * added
            variances[step] = variance
    return np.moveaxis(means, 0, -1)[..., None], np.moveaxis(variances, 0, -1)[..., None]


def steady_paths(origin: Sequence[Array], noise: Array, eta_n: float = 0.0) -> Array:
    """Simulate one rate as `pred_net` does, if layer 2 has no noise. This is several times quicker.

    `noise` is ``[step, path]``, and so is the result.
    """
    paths = np.empty(noise.shape)
    rate, learned = origin[0], np.zeros(noise.shape[1])
    with np.errstate(all="ignore"):
        a, n, sigma = _steady_coefficients(origin, len(noise))
        for step, shock in enumerate(sigma[:, None] * noise):
            paths[step] = rate = (1 + a[step]) * rate + n[step] + learned + shock
            learned += 2 * eta_n * shock
    return paths


def _steady_coefficients(origin: Sequence[Array], steps: int) -> Array:
    """Return layer 1's A, N and Sigma on each step ahead, as ``[3, step, ...]``."""
    _, state, top = origin
    growth = np.eye(3) + top[..., :9].reshape(*top.shape[:-1], 3, 3)
    path, push = np.empty((steps, *state.shape, 1)), top[..., 9:12, None]
    path[0] = state[..., None]
    for before, after in pairwise(path):
        np.add(growth @ before, push, out=after)
    return np.moveaxis(path[..., 0], -1, 0)
