"""How series move together, from the days that they share."""

import logging
from collections.abc import Sequence

import numpy as np
import pandas as pd

from ..model.types import Array

log = logging.getLogger(__name__)

_HALF_LIVES = (60, 250, 1000)  # days
_CLIP = 5  # deviations, so that one jump does not decide
_FEWEST_MOVES = 20  # two series that share fewer are taken as unrelated


def correlation_root(series: Sequence[pd.Series], *, warn: bool = False) -> Array:
    """Return R such that ``R R'`` is a valid correlation matrix of the series' daily moves."""
    moves, known = _shared_moves(series)
    ages = np.arange(len(moves))[::-1, None]
    estimates = []
    for half_life in _HALF_LIVES:
        weighted = 0.5 ** (ages / half_life) * moves
        # Each series' size is taken on just the days that it shares with the other.
        squares = (weighted * moves).T @ known
        sizes = np.sqrt(squares * squares.T)
        estimates.append(
            np.divide(weighted.T @ moves, sizes, np.zeros_like(sizes), where=sizes > 0)
        )
    is_scant = known.T @ known < _FEWEST_MOVES
    correlation = np.where(is_scant, 0, np.mean(estimates, axis=0))
    np.fill_diagonal(correlation, 1)
    if warn and len(scant := np.argwhere(np.triu(is_scant, 1))):
        one, two = (series[at].name for at in scant[0])
        others = f", as are {len(scant) - 1} more such couples" if len(scant) > 1 else ""
        log.warning("%s and %s share too few days, and are taken as unrelated%s.", one, two, others)
    # Estimates from different days need not fit together, so negative variances are dropped. The
    # symmetric root moves little when the correlation does, and so do the paths.
    values, vectors = np.linalg.eigh(correlation)
    root = vectors * np.sqrt(values.clip(0)) @ vectors.T
    return np.asarray(root / np.linalg.norm(root, axis=1, keepdims=True))


def _shared_moves(series: Sequence[pd.Series]) -> tuple[Array, Array]:
    """Return clipped moves in deviations as ``[day, series]``, and a mask of the known ones.

    A move counts only from one day to the next on the calendar that most of the series keep.
    """
    each = [one.index.to_numpy("datetime64[m]").astype(int) for one in series]
    first = min(own[0] for own in each)
    step = max(int(np.gcd.reduce([np.gcd.reduce(own - first) for own in each])), 1)
    logs = np.full(((max(own[-1] for own in each) - first) // step + 1, len(series)), np.nan)
    for column, (own, one) in enumerate(zip(each, series, strict=True)):
        values = one.to_numpy()
        logs[(own - first) // step, column] = np.log(values) if values.min() > 0 else values
    logs = logs[np.count_nonzero(~np.isnan(logs), axis=1) >= min(2, len(series))]
    moves = np.diff(logs, axis=0)
    known, moves = ~np.isnan(moves), np.nan_to_num(moves)
    unit = np.sqrt((moves**2).sum(axis=0) / np.maximum(known.sum(axis=0), 1))
    return (moves / np.where(unit > 0, unit, 1)).clip(-_CLIP, _CLIP), known.astype(float)
