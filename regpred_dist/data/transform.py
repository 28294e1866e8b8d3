"""The choice between logarithms and levels. It is made from one window's known days alone."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from ..errors import ForecastError
from ..model.types import Array

if TYPE_CHECKING:
    from ..settings.schema import Settings
    from .history import History

#: A series has come near zero if its lowest value is within this many of its usual moves of it.
_NEAR_ZERO = 12
#: Moves in proportion to the level have an elasticity of 1, and moves of one size have 0.
_PROPORTIONAL = 0.6
_GROUPS = 5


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
    if choice == "auto" and _can_reach_zero(known.rates):
        return "since it has come near zero, and its moves did not shrink as it did"
    return None


def for_series(settings: Settings, known: History) -> Settings:
    """Return the settings that the built-in models use for one window, with the choice made."""
    if not why_levels(known, settings.transform.choice):
        return settings
    transform = settings.transform.model_copy(update={"choice": "none", "log": False})
    return settings.model_copy(update={"transform": transform})


def _can_reach_zero(rates: Array) -> bool:
    sizes = np.abs(np.diff(rates))
    if len(sizes) < 4 * _GROUPS or rates.min() > _NEAR_ZERO * sizes.mean():
        return False
    groups = np.array_split(np.argsort(rates[:-1], kind="stable"), _GROUPS)
    levels, moves = np.array([(rates[rows].mean(), sizes[rows].mean()) for rows in groups]).T
    if not (moves.min() > 0 and np.ptp(levels) > 0):
        return False
    return bool(np.polyfit(np.log(levels), np.log(moves), 1)[0] < _PROPORTIONAL)
