"""A search space, and its map to the unit cube on which our own searchers work."""

import copy
import math
import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from ..model.types import Array
from ..settings.bounds import Bound
from .families import Family, arguments
from .ranges import Choice, Range, Steps

#: Where a parameter sits while its family is not chosen, so that it cannot mislead a surrogate.
_INACTIVE = 0.5


class Inner(NamedTuple):
    """Where a family's parameter belongs. It is active only while that option is chosen."""

    choice: str
    option: int
    #: Its name for users, ``outer/inner``. Several families may share it.
    column: str


class Space:
    """Maps points of the cube to named parameters.

    A number has one coordinate. A choice has one for each option, and the largest wins, so that no
    option lies between two others. A parameter with a single value has none.
    """

    #: The parameters that belong to a family. This default serves searchers saved by older code.
    inside: Mapping[str, Inner] = {}
    #: Says whether a candidate is allowed, from its `numbers`.
    rule: Callable[[dict[str, float]], bool] | None = None

    def __init__(self, ranges: Mapping[str, Range], *starts: Mapping[str, Any]) -> None:
        """Lay out the cube. `starts` are tried first, and the first has the starting values."""
        self.ranges: dict[str, Range] = {}
        inside: dict[str, Inner] = {}
        _expand(ranges, self.ranges, inside)
        self.inside = inside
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
        #: How many different candidates there are.
        self.size = _count(ranges.values())
        # `numbers` runs once for every evaluation.
        values = {n: None if isinstance(r, Choice) else r.value for n, r in self.ranges.items()}
        self._lowest = {name: value(0.0) if value else 0 for name, value in values.items()}
        self._readers = [(name, at, values[name]) for name, at in self.free.items()]
        self._firsts = [self.point(start) for start in starts or [{}]]
        self.start_from(self._firsts)

    def first_point(self) -> Array:
        """Return the point of each parameter's starting value, or its middle or first option."""
        return self._firsts[0].copy()

    def first_points(self) -> list[Array]:
        """Return the points that are tried first: the starts, and the middle of every family."""
        return [point.copy() for point in self._firsts]

    def start_from(self, points: list[Array]) -> None:
        """Set the first points. Each family that none of them has gets one too."""
        firsts = list(points)
        for choice, option in self.families():
            if not self._is_chosen(np.array(firsts), choice, option).any():
                firsts.append(self.in_family(firsts[0][None], choice, option)[0])
        self._firsts = list({point.tobytes(): point for point in firsts}.values())

    def families(self) -> list[tuple[str, int]]:
        """Return each family as its choice and its option, outer ones first."""
        choices = dict.fromkeys(inner.choice for inner in self.inside.values())
        sizes = {name: int(_size(self.ranges[name])) for name in choices if name in self.free}
        return [(name, option) for name, size in sizes.items() for option in range(size)]

    def in_family(self, points: Array, choice: str, option: int) -> Array:
        """Return the points with this family chosen, and any family that it lies in."""
        moved, place = points.copy(), Inner(choice, option, "")
        for each in (place, *self._lineage(choice)):
            if at := self.free.get(each.choice):
                moved[:, at] = np.arange(at.stop - at.start) == each.option
        return self.snap(moved)

    def active(self, points: Array) -> np.ndarray:
        """Return which coordinates of each point count, as ``[point, coordinate]``."""
        is_active = np.ones(points.shape, bool)
        for name in self.inside.keys() & self.free.keys():
            choice, option, _ = self.inside[name]
            is_active[:, self.free[name]] = self._is_chosen(points, choice, option)[:, None]
        return is_active

    def is_active(self, name: str, numbers: Mapping[str, float]) -> bool:
        """Say whether a candidate uses a parameter."""
        return all(numbers[each.choice] == each.option for each in self._lineage(name))

    def family_of(self, numbers: Mapping[str, float]) -> list[float]:
        """Return the option of each conditional choice. Equal lists mean the same family."""
        return [numbers[choice] for choice, option in self.families() if option == 0]

    def under(self, rule: Callable[[dict[str, float]], bool]) -> "Space":
        """Return the same space with a constraint."""
        ruled = copy.copy(self)
        ruled.rule = rule
        return ruled

    def allows(self, point: Array) -> bool:
        """Say whether a point meets the constraint, if there is one."""
        return self.rule is None or self.rule(self.numbers(point))

    def with_labels(self) -> "Space":
        """Return the same space with labels for the options that are a user's objects."""
        labelled = copy.copy(self)
        labelled.ranges = {
            name: Choice(tuple(map(_plain, each.options))) if isinstance(each, Choice) else each
            for name, each in self.ranges.items()
        }
        return labelled

    def every_point(self) -> Iterator[Array]:
        """Yield all points of a space that has no continuous parameter."""
        for places in product(*(range(int(_size(self.ranges[name]))) for name in self.free)):
            point = np.zeros(self.dimensions)
            for (name, at), place in zip(self.free.items(), places, strict=True):
                if isinstance(each := self.ranges[name], Steps):
                    point[at] = each.unit(each.low + place * each.step)
                else:
                    point[at.start + place] = 1
            yield point

    def point(self, values: Mapping[str, Any], rest: Array | None = None) -> Array:
        """Return the point of some values. The rest are as in `rest`, or else in their middle."""
        point = np.full(self.dimensions, 0.5) if rest is None else rest.copy()
        given = dict(values)
        for name, each in self.ranges.items():
            if name in given and isinstance(each, Choice) and (self.inside or name in self.free):
                index = each.index(given[name])
                if isinstance(family := each.options[index], Family):
                    given |= family.parts(given[name]) or {}
                if name in self.free:
                    point[self.free[name]] = np.arange(len(each)) == index
            elif name in given and name in self.free and not isinstance(each, Choice):
                point[self.free[name]] = each.unit(given[name])
        return self.snap(point[None])[0]  # type: ignore[no-any-return]

    def snap(self, points: Array) -> Array:
        """Move ``[point, coordinate]`` so that points of the same candidate are equal."""
        snapped = points.copy()
        for name, at in self.discrete.items():
            each = self.ranges[name]
            if isinstance(each, Choice):
                snapped[:, at] = np.eye(len(each))[points[:, at].argmax(axis=1)]
            else:
                units = points[:, at.start].tolist()
                snapped[:, at.start] = [each.unit(each.value(unit)) for unit in units]
        if self.inside:
            snapped[~self.active(snapped)] = _INACTIVE
        return snapped

    def numbers(self, point: Array) -> dict[str, float]:
        """Return every parameter by name. A choice is the index of its option.

        A parameter that is fixed or inactive has its lowest value.
        """
        units, numbers = point.tolist(), self._lowest.copy()
        for name, at, value in self._readers:
            if name not in self.inside or self.is_active(name, numbers):
                numbers[name] = value(units[at.start]) if value else units[at].index(max(units[at]))
        return numbers

    def values(self, numbers: Mapping[str, float]) -> dict[str, Any]:
        """Return the arguments that `numbers` stand for, with options in place of indices."""
        return arguments(self.typed(numbers), self.options())

    def searched(self, numbers: Mapping[str, float]) -> dict[str, Any]:
        """Return the active parameters that are searched, under the names that users see."""
        typed, options = self.typed(numbers), self.options()
        return {
            self.column(name): _plain(options[name][x]) if name in options else x
            for name, x in typed.items()
            if name in self.free and self.is_active(name, numbers)
        }

    def typed(self, numbers: Mapping[str, float]) -> dict[str, Any]:
        """Return `numbers` with integers, and the indices of options, as `int`."""
        return {
            name: int(numbers[name]) if _is_whole(each) else numbers[name]
            for name, each in self.ranges.items()
        }

    def options(self) -> dict[str, tuple[Any, ...]]:
        """Return the options of each choice."""
        return {n: each.options for n, each in self.ranges.items() if isinstance(each, Choice)}

    def column(self, name: str) -> str:
        """Return the name under which users see a parameter."""
        return self.inside[name].column if name in self.inside else name

    def describe(self) -> dict[str, dict[str, Any]]:
        """Describe each parameter as JSON: its ``options``, or its ``low``, ``high`` and scale.

        A family's parameter also has its ``column``, and under ``when`` its choice and option.
        """
        found = {name: _describe(each) for name, each in self.ranges.items()}
        for name, inner in self.inside.items():
            found[name] |= {"when": [inner.choice, inner.option], "column": inner.column}
        return found

    def _lineage(self, name: str) -> Iterator[Inner]:
        while name in self.inside:
            yield (inner := self.inside[name])
            name = inner.choice

    def _is_chosen(self, points: Array, choice: str, option: int) -> np.ndarray:
        is_chosen = np.ones(len(points), bool)
        for each in (Inner(choice, option, ""), *self._lineage(choice)):
            if at := self.free.get(each.choice):
                is_chosen &= points[:, at].argmax(axis=1) == each.option
        return is_chosen


