"""Every model by its key, as in `--model`. A new baseline is one file and one line here."""

import re
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..distribution import Distribution
from ..errors import InputError, choices_hint
from ..model.types import Array
from ..scoring.score import NO_FILE, Score
from ..scoring.scores import SCORES
from ..settings.names import RANDOM_WALK, SEASONAL_NAIVE
from .baseline import Baseline, Naive
from .ensemble import Ensemble
from .interface import Forecaster
from .own.base import Model
from .own.identity import fingerprint
from .own.libraries import adapter_of
from .own.loading import OwnCode, is_reference, load_model
from .own.losses import Scorer
from .own.packing import Packed
from .own.process_settings import ProcessSetup
from .own.tunable import Tunable
from .pretrained import Chronos
from .random_walk import randomwalk, seasonalnaive
from .regpred.forecaster import RegPredNet
from .user_model import UserModel

#: A user's model: a function of (known rates, horizon, random generator), a `Model` or a `Tunable`.
CustomModel = (
    Callable[[Array, int, np.random.Generator], Distribution | ArrayLike]
    | Tunable
    | Model
    | type[Model]
)

#: A built-in score, ``FILE.py:NAME``, or a function of (actual, forecast, history).
StudyScore = str | Callable[[Array, Distribution, Any], ArrayLike]

BUILT_IN: dict[str, Forecaster] = {
    "regpred": RegPredNet(),
    "randomwalk": Naive(RANDOM_WALK, randomwalk),
    "seasonalnaive": Naive(SEASONAL_NAIVE, seasonalnaive, "transform.season"),
    "longmemory": Baseline("LongMemory", "long_memory:longmemory"),
    "ewma": Baseline("EWMA", "ewma:ewma"),
    "arma": Baseline("ARMA", "arima:arma", reads=("transform.log", "arima")),
    "arima": Baseline("ARIMA", "arima:arima", reads=("transform.log", "arima")),
    "garch": Baseline("GARCH", "garch:garch"),
    "garcht": Baseline("GARCHt", "garch:garcht"),
    "figarch": Baseline("FIGARCH", "garch:figarch"),
    "lstm": Baseline("LSTM", "neural:lstm", reads=("transform.log", "lstm"), extra="lstm"),
    "autolstm": Baseline(
        "AutoLSTM", "neural:autolstm", reads=("transform.log", "lstm"), extra="lstm"
    ),
    "chronos": Chronos(),
    "ensemble": Ensemble(),
}
#: No user's model may have these names. The list is closed, so a new baseline breaks no program:
#: a user's model may have the name of any other, as long as the two do not run together.
_RESERVED = {"regpred", "regpred1", "randomwalk", "arma", "arima", "garch", "lstm", "autolstm"}
_RESERVED |= {"y", "ds", "cutoff", "unique_id"}


def current_revision(key: str, is_users: bool) -> int:
    """Return the revision that a model has in this release, without loading any user's code."""
    return UserModel.revision if is_users else BUILT_IN[key].revision


def choose_models(
    named: Sequence[str], custom: Mapping[str, CustomModel] | None = None
) -> dict[str, Forecaster]:
    """Return the models to run, by key, with the random walk always among them.

    A name is a built-in model's key, a key of `custom`, ``FILE.py:NAME`` or ``MODULE:NAME``.
    """
    own, models = [OwnCode(*each) for each in (custom or {}).items()], {}
    for name in dict.fromkeys(named):
        if is_reference(name):
            own.append(load_model(name))
        elif name not in (custom or {}):
            key = name.lower().replace("-", "").replace("_", "")
            if key not in BUILT_IN:
                hint = choices_hint(key, BUILT_IN)
                raise InputError(f"Unknown model {key!r}. {hint} Or give FILE.py:NAME.")
            BUILT_IN[key].check_installed()
            models[key] = BUILT_IN[key]
    models.setdefault("randomwalk", BUILT_IN["randomwalk"])
    for found in own:
        name, code = found.name, found.code
        is_taken = name.lower() in _RESERVED | {key.lower() for key in models}
        if is_taken or not re.fullmatch(r"[A-Za-z]\w{0,39}", name, re.ASCII):
            raise InputError(
                f"{name!r} cannot name a model. Use up to 40 letters, digits and underscores, "
                "and no name that is taken."
            )
        if not (callable(code) or isinstance(code, Tunable | Model) or adapter_of(code)):
            raise InputError(
                f"The model {name} must be a function of (rates, horizon, rng), a Model, a "
                "model of statsforecast or mlforecast, or a Tunable."
            )
        models[name] = UserModel(found)
    return models


def load_scorer(given: StudyScore) -> Scorer:
    """Make the scorer of a built-in score, a ``FILE.py:NAME`` or a function."""
    if isinstance(given, str):
        if not (score := Score.named(given)).is_users:
            return Scorer(score)
        file = given.rpartition(":")[0]
        if file == NO_FILE or (file.endswith(".py") and not Path(file).expanduser().is_file()):
            where = (
                "was given as a function" if file == NO_FILE else f"is in {file}, which is not here"
            )
            raise InputError(
                f"The score {score.name} {where}. Pass it as score=, or as --score "
                f"FILE.py:{score.name}."
            )
        own = load_model(given)
    else:
        name = getattr(given, "__name__", "")
        own = OwnCode(name if name.isidentifier() else "score", given)
    if not callable(own.code):
        raise InputError(
            "A score is a name such as qlike, or a function of (actual, forecast, history)."
        )
    if own.name in {*SCORES, "unique_id", "cutoff", "model", "fallback", "seconds"}:
        raise InputError(f"A run's metrics have a column {own.name} already. Rename your score.")
    try:
        code = Packed.of(own.code, own.folder, setup=own.setup or ProcessSetup())
    except Exception as error:
        raise InputError(
            f"The score {own.name} cannot be sent to a worker ({error}). Open files and "
            "connections inside the function, and not beside it."
        ) from None
    score = Score.named(own.reference or f"{NO_FILE}:{own.name}")
    return Scorer(score, code, fingerprint(own.code, folder=own.folder))
