"""The options of a conditional choice, each of which has parameters of its own.

A model's process imports this module, so it imports nothing heavy.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Slot:
    """The place of a parameter in a family's template."""

    name: str


@dataclass(frozen=True, eq=False)
class Family:
    """One option of a `tune.choice` that has ranges among its options."""

    label: str
    #: The option as the user wrote it, with a `Slot` for each of its ranges and constants.
    template: Any
    #: Its parameters, named ``outer/index of the option/inner``. A constant is a choice of one.
    ranges: Mapping[str, Any]

    def parts(self, value: Any) -> dict[str, Any] | None:
        """Return what a value sets each slot to, or None if it does not have the template's form.

        A dictionary may leave out some of the template's keys.
        """
        return _parts(self.template, value)


def arguments(values: Mapping[str, Any], options: Mapping[str, Sequence[Any]]) -> dict[str, Any]:
    """Return what a model is called with, from values in which a choice is its option's index."""
    families = (option for each in options.values() for option in each)
    inner = {name for each in families if isinstance(each, Family) for name in each.ranges}

    def value(name: str) -> Any:
        found = options[name][values[name]] if name in options else values[name]
        return _filled(found.template, value) if isinstance(found, Family) else found

    return {name: value(name) for name in values if name not in inner}


def _filled(template: Any, value: Callable[[str], Any]) -> Any:
    if isinstance(template, Slot):
        return value(template.name)
    if isinstance(template, dict):
        return {key: _filled(each, value) for key, each in template.items()}
    return type(template)(_filled(each, value) for each in template)


def _parts(template: Any, value: Any) -> dict[str, Any] | None:
    if isinstance(template, Slot):
        return {template.name: value}
    if isinstance(template, dict):
        if not (isinstance(value, Mapping) and value.keys() <= template.keys()):
            return None
        pairs = [(template[key], each) for key, each in value.items()]
    elif isinstance(value, list | tuple) and len(value) == len(template):
        pairs = list(zip(template, value, strict=True))
    else:
        return None
    found: dict[str, Any] = {}
    for inner, each in pairs:
        if (parts := _parts(inner, each)) is None:
            return None
        found |= parts
    return found