def _expand(given: Mapping[str, Range], ranges: dict[str, Range], inside: dict[str, Inner]) -> None:
    """Add the given ranges to `ranges`, each choice followed by the ranges of its families."""
    for name, each in given.items():
        ranges[name] = each
        column = inside[name].column if name in inside else name
        for index, option in enumerate(each.options if isinstance(each, Choice) else ()):
            if isinstance(option, Family):
                for inner in option.ranges:
                    key = inner.removeprefix(f"{name}/{index}")
                    inside[inner] = Inner(name, index, column + key)
                _expand(option.ranges, ranges, inside)


def _count(ranges: Iterable[Range]) -> float:
    def candidates(each: Range) -> float:
        if not isinstance(each, Choice):
            return _size(each)
        return sum(_count(x.ranges.values()) if isinstance(x, Family) else 1 for x in each.options)

    return math.prod(map(candidates, ranges))


def _size(each: Range) -> float:
    if isinstance(each, Bound):
        return math.inf if each.low < each.high else 1
    return len(each)


def _is_whole(each: Range) -> bool:
    return isinstance(each, Choice) or (isinstance(each, Steps) and isinstance(each.step, int))


def _describe(each: Range) -> dict[str, Any]:
    if isinstance(each, Choice):
        return {"options": [_label(option) for option in each.options]}
    if isinstance(each, Steps):
        return {"low": each.low, "high": each.high, "scale": "log" if each.log else "linear"}
    return each.model_dump(exclude={"start"})


def _plain(option: Any) -> Any:
    return option if option is None or type(option) in (bool, int) else _label(option)


def _label(option: Any) -> str | float:
    if isinstance(option, Family):
        return option.label
    if isinstance(option, int | float | np.number) and not isinstance(option, bool):
        return float(option) if math.isfinite(option) else str(option)
    return name_of(option)


def name_of(option: Any) -> str:
    """Name an option in words that are the same in every process, and so without an address."""
    if isinstance(option, str):
        return option
    return re.sub(r" at 0x[0-9a-f]+", "", str(getattr(option, "__name__", option)))
