"""The range of one tuned parameter, and the names of each layer's parameters."""

import math
from collections.abc import Mapping
from typing import Literal, Self

import numpy as np
from pydantic import BaseModel, ConfigDict, model_validator

from ..model.types import Array

LEARNING_RATES = ("eta_a", "eta_n", "eta_sigma")
WEIGHTS = ("phi", "rho")
_ENTRIES = [f"{row}{column}" for row in "123" for column in "123"]

#: Each layer's parameters, in the order of `model.Layer.from_vector`.
PARAMETERS = {
    1: ("a0", "n0", "sigma0", *LEARNING_RATES, *WEIGHTS),
    2: (
        *(f"a0_{entry}" for entry in _ENTRIES),
        *(f"n0_{row}" for row in "123"),
        *(f"sigma0_{entry}" for entry in _ENTRIES),
        *LEARNING_RATES,
        *WEIGHTS,
    ),
}

#: An optional parameter of layer 2: the level that layer 1's Sigma reverts to, at the speed -a0_33.
SIGMA_LEVEL = "sigma_level"
#: Optional in either layer: a t distribution's degrees of freedom, and a factor on its deviation.
SHAPE_PARAMETERS = ("tails", "spread")


class Frozen(BaseModel):
    """The base of all settings: validated once, immutable, and with no unknown keys."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)


class Bound(Frozen):
    """A range that the search sees as 0..1."""

    low: float
    high: float
    scale: Literal["linear", "log"] = "linear"
    #: Added before taking logarithms, so that a log scale can reach down to zero ("off").
    floor: float = 0.0
    start: float | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.low > self.high:
            raise ValueError(f"low ({self.low:g}) is above high ({self.high:g}); swap them")
        if self.scale == "log" and self.low + self.floor <= 0:
            raise ValueError(
                "a log scale needs low above 0; to reach 0, set floor to the size below which "
                "the value no longer matters"
            )
        return self

    def value(self, unit: float) -> float:
        """Return the parameter at `unit` in 0..1."""
        low, high = self.low, self.high
        if self.scale == "log":
            base = low + self.floor
            value = low + base * math.expm1(unit * math.log((high + self.floor) / base))
        else:
            value = low + unit * (high - low)
        return value if value < high else high

    def unit(self, value: float) -> float:
        """Return a value's place from 0 to 1. One outside the range counts as its nearer end."""
        value = min(max(value, self.low), self.high)
        if self.scale == "log":
            base = self.low + self.floor
            return math.log((value + self.floor) / base) / math.log((self.high + self.floor) / base)
        return (value - self.low) / (self.high - self.low)


def group_of(name: str) -> str:
    """Return a parameter's group: ``a0`` for ``a0_12``. Any other name is its own group."""
    stem, _, entry = name.rpartition("_")
    return stem if entry.isdigit() else name


def to_vector(values: Mapping[str, float]) -> Array:
    """Return named parameters, in order, as `model.Layer.from_vector` takes them."""
    named = {name: value for name, value in values.items() if name not in SHAPE_PARAMETERS}
    if (level := named.pop(SIGMA_LEVEL, None)) is not None:
        named["n0_3"] -= named["a0_33"] * level
    return np.array(list(named.values()))
