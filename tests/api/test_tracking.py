"""Tune's callbacks, TensorBoard and MLflow."""

import os
import struct

import pytest
from helpers import ROOT, long, regpred, small, sweep, walk
from ray import tune
from ray.tune.logger import CSVLoggerCallback, JsonLoggerCallback, TBXLoggerCallback

from regpred_dist import InputError, open_run

os.environ["MLFLOW_DISABLE_TELEMETRY"] = "true"
pytestmark = pytest.mark.usefixtures("without_ray")
RATES = long(walk(600))


class Watching(tune.Callback):
    def __init__(self):
        self.results = []

    def on_trial_complete(self, iteration, trials, trial, **info):
        self.results.append((trial.trial_id, trial.config, trial.last_result["loss"]))


class Failing(tune.Callback):
    def on_trial_start(self, **info):
        raise ConnectionError("the server is down")


def test_each_candidate_is_one_trial_and_a_resume_repeats_none(tmp_path, caplog):
    watching = Watching()
    for windows in (1, 2, 2):
        run = sweep(
            tmp_path, RATES, preset=small(), windows=windows, callbacks=[Failing(), watching]
        )
    trials = run.trials().set_index(["cutoff", "layer", "trial"])
    assert len({trial for trial, _, _ in watching.results}) == len(watching.results) == len(trials)
    for trial, config, loss in watching.results:
        row = trials.loc[config["cutoff"], config["stage"], int(trial[-4:])]
        assert (config["series"], config["model"]) == ("EUR/USD", "RegPred")
        assert (config["eta_n"], loss) == (row["eta_n"], row["loss"])
    assert caplog.text.count("The callback Failing failed") == 2  # once in each sweep that ran
    assert run.status().failed == 0


def test_more_evaluations_log_no_candidate_again(tmp_path):
    watching = Watching()
    for evals in (10, 14):
        sweep(tmp_path, RATES, windows=2, layers=1, evals=evals, callbacks=[watching])
    logged = [repr(config) for _, config, _ in watching.results]
    assert len(set(logged)) == len(logged) < 2 * (10 + 14)
    assert len(logged) >= 2 * 14


def test_tunes_own_loggers_write_their_files(tmp_path, caplog):
    from tensorboardX.proto.event_pb2 import Event

    loggers = [TBXLoggerCallback(), JsonLoggerCallback(), CSVLoggerCallback()]
    run = sweep(tmp_path, RATES, preset=small(), windows=1, layers=1, evals=3, callbacks=loggers)
    assert "failed" not in caplog.text
    losses = []
    for file in sorted(tmp_path.glob("trials/*/*/events.*")):
        content = file.read_bytes()
        while content:
            (size,) = struct.unpack("Q", content[:8])
            values = Event.FromString(content[12 : 12 + size]).summary.value
            losses += [x.simple_value for x in values if x.tag == "ray/tune/loss"][:1]
            content = content[16 + size :]
    assert losses[0] == pytest.approx(run.trials()["loss"][0])
    assert len(list(tmp_path.glob("trials/*/*/result.json"))) == 3


def test_something_that_is_no_callback_is_refused(tmp_path):
    with pytest.raises(InputError, match="no instance of"):
        sweep(tmp_path, RATES, callbacks=[TBXLoggerCallback])


@pytest.mark.slow
def test_the_example_of_families_shows_up_in_mlflow(tmp_path, monkeypatch):
    from mlflow import MlflowClient
    from ray.air.integrations.mlflow import MLflowLoggerCallback

    uri, model = f"sqlite:///{tmp_path}/mlflow.db", f"{ROOT}/examples/families.py:volatility"
    words = "sweep", "--out", "study", "--pair", "EUR/USD", "--evals", 8, "--model", model
    for _ in range(2):
        regpred(*words, "--windows", 2, "--in-process", "--mlflow", uri, cwd=tmp_path)
    client = MlflowClient(uri)
    runs = client.search_runs([client.get_experiment_by_name("study").experiment_id])
    (summary,) = [run for run in runs if run.info.run_name == "summary"]
    tried = [run.data for run in runs if run is not summary]
    run = open_run(tmp_path / "study")
    assert sorted(each.metrics["loss"] for each in tried) == sorted(run.trials()["loss"])
    assert {each.params["family/name"] for each in tried} == {"ewma", "garch", "har"}
    ratio = run.leaderboard().set_index("model").loc["volatility", "crps_ratio"]
    assert summary.data.metrics["volatility/crps_ratio"] == pytest.approx(ratio)
    files = {each.path for each in client.list_artifacts(summary.info.run_id)}
    assert files == {"leaderboard.csv", "report.html"}

    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MLFLOW_TRACKING_URI", uri)
    rays = MLflowLoggerCallback(uri, experiment_name="rays")
    sweep(tmp_path / "own", RATES, preset=small(), windows=1, layers=1, evals=3, callbacks=[rays])
    assert len(client.search_runs([client.get_experiment_by_name("rays").experiment_id])) == 3
