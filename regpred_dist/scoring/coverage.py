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
_LATER_STEPS, _HIGHER_RATES, _FRESH_START = (5, 20, 60), np.array([2, 3, 6]), 250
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


def running_breaches_p(origins: np.ndarray, breaches: Array, level: int) -> float:
    """Return a p-value for too many breaches, which may be looked at after every forecast.

    `origins` has each forecast's last known row, in order. `breaches` is ``[forecast, step]``, and
    NaN where the value is not known. A few steps are tested, each on forecasts that do not overlap.

    The evidence is a likelihood ratio of higher breach rates to the stated one. With true bands it
    ever reaches 1/p with a chance of at most p (Ville's inequality). It is counted afresh from
    every 250th forecast, so that good years hide no bad one, and the chance is for each such start.
    """
    due, later = 1 - level / 100, [x for x in _LATER_STEPS if x <= breaches.shape[1]]
    shares = {1: 0.5} | dict.fromkeys(later, 0.5 / len(_LATER_STEPS))
    rates, strongest = np.minimum(due * _HIGHER_RATES, 0.9), 0.0
    for step, share in shares.items():
        outcomes, free_from = [], -math.inf
        for origin, outcome in zip(origins.tolist(), breaches[:, step - 1].tolist(), strict=True):
            if origin >= free_from and not math.isnan(outcome):
                outcomes.append(outcome)
                free_from = origin + step
        for start in range(0, len(outcomes), _FRESH_START):
            found, every = sum(outcomes[start:]), len(outcomes) - start
            logs = found * np.log(rates / due) + (every - found) * np.log((1 - rates) / (1 - due))
            strongest = max(strongest, share * np.exp(logs.clip(max=700)).mean())
    return 1 / max(strongest, 1.0)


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
