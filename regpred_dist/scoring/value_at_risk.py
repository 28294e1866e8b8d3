"""The tests that a validator expects of a value at risk and its expected shortfall."""

import math
from typing import Any

import numpy as np
from scipy.special import bdtr, chdtrc, gammaln, ndtr, xlogy

from ..model.types import Array

COLUMNS = ["windows", "breaches", "expected", "kupiec_p", "independence_p", "christoffersen_p"]
COLUMNS += ["traffic_light", "shortfall_p"]
#: The Basel zones end where no more breaches than were found are this likely.
_GREEN, _YELLOW = 0.95, 0.9999


def var_tests(pit: Array, level: float, overlap: int) -> dict[str, Any]:
    """Test the quantile at `level`, from each actual value's probability under its forecast.

    A level above 0.5 is of the upper tail. Where windows overlap, every `overlap`th is independent.
    Each such set is then tested alone, and the least p-value counts `overlap` times.
    """
    tail, places = (level, pit) if level <= 0.5 else (round(1 - level, 12), 1 - pit)
    windows, breaches = int(np.isfinite(places).sum()), int((places < tail).sum())
    sets = [own[~np.isnan(own)] for own in (places[at::overlap] for at in range(overlap))]
    if not (found := [_tests(own, tail) for own in sets if len(own) > 1]):
        return {"windows": windows, "breaches": breaches, "expected": tail * windows}
    kupiec, independence, both, shortfall = np.minimum(len(found) * np.min(found, axis=0), 1)
    chance = bdtr(round(breaches / len(found)), round(windows / len(found)), tail)
    # With few windows, even none or one breach would reach the first limit.
    is_green = chance < _GREEN or breaches <= tail * windows
    zone = "green" if is_green else "yellow" if chance < _YELLOW else "red"
    figures = windows, breaches, tail * windows, kupiec, independence, both, zone, shortfall
    return dict(zip(COLUMNS, figures, strict=True))


def _tests(places: Array, tail: float) -> list[float]:
    """Return Kupiec's p-value, Christoffersen's two, and that of the expected shortfall."""
    hits = places < tail
    rate = _best_likelihood(hits) - xlogy(hits.sum(), tail) - xlogy((~hits).sum(), 1 - tail)
    after_hit, after_none = hits[1:][hits[:-1]], hits[1:][~hits[:-1]]
    runs = _best_likelihood(after_hit) + _best_likelihood(after_none) - _best_likelihood(hits[1:])
    p_values = chdtrc([1, 1, 2], 2 * np.maximum([rate, runs, rate + runs], 0))
    return [*p_values, _shortfall(places, tail)]


def _best_likelihood(hits: np.ndarray) -> float:
    counts = np.array([hits.sum(), (~hits).sum()])
    return float(xlogy(counts, counts / max(len(hits), 1)).sum())


def _shortfall(places: Array, tail: float) -> float:
    """Return the two-sided p-value of Du and Escanciano's sum of the breaches' depths.

    Under a true forecast the number of breaches is binomial, and each depth is uniform from 0 to 1.
    """
    n, total = len(places), np.maximum(1 - places / tail, 0).sum()
    k = np.arange(1, n + 1)
    ways = gammaln(n + 1) - gammaln(k + 1) - gammaln(n - k + 1)
    chances = np.exp(ways + k * math.log(tail) + (n - k) * math.log1p(-tail))
    reached = np.where(total < k, ndtr((k / 2 - total) / np.sqrt(k / 12)), 0)
    above = float(chances @ reached) if total else 1.0
    return min(2 * min(above, 1 - above if total else (1 - tail) ** n), 1)
