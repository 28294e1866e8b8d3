"""Stopping by epoch, beside a full search, Ray Tune's ASHA and Optuna's Hyperband.

Usage: .venv/bin/python scripts/studies/epochs.py [SEEDS]

The task is examples/network.py on EUR/USD, with 30 candidates and one fold. The peers get the same
fold, origins and loss, may stop after any epoch, and propose with Optuna's TPE. Every method's
final fit runs to its best epoch, and is scored by its CRPS on the next 60 horizons.
"""

import itertools
import sys
import tempfile
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numpy as np
import optuna
import pandas as pd
import torch
from ray.tune.schedulers import ASHAScheduler

from regpred_dist import Predictor, Tunable, read_rates
from regpred_dist.scoring.score import CRPS

sys.path.append(str(Path(__file__).parents[2] / "examples"))
from network import SPACE, Network

HORIZON, KNOWN, EVALS, EPOCHS, ORIGINS = 10, 2030, 30, 32, 24
RATES = read_rates(pairs="EUR/USD")
Outcome = tuple[dict[str, Any], int, int]  # the parameters, the best epoch, and the epochs spent


def loss(model: Network, rates: pd.DataFrame, ends: np.ndarray) -> float:
    """Return the mean CRPS of forecasts that know the rows before each end."""
    actual, rng = rates["y"].to_numpy(), np.random.default_rng(0)
    forecasts = ((end, model.predict(rates[:end], HORIZON, rng)) for end in ends)
    return float(np.mean([CRPS.losses(actual[x : x + HORIZON], f, 0) for x, f in forecasts]))


def fitting(parameters: dict[str, Any], train: pd.DataFrame, seed: int) -> Iterator[Network]:
    """Yield the network after each epoch."""
    torch.manual_seed(seed)
    model = Network(**parameters)
    return (model for _ in model.fit(train, HORIZON, np.random.default_rng(seed)))


def ours(known: pd.DataFrame, seed: int, *, race: bool) -> Outcome:
    """Search with this package, and count the epochs in a file."""
    with tempfile.NamedTemporaryFile() as tally:
        path = tally.name

        class Counted(Network):
            def fit(self, train: pd.DataFrame, horizon: int, rng: Any) -> Iterator[None]:
                for _ in super().fit(train, horizon, rng):
                    with open(path, "a") as file:
                        file.write("." * (len(train) < KNOWN))
                    yield

        with tempfile.NamedTemporaryFile("w", suffix=".toml") as preset:
            preset.write('extends = "robust"\n[search]\nretune = 1\n')
            preset.flush()
            tunable = Tunable(Counted, SPACE, folds=1, origins=ORIGINS)
            search = {"race": race, "move": "best", "seed": seed, "evals": EVALS}
            found = Predictor(tunable, preset.name, horizon=HORIZON, **search).fit(known)
        (row,) = found.parameters().to_dict("records")
        return {x: row[x] for x in SPACE}, row.get("best_epoch", EPOCHS), Path(path).stat().st_size


def peer(known: pd.DataFrame, seed: int, *, is_asha: bool) -> Outcome:
    """Search with TPE, and let ASHA or Hyperband stop the fits."""
    ends = np.linspace(KNOWN // 3, KNOWN - HORIZON, ORIGINS).round().astype(int)
    asha = ASHAScheduler(metric="loss", mode="min", max_t=EPOCHS)
    pruner = optuna.pruners.HyperbandPruner(1, EPOCHS)
    sampler, seen = optuna.samplers.TPESampler(seed=seed), []

    def objective(trial: optuna.Trial) -> float:
        parameters = {
            x: trial.suggest_float(x, SPACE[x].lower, SPACE[x].upper, log=True)
            for x in ("rate", "decay")
        }
        parameters["units"] = trial.suggest_int("units", 2, 64, log=True)
        asha.on_trial_add(None, own := SimpleNamespace(trial_id=str(trial.number)))
        for epoch, model in enumerate(fitting(parameters, known[: ends[0]], seed), 1):
            seen.append((value := loss(model, known, ends), len(seen), parameters, epoch))
            trial.report(value, epoch)
            result = {"loss": value, "training_iteration": epoch}
            if (
                asha.on_trial_result(None, own, result) == "STOP"
                if is_asha
                else trial.should_prune()
            ):
                raise optuna.TrialPruned
        return value

    optuna.create_study(sampler=sampler, pruner=pruner, study_name=str(seed)).optimize(
        objective, EVALS
    )
    return *min(seen)[2:], len(seen)


METHODS: dict[str, Callable[[pd.DataFrame, int], Outcome]] = {
    "A full search": lambda known, seed: ours(known, seed, race=False),
    "Stopping by epoch": lambda known, seed: ours(known, seed, race=True),
    "Ray Tune's ASHA": lambda known, seed: peer(known, seed, is_asha=True),
    "Optuna's Hyperband": lambda known, seed: peer(known, seed, is_asha=False),
}


def run(method: str, seed: int) -> tuple[int, float]:
    """Return a search's epochs and its test loss. Each seed has other years."""
    torch.set_num_threads(1)
    optuna.logging.disable_default_handler()
    rates = RATES[400 * seed :].reset_index(drop=True)
    parameters, best, epochs = METHODS[method](rates[:KNOWN], seed)
    *_, model = itertools.islice(fitting(parameters, rates[:KNOWN], seed), best)
    return epochs, loss(model, rates, KNOWN + HORIZON * np.arange(60))


if __name__ == "__main__":
    seeds = range(int(sys.argv[1]) if sys.argv[1:] else 8)
    with ProcessPoolExecutor() as pool:
        jobs = {name: [pool.submit(run, name, seed) for seed in seeds] for name in METHODS}
        found = {name: np.array([job.result() for job in each]) for name, each in jobs.items()}
    for name, each in found.items():
        ratios = each[:, 1] / found["A full search"][:, 1]
        error = ratios.std(ddof=1) / len(ratios) ** 0.5
        print(
            f"{name:20} {each[:, 0].mean():4.0f} epochs, test loss {ratios.mean():.4f} ± "
            f"{error:.4f}"
        )
