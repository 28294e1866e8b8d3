"""The discrete ranges of a search space. The continuous one is `settings.bounds.Bound`."""

from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

from ..settings.bounds import Bound
from .families import Family


@dataclass(frozen=True)
class Steps:
    """``low, low + step, ..., high``: integers, or a quantised range."""

    low: float
    high: float
    step: float
    log: bool = False

    def __len__(self) -> int:
        return round((self.high - self.low) / self.step) + 1

    def value(self, unit: float) -> float:
        """Return the value at `unit` in 0..1. It is an `int` if `low` and `step` are."""
        index = round((_cells(self).value(unit) - self.low) / self.step)
        value = self.low + self.step * min(max(index, 0), len(self) - 1)
        return value if isinstance(value, int) else float(f"{value:.15g}")

    def unit(self, value: float) -> float:
        """Return the place of a value, from 0 to 1."""
        return _cells(self).unit(value)


@lru_cache(maxsize=256)
def _cells(steps: Steps) -> Bound:
    """Widen a range by half a step at each end, so that the ends are as likely as the rest."""
    low, high = steps.low - steps.step / 2, steps.high + steps.step / 2
    if steps.log:
        return Bound(low=max(low, steps.low / 2), high=high, scale="log")
    return Bound(low=low, high=high)


@dataclass(frozen=True)
class Choice:
    """A choice among options that have no order. In a conditional choice each is a `Family`."""

    options: tuple[Any, ...]

    def __len__(self) -> int:
        return len(self.options)

    def index(self, value: Any) -> int:
        """Return the place of an option. True and 1 are different options."""
        alike = [i for i, option in enumerate(self.options) if _same(option, value)]
        if not alike:
            raise ValueError(f"{value!r} is not among {list(self.options)}")
        return next((i for i in alike if type(self.options[i]) is type(value)), alike[0])


def holds(each: "Range", value: Any) -> bool:
    """Say whether a value lies in a range."""
    with suppress(ValueError, TypeError):
        if isinstance(each, Choice):
            return each.index(value) >= 0
        return bool(each.low <= value <= each.high)
    return False


def _same(option: Any, value: Any) -> bool:
    if isinstance(option, Family):
        parts = option.parts(value)
        return parts is not None and all(holds(option.ranges[n], x) for n, x in parts.items())
    try:
        return option is value or bool(option == value)
    except ValueError:  # arrays compare entry by entry
        return False


Range = Bound | Steps | Choice
