"""`run_sweep`, with its tasks run in this process. test_on_ray.py has what needs Ray."""

import errno
import json
import shutil
from importlib.util import find_spec
from types import SimpleNamespace

import duckdb
import numpy as np
import pandas as pd
import pytest
from helpers import (
    assert_same_run,
    long,
    need,
    small,
    snapshot,
    stored,
    sweep,
    two_walks,
    walk,
)
from ray import tune
from utilsforecast import losses
from utilsforecast.evaluation import evaluate

from regpred_dist import Distribution, InputError, RegPred, StorageError, Tunable, open_run
from regpred_dist.data.history import History
from regpred_dist.pipeline.planning.jobs import ModelJob, WindowJob, Work
from regpred_dist.pipeline.scheduling.backlog import Backlog
from regpred_dist.pipeline.work import turns
from regpred_dist.pipeline.work import worker as work
from regpred_dist.pipeline.work.outcomes import TaskResult, WindowResult
from regpred_dist.run_folder import parts
from regpred_dist.run_folder.store import Store
from regpred_dist.storage import folder as folders
from regpred_dist.storage.folder import Folder

pytestmark = pytest.mark.usefixtures("without_ray")
RATES = two_walks(400)


def recent(rates, horizon, rng, days):
    sd = np.diff(rates)[-days:].std() * np.sqrt(np.arange(1, horizon + 1))
    return Distribution.normal(rates[-1] + 1e-6 * rng.normal(), sd)


RECENT = {"Recent": Tunable(recent, {"days": tune.randint(5, 90)}, origins=4)}


@pytest.fixture(scope="module")
def finished(without_ray, tmp_path_factory):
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
    assert json.loads((finished / "run.json").read_text())["format_version"] == 5


def test_utilsforecast_gives_the_same_scores(finished):
    run = open_run(finished)
    scores = evaluate(run.forecasts(), [losses.rmse, losses.coverage], level=[95, 99])
    theirs = scores.melt(["unique_id", "cutoff", "metric"], var_name="model").pivot(
        index=["unique_id", "cutoff", "model"], columns="metric", values="value"
    )
    ours = run.metrics().set_index(["unique_id", "cutoff", "model"]).loc[theirs.index]
    np.testing.assert_allclose(
        ours[["rmse", "coverage_95", "coverage_99"]],
        theirs[["rmse", "coverage_level95", "coverage_level99"]],
    )


def test_pandas_and_duckdb_read_the_results_directly(finished):
    rows = pd.read_parquet(finished / "results")
    assert len(rows) == 2 * 3 * 3
    query = f"""
        select count(*), avg((y < lo)::int), avg((pit < 0.1)::int) from (
            select unnest(y) y, unnest("lo-80") lo, unnest(pit) pit
            from '{finished}/results/*/*.parquet')
    """
    count, below_the_band, below_its_probability = duckdb.sql(query).fetchall()[0]
    assert count == 18 * 20
    assert 0 < below_the_band == below_its_probability


@pytest.mark.parametrize("preset", ["paper", "robust"])
def test_the_estimator_forecasts_what_the_backtest_did(tmp_path, preset):
    window = sweep(tmp_path, walk(400), preset=small(preset), windows=1).forecasts()
    forecast = RegPred(small(preset), backend="cpu").fit(walk(400)[:380]).predict(20)
    assert list(forecast["RegPred-hi-95"]) == list(window["RegPred-hi-95"])


def test_the_parameters_used_are_stored_and_are_the_mean_of_the_best_trials(tmp_path):
    run = sweep(tmp_path, walk(400), preset=small("calibrated"), windows=1)
    best = run.trials().query("layer == 1").nsmallest(5, "loss")
    used = pd.read_parquet(tmp_path / "parameters.parquet").set_index("layer")
    assert used.loc[1, "a0"] == pytest.approx(best["a0"].mean())
    assert used.loc[1, "rho"] == pytest.approx(np.exp(np.log(best["rho"]).mean()))


