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
_ROTATIONS, _SMALLEST_CHANCE = 10_000, 0.002
_FORMER_WEIGHT = 3
_FEWEST_SLOW_WAVES, _POWER = 3, 0.8


class MeanTest(NamedTuple):
    """A two-sided p-value, and half the width of the 95% interval. NaN where there is no test."""

    p: float = math.nan
    margin: float = math.nan


class Spacing(NamedTuple):
    """How far the losses of a study's windows can depend on each other."""

    #: How many windows share a test day.
    overlap: int
    #: How many windows a spell of high or low volatility can last. 0 is none.
    spell: float = 0.0

    @classmethod
    def of(cls, test: int, step: int, spell_rows: float) -> "Spacing":
        """Work out the spacing of windows from their horizon and step."""
        return cls(overlap(test, step), spell_rows / step)


def overlap(test: int, step: int) -> int:
    """Return how many windows share a test day."""
    return math.ceil(test / step)


def fewest_windows(overlap: int) -> int:
    """Return the fewest windows on which a test's variance can be estimated."""
    return max(10, 3 * overlap)


def diebold_mariano(differences: Array, overlap: int, spell: float = 0) -> MeanTest:
    """Test whether the mean loss difference is zero.

    The variance of the mean is taken from the slowest few cosine waves of the differences, and the
    statistic has a t distribution with that many degrees of freedom. Unlike a sum of
    autocovariances, this holds its size on few windows. No wave is quicker than a `spell`
    of volatility. With neither that nor overlap, it is the plain t test.
    """
    n = len(differences)
    if n < fewest_windows(overlap) or not np.isfinite(differences).all() or not np.ptp(differences):
        return MeanTest()
    unit = np.abs(differences).max()
    waves = _waves(n, overlap, spell)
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
    """Return each wave's variance over the mean's, if a loss sums `overlap` equal shocks."""
    half = np.pi * np.arange(1, waves + 1) / (2 * n)
    return np.asarray((np.sin(overlap * half) / (overlap * np.sin(half))) ** 2)


def step_down(differences: Array, p_values: Array, overlap: int, spell: float = 0) -> Array:
    """Adjust several models' p-values, so that they give the chance of any false finding.

    `differences` is ``[window, model]``, against one baseline. This is Romano and Wolf's step-down:
    the strongest model is compared with the strongest of all under the null, the next with the
    strongest of the rest, and so on. So near copies of a model count as little more than one.

    Columns beyond those of `p_values` are former tries. They are always among the rest, and what
    they add to a chance counts three times, for the reason that `with_former_tries` gives.

    The null comes from turning the mean and the cosine waves of `diebold_mariano` into each other
    at random, by the same rotation for every model. Each statistic then has just that test's t
    distribution, so the level holds on few, overlapping windows, where a block bootstrap's does
    not.
    """
    n, order = len(differences), np.argsort(p_values, kind="stable")
    waves = _waves(n, overlap, spell)
    former = np.arange(len(order), differences.shape[1])
    sizes = dct(differences[:, [*order, *former]], norm="ortho", axis=0)[: waves + 1]
    sizes[1:] /= np.sqrt(_damping(n, overlap, waves))[:, None]
    sizes /= np.linalg.norm(sizes, axis=0)
    turns = np.random.default_rng(0).standard_normal((_ROTATIONS, waves + 1))
    cosines = np.abs(turns @ sizes) / np.linalg.norm(turns, axis=1, keepdims=True)
    strongest_of_rest = np.maximum.accumulate(cosines[:, len(order) - 1 :: -1], axis=1)[:, ::-1]
    strongest_former = cosines[:, former].max(axis=1, keepdims=True, initial=0)
    own = p_values[order]
    t = -stdtrit(waves, np.maximum(own, 1e-100) / 2)
    is_reached = strongest_of_rest >= (limits := t / np.sqrt(waves + t * t))
    by_former = (strongest_former >= limits) & ~is_reached
    chances = is_reached.mean(axis=0) + _FORMER_WEIGHT * by_former.mean(axis=0)
    # Bonferroni's bound is the better estimate of a chance that is too small to simulate.
    bounds = np.minimum(own * (np.arange(len(own), 0, -1) + _FORMER_WEIGHT * len(former)), 1)
    chances = np.where(bounds < _SMALLEST_CHANCE, bounds, np.clip(chances, own, bounds))
    adjusted = np.empty(len(own))
    adjusted[order] = np.maximum.accumulate(chances)
    return adjusted


def with_former_tries(adjusted: Array, p_values: Array, former: int) -> Array:
    """Allow also for tries that have been replaced or dropped, and whose losses are not known.

    Each of those counts as three independent tries. Someone who tries one version after another
    stops at the first that looks good, and so gets a chance after every try and not just one.
    """
    return np.asarray(np.minimum(adjusted + _FORMER_WEIGHT * former * p_values, 1))


def detectable(margin: float, windows: int, spacing: Spacing, tries: int) -> float:
    """Return the gain that a test with this margin finds four times in five, among `tries`."""
    waves = _waves(windows, *spacing)
    needed = stdtrit(waves, 1 - SIGNIFICANCE / 2 / max(tries, 1)) + stdtrit(waves, _POWER)
    return float(margin * needed / stdtrit(waves, 1 - SIGNIFICANCE / 2))


def _waves(n: int, overlap: int, spell: float) -> int:
    slow = max(_FEWEST_SLOW_WAVES, round(n / spell) - 1) if spell > 1 else n
    return max(2, min((n - 1) // (2 * overlap - 1), slow))


def confidence_set(losses: Mapping[str, Array], overlap: int, spell: float = 0) -> dict[str, float]:
    """Return each model's p-value for being the best. The set has those above 1 - CONFIDENCE.

    That is the smallest p-value against a model with a lower loss, times the number of pairs of
    models (Bonferroni), so that the level holds for the whole set and not just for each model.
    """
    # Models with the same losses, as RegPred and RegPred1 can have, must enter as one.
    twins = {
        a: next((b for b in losses if np.array_equal(losses[a], losses[b])), a) for a in losses
    }
    found = dict.fromkeys(twins.values(), 1.0)
    tests = {
        (a, b): diebold_mariano(losses[a] - losses[b], overlap, spell).p
        for a, b in combinations(found, 2)
    }
    if not tests or any(map(math.isnan, tests.values())):
        return dict.fromkeys(twins, math.nan)
    for pair, p in tests.items():
        worse = max(pair, key=lambda model: losses[model].mean())
        found[worse] = min(found[worse], p * len(tests))
    return {model: found[twin] for model, twin in twins.items()}
