"""Cash flow at risk and expected shortfall, from simulated losses."""

import math
from typing import NamedTuple

import numpy as np

from ..model.types import Array

LEVELS = (90, 95, 99)
_NEIGHBOURS = 0.25  # of the tail's paths, on each side of the limit, that share it out


class Measures(NamedTuple):
    """Cash flow at risk and expected shortfall.

    Losses as positive numbers, each with its Monte Carlo standard error.
    """

    at_risk: float
    shortfall: float
    at_risk_error: float
    shortfall_error: float


def _tail_size(paths: int, level: float) -> int:
    return max(1, round(paths * (100 - level) / 100))


def measure(losses: Array, level: float, distinct: int | None = None) -> Measures:
    """Return the loss that the worst ``100 - level`` percent of paths exceed, and their mean.

    If the paths repeat a smaller number of `distinct` ones, that number sets the errors.
    """
    paths, p = len(losses), level / 100
    distinct = distinct or paths
    # The share of paths below the true limit is binomial.
    wobble = math.sqrt(p * (1 - p) / distinct)
    low, limit, high = np.quantile(
        losses, [max(p - wobble, 0), p, min(p + wobble, 1)], method="hazen"
    )
    worst = np.partition(losses, paths - (size := _tail_size(paths, level)))[-size:]
    excess = np.maximum(losses - limit, 0).std() / (1 - p) / math.sqrt(distinct)
    return Measures(*(float(x) + 0.0 for x in (limit, worst.mean(), (high - low) / 2, excess)))


def contributions(parts: Array, level: float) -> tuple[Array, Array]:
    """Return each part's share of the cash flow at risk and of the expected shortfall.

    They are its mean loss on the paths near the limit, and on those beyond it.
    """
    total = parts.sum(axis=0)
    order, size = np.argsort(-total, kind="stable"), _tail_size(len(total), level)
    reach = max(1, round(_NEIGHBOURS * size))
    near = parts[:, order[size - reach : size + reach]].mean(axis=1)
    # Those paths' mean is not quite the limit, and the rest is shared out by size.
    rest, sizes = measure(total, level).at_risk - near.sum(), np.abs(near)
    return near + rest * sizes / (sizes.sum() or 1), parts[:, order[:size]].mean(axis=1)
