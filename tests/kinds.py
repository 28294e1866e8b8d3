"""One model of every kind, as a user would write them, for tests of promises that hold for all."""

import pytest

SOURCE = """
import numpy as np
from ray import tune
from regpred_dist import Distribution, Model, Tunable


def Function(rates, horizon, rng):
    days = np.arange(1, horizon + 1)
    sd = np.diff(rates).std() * np.sqrt(days) * rng.uniform(0.9, 1.1)
    return Distribution.normal(rates[-1] + 0.02 * sd * days, sd)


def drifting(rates, horizon, rng, drift=0.0, days=100):
    steps = np.diff(rates)[-days:].std() * (drift + rng.standard_normal((200, horizon)))
    return Distribution.from_paths(rates[-1] + steps.cumsum(axis=1))


Tuned = Tunable(drifting, {"drift": tune.uniform(-0.3, 0.3), "days": tune.randint(20, 200)}, origins=4)


class Fitted(Model):
    def __init__(self, width=1.0):
        self.width = width

    def fit(self, train, horizon, rng):
        moves = train["y"].groupby(train["unique_id"]).diff()
        self.sd = self.width * moves.std() * rng.uniform(0.9, 1.1) * np.sqrt(np.arange(1, horizon + 1))
        self.drift = moves.mean()

    def predict(self, history, horizon, rng):
        return Distribution.normal(history["y"].iloc[-1] + self.drift * horizon, self.sd)


TunedFit = Tunable(Fitted, {"width": tune.uniform(0.5, 2)}, origins=4, folds=2)
"""
STATSFORECAST = (
    "from statsforecast.models import RandomWalkWithDrift\nStats = RandomWalkWithDrift()\n"
)
#: Each kind's name in tables.
KINDS = ["RegPred", "LongMemory", "Function", "Tuned", "Fitted", "TunedFit", "Stats"]
every_kind = pytest.mark.parametrize("kind", KINDS)


def write_models(folder):
    """Return each kind's `--model`, by its name in tables."""
    (folder / "kinds_of_model.py").write_text(SOURCE)
    (folder / "from_library.py").write_text(STATSFORECAST)
    own = {name: f"{folder}/kinds_of_model.py:{name}" for name in KINDS[2:-1]}
    built_in = {"RegPred": "regpred", "LongMemory": "longmemory"}
    return built_in | own | {"Stats": f"{folder}/from_library.py:Stats"}
