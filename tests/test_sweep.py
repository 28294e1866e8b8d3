"""`run_sweep` in a process where Ray is running already."""

import errno
import json
import pickle
import shutil
from importlib.util import find_spec

import numpy as np
import pandas as pd
import pytest
from support import (
    SHARED,
    assert_same_run,
    long,
    need,
    needs_shared,
    small,
    snapshot,
    two_walks,
    walk,
)
from utilsforecast import losses
from utilsforecast.evaluation import evaluate

from regpred_dist import Distribution, InputError, RegPred, StorageError, open_run, run_sweep
from regpred_dist import folder as folders
from regpred_dist.folder import Folder
from regpred_dist.store.records import RecordStore
from regpred_dist.sweep.tuner import Dispatcher

pytestmark = pytest.mark.usefixtures("running_ray")
RATES = two_walks(400)


def sweep(out, rates=RATES, **options):
    return run_sweep(
        out, rates, **{"preset": small(), "backend": "cpu", "progress": False} | options
    )


@pytest.fixture(scope="module")
def finished(running_ray, tmp_path_factory):
    sweep(out := tmp_path_factory.mktemp("finished"))
    return out


@pytest.fixture
def copy(finished, tmp_path):
    return shutil.copytree(finished, tmp_path / "copy")


def test_the_run_folder_keeps_its_contract(finished):
    forecasts, metrics, trials = (
        pd.read_parquet(finished / f"{name}.parquet") for name in ("forecasts", "metrics", "trials")
    )
    assert list(forecasts)[:9] == [
        *("unique_id", "ds", "cutoff", "y", "RegPred"),
        *("RegPred-lo-95", "RegPred-lo-80", "RegPred-hi-80", "RegPred-hi-95"),
    ]
    assert len(forecasts.merge(RATES)) == len(forecasts) == 2 * 3 * 20
    assert set(metrics["model"]) == {"RegPred", "RegPred1", "RandomWalk"}
    assert {"r", "r2", "rmse", "mda", "crps", "coverage_95"} < set(metrics)
    assert set(trials.groupby(["unique_id", "cutoff", "layer"]).size()) == {12}
    assert trials["diverged"].equals(np.isinf(trials["loss"]))
    assert trials.query("layer == 1")[["a0", "sigma0", "eta_a", "rho"]].notna().all(axis=None)
    assert json.loads((finished / "run.json").read_text())["format_version"] == 1


def test_utilsforecast_gives_the_same_scores(finished):
    run = open_run(finished)
    scores = evaluate(run.forecasts(), [losses.rmse, losses.coverage], level=[95])
    theirs = scores.melt(["unique_id", "cutoff", "metric"], var_name="model").pivot(
        index=["unique_id", "cutoff", "model"], columns="metric", values="value"
    )
    ours = run.metrics().set_index(["unique_id", "cutoff", "model"]).loc[theirs.index]
    np.testing.assert_allclose(ours[["rmse", "coverage_95"]], theirs[["rmse", "coverage_level95"]])


def test_the_estimator_forecasts_what_the_backtest_did_and_both_leave_ray_alone(
    finished, running_ray
):
    window = open_run(finished).forecasts().query("unique_id == 'EUR/USD'").tail(20)
    known = RATES.query("unique_id == 'EUR/USD' and ds <= @window.cutoff.max()")
    assert list(RegPred(small()).fit(known).predict(20)["RegPred"]) == list(window["RegPred"])
    assert running_ray.get(running_ray.remote(num_cpus=2)(lambda: 1).remote(), timeout=30) == 1


def test_tune_is_left_holding_no_windows_arrays(tmp_path, monkeypatch):
    trials, finish = [], Dispatcher.finish
    monkeypatch.setattr(Dispatcher, "finish", lambda *x: (trials.append(x[1]), finish(*x)))
    sweep(tmp_path, windows=1)
    assert [b"numpy" in pickle.dumps(trial.last_result) for trial in trials] == [False, False]


def test_actors_are_reused(finished):
    records = RecordStore(Folder(finished)).read(open_run(finished)._manifest.planned())
    assert len({record.details["pid"] for record in records}) <= 2


@pytest.mark.parametrize("preset", ["paper", "calibrated"])
def test_altered_test_days_leave_every_forecast_bit_identical(tmp_path, preset):
    need(find_spec("torch"), "PyTorch (the lstm extra)")
    rates = walk(400)
    altered = rates.copy()
    altered.iloc[-20:] *= np.linspace(1.5, 3, 20)
    options = {"preset": small(preset), "windows": 1}
    options["models"] = ["regpred", "arma", "arima", "garch", "lstm", "autolstm"]
    one, two = (
        sweep(tmp_path / str(i), x, **options).forecasts() for i, x in enumerate([rates, altered])
    )
    assert (one.pop("y") != two.pop("y")).all()
    assert one.shape == (20, 3 + 8 * 5)
    assert one.notna().all(axis=None)
    pd.testing.assert_frame_equal(one, two, check_exact=True)


