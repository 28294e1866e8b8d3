"""Tune, backtest and forecast exchange rates and other market series.

The public API is the names in `__all__` and the NumPy model in `regpred_dist.model`. Everything
else may change. Names load on first use, so that importing the package costs nothing.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

__version__ = "0.5.0"

if TYPE_CHECKING:
    from .api.outlook import Outlook, simulate_jointly
    from .api.predictor import Predictor
    from .api.rates import describe_rates
    from .api.regpred import RegPred
    from .api.risk import cash_flow_risk
    from .api.run import Run, open_run
    from .api.sweep import run_sweep
    from .data.options import ReadOptions
    from .data.reader import RateSource, read_rates
    from .distribution import Distribution
    from .errors import (
        ForecastError,
        InputError,
        OpenQuestionsError,
        OtherSettingsError,
        StorageError,
    )
    from .forecasters.own.base import JointModel, Model
    from .forecasters.own.load_once import load_once
    from .forecasters.own.tunable import Tunable
    from .reporting.risk_report import Risk
    from .search.tune_searcher import GPEISearcher
    from .settings.presets import load_settings
    from .storage.locations import redact

__all__ = [
    "Distribution",
    "ForecastError",
    "GPEISearcher",
    "InputError",
    "JointModel",
    "Model",
    "OpenQuestionsError",
    "OtherSettingsError",
    "Outlook",
    "Predictor",
    "RateSource",
    "ReadOptions",
    "RegPred",
    "Risk",
    "Run",
    "StorageError",
    "Tunable",
    "cash_flow_risk",
    "describe_rates",
    "load_once",
    "load_settings",
    "open_run",
    "read_rates",
    "redact",
    "run_sweep",
    "simulate_jointly",
]

_MODULES = {
    "Distribution": "distribution",
    "ForecastError": "errors",
    "GPEISearcher": "search.tune_searcher",
    "InputError": "errors",
    "JointModel": "forecasters.own.base",
    "Model": "forecasters.own.base",
    "OpenQuestionsError": "errors",
    "OtherSettingsError": "errors",
    "Outlook": "api.outlook",
    "Predictor": "api.predictor",
    "RateSource": "data.reader",
    "ReadOptions": "data.options",
    "RegPred": "api.regpred",
    "Risk": "reporting.risk_report",
    "Run": "api.run",
    "StorageError": "errors",
    "Tunable": "forecasters.own.tunable",
    "cash_flow_risk": "api.risk",
    "describe_rates": "api.rates",
    "load_once": "forecasters.own.load_once",
    "load_settings": "settings.presets",
    "open_run": "api.run",
    "read_rates": "data.reader",
    "redact": "storage.locations",
    "run_sweep": "api.sweep",
    "simulate_jointly": "api.outlook",
}

if not TYPE_CHECKING:  # or a type checker would accept any misspelt name

    def __getattr__(name: str) -> Any:
        if name not in _MODULES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(import_module(f".{_MODULES[name]}", __name__), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
