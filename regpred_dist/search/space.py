"""One layer's parameters as a unit cube, which is all that a searcher sees."""

from collections.abc import Mapping

import numpy as np

from ..model.types import Array
from ..settings.bounds import LEARNING_RATES, Bound


class Space:
    """Maps points of the cube, one coordinate per free parameter, to the model's parameters."""

    def __init__(self, bounds: Mapping[str, Bound]) -> None:
        self.bounds = dict(bounds)
        self.free = [name for name, bound in bounds.items() if bound.low < bound.high]

    def neutral(self) -> Array:
        """The first point tried: each `start`, else the middle, but learning rates at their low."""

        def start(name: str) -> float:
            bound = self.bounds[name]
            if bound.start is not None:
                return bound.unit(bound.start)
            return 0.0 if name in LEARNING_RATES else 0.5

        return np.array([start(name) for name in self.free])

    def values(self, point: Array) -> dict[str, float]:
        """Every parameter by name, the fixed ones too."""
        units = dict(zip(self.free, point.tolist(), strict=True))
        return {name: bound.value(units.get(name, 0.0)) for name, bound in self.bounds.items()}
