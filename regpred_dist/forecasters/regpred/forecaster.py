"""RegPred Net behind the interface of every model."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ...data.calendar import days_a_year
from ...data.history import History
from ...data.transform import Window
from ...distribution import Distribution
from ...errors import ForecastError
from ...search.loop import Asking
from ...search.space import Space
from ...settings.names import REGPRED, REGPRED1
from ...settings.schema import Settings
from ...support.failure import Failure
from ...support.seeds import Seeds
from ..interface import Context, Forecast, Forecaster, Tuned
from .explanation import Explanation, explain
from .layerwise import (
    DIVERGED,
    forecast_once,
    is_pooled,
    layer_space,
    make_network,
    starting_layers,
    tune_pool,
    tune_series,
)
from .network import FittedNetwork
from .objective import evaluate, is_worth_a_gpu, make_evaluator
from .samples import make_sample
from .scaling import CONSTANT


class RegPredNet(Forecaster):
    """RegPred Net as a `Forecaster`.

    Its parameters are whole networks, or after a pooled search `layers` for any series.
    """

    names = (REGPRED, REGPRED1)
    revision = 3
    reads: tuple[str, ...] = (
        "transform",
        "network",
        "objective",
        "search",
        "forecast",
        "layer1",
        "layer2",
    )
    reads += ("pool.series", "pool.months", "pool.least_days")
    learns_online = has_own_loss = True

    def spaces(self, settings: Settings) -> list[Space]:
        return [layer_space(settings, layer) for layer in (1, 2)]

    def is_pooled(self, settings: Settings) -> bool:
        return is_pooled(settings)

    def describe(self, parameters: dict[str, Any], settings: Settings) -> dict[str, Any]:
        layers = parameters.get("layers") or parameters["networks"][0]["layers"]
        return {
            f"layer{number}.{name}": value
            for number, layer in enumerate(layers, start=1)
            for name, value in layer.items()
            if name in layer_space(settings, number).free
        }

    def forecast_main(
        self, parameters: dict[str, Any], known: History, horizon: int, context: Context
    ) -> Forecast:
        window = _window(known, context)
        network = self.networks(parameters, window, context, horizon)[0]
        day, forecast = forecast_once(network, window.rates, horizon, context)
        forecast = network.with_paths(forecast, day, context.seeds.generator("paths"))
        return Forecast(window.in_season(forecast))

    def explained(
        self, parameters: dict[str, Any], known: History, horizon: int, settings: Settings
    ) -> tuple[FittedNetwork, Explanation]:
        """Return the network that forecasts from `known`, and what its forecast says."""
        context = Context(settings, Seeds(settings.seed, known.name, known.cutoff))
        window = _window(known, context)
        network = self.networks(parameters, window, context, horizon)[0]
        day, forecast = forecast_once(network, window.rates, horizon, context)
        year = days_a_year(known.days)
        return network, explain(network, day, forecast, window, parameters["source"], year)

    def forecast_untuned(self, known: History, horizon: int, context: Context) -> Distribution:
        layers, window = starting_layers(context.settings), _window(known, context)
        network = make_network(layers, window)
        forecast = forecast_once(network, window.rates, horizon, context)[1]
        if len(layers) > 1 and not forecast.is_finite():
            first = network.model_copy(update={"layers": layers[:1]})
            forecast = forecast_once(first, window.rates, horizon, context)[1]
        return window.in_season(forecast)

    def kernels(self, settings: Settings) -> str:
        return f"{settings.network.layers}-{'smooth' if settings.forecast.smooth else 'paths'}"

    def is_faster_on_gpu(self, settings: Settings) -> bool:
        return is_worth_a_gpu(settings)

    def use_kernels(self, settings: Settings) -> None:
        rates = 1 + np.sin(np.arange(settings.windows.known)) / 100
        samples, layers = [make_sample(rates, settings)], starting_layers(settings)
        context = Context(settings, Seeds(0, "", ""))
        for at, layer in enumerate(layers):
            evaluator = make_evaluator(list(filter(None, samples)), layers[:at], context)
            evaluate(evaluator, layers[:at], [layer])

    def search(self, series: Sequence[History], context: Context) -> Asking[Tuned]:
        windows = [Window.of(one, context.settings) for one in series]
        samples = list(filter(None, (make_sample(one.rates, one.settings) for one in windows)))
        if self.is_pooled(context.settings):
            trials, layers, moved = yield from tune_pool(samples, context)
            source = "start" if not samples else "pool" if len(series) > 1 else "series"
            return Tuned({"layers": layers, "source": source, "moved": moved}, trials, layers)
        if not samples:
            raise ForecastError(CONSTANT)
        context = replace(context, settings=windows[0].settings)
        found = yield from tune_series(samples[0], windows[0], context)
        if found.final is None or found.first is None:
            failure = (
                f"All {len(found.trials[0].losses)} points of layer 1 diverged. Use the robust "
                "preset, which suits rates of any size, or lower the bounds of eta_a."
            )
            return Tuned(trials=found.trials, failure=Failure(failure, is_final=True))
        networks = [network.model_dump() for network in (found.final, found.first)]
        parameters = {"networks": networks, "fallback": found.fallback, "source": "series"}
        return Tuned(parameters | {"moved": found.moved}, found.trials, found.final.layers)

    def networks(
        self, parameters: dict[str, Any], window: Window, context: Context, horizon: int = 0
    ) -> tuple[FittedNetwork, FittedNetwork, str | None]:
        """Return a window's network, its layer 1 alone, and the reason if both are the same."""
        rates = window.rates
        tuned = [FittedNetwork.model_validate(each) for each in parameters.get("networks", ())]
        # A series can fall to zero after a search that took its logarithms.
        if tuned and not (tuned[0].scaling.transform.log and rates.min() <= 0):
            final, first = tuned
        else:
            layers = tuned[0].layers if tuned else tuple(parameters["layers"])
            final = make_network(layers, window)
            first = final.model_copy(update={"layers": final.layers[:1]})
        # A forecast that is finite at a longer horizon, which is wanted anyway, is so at the usual.
        usual = context.settings.windows.test
        lengths = dict.fromkeys([max(horizon, usual), usual])
        if any(forecast_once(final, rates, days, context)[1].is_finite() for days in lengths):
            return final, first, parameters.get("fallback")
        return first, first, DIVERGED

    def forecast(
        self, parameters: dict[str, Any], known: History, horizon: int, context: Context
    ) -> list[Forecast]:
        window, year = _window(known, context), context.days_a_year
        *networks, fallback = self.networks(parameters, window, context)
        forecasts = []
        for network in networks:
            day, forecast = forecast_once(network, window.rates, horizon, context)
            why = explain(network, day, forecast, window, parameters["source"], year)
            state = dict(zip(("a", "n", "sigma"), day.rows[1].tolist(), strict=True))
            forecasts.append(Forecast(window.in_season(forecast), state | vars(why)))
        forecasts[0].details["fallback"] = fallback
        return forecasts


def _window(known: History, context: Context) -> Window:
    """Prepare the known days, once for all of a window's forecasts."""
    if (key := ("window", len(known))) not in context.memo:
        context.memo[key] = Window.of(known, context.settings)
    return context.memo[key]  # type: ignore[no-any-return]
