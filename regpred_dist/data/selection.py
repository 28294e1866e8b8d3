"""Picking the pairs that were asked for, and deriving those that follow from others."""

import logging
from collections.abc import Callable, Collection, Sequence

import pandas as pd

from ..errors import InputError, choices_hint
from .naming import currency, is_pair, normalise

log = logging.getLogger(__name__)

#: How to get a pair: the series to multiply, each with its power, 1 or -1.
Recipe = list[tuple[str, int]]


def choose(
    names: Collection[str], pairs: Sequence[str], preferred: Sequence[str] = ()
) -> dict[str, Recipe]:
    """`pairs`; else `preferred`, if the data has them all; else every series."""
    if not pairs and preferred and all(find_recipe(names, normalise(pair)) for pair in preferred):
        pairs = preferred
    if not pairs:
        return {name: [(name, 1)] for name in names}
    chosen = {}
    for pair in dict.fromkeys(pair if pair in names else normalise(pair) for pair in pairs):
        recipe = find_recipe(names, pair) or _renamed(names, pair, alone=len(pairs) == 1)
        if recipe is None:
            crosses = " Or a cross of two of them." if sum(map(is_pair, names)) > 1 else ""
            raise InputError(f"Unknown pair {pair!r}. {choices_hint(pair, names)}{crosses}")
        chosen[pair] = recipe
    return chosen


def formula(recipe: Recipe) -> str:
    """Such as ``(EUR/USD) / (EUR/GBP)``."""
    steps = (f" {'*' if power > 0 else '/'} ({name})" for name, power in _in_order(recipe))
    return ("1" + "".join(steps)).removeprefix("1 * ")


def derive(pair: str, recipe: Recipe, get: Callable[[str], pd.Series]) -> pd.Series:
    """The series by its recipe, on the days that its parts share."""
    parts = pd.concat([get(name).rename(name) for name, _ in recipe], axis=1, join="inner")
    series = pd.Series(1.0, parts.index)
    for name, power in _in_order(recipe):
        series = series * parts[name] if power > 0 else series / parts[name]
    if series.empty:
        raise InputError(
            f"{pair} would be {formula(recipe)}, but those share no day. Give its own rates."
        )
    return series.rename(pair)


def _in_order(recipe: Recipe) -> Recipe:
    return sorted(recipe, key=lambda part: -part[1])


def find_recipe(names: Collection[str], pair: str) -> Recipe | None:
    """The pair itself, its inverse, or a cross of two others."""
    if pair in names:
        return [(pair, 1)]
    if len(alike := [name for name in names if name.casefold() == pair.casefold()]) == 1:
        return [(alike[0], 1)]
    if not is_pair(pair) or pair[:3] == pair[4:]:
        return None
    legs: dict[tuple[str, str], tuple[str, int]] = {}
    for name in filter(is_pair, names):
        legs[name[:3], name[4:]] = (name, 1)
        legs.setdefault((name[4:], name[:3]), (name, -1))
    base, quote = pair.split("/")
    if (base, quote) in legs:
        return [legs[base, quote]]
    via = next((b for a, b in legs if a == base and (b, quote) in legs), None)
    return [legs[base, via], legs[via, quote]] if via else None


def _renamed(names: Collection[str], pair: str, alone: bool) -> Recipe | None:
    """`--pair` gives its name to a series whose file does not say which pair it is."""
    if not is_pair(pair):
        return None
    if pair[4:] in names and pair[:3] not in names:
        return [(pair[4:], 1)]
    only = next(iter(names))
    unnamed = len(names) == 1 and not is_pair(only) and not currency(only)
    return [(only, 1)] if alone and unnamed else None
