"""Converts between Ray Tune's ranges and our own. Importing this module imports Ray."""

import logging
import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from ray import tune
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
from ..support.ray_internals import is_placeholder
from .families import Family, Slot
from .ranges import Choice, Range, Steps
from .space import name_of

log = logging.getLogger(__name__)

#: The keys and list indices that lead to a value in a nested space.
Path = tuple[Any, ...]


def find_ranges(space: Any, path: Path = ()) -> Iterator[tuple[Path, Range]]:
    """Yield every range in nested dictionaries, lists and tuples, with its path."""
    if isinstance(space, Domain):
        yield path, _convert(path_name(path), space)
    elif type(space).__module__.startswith("optuna.distributions"):
        raise InputError(
            f"{path_name(path)} is a distribution of Optuna's. Write {_probable_range(space)}."
        )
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
        if repr(value) == repr((defaults or {}).get(name)) or _has_placeholder(value):
            continue
        if not any(find_ranges(value)) and (meant := _probable_range(value)):
            log.warning(
                "%s is a constant and is not searched. For a range, write %s. To keep it as it is "
                "without this notice, write tune.choice([...]) around it.",
                name,
                meant,
            )


def _has_placeholder(value: Any) -> bool:
    is_sequence = isinstance(value, list | tuple)
    return is_placeholder(value) or (is_sequence and any(map(_has_placeholder, value)))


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
    """Name a nested parameter as Tune does: ``layers/0/units``."""
    return "/".join(map(str, path))


def filled(space: Any, values: Iterator[Any]) -> Any:
    """Return `space` with its ranges replaced by `values`, in the order of `find_ranges`."""
    if isinstance(space, Domain):
        return next(values)
    if isinstance(space, Mapping):
        return {key: filled(value, values) for key, value in space.items()}
    if isinstance(space, list | tuple):
        items = [filled(value, values) for value in space]
        if any(new is not old for new, old in zip(items, space, strict=True)):
            return items if isinstance(space, list) else tuple(items)
    return space


def to_domain(each: Bound | Steps) -> Any:
    """Return the Tune range of a number. Tune has no log scale that reaches zero."""
    if isinstance(each, Bound):
        is_log = each.scale == "log" and each.low > 0
        return (tune.loguniform if is_log else tune.uniform)(each.low, each.high)
    if isinstance(each.step, int) and each.step == 1:
        return (tune.lograndint if each.log else tune.randint)(int(each.low), int(each.high) + 1)
    if isinstance(each.step, int):
        whole = tune.qlograndint if each.log else tune.qrandint
        return whole(int(each.low), int(each.high), each.step)
    return (tune.qloguniform if each.log else tune.quniform)(each.low, each.high, each.step)


def _families(name: str, options: list[Any]) -> Choice:
    """Convert a choice that has ranges among its options."""
    labels = [_family_label(option) for option in options]
    families = []
    for index, (option, label) in enumerate(zip(options, labels, strict=True)):
        ranges: dict[str, Range] = {}
        place = f"{name}/{index}" + ("" if _is_nest(option) else "/value")
        unique = f"{label} ({index + 1})" if labels.count(label) > 1 else label
        families.append(Family(unique, _template(option, place, ranges), ranges))
    return Choice(tuple(families))


def _is_nest(value: Any) -> bool:
    has_ranges = isinstance(value, list | tuple) and any(find_ranges(value))
    return isinstance(value, Mapping) or has_ranges


def _template(value: Any, name: str, ranges: dict[str, Range]) -> Any:
    """Put a `Slot` in the place of each range and constant, and add that one to `ranges`."""
    if not _is_nest(value):
        ranges[name] = _convert(name, value) if isinstance(value, Domain) else Choice((value,))
        return Slot(name)
    if isinstance(value, Mapping):
        return {key: _template(each, f"{name}/{key}", ranges) for key, each in value.items()}
    items = [_template(each, f"{name}/{at}", ranges) for at, each in enumerate(value)]
    return items if isinstance(value, list) else tuple(items)


def _family_label(option: Any) -> str:
    """Name a family by its first constant that is a text or has a name, or else by its keys."""
    if not isinstance(option, Mapping):
        return "a range" if any(find_ranges(option)) else name_of(option)
    names = [name_of(x) for x in option.values() if isinstance(x, str) or hasattr(x, "__name__")]
    return names[0] if names else ", ".join(map(str, option)) or "nothing"


def _convert(name: str, domain: Domain) -> Range:
    if isinstance(domain, Categorical):
        if not domain.categories:
            raise InputError(f"The choice {name} is empty. List its options.")
        if any(find_ranges(domain.categories, (name,))):
            return _families(name, domain.categories)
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
