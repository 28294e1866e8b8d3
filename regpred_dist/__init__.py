"""Tune, backtest and forecast exchange rates and other market series.

The public API is the names in `__all__` and the NumPy model in `regpred_dist.model`. Everything
else may change. Names load on first use, so that importing the package costs nothing.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

__version__ = "0.4.0"

if TYPE_CHECKING:
    from .api.joint import simulate_jointly
    from .api.predictor import Predictor
    from .api.regpred import RegPred
    from .api.risk import cash_flow_risk
    from .api.run import Run, open_run
    from .api.sweep import run_sweep
    from .data.reader import read_rates
    from .distribution import Distribution
    from .errors import ForecastError, InputError, StorageError
    from .forecasters.own.base import Model
    from .forecasters.own.load_once import load_once
    from .forecasters.own.tunable import Tunable
    from .reporting.risk_report import Risk
    from .search.tune_searcher import GPEISearcher
    from .settings.presets import load_settings

__all__ = [
    "Distribution",
    "ForecastError",
    "GPEISearcher",
    "InputError",
    "Model",
    "Predictor",
    "RegPred",
    "Risk",
    "Run",
    "StorageError",
    "Tunable",
    "cash_flow_risk",
    "load_once",
    "load_settings",
    "open_run",
    "read_rates",
    "run_sweep",
    "simulate_jointly",
]

_MODULES = {
    "Distribution": "distribution",
    "ForecastError": "errors",
    "GPEISearcher": "search.tune_searcher",
    "InputError": "errors",
    "Model": "forecasters.own.base",
    "Predictor": "api.predictor",
    "RegPred": "api.regpred",
    "Risk": "reporting.risk_report",
    "Run": "api.run",
    "StorageError": "errors",
    "Tunable": "forecasters.own.tunable",
    "cash_flow_risk": "api.risk",
    "load_once": "forecasters.own.load_once",
    "load_settings": "settings.presets",
    "open_run": "api.run",
    "read_rates": "data.reader",
    "run_sweep": "api.sweep",
    "simulate_jointly": "api.joint",
}

if not TYPE_CHECKING:  # or a type checker would accept any misspelt name

    def __getattr__(name: str) -> Any:
        if name not in _MODULES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(import_module(f".{_MODULES[name]}", __name__), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