def assert_blind_to_test_days(tmp_path, models, **options):
    """Every series is bent after the cutoff: the one that is forecast, and the pool's others."""
    rates = [walk(700, seed, name=name) for seed, name in enumerate(["EUR/USD", "A", "B"])]
    bend = np.append(np.ones(680), np.linspace(1.5, 3, 20))
    options |= {"windows": 1, "pairs": "EUR/USD", "models": models, "custom_models": RECENT}
    one, two = (
        sweep(
            tmp_path / str(i), long(*(series * factor for series in rates)), **options
        ).forecasts()
        for i, factor in enumerate([1, bend])
    )
    assert (one.pop("y") != two.pop("y")).all()
    assert one.shape == (20, 3 + 7 * (len(models) + 2 + ("regpred" in models)))
    assert one.notna().all(axis=None)
    pd.testing.assert_frame_equal(one, two, check_exact=True)


@pytest.mark.parametrize(
    ("preset", "options"),
    [
        (small("paper"), {}),
        (small("calibrated"), {"retune": 3}),
        (small("robust", pool={"months": 1, "least_days": 0}), {"pool": "data"}),
        (small("robust", pool={"months": 1, "least_days": 0}), {"pool": "self"}),
    ],
    ids=["paper", "calibrated", "pool of data", "pool of self"],
)
def test_altered_test_days_leave_every_forecast_bit_identical(tmp_path, preset, options):
    rivals = ["arma", "arima", "garch", "garcht", "figarch", "ewma", "longmemory"]
    assert_blind_to_test_days(
        tmp_path, ["regpred", *rivals * (not options)], preset=preset, **options
    )
    assert len(open_run(tmp_path / "0").trials().query("model == 'Recent'")) == 12


@pytest.mark.parametrize("calendar", ["weekdays", "observed"])
def test_whether_a_later_day_exists_changes_no_forecast(tmp_path, calendar):
    """One series of the pool pauses before the cutoff, and one starts after it."""
    own, paused, late = (walk(700, seed, name=name) for seed, name in enumerate(["A", "B", "C"]))
    preset = small(
        "robust",
        windows={"calendar": calendar, "start": own.index[380].date(), "count": 1},
        pool={"months": 1, "least_days": 0},
    )
    futures = [
        [own, paused[:600]],
        [own, pd.concat([paused[:600], paused[-1:]])],
        [own, pd.concat([paused[:600], paused[690:]]), late[685:]],
        [pd.concat([own[:685], walk(730, 5, name="A")[688:]]), paused[:600]],
    ]
    options = {"preset": preset, "pool": "data", "pairs": "A", "custom_models": RECENT}
    first, *others = (
        sweep(tmp_path / str(i), long(*series), **options).forecasts().drop(columns=["y", "ds"])
        for i, series in enumerate(futures)
    )
    assert set(first["cutoff"]) == {own.index[679]}
    for other in others:
        pd.testing.assert_frame_equal(first, other, check_exact=True)


@pytest.mark.slow
def test_altered_test_days_leave_the_neural_baselines_bit_identical(tmp_path):
    need(find_spec("torch"), "PyTorch (the lstm extra)")
    assert_blind_to_test_days(tmp_path, ["lstm", "autolstm"])


def test_a_pooled_search_ends_before_its_period_and_ignores_the_pairs_asked_for(tmp_path):
    rates = long(*(walk(700, seed, name=name) for seed, name in enumerate("ABC")))
    options = {
        "preset": small("robust", pool={"least_days": 0}),
        "pool": "data",
        "custom_models": RECENT,
    }
    alone = sweep(tmp_path / "alone", rates, pairs="A", **options)
    together = sweep(tmp_path / "together", rates, **options)
    pd.testing.assert_frame_equal(alone.forecasts(), together.forecasts().query("unique_id == 'A'"))
    searches = together.trials().groupby(["unique_id", "cutoff", "model"]).size()
    assert searches.to_dict() == {
        ("(pool)", pd.Timestamp("2011-12-31"), model): count
        for model, count in {"Recent": 12, "RegPred": 24}.items()
    }
    other = sweep(tmp_path / "other", rates.query("unique_id != 'C'"), pairs="A", **options)
    assert not other.trials()["loss"].equals(alone.trials()["loss"])


def test_a_pool_without_history_says_so_and_uses_the_starting_values(tmp_path, caplog):
    old = walk(400).set_axis(pd.bdate_range("1975-01-01", periods=400))
    run = sweep(tmp_path, old, preset=small("robust"))
    assert "too little history up to 1975-12-31, so RegPred uses its starting values" in caplog.text
    assert run.trials().empty
    assert run.parameters().query("layer == 1")["tails"].tolist() == pytest.approx([5] * 3)


