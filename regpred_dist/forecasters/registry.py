"""The models that RegPred Net is compared with, behind one interface.

Each is a function of (known rates, horizon, settings, random generator) to a `Distribution`.
"""

from collections.abc import Callable
from importlib import import_module

import numpy as np

from ..distribution import Distribution
from ..errors import InputError, choices_hint
from ..extras import require
from ..model.types import Array
from ..settings.names import BASELINES, MODELS
from ..settings.schema import Settings

Baseline = Callable[[Array, int, Settings, np.random.Generator], Distribution]

#: A user's model: (known rates, horizon, random generator) to a `Distribution`.
CustomModel = Callable[[Array, int, np.random.Generator], Distribution]

# Imported on first use: statsforecast, arch and Torch each take seconds.
_MODULES = {
    "randomwalk": "random_walk",
    "arma": "arima",
    "arima": "arima",
    "garch": "garch",
    "lstm": "neural",
    "autolstm": "neural",
}


def check_model(key: str) -> None:
    """Refuse a model that is unknown or not installed."""
    if key not in MODELS:
        raise InputError(f"Unknown model {key!r}. {choices_hint(key, MODELS)}")
    if _MODULES.get(key) == "neural":
        require("torch", extra="lstm", purpose=f"The {BASELINES[key]} baseline")


def get_baseline(key: str) -> Baseline:
    """The function behind a key of `BASELINES`."""
    baseline: Baseline = getattr(import_module(f".{_MODULES[key]}", __package__), key)
    return baseline