def test_more_pairs_windows_and_models_compute_only_what_is_new(finished, tmp_path):
    sweep(tmp_path, pairs="EUR/USD", windows=1, models="randomwalk")
    sweep(tmp_path, pairs="EUR/USD", windows=2)
    before = snapshot(tmp_path, "windows/*/*")
    assert sweep(tmp_path).status().done == 6
    assert before.items() < snapshot(tmp_path, "windows/*/*").items()
    assert_same_run(finished, tmp_path)


def test_a_truncated_window_is_named_and_redone(finished, copy, caplog):
    damaged = next(copy.glob("windows/*/*.RegPred.npz"))
    damaged.write_bytes(damaged.read_bytes()[:500])
    sweep(copy)
    assert f"{damaged} is damaged" in caplog.text
    assert "Already done: 5 windows of 6" in caplog.text
    assert_same_run(finished, copy)


def test_a_full_disk_is_named_and_finished_work_is_kept(finished, tmp_path, monkeypatch):
    def filling(path, mode):
        if len(list(tmp_path.glob("windows/*/*.npz"))) >= 7:
            open(path, mode).close()
            raise OSError(errno.ENOSPC, "full")
        return open(path, mode)

    with monkeypatch.context() as patch:
        patch.setattr(folders, "open", filling, raising=False)
        with pytest.raises(StorageError, match=r"No space left.*Finished work is kept"):
            sweep(tmp_path)
    assert open_run(tmp_path).status().done == 2
    assert not list(tmp_path.rglob("*.partial"))
    sweep(tmp_path)
    assert_same_run(finished, tmp_path)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"evals": 13}, r"search\.evals was 12, now 13"),
        ({"seed": 1}, "seed was 0, now 1"),
        ({"rates": RATES.assign(y=RATES["y"] * 2)}, "the rates of EUR/"),
    ],
)
def test_a_folder_with_other_data_or_settings_is_refused_untouched(copy, change, message):
    before = snapshot(copy)
    with pytest.raises(InputError, match=message):
        sweep(copy, **change)
    assert snapshot(copy) == before


def test_a_second_sweep_on_a_folder_is_refused(copy):
    with Folder(copy).locked(), pytest.raises(InputError, match="Another sweep is running"):
        sweep(copy)


def test_a_window_in_which_every_point_diverges_fails_alone(tmp_path):
    run = sweep(tmp_path, long(walk(400), walk(400, level=130, name="EUR/JPY")), windows=1)
    assert (run.status().done, run.status().failed) == (1, 1)
    assert run.summary().query("model == 'RegPred'")["failed"].tolist() == [0, 1]
    assert "EUR/JPY: RegPred failed on 1 window. All 12 points of layer 1 diverged" in str(run)


def test_a_users_model_runs_and_its_failures_leave_the_shared_windows(tmp_path):
    rates = walk(400)

    def sometimes(known, horizon, rng):
        if known[-1] == rates.iloc[-21]:
            raise ArithmeticError("not today")
        return Distribution.normal(np.full(horizon, known.mean()), 0.1)

    run = sweep(tmp_path, rates, models="randomwalk", custom_models={"Mean": sometimes})
    summary = run.summary().set_index("model")
    assert summary["windows"].to_dict() == {"RandomWalk": 2, "Mean": 2}
    assert run.failures()["reason"].tolist() == ["ArithmeticError: not today"]
    assert run.forecasts()["Mean"].iloc[0] == rates.iloc[-340:-40].mean()


def test_any_tune_searcher_fits_the_slot(finished, tmp_path):
    from ray.tune.search.optuna import OptunaSearch

    run = sweep(tmp_path, pairs="EUR/USD", windows=1, searcher=lambda seed: OptunaSearch(seed=seed))
    both = run.trials().merge(
        open_run(finished).trials(), on=["unique_id", "cutoff", "layer", "trial"]
    )
    assert (both["phi_x"] == both["phi_y"]).tolist() == 2 * [True, *[False] * 11]


@needs_shared
def test_a_paper_window_runs_from_the_bundesbanks_file(tmp_path):
    run = sweep(tmp_path, SHARED / "published/bundesbank_en_EURCNY.csv", preset="paper", windows=1)
    assert run.status().done == 1
    assert run.forecasts()["cutoff"].iloc[0] == pd.bdate_range("2000-01-13", periods=2030)[-1]
