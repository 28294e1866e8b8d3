"""The built-in models without a search."""

from collections.abc import Callable
from dataclasses import replace
from importlib import import_module
from typing import Any

from ..data.history import History
from ..data.transform import Window
from ..distribution import Distribution
from ..support.extras import require
from .checks import call_model
from .interface import Context, Forecast, Forecaster

_EXTRAS = {"lstm": "torch"}


class Naive(Forecaster):
    """A model that repeats a known value: one function of (window, horizon)."""

    revision = 2

    def __init__(
        self, name: str, function: Callable[[Window, int], Distribution], *reads: str
    ) -> None:
        self.names, self.reads, self._function = (name,), ("transform.log", *reads), function

    def forecast(
        self, parameters: dict[str, Any], known: History, horizon: int, context: Context
    ) -> list[Forecast]:
        return [Forecast(self._function(Window.of(known, context.settings), horizon))]


class Baseline(Forecaster):
    """One function of (rates, horizon, settings, generator). It gets rates without their seasons.

    Its ``module:function`` is imported on first use: statsforecast, arch and Torch are slow.
    """

    revision = 2

    def __init__(
        self, name: str, function: str, *, reads: tuple[str, ...] = (), extra: str | None = None
    ) -> None:
        self.names, self.reads, self._extra = (name,), ("transform.season", *reads), extra
        self._module, self._function = function.split(":")

    def check_installed(self) -> None:
        if self._extra:
            require(_EXTRAS[self._extra], extra=self._extra, purpose=f"The {self.names[0]} model")

    def forecast(
        self, parameters: dict[str, Any], known: History, horizon: int, context: Context
    ) -> list[Forecast]:
        function = getattr(import_module(f".{self._module}", __package__), self._function)
        rng = context.seeds.generator(self._function)
        window = Window.of(known, context.settings)
        found = call_model(function, window.rates, horizon, window.settings, rng)
        found = found if isinstance(found, Forecast) else Forecast(found)
        return [replace(found, distribution=window.in_season(found.distribution))]
