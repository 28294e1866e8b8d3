"""A built-in model without a search: one function of (rates, horizon, settings, generator)."""

from importlib import import_module
from typing import Any

from ..data.history import History
from ..data.transform import for_series
from ..support.extras import require
from .checks import call_model
from .interface import Context, Forecast, Forecaster

_EXTRAS = {"lstm": "torch"}


class Baseline(Forecaster):
    """A built-in model that has no parameters to tune.

    Its ``module:function`` is imported on first use: statsforecast, arch and Torch are slow.
    """

    def __init__(
        self, name: str, function: str, *, reads: tuple[str, ...] = (), extra: str | None = None
    ) -> None:
        self.names, self.reads, self._extra = (name,), reads, extra
        self._module, self._function = function.split(":")

    def check_installed(self) -> None:
        if self._extra:
            require(_EXTRAS[self._extra], extra=self._extra, purpose=f"The {self.names[0]} model")

    def forecast(
        self, parameters: dict[str, Any], known: History, horizon: int, context: Context
    ) -> list[Forecast]:
        function = getattr(import_module(f".{self._module}", __package__), self._function)
        rng = context.seeds.generator(self._function)
        found = call_model(function, known.rates, horizon, for_series(context.settings, known), rng)
        return [found if isinstance(found, Forecast) else Forecast(found)]
