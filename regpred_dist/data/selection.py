"""Pairs that follow from others: inverses and crosses."""

from collections.abc import Callable, Collection

import pandas as pd

from ..errors import InputError
from .naming import is_pair

#: How to get a pair: the series to multiply, each with its power, 1 or -1.
Recipe = list[tuple[str, int]]


def formula(recipe: Recipe) -> str:
    """Write how a pair is derived, such as ``(EUR/USD) / (EUR/GBP)``."""
    steps = (f" {'*' if power > 0 else '/'} ({name})" for name, power in _in_order(recipe))
    return ("1" + "".join(steps)).removeprefix("1 * ")


def derive(pair: str, recipe: Recipe, get: Callable[[str], pd.Series]) -> pd.Series:
    """Compute a pair by its recipe, on the days that its parts share."""
    if len(recipe) == 1 and recipe[0][1] > 0:
        return get(recipe[0][0]).rename(pair)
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
    """Find how to make a pair: as itself, as its inverse, or as a cross of two others."""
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
