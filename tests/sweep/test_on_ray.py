"""Sweeps and searches in a process where Ray is running already."""

import pickle
import threading

import numpy as np
import pytest
from helpers import details, sweep, wait_for
from ray import tune

from regpred_dist import Distribution, GPEISearcher
from regpred_dist.sweep.engine import cluster
from regpred_dist.sweep.engine.dispatcher import Dispatcher

pytestmark = pytest.mark.usefixtures("running_ray")


def own(rates, horizon, rng):
    return Distribution.normal(np.full(horizon, rates[-1]), 0.1)


def test_a_sweep_says_what_it_waits_for_reuses_actors_and_leaves_ray_as_it_was(
    running_ray, tmp_path, monkeypatch, caplog
):
    trials, finish = [], Dispatcher.finish
    monkeypatch.setattr(Dispatcher, "finish", lambda *x: (trials.append(x[1]), finish(*x)))
    monkeypatch.setattr(cluster, "_QUIET_SECONDS", 1)
    other_work = running_ray.remote(num_cpus=2)(type("Other", (), {"ready": lambda _: 1})).remote()
    running_ray.get(other_work.ready.remote())

    def end_it():
        try:
            wait_for(lambda: "No worker has started" in caplog.text, 30)
        finally:
            running_ray.kill(other_work)

    threading.Thread(target=end_it).start()
    run = sweep(tmp_path, windows=8, custom_models={"Own": own})
    assert "Waiting for a free CPU: other work holds the cluster's 2 CPUs" in caplog.text
    assert run.status().done == 16
    assert len({each["pid"] for each in details(tmp_path)}) <= 2 < len(trials)
    assert max(len(pickle.dumps(trial.last_result)) for trial in trials) < 2000
    assert running_ray.get(running_ray.remote(num_cpus=2)(lambda: 1).remote(), timeout=30) == 1


@pytest.mark.parametrize("where", ["searcher", "tuner"])
def test_the_searcher_works_in_a_stock_tuner_with_trials_at_once(tmp_path, where):
    space = {"x": tune.uniform(-2, 10), "nested": [tune.choice(["a", "b"]), 7], "constant": 1}
    searcher = GPEISearcher(space if where == "searcher" else None, initial=4, seed=0)
    search = {"metric": "f", "mode": "min", "num_samples": 24, "max_concurrent_trials": 4}
    results = tune.Tuner(
        lambda config: {"f": (config["x"] - 2) ** 2 + (config["nested"] != ["b", 7])},
        param_space=space if where == "tuner" else None,
        tune_config=tune.TuneConfig(search_alg=searcher, reuse_actors=True, **search),
        run_config=tune.RunConfig(storage_path=str(tmp_path), verbose=0),
    ).fit()
    assert (len(results), results.num_errors) == (24, 0)
    assert results.get_best_result().metrics["f"] < 0.2
