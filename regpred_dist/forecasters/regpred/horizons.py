"""Fitting a network's drift and width at the horizons where they are used.

The network learns from tomorrow's errors. Here it forecasts 1, 2, 4, ... steps ahead from the known
days. Its misses correct today's forecast at each of those horizons, as far as the evidence goes.
A correction shifts and stretches each day ahead, so it applies to bands and to paths alike.
"""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ...model.quantiles import unit_quantiles
from ...model.types import Array
from ..standard import caution, weighted_variance

_ORIGINS = 500  # that are enough; a longer history has every second, third, ... day as one
_FIRST_ORIGIN = 20  # the running scale means little before this row
_FEWEST_ORIGINS = 8
_ENOUGH_CYCLES = 40
_HALF_LIFE = 30  # steps, of the weights of what counts as recent
_TREND_HALF_WAY = 1.7  # the t statistic at which half of the trend's slope is kept
_TREND_DOUBT = 1.5  # the deviation of a trend's further course, as a multiple of that course
_CLIP = 4  # deviations
_LEVEL = 0.9  # of the band whose coverage is fitted
#: The independent misses at which a width moves half way. A band that is too narrow costs more.
_TO_WIDEN, _TO_NARROW = 2, 15
#: Far ahead, the 95% band lies within these multiples of the 99% quantile of the known misses.
_NARROWEST, _WIDEST = 0.4, 1.1
_FARTHEST = 1.5  # times the largest known move, where moves do not grow with the level
_FAR = 30  # steps at which those bounds hold half way
_ENOUGH = 6  # independent misses for them to hold at all
_SPIKE_SPAN = 21  # steps; a spike is a distance from their median
_SPIKE_SIZE = 7  # times the usual distance
_ALIKE = 10  # a spike that is so many times larger than an earlier one is another kind of event
_SPIKE_HALF_WAY = 1.7  # the t statistic of the earlier spikes' losses at which they count half


class Correction(NamedTuple):
    """What the known misses change in a forecast, on each day ahead, in rates or log rates."""

    #: What is added to the central move, and the factor on the network's deviation.
    trend: Array
    stretch: Array
    #: The size of today's spike, and the share of it that has fallen back.
    spike: float
    fallen: Array


class Spike(NamedTuple):
    """Today's distance from the last weeks' median, if that was lately far beyond the usual."""

    size: float
    #: That earlier spikes fell back, from 0 to 1.
    evidence: float
    #: The share of it that will be gone after each step.
    fallen: Array


