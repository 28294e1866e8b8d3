"""The points at which expected improvement is first looked at.

Most of RegPred Net's box diverges and the rest is a thin sliver, so uniform candidates alone teach
the model nothing. Most are drawn near the best point.
"""

import numpy as np

from ..model.types import Array
from .space import Space

_SCATTERED = 32  # around the best point
_MOVED = 5  # the coordinates in which one of them differs from it, on average
_NEAREST = 1e-3  # their distances run from this to the whole cube
_ANISOTROPY = 0.75  # how closely those distances follow the length scales
_ONWARD = 8  # beyond the best point, as seen from a runner-up
_BLENDED = 16  # around the best point, spread as the runners-up are
_UNIFORM = 8
_RUNNERS_UP = 30
_STRIDES = (0.1, 3.0)  # in distances between good points
_REDRAWN = 0.15  # the chance that a candidate has a fresh value of a discrete parameter


def draw_candidates(ranked: Array, lengths: Array, space: Space, rng: np.random.Generator) -> Array:
    """``[candidate, coordinate]``, from the points so far, best first."""
    best, good = ranked[0], ranked[:_RUNNERS_UP]
    steps = [_scattered(lengths, rng), _onward(good, rng), _blended(good, rng)]
    candidates = np.concatenate([best + np.concatenate(steps), rng.random((_UNIFORM, best.size))])
    for at in space.discrete.values():
        redrawn = rng.random(len(candidates)) < _REDRAWN
        candidates[redrawn, at] = rng.random((redrawn.sum(), at.stop - at.start))
    return space.snap(candidates.clip(0, 1))


def _scattered(lengths: Array, rng: np.random.Generator) -> Array:
    """At log-uniform distances, and farther in the coordinates that matter less."""
    shape = (_SCATTERED, lengths.size)
    draws, (share, size) = rng.random(shape), rng.random((2, _SCATTERED, 1))
    moved = draws <= np.maximum(share * (2 * _MOVED / lengths.size), draws.min(1, keepdims=True))
    logs = np.log(lengths)
    distance = _NEAREST**size * np.exp(_ANISOTROPY * (logs - logs.sum() / logs.size))
    return np.asarray(moved * distance * rng.standard_normal(shape))


def _onward(good: Array, rng: np.random.Generator) -> Array:
    """Along the valley that led here, which random directions rarely follow."""
    others = good[(rng.random(_ONWARD) * len(good)).astype(int)]
    return np.asarray(_strides(_ONWARD, rng) * (good[0] - others))


def _blended(good: Array, rng: np.random.Generator) -> Array:
    """With the covariance of the better half of the good points, so in their valley's shape."""
    offsets = good[: (len(good) + 1) // 2] - good[0]
    weights = rng.standard_normal((_BLENDED, len(offsets))) / np.sqrt(len(offsets))
    return np.asarray(_strides(_BLENDED, rng) * (weights @ offsets))


def _strides(count: int, rng: np.random.Generator) -> Array:
    low, high = _STRIDES
    return np.asarray(low * (high / low) ** rng.random((count, 1)))
