"""Tuning: layer 1, then layer 2 on top of it. Only known days come in here."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...distribution import Distribution
from ...model.types import Array
from ...search.loop import Steps, Trials
from ...search.space import Space
from ...settings.bounds import LEARNING_RATES, to_vector
from ...settings.schema import Settings
from ...simulators.interface import Sample
from ..interface import Context
from .network import FittedNetwork, LastDay
from .objective import LayerObjective, Layers, make_evaluator
from .scaling import Scaling

_RESCALE_ORIGINS = 64
_SPREAD_RANGE = (0.5, 2.0)  # a peg or one jump can make past errors say anything

#: Why a window's RegPred is layer 1 alone.
DIVERGED = "layer 2 diverged"
NO_GAIN = "layer 2 did not help on the held-out days"


@dataclass(frozen=True, eq=False)
class Networks:
    """The outcome of one series' searches."""

    #: One entry for each layer that was searched.
    trials: list[Trials]
    #: Layer 1 alone, and the network to forecast with. Both are None if all of layer 1 diverged.
    first: FittedNetwork | None = None
    final: FittedNetwork | None = None
    fallback: str | None = None


def layer_space(settings: Settings, layer: int) -> Space:
    """Its first point is each `start`, else the middle, but learning rates at their lowest."""
    bounds = settings.bounds(layer)
    start = {name: bounds[name].low for name in LEARNING_RATES}
    return Space(bounds, start | {n: b.start for n, b in bounds.items() if b.start is not None})


def make_network(layers: Layers, rates: Array, settings: Settings) -> FittedNetwork:
    """The network with these parameters, for these known days."""
    return FittedNetwork(
        scaling=Scaling.fit(rates, settings.transform),
        regressor=settings.network.regressor,
        layers=layers,
        paths=settings.forecast.paths,
        matched=settings.objective.matched,
        shrink=settings.forecast.shrink,
        smooth=settings.forecast.smooth,
    )


def forecast_once(
    network: FittedNetwork, rates: Array, horizon: int, context: Context
) -> tuple[LastDay, Distribution]:
    """Tuning checks the very forecast that is then stored, so the context keeps it."""
    key = network.model_dump_json(), len(rates), horizon
    if key not in context.memo:
        day = _last_day(network, rates, context)
        context.memo[key] = day, network.forecast(day, horizon, context.seeds.generator("forecast"))
    return context.memo[key]  # type: ignore[no-any-return]


def _last_day(network: FittedNetwork, rates: Array, context: Context) -> LastDay:
    """Layer 1 learns the same under a layer 2 as alone, so it need not learn twice."""
    key = "last day", network.scaling, tuple(network.layers[0].items()), len(rates)
    day: LastDay | None = context.memo.get(key)
    if day is not None and len(network.layers) == 1:
        return replace(day, rows=day.rows[:2])
    context.memo[key] = day = network.last_day(rates)
    return day


def tune_pool(samples: Sequence[Sample], context: Context) -> Steps[tuple[list[Trials], Layers]]:
    """Each layer's trials and parameters, held toward their starting values, or just those."""
    settings, trials = context.settings, []
    layers: Layers = ()
    for layer in range(1, settings.network.layers + 1):
        space = layer_space(settings, layer)
        point = space.first_point()
        if samples:
            found = yield from _search(samples, layers, context)
            trials.append(found)
            point = found.held(next(_best_points(found, settings), point), settings.pool.hold)
        layers += (space.numbers(point),)
    return trials, layers


def tune_series(sample: Sample, rates: Array, context: Context) -> Steps[Networks]:
    """Tune layer 1, freeze it, and tune layer 2."""
    settings, goal = context.settings, context.settings.objective

    def networks(below: Layers, trials: Trials) -> Iterator[FittedNetwork]:
        for point in _best_points(trials, settings):
            yield make_network((*below, trials.space.numbers(point)), rates, settings)

    def is_sound(network: FittedNetwork) -> bool:
        """The objective ends a horizon before the cutoff, and a network may diverge after that."""
        return forecast_once(network, rates, settings.windows.test, context)[1].is_finite()

    trials = [(yield from _search([sample], (), context))]
    if (one := next(filter(is_sound, networks((), trials[0])), None)) is None:
        return Networks(trials)
    first = _rescaled(one, rates, context)
    if settings.network.layers == 1:
        return Networks(trials, first, first)

    trials.append((yield from _search([sample], one.layers, context)))
    two = next(networks(one.layers, trials[1]), None)
    if two is None or not is_sound(two):
        return Networks(trials, first, first, DIVERGED)
    if goal.holdout:
        held_out = range(len(rates) - goal.holdout - 1, len(rates) - goal.horizon, goal.stride)
        judge = make_evaluator([replace(sample, origins=held_out)], one.layers, context)
        tuned, laws = to_vector(two.layers[1]), [two.law, one.law]
        with_it, without = judge(np.array([tuned, np.zeros_like(tuned)]), laws)
        if not with_it < without:
            return Networks(trials, first, first, NO_GAIN)
    return Networks(trials, first, _rescaled(two, rates, context))


def _search(samples: Sequence[Sample], below: Layers, context: Context) -> Steps[Trials]:
    layer = len(below) + 1
    context.announce(f"layer {layer}")
    objective = LayerObjective(samples, below, context)
    found = yield from context.search(str(layer), layer_space(context.settings, layer), objective)
    return replace(found, origins=found.origins * sum(len(each.origins) for each in samples))


def _best_points(trials: Trials, settings: Settings) -> Iterator[Array]:
    """The average of the best few points, then each in turn."""
    if len(ranked := trials.ranked()):
        yield ranked[: settings.forecast.average].mean(axis=0)
        yield from ranked


def _rescaled(network: FittedNetwork, rates: Array, context: Context) -> FittedNetwork:
    goal, weight = context.settings.objective, context.settings.forecast.rescale
    if not weight:
        return network
    end = len(rates) - goal.horizon
    origins = range(goal.burn_in, end, max(1, (end - goal.burn_in) // _RESCALE_ORIGINS))
    rng = context.seeds.generator("rescale")
    spread = network.past_spread(rates, origins, goal.horizon, goal.paths, rng)
    return network.model_copy(update={"spread": float(np.clip(spread, *_SPREAD_RANGE)) ** weight})
