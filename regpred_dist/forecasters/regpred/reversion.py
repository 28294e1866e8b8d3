"""Whether a series' shocks fade or grow, learned from its known days as far as the evidence goes.

Layer 1 with a fixed A below 0 and an N that learns is an ARIMA(1,1,1). A shock's effect j steps
later is ``k + (1 - k) (1 + A)^j``, where ``k = 2 eta_n / -A`` is the share of it that lasts. At
k = 1 that is the random walk. Below 1 the series reverts to a moving level, and above 1 its moves
go on. The half-life and k are those with the best one-step likelihood, and k then moves back toward
1 unless the gain is steady.
"""

import math
from functools import lru_cache
from itertools import product

import numpy as np

from ...model.types import Array
from ...settings.bounds import group_of
from ...settings.schema import Settings
from ...simulators.regression import Pull
from ...support.jit import jit
from ..standard import caution
from .scaling import Reading

_HALF_LIVES = (0.1, 1, 3, 10, 30, 90)  # steps; the first is noise about a level
_LASTING = (0.02, 0.1, 0.25, 0.5, 0.75, 1.3, 1.7, 2.3, 3.2, 4.5)
_REFINEMENTS = (1.6, 1.25)  # factors by which the best point's neighbours are tried
_TAILS = 5
_DEVIATION_HALF_LIFE = 20
_FLOOR = 0.05  # of the long-run variance, so that a stale stretch does not decide
_HALF_WAY = 2.0  # the t statistic of the gain at which k moves half way from 1
_LEAST_SHARE = 0.15  # with less, nothing was found
_FEWEST_MOVES = 40
_FARTHEST = 1e6  # the gap to the level is held within this, where a candidate is not stable
_BLOCK = 16  # days whose terms are multiplied, so that they take one logarithm
_UNLIKE_A_WALK = 17  # Dickey and Fuller's n (1 - autocorrelation), which one walk in fifty passes
#: The dynamic of a series of returns. A shock is gone by the next step.
RETURNS = Pull(-0.999, 0.005)


def can_revert(settings: Settings) -> bool:
    """Say whether the preset has a running scale, and leaves drift and layer 2's noise off."""
    if not (settings.forecast.smooth and settings.transform.memory):
        return False
    bounds = [settings.bounds(1)[name] for name in ("a0", "n0", "eta_a", "eta_n")]
    bounds += [each for name, each in settings.bounds(2).items() if group_of(name) == "sigma0"]
    return not any(each.low or each.high for each in bounds)


def find_pull(reading: Reading) -> Pull | None:
    """Fit layer 1's dynamic to a series. Return None where it is like a random walk."""
    if _is_like_returns(reading.values):
        return RETURNS
    series = reading.series
    return _find_pull(np.diff(series).tobytes()) if len(series) > _FEWEST_MOVES else None


def _is_like_returns(values: Array) -> bool:
    """Say whether a value tells next to nothing about the one after it."""
    rows, kept = len(values), 1 - np.mean(np.diff(values) ** 2) / (2 * values.var() + 1e-300)
    return bool(kept < 0.1 + 1.5 / math.sqrt(rows) and rows * (1 - kept) > _UNLIKE_A_WALK)


@lru_cache(maxsize=8)
def _find_pull(content: bytes) -> Pull | None:
    moves = np.frombuffer(content)
    weights, errors = _weights(moves), np.empty(len(moves))

    def losses(half_life: float, lasting: float) -> Array:
        _errors(moves, 0.5 ** (1 / half_life) - 1, lasting, errors)
        return np.log1p(weights * errors * errors)

    def best_of(points: list[tuple[float, ...]]) -> tuple[float, ...]:
        half_lives, lasting = np.array(points, float).T.copy()
        return points[_total_losses(moves, weights, 0.5 ** (1 / half_lives) - 1, lasting).argmin()]

    best = best_of(list(product(_HALF_LIVES, _LASTING)))
    for factor in _REFINEMENTS:
        around = product(*((x, x / factor, x * factor) for x in best))
        best = best_of([each for each in around if _is_stable(*each)])
    gains = losses(1, 1) - losses(*best)
    t = gains.mean() / (gains.std() + 1e-300) * math.sqrt(len(gains))
    half_way = _HALF_WAY * (caution(len(moves)) if best[1] > 1 else 1)
    if t <= 0 or (share := 1 - 0.5 ** min(t / half_way, 10) ** 4) < _LEAST_SHARE:
        return None
    a = 0.5 ** (1 / best[0]) - 1
    return Pull(a, float(-a * (1 + share * (best[1] - 1)) / 2))


def _is_stable(half_life: float, lasting: float) -> bool:
    return bool((1 - 0.5 ** (1 / half_life)) * lasting < 1.9)


@jit
def _errors(moves: Array, a: float, lasting: float, out: Array) -> None:
    """Fill in layer 1's one-step errors. Its drift ``A z + N`` is A times the gap to its level."""
    gap = 0.0
    for t in range(len(moves)):
        out[t] = moves[t] - a * gap
        gap = min(max(gap + moves[t] - lasting * out[t], -_FARTHEST), _FARTHEST)


@jit
def _total_losses(moves: Array, weights: Array, a: Array, lasting: Array) -> Array:
    """Return each candidate's one-step loss under t errors, summed over all days.

    The errors are those of `_errors`. Stepping all candidates side by side is far quicker.
    """
    totals, gaps, products = np.zeros(len(a)), np.zeros(len(a)), np.ones(len(a))
    for t in range(len(moves)):
        move, weight = moves[t], weights[t]
        for k in range(len(a)):
            error = move - a[k] * gaps[k]
            products[k] *= 1 + weight * error * error
            gaps[k] = min(max(gaps[k] + move - lasting[k] * error, -_FARTHEST), _FARTHEST)
        if (t + 1) % _BLOCK == 0:
            totals += np.log(products)
            products[:] = 1
    return np.asarray(totals + np.log(products))


@jit
def _weights(moves: Array) -> Array:
    """Scale each squared error for a t likelihood, by the variance of the moves before it."""
    weights, variance, decay = np.empty(len(moves)), 1.0, 0.5 ** (1 / _DEVIATION_HALF_LIFE)
    for t in range(len(moves)):
        weights[t] = 1 / ((_TAILS - 2) * (variance + _FLOOR))
        variance = decay * variance + (1 - decay) * moves[t] * moves[t]
    return weights
