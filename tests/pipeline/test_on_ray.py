"""Sweeps and searches in a process where Ray is running already."""

import os
import pickle
import threading

import numpy as np
import pytest
from helpers import details, sweep, wait_for
from ray import tune

from regpred_dist import Distribution, GPEISearcher, InputError, Tunable
from regpred_dist.pipeline.on_ray import cluster
from regpred_dist.pipeline.on_ray.dispatcher import Dispatcher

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


@pytest.mark.parametrize("how", ["restart_errored", "resume_errored"])
@pytest.mark.slow
def test_the_searcher_starts_from_objects_and_survives_a_restore(tmp_path, how):
    def objective(config):
        act = getattr(np, config["act"]) if isinstance(config["act"], str) else config["act"]
        if act is np.cos and not (tmp_path / "mended").exists():
            raise ValueError("not yet")
        return {"f": act(config["x"])}

    # Whatever the searcher, Tune cannot restart a trial that has an object among its choices.
    sin, cos = ("sin", "cos") if how == "restart_errored" else (np.sin, np.cos)
    first = [{"act": cos, "x": 1.0}, {"act": sin, "x": 2.0}]
    tune.Tuner(
        objective,
        param_space={"act": tune.choice([sin, cos]), "x": tune.uniform(0, 4)},
        tune_config=tune.TuneConfig(
            search_alg=GPEISearcher(points_to_evaluate=first),
            metric="f",
            mode="min",
            num_samples=2,
            reuse_actors=True,
        ),
        run_config=tune.RunConfig(name="run", storage_path=str(tmp_path), verbose=0),
    ).fit()
    (tmp_path / "mended").touch()
    space = {"act": tune.choice([sin, cos]), "x": tune.uniform(0, 4)}
    results = tune.Tuner.restore(
        str(tmp_path / "run"), objective, param_space=space, **{how: True}
    ).fit()
    assert sorted(each.metrics["f"] for each in results) == [np.cos(1.0), np.sin(2.0)]


@pytest.mark.slow
def test_a_model_gets_the_cores_that_it_asks_for_or_is_refused_if_no_node_has_them(tmp_path):
    def cores(rates, horizon, rng, x):
        return np.full(horizon, int(os.environ["OMP_NUM_THREADS"]) + 0 * x)

    def needing(**resources):
        return {"Wide": Tunable(cores, {"x": tune.uniform(0, 1)}, origins=1, resources=resources)}

    options = {"windows": 1, "evals": 2, "models": "ewma"}
    with pytest.raises(InputError, match=r"Wide needs 1 CPU, 1 GPU .* The most is 2 CPU, 0 GPU"):
        sweep(tmp_path, custom_models=needing(GPU=1), **options)
    run = sweep(tmp_path, custom_models=needing(CPU=2), **options)
    assert (run.status().done, set(run.forecasts()["Wide"])) == (2, {2})
