"""A search space as a unit cube, which is all that a searcher sees."""

import math
import re
from collections.abc import Iterator, Mapping
from itertools import product
from typing import Any

import numpy as np

from ..model.types import Array
from ..settings.bounds import Bound
from .ranges import Choice, Range, Steps


class Space:
    """Maps points of the cube to named parameters.

    A number has one coordinate. A choice has one for each option, and the largest wins, so that no
    option lies between two others. A parameter with a single value has none.
    """

    def __init__(self, ranges: Mapping[str, Range], *starts: Mapping[str, Any]) -> None:
        """`starts` are the points to try first. The first of them has the starting values."""
        self.ranges = dict(ranges)
        #: The coordinates of each parameter that is searched.
        self.free: dict[str, slice] = {}
        self.dimensions = 0
        for name, each in self.ranges.items():
            if _size(each) > 1:
                width = len(each) if isinstance(each, Choice) else 1
                self.free[name] = slice(self.dimensions, self.dimensions + width)
                self.dimensions += width
        #: The coordinates of each free parameter that is not continuous.
        self.discrete = {n: at for n, at in self.free.items() if _size(self.ranges[n]) < math.inf}
        #: How many different points there are.
        self.size = math.prod(map(_size, self.ranges.values()))
        # `numbers` runs once for every evaluation.
        values = {n: None if isinstance(r, Choice) else r.value for n, r in self.ranges.items()}
        self._lowest = {name: value(0.0) if value else 0 for name, value in values.items()}
        self._readers = [(name, at, values[name]) for name, at in self.free.items()]
        firsts = {(point := self.point(start)).tobytes(): point for start in starts or [{}]}
        self._firsts = list(firsts.values())

    def first_point(self) -> Array:
        """Each parameter's starting value, or else its middle or first option."""
        return self._firsts[0].copy()

    def first_points(self) -> list[Array]:
        """`first_point`, and any others that are to be tried first."""
        return [point.copy() for point in self._firsts]

    def with_labels(self) -> "Space":
        """The same space with labels for options, so that it holds none of the user's objects."""
        labelled = Space(
            {
                name: Choice(tuple(map(_label, each.options))) if isinstance(each, Choice) else each
                for name, each in self.ranges.items()
            }
        )
        labelled._firsts = self._firsts
        return labelled

    def every_point(self) -> Iterator[Array]:
        """Of a space that has no continuous parameter."""
        for places in product(*(range(int(_size(self.ranges[name]))) for name in self.free)):
            point = np.zeros(self.dimensions)
            for (name, at), place in zip(self.free.items(), places, strict=True):
                if isinstance(each := self.ranges[name], Steps):
                    point[at] = each.unit(each.low + place * each.step)
                else:
                    point[at.start + place] = 1
            yield point

    def point(self, values: Mapping[str, Any]) -> Array:
        """The inverse of `values`. A parameter that is not given is in its middle."""
        point = np.full(self.dimensions, 0.5)
        for name in self.free.keys() & values.keys():
            each, at = self.ranges[name], self.free[name]
            if isinstance(each, Choice):
                point[at] = np.arange(len(each)) == each.index(values[name])
            else:
                point[at] = each.unit(values[name])
        return self.snap(point[None])[0]  # type: ignore[no-any-return]

    def snap(self, points: Array) -> Array:
        """``[point, coordinate]``, moved so that points with equal parameters are equal."""
        snapped = points.copy()
        for name, at in self.discrete.items():
            each = self.ranges[name]
            if isinstance(each, Choice):
                snapped[:, at] = np.eye(len(each))[points[:, at].argmax(axis=1)]
            else:
                units = points[:, at.start].tolist()
                snapped[:, at.start] = [each.unit(each.value(unit)) for unit in units]
        return snapped

    def numbers(self, point: Array) -> dict[str, float]:
        """Every parameter by name, the fixed ones too. A choice is the index of its option."""
        units, numbers = point.tolist(), self._lowest.copy()
        for name, at, value in self._readers:
            numbers[name] = value(units[at.start]) if value else units[at].index(max(units[at]))
        return numbers

    def values(self, numbers: Mapping[str, float]) -> dict[str, Any]:
        """What `numbers` stand for: options in place of indices, and integers as `int`."""
        return {name: _value(each, numbers[name]) for name, each in self.ranges.items()}

    def typed(self, numbers: Mapping[str, float]) -> dict[str, Any]:
        """As `values`, but a choice stays its option's index."""
        return {
            name: int(numbers[name]) if isinstance(each, Choice) else _value(each, numbers[name])
            for name, each in self.ranges.items()
        }

    def describe(self) -> dict[str, dict[str, Any]]:
        """As JSON: each parameter's ``options``, or its ``low``, ``high``, ``scale`` and more."""
        return {name: _describe(each) for name, each in self.ranges.items()}


def _size(each: Range) -> float:
    if isinstance(each, Bound):
        return math.inf if each.low < each.high else 1
    return len(each)


def _value(each: Range, number: float) -> Any:
    if isinstance(each, Choice):
        return each.options[int(number)]
    return int(number) if isinstance(each, Steps) and isinstance(each.step, int) else number


def _describe(each: Range) -> dict[str, Any]:
    if isinstance(each, Choice):
        return {"options": [_label(option) for option in each.options]}
    if isinstance(each, Steps):
        return {"low": each.low, "high": each.high, "scale": "log" if each.log else "linear"}
    return each.model_dump(exclude={"start"})


def _label(option: Any) -> str | float:
    if isinstance(option, int | float | np.number) and not isinstance(option, bool):
        return float(option) if math.isfinite(option) else str(option)
    if isinstance(option, str):
        return option
    # An address would differ in every process.
    return re.sub(r" at 0x[0-9a-f]+", "", str(getattr(option, "__name__", option)))
