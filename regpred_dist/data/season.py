"""A series' seasons: which it has, and their shape. Both follow from its known days alone."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import fdtrc

from ..errors import ForecastError
from ..model.types import Array
from ..settings.frequencies import DAILY
from ..support.stamps import in_zone, wall_clock
from .calendar import days_after, frequency_of
from .history import History

_DAY, _WEEK = 1440, 7 * 1440  # minutes
_FEWEST_CYCLES = 3
_CHANCE = 0.001  # that noise passes one test for a season
_LEAST_SHARE = 0.2  # of the moves' variance, that a season must explain
_BLOCKS = 7  # a long season is tested on so many means too, since noise hides its single steps
_DECAYS = np.array([1, 0.95, 0.9, 0.8, 0.65, 0.5])  # how much less each earlier cycle may weigh
_PRIOR = 2  # cycles that the mean shape counts for at the start

#: From time stamps and their zone to each one's place in a cycle, counted from 0.
Clock = Callable[[np.ndarray, str], np.ndarray]


class Season(NamedTuple):
    """A cycle of `length` rows. With a `clock` it follows the calendar, and else the rows."""

    length: int
    clock: Clock | None = None

    def phases(self, known: History, ahead: int = 0) -> np.ndarray:
        """Return the place in the cycle of each known row, and of the rows `ahead`."""
        if self.clock is None:
            return np.arange(len(known) + ahead) % self.length
        days = known.days
        if ahead:
            days = np.append(days, days_after(in_zone(days, known.zone), ahead).values)
        return self.clock(days, known.zone)

    def shape(self, known: History, values: Array, ahead: int = 0) -> Array:
        """Return the season's part of each of the `values`, and of the rows `ahead`.

        Each is a weighted mean of the earlier cycles' distances from the trend. The weights fade
        at the rate that has predicted those distances best.
        """
        phases, rows = self.phases(known, ahead), len(known)
        cycles = _cycle_numbers(phases[:rows])
        size = cycles[-1] + 1, phases.max() + 1
        cells = np.ravel_multi_index((cycles, phases[:rows]), size)
        distances = values - _trend(values, self.length)
        weights = np.ones(rows) if known.gaps is None else 1.0 - known.gaps
        new = np.array(
            [np.bincount(cells, x, np.prod(size)) for x in (distances * weights, weights)]
        )
        new = new.reshape(2, 1, *size)
        sums = new.sum(axis=2) * _PRIOR / new[1].sum(axis=1).clip(1) + [[[0]], [[1e-12]]]
        means = np.empty((len(_DECAYS), size[0] + 1, size[1]))
        for cycle in range(size[0]):
            means[:, cycle] = sums[0] / sums[1]
            sums = np.where(new[1, :, cycle] > 0, _DECAYS[:, None], 1) * sums + new[:, :, cycle]
        means[:, -1] = sums[0] / sums[1]
        parts = means[:, cycles, phases[:rows]]
        best = (np.abs(distances - parts) @ weights).argmin()
        return np.append(parts[best], means[best, -1, phases[rows:]])


def find_seasons(known: History, values: Array, stated: int | str) -> list[Season]:
    """Return the seasons of a window's `values`, shortest first.

    A `stated` length is taken as it is, and 1 is no season. Under "auto", the calendar's cycles
    are taken where the evidence is clear.
    """
    if stated == 1:
        return []
    candidates = _calendar_seasons(known)
    if isinstance(stated, int):
        if len(known) <= stated:
            raise ForecastError(
                f"A season of {stated} needs more known rows than {len(known)}. Give a shorter "
                "--season, or a higher --known."
            )
        if stated in (each.length for each in candidates):
            return [each for each in candidates if each.length <= stated]
        day, frequency = next(iter(candidates), None), frequency_of(known.days)
        if day and day.clock and frequency and day.length * frequency.minutes == _DAY:
            clock = day.clock
            if day.length % stated == 0:
                return [Season(stated, lambda days, zone: clock(days, zone) % stated)]
        return [Season(stated)]
    found: list[Season] = []
    for season in candidates:
        if season.length > 1 and len(known) >= _FEWEST_CYCLES * season.length:
            rest = values - found[0].shape(known, values) if found else values
            found += [season] * _is_evident(rest, season.phases(known), season.length)
    return found


def _calendar_seasons(known: History) -> list[Season]:
    """Return the day and the week of an intraday series, a daily one's week, or else the year."""
    if (frequency := frequency_of(known.days)) is None:
        return []

    def within(span: int) -> Clock:
        step = frequency.minutes or _DAY
        return lambda days, zone: _count(wall_clock(days, zone), "m") % span // step

    def in_year(days: np.ndarray, zone: str) -> np.ndarray:
        local = wall_clock(days, zone)
        if frequency.a_year <= 12:
            return np.asarray(_count(local, "M") % 12 * frequency.a_year // 12)
        day = _count(local, "D") - _count(local.astype("datetime64[Y]"), "D")
        return np.asarray(np.minimum(day // 7, frequency.a_year - 1))

    if frequency is not DAILY and not frequency.minutes:
        return [Season(frequency.a_year, in_year)]
    seasons = []
    for clock in [within(_DAY)] * bool(frequency.minutes) + [within(_WEEK)]:
        rows = np.bincount(clock(known.days, known.zone))
        seasons.append(Season(int(np.count_nonzero(2 * rows >= rows.max())), clock))
    return seasons


def _count(times: np.ndarray, unit: str) -> np.ndarray:
    return times.astype(f"datetime64[{unit}]").astype(int)


def _cycle_numbers(phases: np.ndarray) -> np.ndarray:
    return np.cumsum(np.diff(phases, prepend=phases[0]) < 0)


def _trend(values: Array, length: int) -> Array:
    """Return the centred mean over one cycle. At both ends it goes on at its mean slope."""
    sums, rows = np.append(0, np.cumsum(values - values[0])), np.arange(len(values))
    means = values[0] + (sums[length:] - sums[:-length]) / length
    middles = np.arange(len(means)) + (length - 1) / 2
    slope = (means[-1] - means[0]) / (len(means) - 1)
    return np.asarray(np.interp(rows, middles, means - slope * middles) + slope * rows)


def _is_evident(values: Array, phases: np.ndarray, length: int) -> bool:
    """Say whether the moves differ by their place in the cycle, by much and beyond chance."""
    if _moves_differ(np.diff(values), phases[1:]):
        return True
    if length <= 2 * _BLOCKS:
        return False
    blocks = np.unique(phases, return_inverse=True)[1] * _BLOCKS // length
    starts = np.flatnonzero(np.diff(blocks, prepend=-1))
    means = np.add.reduceat(values, starts) / np.diff(starts, append=len(values))
    return _moves_differ(np.diff(means), blocks[starts[1:]])


def _moves_differ(moves: Array, groups: np.ndarray) -> bool:
    """Make an F test of the groups' mean moves. The largest twentieth are clipped first."""
    moves = moves - moves.mean()
    limit = np.partition(np.abs(moves), at := len(moves) * 19 // 20)[at]
    moves = moves.clip(-limit, limit)
    counts = np.bincount(groups)
    means, used = np.bincount(groups, moves) / counts.clip(1), np.count_nonzero(counts)
    if not (total := moves.var()) > 0 or not 1 < used < len(moves):
        return False
    within = np.sum((moves - means[groups]) ** 2) / (len(moves) - used) + 1e-12 * total
    between = counts @ (means - moves.mean()) ** 2 / (used - 1)
    chance = fdtrc(used - 1, len(moves) - used, between / within)
    return bool(chance < _CHANCE and within < (1 - _LEAST_SHARE) * total)
