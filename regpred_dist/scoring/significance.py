"""Whether a difference between models is more than luck. Losses come one to a window."""

import math
from collections.abc import Mapping
from functools import lru_cache
from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy.fft import dct
from scipy.special import stdtr, stdtrit

from ..model.types import Array

SIGNIFICANCE = 0.05
#: The model confidence set holds all of the best models with at least this probability.
CONFIDENCE = 0.9


class MeanTest(NamedTuple):
    """A two-sided p-value, and half the width of the 95% interval. NaN where there is no test."""

    p: float = math.nan
    margin: float = math.nan


def overlap(test: int, step: int) -> int:
    """How many windows share a test day."""
    return math.ceil(test / step)


def fewest_windows(overlap: int) -> int:
    """Below this, a test's variance is too rough to say anything."""
    return max(10, 3 * overlap)


def diebold_mariano(differences: Array, overlap: int) -> MeanTest:
    """Whether the mean loss difference is zero.

    The variance of the mean is taken from the slowest few cosine waves of the differences, and the
    statistic has a t distribution with that many degrees of freedom. Unlike a sum of
    autocovariances, this holds its size on few windows. Without overlap it is the plain t test.
    """
    n = len(differences)
    if n < fewest_windows(overlap) or not np.isfinite(differences).all() or not np.ptp(differences):
        return MeanTest()
    unit = np.abs(differences).max()
    waves = max(2, (n - 1) // (2 * overlap - 1))
    sizes = dct(differences / unit, norm="ortho")[1 : waves + 1]
    # Found by simulation: without it, losses that are far from normal reject up to 8% of the time.
    few_windows = 1 + 2 * (overlap - 1) / n
    error = unit * math.sqrt(few_windows * np.mean(sizes**2 / _damping(n, overlap, waves)) / n)
    if not error:
        return MeanTest()
    p = 2 * stdtr(waves, -abs(differences.mean()) / error)
    return MeanTest(float(p), float(stdtrit(waves, 1 - SIGNIFICANCE / 2) * error))


@lru_cache(maxsize=64)
def _damping(n: int, overlap: int, waves: int) -> Array:
    """Each wave's variance over the mean's, where a loss is the sum of `overlap` equal shocks."""
    half = np.pi * np.arange(1, waves + 1) / (2 * n)
    return np.asarray((np.sin(overlap * half) / (overlap * np.sin(half))) ** 2)


def confidence_set(losses: Mapping[str, Array], overlap: int) -> dict[str, float]:
    """Each model's p-value for being the best. It is in the set above 1 - CONFIDENCE.

    That is the smallest p-value against a model with a lower loss, times the number of pairs of
    models (Bonferroni), so that the level holds for the whole set and not just for each model.
    """
    # Models with the same losses, as RegPred and RegPred1 can have, must enter as one.
    twins = {
        a: next((b for b in losses if np.array_equal(losses[a], losses[b])), a) for a in losses
    }
    found = dict.fromkeys(twins.values(), 1.0)
    tests = {
        (a, b): diebold_mariano(losses[a] - losses[b], overlap).p for a, b in combinations(found, 2)
    }
    if not tests or any(map(math.isnan, tests.values())):
        return dict.fromkeys(twins, math.nan)
    for pair, p in tests.items():
        worse = max(pair, key=lambda model: losses[model].mean())
        found[worse] = min(found[worse], p * len(tests))
    return {model: found[twin] for model, twin in twins.items()}
