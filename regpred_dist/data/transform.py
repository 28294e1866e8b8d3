"""What the built-in models read of a window: logarithms or levels, less any season.

Every choice is made from that window's known days alone.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import TYPE_CHECKING

import numpy as np

from ..distribution import Distribution, mapped
from ..errors import ForecastError
from ..model.types import Array
from .season import Season, find_seasons

if TYPE_CHECKING:
    from ..settings.schema import Settings
    from .history import History

#: A series has come near zero if its lowest value, or its lowest hundredth, is within this many of
#: its usual moves of it.
_LOWEST, _LOW = 2.5, 8
#: Moves in proportion to the level have an elasticity of 1, and moves of one size have 0.
_PROPORTIONAL = 0.6
_GROUPS = 5
_ROWS_A_FREAK = 500  # at most one of so many rows is a freak
_FREAK = 0.1  # of the lowest ordinary value


@dataclass(frozen=True, eq=False)
class Window:
    """A window's known days as the built-in models take them."""

    #: Without any freak days.
    known: History
    #: With the choice between logarithms and levels made.
    settings: Settings

    @classmethod
    def of(cls, known: History, settings: Settings) -> Window:
        """Leave out the freak days, and choose between logarithms and levels."""
        how = settings.transform
        known = without_freaks(known) if how.log and how.choice == "auto" else known
        if why_levels(known, how.choice):
            levels = how.model_copy(update={"choice": "none", "log": False})
            settings = settings.model_copy(update={"transform": levels})
        return cls(known, settings)

    @cached_property
    def seasons(self) -> list[Season]:
        """The seasons to forecast with. Only a preset with a running scale looks for any."""
        how = self.settings.transform
        return self.found_seasons() if how.memory or how.season != "auto" else []

    def found_seasons(self) -> list[Season]:
        """Return the season that is stated, or else those that are evident."""
        return find_seasons(self.known, self._values, self.settings.transform.season)

    @cached_property
    def rates(self) -> Array:
        """The known rates, with their seasons taken out."""
        if not self.seasons:
            return self.known.rates
        values = self._without_seasons(0)[0]
        return np.exp(values) if self.settings.transform.on_logs else values

    @cached_property
    def is_loosely_logged(self) -> bool:
        """Whether logarithms only keep it above zero, and its moves do not grow with its level."""
        how = self.settings.transform
        is_chosen = how.log and how.choice == "auto" and not self.known.is_pair
        return is_chosen and _has_even_moves(self.rates)

    def in_season(self, forecast: Distribution) -> Distribution:
        """Put the seasons back into a forecast of `rates`, and into its paths."""
        if not self.seasons:
            return forecast
        ahead = self._without_seasons(len(forecast.mean))[1]
        if self.settings.transform.on_logs:
            return mapped(forecast, partial(np.multiply, np.exp(ahead)))
        return mapped(forecast, partial(np.add, ahead))

    @property
    def _values(self) -> Array:
        return np.log(self.known.rates) if self.settings.transform.on_logs else self.known.rates

    def _without_seasons(self, horizon: int) -> tuple[Array, Array]:
        """Return the known values less their seasons, and the seasons' part of the days ahead."""
        values, ahead, gaps = self._values, np.zeros(horizon), self.known.gaps
        for season in self.seasons:
            past, future = np.split(season.shape(self.known, values, horizon), [len(values)])
            values, ahead = values - past, ahead + future
        return values if gaps is None else _bridged(values, gaps), ahead


def why_levels(known: History, choice: str) -> str | None:
    """Say in words why a window is modelled in levels. Return None if it takes logarithms."""
    if choice == "none":
        return "as asked"
    if known.is_pair:
        return None
    if (lowest := known.rates.min()) <= 0:
        if choice == "log":
            raise ForecastError(
                f"The series falls to {lowest:g}, which has no logarithm. Use --transform auto."
            )
        return "since it has been at or below zero"
    if choice == "auto" and _is_near_zero(known.rates, known.days) and _has_even_moves(known.rates):
        return "since it has been within a few moves of zero, and its moves did not shrink there"
    return None


def without_freaks(known: History) -> History:
    """Bridge the few days on which a series that is otherwise far above zero fell to it or below.

    The last day is always kept, since nobody knows yet that it was a freak.
    """
    rates, most = known.rates, max(len(known) // _ROWS_A_FREAK, 1)
    if known.is_pair or len(rates) < 4 * _GROUPS:
        return known
    lowest = np.partition(rates, most)[most]
    if not (freaks := rates < _FREAK * lowest).any() or freaks[-1] or lowest <= 0:
        return known
    bridged = _bridged(rates, freaks)
    return known if _is_near_zero(bridged, known.days) else replace(known, rates=bridged)


def _bridged(values: Array, gaps: np.ndarray) -> Array:
    return np.asarray(np.interp(np.arange(len(values)), np.flatnonzero(~gaps), values[~gaps]))


def _is_near_zero(rates: Array, days: np.ndarray) -> bool:
    # A week's or a month's move counts as what a day's would be.
    days_a_row = max(np.median(np.diff(days) / np.timedelta64(1, "D")) * 5 / 7, 1)
    usual, at = np.abs(np.diff(rates)).mean() / np.sqrt(days_a_row), len(rates) // 100
    return bool(rates.min() < _LOWEST * usual or np.partition(rates, at)[at] < _LOW * usual)


def _has_even_moves(rates: Array) -> bool:
    """Say whether positive rates' moves have been of one size, and not in proportion to them."""
    sizes = np.abs(np.diff(rates))
    if len(sizes) < 4 * _GROUPS:
        return False
    groups = np.array_split(np.argsort(rates[:-1], kind="stable"), _GROUPS)
    levels, moves = np.array([(rates[rows].mean(), sizes[rows].mean()) for rows in groups]).T
    if not (moves.min() > 0 and np.ptp(levels) > 0):
        return False
    return bool(np.polyfit(np.log(levels), np.log(moves), 1)[0] < _PROPORTIONAL)
