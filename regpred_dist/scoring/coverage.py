"""Whether a band is breached as often as it says, where windows overlap and breaches cluster."""

import math
from functools import lru_cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.special import betainc, ndtri

from ..model.types import Array
from .significance import fewest_windows, overlap

_CLEAR = 0.001
_MOST_OVERLAP = 4  # closer windows add next to nothing, so only some of them are tested
_SIMULATED_DAYS = 4_000_000  # windows times horizon
_WALKS, _MOST_FORECASTS = 2000, 100  # for a live record; more forecasts would add next to nothing
_FEWEST_RUNS = 100  # the simulated backtests that do not overlap; with fewer there is no test


def coverage_test(breaches: Array, level: int, horizon: int, step: int) -> float:
    """Return the two-sided p-value of the windows' mean share of days outside a central band.

    The count's distribution is that of a random walk with true bands, on windows of this very
    shape. A rate that has left the band stays out for many days and in several windows, so a
    binomial test would reject nearly every time.
    """
    if len(breaches) < fewest_windows(overlap(horizon, step)) or np.isnan(breaches).any():
        return math.nan
    every = max(1, horizon // (_MOST_OVERLAP * step))
    tested = breaches[::every]
    totals = _simulated_breaches(level, horizon, min(step * every, horizon))
    if len(totals) < _FEWEST_RUNS * len(tested):
        return math.nan
    counts, found = totals[len(tested) :] - totals[: -len(tested)], round(tested.sum() * horizon)
    tail = min(np.mean(counts >= found), np.mean(counts <= found))
    return float(min(1, 2 * max(tail, len(tested) / len(totals))))


def excess_breaches(origins: np.ndarray, breaches: Array, level: int) -> float:
    """Return the chance of at least this many breaches, for forecasts that overlap in any way.

    `origins` has each forecast's last known row. `breaches` is ``[forecast, step]``, and NaN where
    the day is not known. The chance is that of a random walk with true bands on the same days.
    """
    some = np.unique(np.linspace(0, len(origins) - 1, _MOST_FORECASTS).round().astype(int))
    origins, breaches = origins[some] - origins.min(), breaches[some]
    steps, rng = np.arange(1, breaches.shape[1] + 1), np.random.default_rng(0)
    walks = rng.standard_normal((origins.max() + len(steps) + 1, _WALKS), np.float32).cumsum(axis=0)
    limits, counts = ndtri((100 + level) / 200) * np.sqrt(steps), np.zeros(_WALKS)
    for origin, is_known in zip(origins, ~np.isnan(breaches), strict=True):
        moves = walks[origin + steps[is_known]] - walks[origin]
        counts += (np.abs(moves) > limits[is_known, None]).sum(axis=0)
    return float((1 + (counts >= np.nansum(breaches)).sum()) / (1 + _WALKS))


@lru_cache(maxsize=4)
def _simulated_breaches(level: int, horizon: int, step: int) -> np.ndarray:
    """Return the running count of days outside the band, over the windows of one long walk."""
    windows, rng = _SIMULATED_DAYS // horizon, np.random.default_rng(0)
    walk = rng.standard_normal(windows * step + horizon).cumsum()
    paths = sliding_window_view(walk, horizon + 1)[::step]
    limits = ndtri((100 + level) / 200) * np.sqrt(np.arange(1, horizon + 1))
    return np.cumsum((np.abs(paths[:, 1:] - paths[:, :1]) > limits).sum(axis=1))


def clearly_off(share: float, due: float, independent: float) -> str:
    """Say whether a share of breaches shows a limit to be too "narrow" or too "wide".

    It must be off by a factor that matters, and by more than chance allows on so many `independent`
    forecasts. Otherwise the answer is empty.
    """
    found, rest = share * independent, (1 - share) * independent
    if share > 2 * due and betainc(found, rest + 1, due) < _CLEAR:
        return "narrow"
    return "wide" if share < due / 4 and betainc(rest, found + 1, 1 - due) < _CLEAR else ""
