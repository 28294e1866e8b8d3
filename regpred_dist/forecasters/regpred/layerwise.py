"""Tuning one window: layer 1, then layer 2 on top of it. Only known days come in here."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np
from threadpoolctl import ThreadpoolController

from ...model import antithetic_noise
from ...model.types import Array
from ...search.loop import Trials, run_search
from ...search.searchers import CustomSearcher, make_searcher
from ...search.space import Space
from ...seeds import Seeds
from ...settings.bounds import to_vector
from ...settings.schema import Settings
from ...simulators.interface import Evaluate, Objective, Simulator
from .network import FittedNetwork
from .scaling import Scaling

_RESCALE_ORIGINS = 64
_THREAD_POOLS = ThreadpoolController()

#: Why a window's RegPred is layer 1 alone.
DIVERGED = "layer 2 diverged"
NO_GAIN = "layer 2 did not help on the held-out days"


@dataclass(frozen=True, eq=False)
class Tuned:
    """The outcome of a window's searches."""

    #: One entry for each layer that was searched.
    trials: list[Trials]
    #: Layer 1 alone, and the network to forecast with. Both are None if all of layer 1 diverged.
    first: FittedNetwork | None = None
    final: FittedNetwork | None = None
    fallback: str | None = None

    @property
    def failure(self) -> str:
        """What to say when there is no network."""
        return (
            f"All {len(self.trials[0].losses)} points of layer 1 diverged. Use the calibrated "
            "preset, which suits rates of any size, or lower the bounds of eta_a."
        )


@dataclass(frozen=True, eq=False)
class LayerwiseSearch:
    """The searches of one window. `run` is a pure function of the first three fields."""

    rates: Array
    settings: Settings
    seeds: Seeds
    simulator: Simulator
    searcher: CustomSearcher | None = None
    on_layer: Callable[[int], None] = lambda layer: None

    def run(self) -> Tuned:
        """Tune layer 1, freeze it, and tune layer 2."""
        # The matrices are too small for threads to pay, and threads would change the rounding.
        with _THREAD_POOLS.limit(limits=1, user_api="blas"):
            return self._run()

    def _run(self) -> Tuned:
        settings, goal = self.settings, self.settings.objective
        base = FittedNetwork(
            scaling=Scaling.fit(self.rates, settings.transform),
            regressor=settings.network.regressor,
            layers=(),
            paths=settings.forecast.paths,
            matched=goal.matched,
            shrink=settings.forecast.shrink,
        )
        series = base.scaling.series(self.rates)
        end = len(series) - goal.horizon
        origins = range(goal.burn_in, end - goal.holdout, goal.stride)
        objective = Objective(series, origins, goal.horizon, goal.loss, base.regressor)

        near = replace(objective, horizon=min(goal.first_horizon or goal.horizon, goal.horizon))
        trials = [self._search(1, self.simulator.one_layer(near))]
        one = next(filter(self._is_sound, self._candidates(base, trials[0])), None)
        if one is None:
            return Tuned(trials)
        first = self._rescaled(one)
        if settings.network.layers == 1:
            return Tuned(trials, first, first)

        rng = self.seeds.generator("noise 2")
        noise = antithetic_noise(rng, goal.horizon, 4, goal.paths, goal.matched)
        frozen = to_vector(one.layers[0])
        trials.append(self._search(2, self.simulator.two_layers(objective, frozen, noise)))
        two = next(self._candidates(one, trials[1]), None)
        if two is None or not self._is_sound(two):
            return Tuned(trials, first, first, DIVERGED)
        if goal.holdout:
            held_out = range(len(series) - goal.holdout - 1, end, goal.stride)
            judge = self.simulator.two_layers(replace(objective, origins=held_out), frozen, noise)
            tuned = to_vector(two.layers[1])
            with_it, without = judge(np.array([tuned, np.zeros_like(tuned)]))
            if not with_it < without:
                return Tuned(trials, first, first, NO_GAIN)
        return Tuned(trials, first, self._rescaled(two))

    def _search(self, layer: int, evaluate: Evaluate) -> Trials:
        self.on_layer(layer)
        search, seed = self.settings.search, self.seeds.integer(f"search {layer}")
        searcher = make_searcher(search, self.seeds.pair, seed, self.searcher)
        return run_search(evaluate, Space(self.settings.bounds(layer)), searcher, search.evals)

    def _candidates(self, below: FittedNetwork, trials: Trials) -> Iterator[FittedNetwork]:
        """`below` with one more layer: the average of the best few points, then each in turn."""
        ranked = trials.ranked()
        averaged = [ranked[: self.settings.forecast.average].mean(axis=0)] if len(ranked) else []
        for point in [*averaged, *ranked]:
            layers = (*below.layers, trials.space.values(point))
            yield below.model_copy(update={"layers": layers})

    def _is_sound(self, network: FittedNetwork) -> bool:
        """The objective ends a horizon before the cutoff, and a network may diverge after that."""
        rng = self.seeds.generator("forecast")
        return network.forecast(self.rates, self.settings.windows.test, rng).is_finite()

    def _rescaled(self, network: FittedNetwork) -> FittedNetwork:
        goal, weight = self.settings.objective, self.settings.forecast.rescale
        if not weight:
            return network
        end = len(self.rates) - goal.horizon
        origins = range(goal.burn_in, end, max(1, (end - goal.burn_in) // _RESCALE_ORIGINS))
        rng = self.seeds.generator("rescale")
        spread = network.past_spread(self.rates, origins, goal.horizon, goal.paths, rng)
        # A peg or one jump can make past errors say anything, so their say is limited.
        return network.model_copy(update={"spread": float(np.clip(spread, 0.5, 2.0)) ** weight})