def test_one_search_serves_several_windows_and_the_coefficients_go_on_learning(tmp_path):
    rates, preset = walk(400), small("calibrated")
    run = sweep(tmp_path, rates, preset=preset, windows="all", retune=4)
    used = run.parameters().query("layer == 1")
    assert used.groupby("tuned_on").size().tolist() == [4, 4, 1]
    assert run.trials()["cutoff"].nunique() == 3
    cutoff, tuned_on = used.iloc[3][["cutoff", "tuned_on"]]
    model = RegPred(preset, backend="cpu").fit(rates[:tuned_on]).update(rates[:cutoff])
    window = run.forecasts().query("cutoff == @cutoff")
    assert list(model.predict(20)["RegPred-lo-95"]) == list(window["RegPred-lo-95"])


@pytest.mark.parametrize("seconds", ["0.000001", "1000"])
def test_the_size_of_batches_changes_nothing(finished, tmp_path, monkeypatch, seconds):
    monkeypatch.setenv("REGPRED_BATCH_SECONDS", seconds)
    sweep(tmp_path)
    assert (len(list(tmp_path.glob("results/*/*"))) == 6) == (seconds != "1000")
    assert_same_run(finished, tmp_path)


def test_a_batch_that_turns_out_long_is_cut_short_and_saved(tmp_path, monkeypatch):
    clock, score, slow = [0.0], work.score_days, walk(400).iloc[330]

    def scoring(actual, *others):
        clock[0] += 100 if actual[0] == slow else 0.001
        return score(actual, *others)

    monkeypatch.setattr(turns, "time", SimpleNamespace(perf_counter=lambda: clock[0]))
    monkeypatch.setattr(work, "score_days", scoring)
    sweep(tmp_path, walk(400), windows="all", models="randomwalk")
    last_of_each_part = [pd.read_parquet(f)["cutoff"].max() for f in tmp_path.glob("results/*/*")]
    assert walk(400).index[329] in last_of_each_part
    assert len(last_of_each_part) < 9 == open_run(tmp_path).status().done


def test_small_parts_are_merged_and_a_kill_in_between_loses_and_doubles_nothing(
    finished, copy, monkeypatch
):
    monkeypatch.setattr(parts, "_MOST_SMALL_PARTS", 1)
    with monkeypatch.context() as patch, pytest.raises(ZeroDivisionError):  # noqa: PT012
        patch.setattr(Folder, "delete", lambda *_: 1 / 0)
        Store(Folder(copy)).result_parts.merge_small("EUR/USD")
    assert len(stored(copy)) == 18 + 9
    assert_same_run(finished, copy)
    sweep(copy)
    Store(Folder(copy)).result_parts.merge_small("EUR/USD")
    assert (len(stored(copy)), len(list(copy.glob("results/EUR-USD/*")))) == (18, 1)
    assert_same_run(finished, copy)


def test_more_pairs_windows_and_models_compute_only_what_is_new(finished, tmp_path):
    alone = sweep(tmp_path, pairs="EUR/USD", windows=1, models="randomwalk")
    assert "Pair" not in alone.brief()  # there is nothing to compare
    sweep(tmp_path, pairs="EUR/USD", windows=2)
    before = snapshot(tmp_path, "results/*/*")
    assert sweep(tmp_path).status().done == 6
    assert before.items() < snapshot(tmp_path, "results/*/*").items()
    assert_same_run(finished, tmp_path)


