"""Tuning: layer 1, then layer 2 on top of it. Only known days come in here."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...data.transform import Window
from ...distribution import Distribution
from ...model.types import Array
from ...search.loop import Asking, Trials
from ...search.moving import Move, evidence_share, settle
from ...search.space import Space
from ...settings.bounds import LEARNING_RATES, to_vector
from ...settings.schema import Settings
from ...simulators.interface import Sample
from ..interface import Context
from .network import FittedNetwork, LastDay
from .objective import LayerObjective, Layers, make_evaluator
from .reversion import can_revert, find_pull
from .scaling import Scaling

_WIDTHS = 11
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
    moved: list[float]
    #: Layer 1 alone, and the network to forecast with. Both are None if all of layer 1 diverged.
    first: FittedNetwork | None = None
    final: FittedNetwork | None = None
    fallback: str | None = None


def layer_space(settings: Settings, layer: int) -> Space:
    """Return the search space of one layer.

    A parameter with no `start` starts in its middle, and a learning rate at its lowest.
    """
    bounds = settings.bounds(layer)
    start = {name: bounds[name].low for name in LEARNING_RATES}
    return Space(bounds, start | {n: b.start for n, b in bounds.items() if b.start is not None})


def starting_layers(settings: Settings) -> Layers:
    """Return each layer's parameters before any search."""
    spaces = (layer_space(settings, layer + 1) for layer in range(settings.network.layers))
    return tuple(space.numbers(space.first_point()) for space in spaces)


def is_pooled(settings: Settings) -> bool:
    """Say whether RegPred is tuned on a pool. On raw rates it is not, since no two series agree."""
    return settings.pool.series != "none" and settings.transform.standardise


def make_network(layers: Layers, window: Window) -> FittedNetwork:
    """Return the network with these parameters, for these known days."""
    rates, settings = window.rates, window.settings
    scaling = Scaling.fit(rates, settings.transform)
    return FittedNetwork(
        scaling=scaling,
        pull=find_pull(scaling.read(rates)) if can_revert(settings) else None,
        season=window.seasons[0].length if window.seasons else 1,
        even_moves=can_revert(settings) and window.is_loosely_logged,
        is_pair=window.known.is_pair,
        seeks_pull=can_revert(settings),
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
    """Forecast with a network, and keep the result in the context so that it is made only once."""
    key = network.model_dump_json(), len(rates), horizon
    if key not in context.memo:
        day = network.last_day(rates, horizon)
        context.memo[key] = day, network.forecast(day, horizon, context.seeds.generator("forecast"))
    return context.memo[key]  # type: ignore[no-any-return]


def tune_pool(
    samples: Sequence[Sample], context: Context
) -> Asking[tuple[list[Trials], Layers, list[float]]]:
    """Tune each layer on a pool, and return its trials, its parameters and how far they moved.

    With no samples, the parameters stay at their starting values.
    """
    starts = starting_layers(context.settings)
    if not samples:
        return [], starts, []
    trials, moved = [], []
    layers: Layers = ()
    for start in starts:
        found, move = yield from _search(samples, layers, context)
        trials.append(found)
        moved.append(move.share if move else 0.0)
        layers += (found.space.numbers(move.point) if move else start,)
    return trials, (yield from _with_width_for_all_days(samples, layers, context)), moved


def _with_width_for_all_days(
    samples: Sequence[Sample], layers: Layers, context: Context
) -> Asking[Layers]:
    """Move `spread`, which layer 1 tuned on the first days ahead, to suit the whole horizon."""
    settings = context.settings
    bound = settings.layer1.get("spread")
    is_open = bound and bound.low < bound.high and len(layers) == 2 and "spread" not in layers[1]
    if not (bound and is_open and settings.search.move == "evidence" and settings.search.evals > 1):
        return layers
    objective, now = LayerObjective(samples, layers[:1], context), layers[0]["spread"]
    widths = [now, *map(bound.value, np.linspace(0, 1, _WIDTHS))]
    candidates = [layers[1] | {"spread": width} for width in widths]
    best = int(np.argmin((yield from objective.losses(candidates, 1))))
    share = evidence_share((yield from objective.gains(candidates[0], candidates[best])))
    return layers[0] | {"spread": float(now * (widths[best] / now) ** share)}, layers[1]


def tune_series(sample: Sample, window: Window, context: Context) -> Asking[Networks]:
    """Tune layer 1, freeze it, and tune layer 2."""
    rates, settings, goal = window.rates, context.settings, context.settings.objective
    trials: list[Trials] = []
    moved: list[float] = []

    def tuned_on(below: Layers) -> Asking[Iterator[FittedNetwork]]:
        """Tune the next layer, and return networks to try: the result, then the best trials."""
        found, move = yield from _search([sample], below, context)
        trials.append(found)
        moved.append(move.share if move else 0.0)
        points = [move.point, *found.ranked()] if move else []
        return (make_network((*below, found.space.numbers(p)), window) for p in points)

    def is_sound(network: FittedNetwork) -> bool:
        """Say whether a network's forecast is finite. It may diverge after the last origin."""
        return forecast_once(network, rates, settings.windows.test, context)[1].is_finite()

    if (one := next(filter(is_sound, (yield from tuned_on(()))), None)) is None:
        return Networks(trials, moved)
    first = _rescaled(one, rates, context)
    if settings.network.layers == 1:
        return Networks(trials, moved, first, first)

    two = next((yield from tuned_on(one.layers)), None)
    if two is None or not is_sound(two):
        return Networks(trials, moved, first, first, DIVERGED)
    if goal.holdout:
        held_out = range(len(rates) - goal.holdout - 1, len(rates) - goal.horizon, goal.stride)
        judge = make_evaluator([replace(sample, origins=held_out)], one.layers, context)
        tuned, shapes = to_vector(two.layers[1]), [two.shape, one.shape]
        with_it, without = judge(np.array([tuned, np.zeros_like(tuned)]), shapes)
        if not with_it < without:
            return Networks(trials, moved, first, first, NO_GAIN)
    return Networks(trials, moved, first, _rescaled(two, rates, context))


def _search(
    samples: Sequence[Sample], below: Layers, context: Context
) -> Asking[tuple[Trials, Move | None]]:
    """Search one layer. Return its trials, and where it ends unless all of them diverged."""
    layer, settings = len(below) + 1, context.settings
    context.announce(f"layer {layer}")
    objective, move = LayerObjective(samples, below, context), None
    found = yield from context.search(str(layer), layer_space(settings, layer), objective)
    if len(ranked := found.ranked()):
        best = ranked[: settings.forecast.average].mean(axis=0)
        move = yield from settle(found, best, objective, settings)
    origins = found.origins * sum(len(each.origins) for each in samples)
    return replace(found, origins=origins), move


def _rescaled(network: FittedNetwork, rates: Array, context: Context) -> FittedNetwork:
    goal, weight = context.settings.objective, context.settings.forecast.rescale
    if not weight:
        return network
    end = len(rates) - goal.horizon
    origins = range(goal.burn_in, end, max(1, (end - goal.burn_in) // _RESCALE_ORIGINS))
    rng = context.seeds.generator("rescale")
    spread = network.past_spread(rates, origins, goal.horizon, goal.paths, rng)
    return network.model_copy(update={"spread": float(np.clip(spread, *_SPREAD_RANGE)) ** weight})
