"""One model against another over many series. Every figure here comes from one statistic."""

import math
from typing import NamedTuple

import numpy as np

from ..model.types import Array
from .significance import Spacing, diebold_mariano, fewest_windows

_SMALLEST_RATIO = 1e-12


class Comparison(NamedTuple):
    """A ratio or a difference of losses, with its 95% interval and two-sided p-value."""

    figure: float = math.nan
    low: float = math.nan
    high: float = math.nan
    p: float = math.nan
    #: The periods, and each one's part in the difference or in the ratio's logarithm. The mean of
    #: those parts is what is tested.
    periods: np.ndarray = np.empty(0, int)
    gaps: Array = np.empty(0)

    def row(self) -> dict[str, float]:
        """Return the four figures by name."""
        return dict(zip(self._fields, self[:4], strict=False))


def compare(
    own: Array,
    theirs: Array,
    series: np.ndarray,
    periods: np.ndarray,
    spacing: Spacing,
    *,
    is_signed: bool = False,
) -> Comparison:
    """Compare two models' losses on the same windows, each of which has a series and a period.

    The figure is the geometric mean, over series, of the ratio of mean losses. For a score that can
    be negative it is the mean of their difference. Series move together, so the test is of what
    each period adds to that figure. A series on which `theirs` has no loss has no ratio.
    """
    is_kept = np.isfinite(own + theirs)
    if not is_signed:
        is_kept &= (np.bincount(series, np.where(is_kept, theirs, 0)) > 0)[series]
    if not is_kept.any():
        return Comparison()
    own, theirs = own[is_kept], theirs[is_kept]
    own = np.where(np.isclose(own, theirs, rtol=1e-12, atol=0), theirs, own)  # mere rounding
    _, owner, sizes = np.unique(series[is_kept], return_inverse=True, return_counts=True)
    own_means, their_means = (np.bincount(owner, each) / sizes for each in (own, theirs))
    if is_signed:
        by_series = own_means - their_means
        parts = own - theirs - by_series[owner]
    else:
        own_means = np.maximum(own_means, _SMALLEST_RATIO * their_means)
        by_series = np.log(own_means / their_means)
        parts = own / own_means[owner] - theirs / their_means[owner]
        parts -= (np.bincount(owner, parts) / sizes)[owner]
    # A few windows say nothing of their own noise, so all their distance from the rest counts as
    # it.
    mean, is_short = by_series.mean(), sizes < fewest_windows(spacing.overlap)
    parts += (is_short * (by_series - mean))[owner]
    present, place = np.unique(periods[is_kept], return_inverse=True)
    sums = np.bincount(place, parts / sizes[owner]) * len(present) / len(sizes)
    gaps = mean + sums - sums.mean()
    p, margin = diebold_mariano(gaps, *spacing)
    ends = np.array([mean, mean - margin, mean + margin])
    with np.errstate(over="ignore"):
        figure, low, high = (ends if is_signed else np.exp(ends)).tolist()
    return Comparison(figure, low, high, p, present, gaps)