@pytest.mark.parametrize("area", ["results", "searches", "rates"])
@pytest.mark.parametrize("damage", ["truncated", "one byte"])
def test_a_damaged_part_is_named_and_redone(finished, copy, caplog, area, damage):
    file = next(copy.glob(f"{area}/**/*.parquet"))
    content = bytearray(file.read_bytes())
    content[len(content) // 3] ^= 1
    file.write_bytes(content[:500] if damage == "truncated" else content)
    sweep(copy)
    assert (f"{file} is damaged" in caplog.text) == (area != "rates")
    assert "Already done: " in caplog.text
    assert len(pd.read_parquet(copy / "results")) == 18
    assert_same_run(finished, copy)


def test_a_full_disk_is_named_and_finished_work_is_kept(finished, tmp_path, monkeypatch):
    def filling(path, mode):
        if len(list(tmp_path.glob("results/*/part*"))) >= 2:
            open(path, mode).close()
            raise OSError(errno.ENOSPC, "full")
        return open(path, mode)

    with monkeypatch.context() as patch:
        patch.setenv("REGPRED_BATCH_SECONDS", "0.000001")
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
        ({"horizon": 11}, r"windows\.test was 20, now 11"),
        ({"seed": 1}, "seed was 0, now 1"),
        ({"rates": RATES.assign(y=RATES["y"] * 2)}, "do not continue EUR/"),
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


@pytest.mark.parametrize(
    ("forecast", "reason"),
    [
        (lambda h: Distribution(np.ones(h), lambda p: np.ones((h, 1)) + p), "Transpose them"),
        (lambda h: Distribution.normal(np.ones(h), -0.1), "standard deviation negative"),
        (lambda h: Distribution.normal(np.ones(h + 1), 0.1), "Distribution over 20 days"),
        (lambda h: Distribution.normal(np.ones(h), np.nan), "not finite"),
        (lambda h: exit(3), "SystemExit"),
    ],
)
def test_a_model_that_returns_no_distribution_fails_its_own_windows(tmp_path, forecast, reason):
    run = sweep(tmp_path, models="ewma", custom_models={"Bad": lambda r, h, rng: forecast(h)})
    assert set(run.failures()["model"]) == {"Bad"}
    assert run.failures()["reason"].str.contains(reason).tolist() == [True] * 6
    assert run.summary().query("model == 'EWMA'")["windows"].tolist() == [3, 3]


def test_a_users_model_may_keep_a_name_that_a_newer_baseline_has(tmp_path):
    own = {"EWMA": lambda rates, h, rng: Distribution.normal(np.full(h, 7.0), 1)}
    assert set(sweep(tmp_path, models="randomwalk", custom_models=own).forecasts()["EWMA"]) == {7}
    with pytest.raises(InputError, match="another model named EWMA"):
        sweep(tmp_path, models="ewma")


def test_any_tune_searcher_fits_the_slot(finished, tmp_path):
    from ray.tune.search.optuna import OptunaSearch

    run = sweep(tmp_path, pairs="EUR/USD", windows=1, searcher=lambda seed: OptunaSearch(seed=seed))
    both = run.trials().merge(
        open_run(finished).trials(), on=["unique_id", "cutoff", "layer", "trial"]
    )
    assert (both["phi_x"] == both["phi_y"]).tolist() == 2 * [True, *[False] * 11]


def test_a_paper_window_starts_with_a_series_that_begins_after_the_papers_first_day(tmp_path):
    late = walk(2140).set_axis(pd.bdate_range("2000-01-13", periods=2140))
    run = sweep(tmp_path, late, preset="paper", windows=1, evals=5)
    assert run.status().done == 1
    assert run.forecasts()["cutoff"].iloc[0] == pd.bdate_range("2000-01-13", periods=2030)[-1]


def paced_backlog(count, workers):
    """Of windows that are known to take half a second."""
    windows = [WindowJob(row, (ModelJob("m", "key", 0),)) for row in range(count + 1)]
    entries, series = {"m": SimpleNamespace(is_users=False)}, {"A": History.of("A", walk())}
    backlog = Backlog(Work(entries, series, {"A": windows}), None, ["m"])
    first = backlog.take(workers)
    assert len(first.windows) == 1  # until the pace is known
    backlog.finish(first, TaskResult("A", windows=[WindowResult(0, 0.5, {"m": None}, [])]))
    return backlog


@pytest.mark.parametrize(("workers", "size"), [(1, 4), (2, 4), (16, 16), (200, 120)])
def test_batches_grow_with_the_workers_up_to_a_minute(workers, size):
    assert len(paced_backlog(50_000, workers).take(workers).windows) == size


@pytest.mark.parametrize(("workers", "size"), [(16, 16), (200, 120)])
def test_workers_end_together_without_flooding_the_driver_with_small_batches(workers, size):
    backlog, loads, batches = paced_backlog(4 * workers * size, workers), np.zeros(workers), 0
    while batch := backlog.take(workers):
        loads[loads.argmin()] += len(batch.windows)
        batches += 1
    assert np.ptp(loads) <= size / 4
    assert batches <= (4 + 2) * workers
