"""Ray Tune's ranges as our own. Importing this imports Ray."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

from ray.tune.search.sample import (
    Categorical,
    Domain,
    Float,
    Integer,
    LogUniform,
    Quantized,
    Uniform,
)

from ..errors import InputError
from ..settings.bounds import Bound
from .ranges import Choice, Range, Steps

#: The keys and list indices that lead to a value in a nested space.
Path = tuple[Any, ...]


def find_ranges(space: Any, path: Path = ()) -> Iterator[tuple[Path, Range]]:
    """Every range in nested dictionaries, lists and tuples."""
    if isinstance(space, Domain):
        yield path, _convert(path_name(path), space)
    elif isinstance(space, Mapping):
        if set(space) == {"grid_search"}:
            raise InputError(f"{path_name(path)} is a grid_search. Use tune.choice in its place.")
        for key, value in space.items():
            yield from find_ranges(value, (*path, key))
    elif isinstance(space, list | tuple):
        for index, value in enumerate(space):
            yield from find_ranges(value, (*path, index))


def path_name(path: Path) -> str:
    """As Tune names a nested parameter: ``layers/0/units``."""
    return "/".join(map(str, path))


def filled(space: Any, values: Iterator[Any]) -> Any:
    """`space` with its ranges replaced by `values`, in the order of `find_ranges`."""
    if isinstance(space, Domain):
        return next(values)
    if isinstance(space, Mapping):
        return {key: filled(value, values) for key, value in space.items()}
    if isinstance(space, list | tuple):
        items = [filled(value, values) for value in space]
        if any(new is not old for new, old in zip(items, space, strict=True)):
            return items if isinstance(space, list) else tuple(items)
    return space


def _convert(name: str, domain: Domain) -> Range:
    if isinstance(domain, Categorical):
        if not domain.categories or any(find_ranges(domain.categories)):
            raise InputError(
                f"The choice {name} is empty, or has ranges among its options. List plain options, "
                "and give each range a parameter of its own."
            )
        return Choice(tuple(domain.categories))
    sampler, step = domain.get_sampler(), None
    if isinstance(sampler, Quantized):
        sampler, step = sampler.get_sampler(), sampler.q
    if not (isinstance(domain, Float | Integer) and isinstance(sampler, Uniform | LogUniform)):
        raise InputError(
            f"{name} has no bounds to search within. Use tune.uniform, loguniform, randint, "
            "lograndint, one of their quantised forms, or tune.choice."
        )
    low, high, log = domain.lower, domain.upper, isinstance(sampler, LogUniform)
    if isinstance(domain, Integer):
        step, high = (1, high - 1) if step is None else (int(step), high)  # randint excludes high
    elif step is not None:
        step = float(step)
    if step:
        low, high = math.ceil(low / step - 1e-9) * step, math.floor(high / step + 1e-9) * step
    if not -math.inf < low <= high < math.inf:
        raise InputError(f"The range of {name} is empty or infinite. Put its low below its high.")
    if step:
        return Steps(low, high, step, log)
    return Bound(low=low, high=high, scale="log" if log else "linear")
