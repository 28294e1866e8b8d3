"""What one layer's search minimises, computed by the simulator."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from ...model import antithetic_noise
from ...model.process import TWO_LAYER_FACTORS
from ...model.types import Array
from ...search.loop import Asking, Numbers
from ...search.record import candidate_key
from ...settings.bounds import group_of, to_vector
from ...settings.schema import Settings
from ...simulators.interface import Evaluator, Pending, Sample
from ..interface import Context
from .network import shape_of

Layers = tuple[dict[str, float], ...]
_PERIODS = 8  # that evidence is counted in; each costs an evaluation's pass over all series
#: The steps of all paths in one evaluation. `paper` has 18 million, and `calibrated` one million.
_STEPS_FOR_A_GPU = 4e6


class LayerObjective:
    """The validation loss of one layer's parameters.

    One launch scores a candidate on all origins, so they count as one and nothing is raced.
    """

    rungs = (1,)

    def __init__(self, samples: Sequence[Sample], below: Layers, context: Context) -> None:
        self._samples, self._below, self._context = samples, below, context
        self._frozen = [value for layer in below for value in layer.values()]

    def losses(self, candidates: Sequence[Numbers], origins: int) -> Asking[list[Array]]:
        """Return each candidate's loss. It is computed here if the record lacks it."""
        record = self._context.record
        keys = [candidate_key([*self._frozen, *each.values()]) for each in candidates]
        new = {k: each for k, each in zip(keys, candidates, strict=True) if record.missing(k, [0])}
        if new:
            pending = submit(self._evaluator, self._below, list(new.values()))
            if self._evaluator.is_queued:
                yield []
            for key, loss in zip(new, pending().tolist(), strict=True):
                record.add(key, 0, loss)
        return [record.losses(key, 1) for key in keys]

    def gains(self, start: Numbers, other: Numbers) -> Asking[Array]:
        """Return by how much `other` beats `start`, in each of several periods."""
        yield from ()
        gains = []
        for evaluator in self._by_period:
            before, after = evaluate(evaluator, self._below, [start, other]).tolist()
            gains.append((before - after) * evaluator.problem.origins)
        return np.array(gains)

    @cached_property
    def _by_period(self) -> list[Evaluator]:
        """Make an evaluator for each period, counted back from the last day a horizon at a time."""
        longest = max(each.origins[-1] - each.origins[0] + 1 for each in self._samples)
        days = max(math.ceil(longest / _PERIODS), self._samples[0].horizon)
        periods = defaultdict(list)
        for sample in self._samples:
            origins = np.asarray(sample.origins)
            numbers = (len(sample.series) - sample.horizon - 1 - origins) // days
            for number in np.unique(numbers):
                own = numbers == number
                targets = None if sample.targets is None else sample.targets[own]
                periods[number].append(
                    replace(sample, origins=origins[own].tolist(), targets=targets)
                )
        return [make_evaluator(each, self._below, self._context) for each in periods.values()]

    @cached_property
    def _evaluator(self) -> Evaluator:
        return make_evaluator(self._samples, self._below, self._context)


def evaluate(evaluator: Evaluator, below: Layers, candidates: Sequence[Numbers]) -> Array:
    """Compute each candidate's loss."""
    return submit(evaluator, below, candidates)()


def submit(evaluator: Evaluator, below: Layers, candidates: Sequence[Numbers]) -> Pending:
    """Hand candidates to the simulator, and return a function that waits for their losses."""
    shapes = [shape_of(*below, candidate) for candidate in candidates]
    return evaluator.submit(np.array([to_vector(candidate) for candidate in candidates]), shapes)


def make_evaluator(samples: Sequence[Sample], below: Layers, context: Context) -> Evaluator:
    """Make the function that gives a new top layer's mean loss over all origins."""
    settings, simulator = context.settings, context.simulator()
    goal = settings.objective
    if not below:
        near = min(goal.first_horizon or goal.horizon, goal.horizon)
        return simulator.one_layer([replace(sample, horizon=near) for sample in samples])
    noise = None
    if _simulates_paths(settings):
        rng = context.seeds.generator("noise 2")
        noise = antithetic_noise(rng, goal.horizon, TWO_LAYER_FACTORS, goal.paths, goal.matched)
    return simulator.two_layers(samples, to_vector(below[0]), noise, context.memo)


def is_worth_a_gpu(settings: Settings) -> bool:
    """Say whether an evaluation simulates so many paths that a GPU beats the cores beside it."""
    goal = settings.objective
    if settings.network.layers == 1 or not _simulates_paths(settings):
        return False
    origins = (settings.windows.known - goal.burn_in - goal.horizon) / goal.stride
    return origins * goal.horizon * goal.paths >= _STEPS_FOR_A_GPU


def _simulates_paths(settings: Settings) -> bool:
    """Say whether layer 2's objective needs Monte Carlo paths, and not exact moments."""
    sigmas = [b for name, b in settings.bounds(2).items() if group_of(name) == "sigma0"]
    return not settings.forecast.smooth or any(bound.low or bound.high for bound in sigmas)