def past_forecasts(rows: int, horizon: int, season: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the origins, which end on the last known row, and the steps ahead to fit on.

    The steps reach `horizon`, or as far as the known rows have room for two forecasts in a row.
    Where there are enough cycles of a `season`, each origin has today's place in one.
    """
    stride = max(rows // _ORIGINS, 1)
    if rows >= _ENOUGH_CYCLES * season:
        stride = -(-stride // season) * season
    origins = np.arange(rows - 1, min(_FIRST_ORIGIN, rows // 4) - 1, -stride)[::-1]
    steps = 2 ** np.arange((horizon - 1).bit_length() + 1)
    room = rows - origins[0] - steps
    return origins, steps[(room >= 2 * steps) & (room >= _FEWEST_ORIGINS * stride)]


def fit_horizons(
    values: Array,
    origins: np.ndarray,
    steps: np.ndarray,
    past: tuple[Array, Array],
    horizon: int,
    tails: float,
    spike: Spike,
    even_moves: bool,
) -> Correction:
    """Fit the correction of a forecast of `horizon` days, whose t distribution has these `tails`.

    `past` has the network's mean moves and deviations as ``[step, origin]``. Its last origin is
    today. With `even_moves`, the values are logarithms of rates whose moves do not grow with them.
    """
    means, deviations = past
    misses, scales, counts = _misses(values, origins, steps, values[origins] + means, deviations)
    independent = counts * np.minimum((origins[1] - origins[0]) / steps, 1)

    # The drift: how much of the recent trend has gone on, beyond what the network expected.
    trend = _recent_trend(values)
    errors, trends = misses / scales, trend[origins] * steps[:, None] / scales
    clipped, squares = errors.clip(-_CLIP, _CLIP), (trends**2).sum(axis=1) + 1e-300
    slopes = ((trends * clipped).sum(axis=1) / squares).clip(0)
    rest = ((clipped - slopes[:, None] * trends) ** 2).sum(axis=1) + 1e-12
    half_way = _TREND_HALF_WAY * caution(len(values))
    slopes *= _share(slopes * np.sqrt(independent * squares / rest) / half_way)
    slopes = np.maximum.accumulate(slopes * steps) / steps  # a trend that has gone on is not undone

    # The width: what would have covered, and within the bounds that the misses themselves set.
    trends *= slopes[:, None]
    errors = (errors - trends) / np.hypot(1, _TREND_DOUBT * trends)
    fitted, outer = unit_quantiles(np.array([(1 + _LEVEL) / 2, 0.975]), tails)
    gaps = np.log(_quantile(errors, counts, _LEVEL) / fitted + 1e-9)
    weights = independent / (independent + np.where(gaps > 0, _TO_WIDEN, _TO_NARROW))
    widths = np.hypot(deviations[:, -1], _TREND_DOUBT * slopes * trend[-1] * steps)
    widths *= np.exp(gaps * weights * _share(gaps * np.sqrt(independent)))
    largest = np.maximum.accumulate(_quantile(misses, counts, 0.99)) / outer
    bounded = np.where(largest > 0, widths.clip(_NARROWEST * largest, _WIDEST * largest), widths)
    if even_moves:
        rates = np.exp(values - values[-1])
        moves = np.abs(_misses(rates, origins, steps, rates[origins], deviations)[0]).max(axis=1)
        bounded = np.minimum(bounded, np.log1p(_FARTHEST * np.maximum.accumulate(moves)) / outer)
    holds = steps / (steps + _FAR) * np.minimum(independent / _ENOUGH, 1)
    widths = widths ** (1 - holds) * bounded**holds

    # A spike falls back as earlier ones did. The band allows for that where they prove nothing.
    size, evidence, fallen = spike
    doubt = (1 - evidence) * abs(size) / outer * np.sqrt(np.minimum(steps / _SPIKE_SPAN, 1))
    widths = np.maximum(widths, doubt)
    widths = np.hypot(widths, size * np.sqrt(fallen * (1 - fallen)) / 2)
    days = np.arange(1, horizon + 1)
    slope, stretch, fallen = (
        np.interp(np.log(days), np.log(steps), each)
        for each in (slopes, widths / deviations[:, -1], fallen)
    )
    return Correction(slope * trend[-1] * np.minimum(days, steps[-1]), stretch, size, fallen)


def fit_returns(values: Array, steps: np.ndarray, deviations: Array, horizon: int) -> Correction:
    """Centre the forecast of a series of returns on their mean, and give it their own spread.

    That is the recent spread at first, and later that of all known days. `deviations` are the
    network's after each of the `steps`.
    """
    recent = weighted_variance(values - values.mean(), _HALF_LIFE)
    variances = values.var() + (recent - values.var()) * 0.5 ** (steps / _HALF_LIFE)
    days, factors = np.arange(1, horizon + 1), np.sqrt(variances) / deviations
    stretch = np.interp(np.log(days), np.log(steps), factors)
    return Correction(np.zeros(horizon), stretch, values[-1] - values.mean(), np.ones(horizon))


def _misses(
    values: Array, origins: np.ndarray, steps: np.ndarray, centres: Array, deviations: Array
) -> tuple[Array, Array, np.ndarray]:
    """Return past forecasts' misses and deviations, and how many of each step have an outcome.

    A forecast that has none yet gets a miss of 0 and an infinite deviation.
    """
    ends = origins + steps[:, None]
    is_known = (ends < len(values)) & (deviations > 0)
    misses = np.where(is_known, values.take(ends, mode="clip") - centres, 0)
    return misses, np.where(is_known, deviations, np.inf), is_known.sum(axis=1).clip(1)


def _share(evidence: Array) -> Array:
    """Return the share of an estimate to keep. It is a half where the `evidence` is 1."""
    return np.asarray(1 - 0.5 ** np.minimum(np.abs(evidence), 10) ** 4)


def _quantile(errors: Array, counts: np.ndarray, level: float) -> Array:
    """Return a quantile of each row's absolute errors. All but `counts` of them are unused 0s."""
    above = np.round((1 - level) * (counts - 1)).astype(int)
    return np.asarray(np.sort(np.abs(errors))[np.arange(len(errors)), -1 - above])


def _recent_trend(values: Array) -> Array:
    """Return each day's weighted mean of the moves so far, less their plain mean."""
    decay = 0.5 ** (1 / _HALF_LIFE)
    trend, reach = (1 - decay) * np.diff(values, prepend=values[0]), 1
    while reach < 16 * _HALF_LIFE:  # each pass doubles the days that are summed
        trend[reach:] += decay**reach * trend[:-reach]
        reach *= 2
    return np.asarray(trend - (values - values[0]) / np.arange(1, len(values) + 1))


def find_spike(values: Array, steps: np.ndarray, fading: Array) -> Spike:
    """Measure today's spike, and expect of it what became of earlier ones in its direction.

    As far as those prove nothing, the share `fading` of it is gone after each step.
    """
    none = Spike(0.0, 0.0, np.zeros(len(steps)))
    if len(values) < 3 * _SPIKE_SPAN:
        return none
    spans, middle = sliding_window_view(values, _SPIKE_SPAN), _SPIKE_SPAN // 2

    def distances(rows: slice) -> Array:
        return np.asarray(spans[rows, -1] - np.partition(spans[rows], middle)[:, middle])

    sample = distances(slice(None, None, -max(len(spans) // _ORIGINS, 1)))
    today, limit = float(sample[0]), _SPIKE_SIZE * 1.48 * np.median(np.abs(sample))
    # What is left of a recent spike goes on falling, also once it is no longer large.
    peak = (distances(slice(-middle, None)) * np.sign(today)).max()
    if not peak > limit > 0:
        return none
    sizes = np.append(np.zeros(_SPIKE_SPAN - 1), distances(slice(None)))
    rows = np.flatnonzero(sizes[:-_SPIKE_SPAN] * np.sign(today) > max(limit, peak / _ALIKE))
    if not len(rows):
        return Spike(today, 0.0, fading)

    def shares_lost(rows: np.ndarray, step: int, groups: np.ndarray) -> Array:
        lost = (values[rows] - values[np.minimum(rows + step, len(values) - 1)]) * sizes[rows]
        return np.asarray(np.bincount(groups, lost) / np.bincount(groups, sizes[rows] ** 2))

    episodes = np.cumsum(np.diff(rows, prepend=rows[0]) > _SPIKE_SPAN)
    lost = shares_lost(rows, _SPIKE_SPAN, episodes).clip(-1, 1)
    # One episode has no spread of its own, so the sum of squares starts from 1.
    t = lost.sum().clip(0) / np.sqrt(1 + len(lost) * lost.var())
    fallen = [shares_lost(rows, min(step, 3 * _SPIKE_SPAN), 0 * rows)[0] for step in steps]
    evidence, shares = float(_share(t / _SPIKE_HALF_WAY)), np.clip(fallen, 0, 1)
    return Spike(
        today, evidence, evidence * np.maximum.accumulate(shares) + (1 - evidence) * fading
    )
