"""What one layer's search minimises, computed by the simulator."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from ...model import antithetic_noise
from ...model.process import TWO_LAYER_FACTORS
from ...model.types import Array
from ...search.loop import Numbers, Steps
from ...search.record import candidate_key
from ...settings.bounds import group_of, to_vector
from ...simulators.interface import Evaluator, Sample
from ..interface import Context
from .network import law_of

Layers = tuple[dict[str, float], ...]


class LayerObjective:
    """One launch scores a candidate on all origins, so they count as one and nothing is raced."""

    rungs = (1,)

    def __init__(self, samples: Sequence[Sample], below: Layers, context: Context) -> None:
        self._samples, self._below, self._context = samples, below, context
        self._frozen = [value for layer in below for value in layer.values()]

    def losses(self, candidates: Sequence[Numbers], origins: int) -> Steps[list[Array]]:
        """See `Objective.losses`. It computes what the record lacks, and so asks for nothing."""
        yield from ()
        record = self._context.record
        keys = [candidate_key([*self._frozen, *each.values()]) for each in candidates]
        new = {k: each for k, each in zip(keys, candidates, strict=True) if record.missing(k, [0])}
        if new:
            found = evaluate(self._evaluator, self._below, list(new.values()))
            for key, loss in zip(new, found.tolist(), strict=True):
                record.add(key, 0, loss)
        return [record.losses(key, 1) for key in keys]

    @cached_property
    def _evaluator(self) -> Evaluator:
        return make_evaluator(self._samples, self._below, self._context)


def evaluate(evaluator: Evaluator, below: Layers, candidates: Sequence[Numbers]) -> Array:
    """Each candidate's loss."""
    laws = [law_of(*below, candidate) for candidate in candidates]
    return evaluator(np.array([to_vector(candidate) for candidate in candidates]), laws)


def make_evaluator(samples: Sequence[Sample], below: Layers, context: Context) -> Evaluator:
    """The mean loss over all origins of the layer on top of those `below`."""
    settings, simulator = context.settings, context.simulator()
    goal = settings.objective
    if not below:
        near = min(goal.first_horizon or goal.horizon, goal.horizon)
        return simulator.one_layer([replace(sample, horizon=near) for sample in samples])
    sigmas = [b for name, b in settings.bounds(2).items() if group_of(name) == "sigma0"]
    noise = None
    if not settings.forecast.smooth or any(bound.low or bound.high for bound in sigmas):
        rng = context.seeds.generator("noise 2")
        noise = antithetic_noise(rng, goal.horizon, TWO_LAYER_FACTORS, goal.paths, goal.matched)
    return simulator.two_layers(samples, to_vector(below[0]), noise)
