"""Whether a difference between models is more than luck. Losses come one to a window."""

import math

import numpy as np
import pandas as pd
from scipy.special import stdtr

from ..model.types import Array
from ..settings.schema import Windows

#: The model confidence set holds the best model with at least this probability.
CONFIDENCE = 0.9
_REPETITIONS = 2000


def overlap(windows: Windows) -> int:
    """How many windows share a test day."""
    return math.ceil(windows.test / windows.step)


def fewest_windows(overlap: int) -> int:
    """Below this, a test's variance is too rough to say anything."""
    return max(10, 3 * overlap)


def diebold_mariano(differences: Array, overlap: int) -> float:
    """The two-sided p-value for a mean loss difference of zero, or NaN where there is no test.

    With the small-sample correction of Harvey, Leybourne and Newbold (1997).
    """
    n, h = len(differences), overlap
    if n < fewest_windows(h) or not np.isfinite(differences).all() or np.ptp(differences) == 0:
        return math.nan
    scaled = differences / np.abs(differences).max()
    centred = scaled - scaled.mean()
    covariances = np.array([centred[lag:] @ centred[: n - lag] / n for lag in range(h)])
    variance = 2 * covariances.sum() - covariances[0]
    if variance <= 0:  # Bartlett's weights cannot give a negative estimate
        variance = 2 * covariances @ (1 - np.arange(h) / h) - covariances[0]
    correction = math.sqrt((n + 1 - 2 * h + h * (h - 1) / n) / n)
    statistic = correction * scaled.mean() / math.sqrt(variance / n)
    return float(2 * stdtr(n - 1, -abs(statistic)))


def confidence_set(losses: pd.DataFrame, overlap: int) -> dict[str, float]:
    """Each column's p-value in the model confidence set. It is in the set above 1 - CONFIDENCE."""
    # Models with the same losses, as RegPred and RegPred1 can have, must enter as one.
    twins = {
        a: next(b for b in losses.columns if losses[a].equals(losses[b])) for a in losses.columns
    }
    distinct = losses[list(dict.fromkeys(twins.values()))]
    testable = len(losses) >= fewest_windows(overlap) and np.isfinite(losses.to_numpy()).all()
    if not testable or distinct.shape[1] < 2:
        return dict.fromkeys(twins, math.nan)
    from arch.bootstrap import MCS

    block = max(2 * overlap, round(math.sqrt(len(losses))))
    test = MCS(distinct, 1 - CONFIDENCE, reps=_REPETITIONS, block_size=block, seed=0)
    with np.errstate(all="ignore"):
        try:
            test.compute()
        except IndexError:  # two models differ by a constant, so their statistic is undefined
            return dict.fromkeys(twins, math.nan)
    return {model: float(test.pvalues["Pvalue"][twin]) for model, twin in twins.items()}
