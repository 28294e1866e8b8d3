"""Ray Tune's ranges as our own. Importing this imports Ray."""

import logging
import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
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

log = logging.getLogger(__name__)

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


def warn_of_constants(space: Mapping[str, Any], defaults: Mapping[str, Any] | None = None) -> None:
    """Name the Tune range for each constant that looks like another library's way to give one."""
    for name, value in space.items():
        is_default = repr(value) == repr((defaults or {}).get(name))
        if not is_default and not any(find_ranges(value)) and (meant := _probable_range(value)):
            log.warning(
                "%s is a constant and is not searched. For a range, write %s. To keep it as it is "
                "without this notice, write tune.choice([...]) around it.",
                name,
                meant,
            )


def _probable_range(value: Any) -> str | None:
    package = type(value).__module__.partition(".")[0]
    if isinstance(value, range) and value.step == 1:
        return f"tune.randint({value.start}, {value.stop})"
    if isinstance(value, tuple) and len(value) == 2 and all(type(x) in (int, float) for x in value):
        return _between(*value, is_log=False) if value[0] < value[1] else None
    if (
        isinstance(value, list | tuple | range)
        or (isinstance(value, np.ndarray) and value.ndim == 1)
    ) and len(value) > 1:
        shown = repr(value.tolist() if isinstance(value, np.ndarray) else list(value))
        return f"tune.choice({shown if len(shown) < 60 else '[...]'})"
    if package == "optuna" and hasattr(value, "choices"):
        return f"tune.choice({list(value.choices)!r})"
    if package == "optuna" and hasattr(value, "low"):
        return _between(value.low, value.high, is_log=value.log)
    if package == "scipy" and hasattr(value, "dist"):
        low, high = (end.item() if isinstance(end, np.generic) else end for end in value.support())
        if not math.isfinite(high - low):
            return "tune.uniform(LOW, HIGH)"
        return _between(low, high, is_log=value.dist.name in ("loguniform", "reciprocal"))
    return None


def _between(low: float, high: float, *, is_log: bool) -> str:
    if isinstance(low, int) and isinstance(high, int):
        return f"tune.{'log' * is_log}randint({low}, {high + 1})"
    return f"tune.{'log' * is_log}uniform({low:g}, {high:g})"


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
    low, high, is_log = domain.lower, domain.upper, isinstance(sampler, LogUniform)
    if isinstance(domain, Integer):
        # Tune leaves out the upper bound, unless it rounds to a step above 1.
        step, high = (1, high - 1) if step in (None, 1) else (int(step), high)
    elif step is not None:
        step = float(step)
    if step:
        low, high = math.ceil(low / step - 1e-9) * step, math.floor(high / step + 1e-9) * step
    if not -math.inf < low <= high < math.inf:
        raise InputError(f"The range of {name} is empty or infinite. Put its low below its high.")
    if step:
        return Steps(low, high, step, is_log)
    return Bound(low=low, high=high, scale="log" if is_log else "linear")
