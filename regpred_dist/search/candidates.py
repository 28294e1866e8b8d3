"""The points at which expected improvement is first looked at.

Most of RegPred Net's box diverges and the rest is a thin sliver, so uniform candidates alone teach
the model nothing. Most are drawn near the best point.
"""

import math

import numpy as np

from ..model.types import Array
from ..support.jit import jit
from .ranges import Steps
from .space import Space

_SCATTERED = 32  # around the best point
_MOVED = 5  # the coordinates in which one of them differs from it, on average
_NEAREST = 1e-3  # their distances run from this to the whole cube
_ANISOTROPY = 0.75  # how closely those distances follow the length scales
_ONWARD = 6  # beyond the best point, as seen from a runner-up
_BLENDED = 14  # around the best point, spread as the runners-up are
_UNIFORM = 4
RUNNERS_UP = 30
_STRIDES = (0.1, 3.0)  # in distances between good points
_STEPPED = 0.25  # the chance that a candidate takes a neighbouring integer, or another option
_PROBES = 32
_PROBE_DISTANCE = 0.2  # at least, as a share of the parameter's range
_PROBE_MOVES = 3  # the parameters that a probe may move at once, from a corner
_PROBE_OVERSHOOT = 0.2  # such moves are drawn this far past each bound, so that some land on it


def draw_candidates(good: Array, lengths: Array, space: Space, rng: np.random.Generator) -> Array:
    """Draw ``[candidate, coordinate]`` about the `good` points, which come best first."""
    uniforms = rng.random((_SCATTERED + _ONWARD + _BLENDED + _UNIFORM, lengths.size + 2))
    normals = rng.standard_normal((_SCATTERED + _BLENDED, max(lengths.size, RUNNERS_UP // 2)))
    candidates = _around(good, lengths, uniforms, normals)
    if not space.discrete:
        return candidates
    for name, at in space.discrete.items():
        moved, each = rng.random(len(candidates)) < _STEPPED, space.ranges[name]
        if isinstance(each, Steps):
            candidates[moved, at] += rng.choice([-1, 1], (moved.sum(), 1)) / len(each)
        else:
            candidates[moved, at] = rng.random((moved.sum(), at.stop - at.start))
    return space.snap(candidates.clip(0, 1))


def draw_probes(best: Array, space: Space, rng: np.random.Generator) -> Array:
    """Draw copies of the best point with one parameter moved far, to find another valley.

    Parameters at their bounds often switch others off, as a learning rate of zero does, and no
    single move leads out of such a corner. From there a probe moves several.
    """
    owners = np.array(
        [i for i, at in enumerate(space.free.values()) for _ in range(at.start, at.stop)]
    )
    is_at_bound = (best == 0) | (best == 1)
    for at in space.discrete.values():
        is_at_bound[at] = False
    if (most := min(int(is_at_bound.sum()), _PROBE_MOVES)) > 1:
        shuffles = rng.random((2 * _PROBES, len(space.free)))
        picks = _picks(shuffles, rng.integers(most, size=len(shuffles)))
        overshoot = _PROBE_OVERSHOOT
    else:
        picks, overshoot = rng.integers(len(space.free), size=(_PROBES, 1)), 0.0
    probes = _redrawn(best, owners, picks, rng.random((len(picks), len(best))), overshoot)
    return _far_from(best, space.snap(probes) if space.discrete else probes)


@jit
def _picks(shuffles: Array, further: np.ndarray) -> np.ndarray:
    """Pick one parameter for each probe, and so many `further` ones. The other entries are -1.

    The picks are the ranks of the first random numbers in each row of `shuffles`, so they differ.
    """
    picks = np.empty((len(shuffles), _PROBE_MOVES), np.int64)
    for row in range(len(shuffles)):
        for i in range(_PROBE_MOVES):
            picks[row, i] = 0 if i <= further[row] else -1
            for k in range(shuffles.shape[1] if i <= further[row] else 0):
                picks[row, i] += shuffles[row, k] < shuffles[row, i]
    return picks


@jit
def _redrawn(
    best: Array, owners: np.ndarray, picks: np.ndarray, uniforms: Array, overshoot: float
) -> Array:
    """Copy the best point, with new values in the coordinates whose owners are among the picks."""
    probes = np.empty(uniforms.shape)
    for row in range(len(probes)):
        for k in range(len(best)):
            probes[row, k] = best[k]
            for i in range(picks.shape[1]):
                if picks[row, i] == owners[k]:
                    drawn = (1 + 2 * overshoot) * uniforms[row, k] - overshoot
                    probes[row, k] = min(max(drawn, 0.0), 1.0)
    return probes


@jit
def _far_from(best: Array, probes: Array) -> Array:
    """Move the probes that are far from the best point to the front, and return them."""
    kept = 0
    for row in range(len(probes)):
        is_far = False
        for k in range(len(best)):
            probes[kept, k] = probes[row, k]
            is_far |= abs(probes[row, k] - best[k]) > _PROBE_DISTANCE
        kept += is_far
    return probes[:kept]


@jit
def _around(good: Array, lengths: Array, uniforms: Array, normals: Array) -> Array:
    """Place candidates about the best point.

    `good` holds the best points so far, best first, and `lengths` the process's length scales.
    Each row of `uniforms` has a draw for each coordinate, and two for the whole candidate.
    """
    d, candidates = len(lengths), np.empty((len(uniforms), len(lengths)))
    mean_log, stretch = 0.0, np.empty(d)
    for k in range(d):
        mean_log += math.log(lengths[k]) / d
    for k in range(d):
        stretch[k] = math.exp(_ANISOTROPY * (math.log(lengths[k]) - mean_log))
    better = (len(good) + 1) // 2
    for row in range(len(uniforms)):
        size, pick = uniforms[row, d], uniforms[row, d + 1]
        distance, stride = _NEAREST**size, _STRIDES[0] * (_STRIDES[1] / _STRIDES[0]) ** size
        for k in range(d):
            best, step = good[0, k], 0.0
            if row < _SCATTERED:
                # At log-uniform distances, and farther in the coordinates that matter less.
                if (
                    uniforms[row, k] * d < 2 * _MOVED * pick
                    or k == int(uniforms[-1, d] * d + row) % d
                ):
                    step = distance * stretch[k] * normals[row, k]
            elif row < _SCATTERED + _BLENDED:
                # With the covariance of the better half of the good points: their valley's shape.
                for other in range(1, better):
                    step += normals[row, other] * (good[other, k] - best)
                step *= stride / math.sqrt(better)
            elif row < _SCATTERED + _BLENDED + _ONWARD:
                # Along the valley that led here, which random directions rarely follow.
                step = stride * (best - good[int(pick * len(good)), k])
            else:
                step = uniforms[row, k] - best
            candidates[row, k] = min(max(best + step, 0.0), 1.0)
    return candidates
