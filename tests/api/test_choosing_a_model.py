"""The leaderboard, the count of tries, the hold-out, and changes of settings in one folder."""

import json
import shlex
import shutil

import numpy as np
import pandas as pd
import pytest
from helpers import Notes, long, regpred, small, sweep, two_walks, walk
from kinds import KINDS, write_models
from ray import tune

from regpred_dist import Distribution, InputError, Model, Tunable, open_run
from regpred_dist.scoring.significance import diebold_mariano, step_down

pytestmark = pytest.mark.usefixtures("without_ray")
MANY = small(windows={"count": 30, "step": 20})


def wide(times):
    def model(rates, horizon, rng):
        sd = times * np.diff(rates).std() * np.sqrt(np.arange(1, horizon + 1))
        return Distribution.normal(np.full(horizon, rates[-1]), sd)

    return model


def tried(out, **models):
    return sweep(out, two_walks(1000), preset=MANY, models="randomwalk", custom_models=models)


def test_replaced_and_dropped_versions_count_as_tries(tmp_path):
    first = tried(tmp_path, A=wide(1.3), B=wide(6)).leaderboard().set_index("model")
    assert first["tries"].eq(2).all()
    assert first.loc["B", "verdict"] == "worse"
    assert tried(tmp_path, A=wide(1.3)).leaderboard()["tries"].eq(2).all()
    assert tried(tmp_path, A=wide(1.4)).leaderboard()["tries"].eq(3).all()
    regpred("drop", tmp_path, "--model", "A")
    last = open_run(tmp_path).leaderboard().set_index("model")
    assert last["tries"].eq(3).all()
    assert "A" not in last.index
    assert last.loc["B", "crps_p"] == first.loc["B", "crps_p"]
    assert last.loc["B", "crps_p_adjusted"] > first.loc["B", "crps_p_adjusted"]


def test_replaced_near_copies_count_for_less_than_tries_whose_losses_are_lost(tmp_path):
    for times in (1.5, 1.51, 1.52, 1.53):
        row = tried(tmp_path, A=wide(times)).leaderboard().set_index("model").loc["A"]
    assert row["tries"] == 4
    assert row["crps_p"] <= row["crps_p_adjusted"] < 2 * row["crps_p"]
    shutil.rmtree(tmp_path / "tries")
    without = open_run(tmp_path).leaderboard(since="2000-01-01").set_index("model").loc["A"]
    assert without["crps_p_adjusted"] == pytest.approx(10 * row["crps_p"])


def test_useless_versions_of_one_model_seldom_win_though_each_is_looked_at():
    rng, false = np.random.default_rng(0), 0
    for _ in range(150):
        shocks = rng.standard_normal((98, 50))
        gaps = sum(shocks[lag : lag + 95] for lag in range(4)) / 2
        p = np.array([diebold_mariano(x, 4).p for x in gaps.T])
        leading = np.flatnonzero((p < 0.05) & (gaps.mean(axis=0) < 0))
        false += any(step_down(gaps[:, at::-1], p[at : at + 1], 4)[0] < 0.05 for at in leading)
    assert false <= 9


def test_the_verdict_on_the_only_series_is_the_leaderboards(tmp_path):
    models = {f"M{n}": wide(1.05 + n / 100) for n in range(5)}
    run = sweep(tmp_path, walk(1000), preset=MANY, models="randomwalk", custom_models=models)
    row = run.leaderboard().set_index("model").loc["M0"]
    assert row["crps_p_adjusted"] < min(5 * row["crps_p"], 1) - 0.02
    (verdicts,) = run._report.findings.verdicts.values()
    assert f"p = {row['crps_p_adjusted']:.2f})" in verdicts["M0"].reasons[0].split(", and")[0]


def test_any_baseline_and_any_period(tmp_path):
    run = tried(tmp_path, A=wide(1.3), B=wide(6))
    board = run.leaderboard(baseline="B").set_index("model")
    assert board.loc["B", "crps_ratio"] == 1
    assert board.loc["A", "verdict"] == "better"
    assert board["first_day"].iloc[0] in run.brief()
    late = run.leaderboard(since="2013-01-01", until="2013-08-31")
    days = run.forecasts().groupby(["unique_id", "cutoff"])["ds"]
    inside = (days.min() >= "2013-01-01") & (days.max() <= "2013-08-31")
    assert late["windows"].eq(inside.sum()).all()
    assert 0 < inside.sum() < 60
    for bad, why in (({"baseline": "C"}, "C"), ({"since": "01/02/2013"}, "such as 2024-01-31")):
        with pytest.raises(InputError, match=why):
            run.leaderboard(**bad)


def test_useless_models_seldom_win_and_near_copies_do_not_hide_a_good_one():
    rng, false, found = np.random.default_rng(0), 0, 0
    for _ in range(100):
        shocks = rng.standard_normal((98, 50))
        gaps = sum(shocks[lag : lag + 95] for lag in range(4)) / 2
        good = np.c_[gaps[:, :1] - 1.15 + 0.1 * gaps[:, 1:11], gaps[:, 11:21]]
        for each in (gaps, good):
            p = np.array([diebold_mariano(x, 4).p for x in each.T])
            wins = (step_down(each, p, 4) < 0.05) & (each.mean(axis=0) < 0)
            false, found = (false + wins.any(), found) if each is gaps else (false, found + wins[0])
    assert false <= 6
    assert found >= 80


def test_sealed_days_reach_no_model_until_they_are_opened(tmp_path):
    seen, out, rates = Notes(tmp_path / "seen"), tmp_path / "run", long(walk(600))

    class Spy(Model):
        def predict(self, history, horizon, rng):
            seen.append(history["ds"].max())
            return wide(1)(history["y"].to_numpy(), horizon, rng)

    options = {"models": "randomwalk", "custom_models": {"Spy": (spy := Spy())}}
    sweep(out, rates, holdout="2011-10-03", **options)
    run = sweep(out, long(walk(700)), windows=5, redo=True, **options)
    assert max(seen.read()) < run.forecasts()["ds"].max() < pd.Timestamp("2011-10-03")
    with pytest.raises(InputError, match="cannot be moved"):
        sweep(out, rates, holdout="2012-01-02", **options)
    before = run.forecasts()
    board = run.open_holdout(custom_models={"Spy": spy}, progress=False)
    assert set(board["model"]) == {"Spy", "RandomWalk"}
    assert board["first_day"].min() >= "2011-10-03"
    pd.testing.assert_frame_equal(open_run(out).forecasts(), before)
    assert "by 1 model" in open_run(out).brief()
    assert "1 model" in (out / "report.html").read_text()


@pytest.mark.parametrize("row", [400, 580])
def test_a_holdout_on_values_that_were_revised_says_so_until_it_is_redone(tmp_path, row):
    rates, words = walk(620), "EUR/USD was revised after the hold-out"
    sweep(tmp_path, rates[:600], models="ewma", holdout="2011-10-03").open_holdout("ewma")
    assert words not in sweep(tmp_path, rates, models="ewma").brief()
    rates.iloc[row] += 0.004
    run = sweep(tmp_path, rates, models="ewma", redo=True)
    assert words in run.brief()
    run.open_holdout("ewma")
    assert words not in open_run(tmp_path).brief()


def test_a_baseline_of_an_earlier_release_is_redone_before_it_judges_a_holdout(tmp_path):
    sweep(
        tmp_path, walk(600), models=["ewma", "garch"], baseline="longmemory", holdout="2011-10-03"
    )
    run = json.loads((file := tmp_path / "run.json").read_text())
    for key in ("longmemory", "garch"):
        run["models"][key] |= {
            "revision": 0,
            "identity": "old",
            "version": [run["models"][key]["names"][0], "old"],
        }
    file.write_text(json.dumps(run))
    with pytest.raises(InputError, match="--model longmemory"):
        open_run(tmp_path).open_holdout("ewma")
    run = sweep(tmp_path, walk(600), models="ewma")
    assert "The figures of GARCH are of an earlier release" in run.brief()
    assert set(run.open_holdout("ewma")["baseline"]) == {"LongMemory"}


def test_dropping_the_baseline_says_what_takes_its_place(tmp_path, caplog):
    sweep(tmp_path, models="ewma", baseline="longmemory").drop("longmemory")
    assert "LongMemory was the baseline, and the random walk takes its place" in caplog.text


def test_a_model_that_lacks_a_whole_series_is_named(tmp_path, caplog):
    sweep(tmp_path, models="ewma")
    run = sweep(tmp_path, walk(name="EUR/CHF"), models="longmemory")
    assert "EWMA has been run on only 0 of 3 windows" in run.brief()
    run.issue("ewma")
    assert "EWMA has no backtest of EUR/CHF" in caplog.text


def test_the_next_command_works_after_a_series_came_from_a_file_of_its_own(tmp_path):
    for seed, name in enumerate(["Coal", "Gas"]):
        walk(name=name, seed=seed).to_csv(file := tmp_path / f"{name}.csv")
        words = "--data", file, "--model", "ewma", "--windows", 2, "--in-process"
        done = regpred("sweep", *words, "--out", tmp_path / "run")
    command = shlex.split(done.stdout.partition("Next:")[2])
    issued = regpred(*command[command.index("forecast") :]).stdout
    assert "Coal" in issued
    assert "Gas" in issued


def test_an_earlier_version_of_the_baseline_is_no_try(tmp_path):
    for times in (2, 3):
        run = sweep(tmp_path, models="ewma", custom_models={"Wide": wide(times)}, baseline="Wide")
        assert run.leaderboard()["tries"].max() == 2


def test_a_live_ratio_is_never_against_a_baseline_that_was_replaced(tmp_path):
    rates, ratios = walk(430), []
    for times, days in ((2, (400, 405)), (3, (410,)), (3, (415,))):
        own = {"custom_models": {"Wide": wide(times)}}
        run = sweep(tmp_path, rates[:400], models="ewma", baseline="Wide", **own)
        for day in days:
            run.issue("ewma", rates[:day], **own)
        ratios.append(pd.read_csv(tmp_path / "live.csv")["crps_ratio"].item())
    assert np.isnan(ratios).tolist() == [False, True, False]


def test_a_holdout_leaves_out_no_series_and_says_when_its_baseline_is_gone(tmp_path):
    own = {"custom_models": {"Wide": wide(2)}}
    sweep(tmp_path, walk(600), models="ewma", baseline="Wide", holdout="2011-10-03", **own)
    run = sweep(tmp_path, two_walks(600), models="ewma")
    with pytest.raises(InputError, match="backtest of Wide lacks EUR/GBP"):
        run.open_holdout("ewma", **own)
    run = sweep(tmp_path, two_walks(600), models="ewma", **own)
    assert run.open_holdout("ewma", **own)["series"].min() == 2
    run = sweep(tmp_path, two_walks(600), models="ewma", baseline="longmemory")
    assert "The hold-out has no results of today's LongMemory" in run.brief()


def test_a_later_opening_carries_the_earlier_models_onto_its_new_windows(tmp_path):
    rates, boards = walk(900), []
    for name in ("twice", "once"):
        run = sweep(
            tmp_path / name, rates[:700], models=["ewma", "longmemory"], holdout="2011-10-03"
        )
        if name == "twice":
            run.open_holdout("ewma")
        models = "longmemory" if name == "twice" else ["ewma", "longmemory"]
        boards.append(run.open_holdout(models, data=rates).drop(columns="seconds"))
    pd.testing.assert_frame_equal(*boards)


def test_a_follow_up_counts_the_models_that_saw_the_holdout_before(tmp_path):
    models = ["ewma", "longmemory"]
    sweep(tmp_path / "a", walk(600), models=models, holdout="2011-10-03").open_holdout(models)
    run = sweep(tmp_path / "b", walk(600), models="garch", follows=tmp_path / "a")
    assert run.open_holdout("garch")["tries"].max() == 3


def test_a_regressor_that_is_revised_on_the_sealed_days_is_another_try(tmp_path):
    class Reads(Model):
        def predict(self, history, horizon, rng):
            return wide(history["x"].iloc[-1])(history["y"].to_numpy(), horizon, rng)

    rates, own = walk(600), {"custom_models": {"Reads": Reads}}
    x = pd.DataFrame({"ds": rates.index, "x": np.linspace(1, 2, 600)})
    run = sweep(tmp_path, rates, models="randomwalk", regressors=x, holdout="2011-10-03", **own)
    other = x.assign(x=x["x"].mask(x["ds"].between("2011-12-01", "2011-12-20"), 3))
    tries = [run.open_holdout(regressors=each, **own)["tries"].max() for each in (x, x, other)]
    assert tries == [1, 1, 2]
    assert "--redo" not in open_run(tmp_path).brief()


def test_days_that_were_scored_cannot_be_sealed(tmp_path):
    last = sweep(tmp_path, models="randomwalk").forecasts()["ds"].max()
    with pytest.raises(InputError, match="seen already"):
        sweep(tmp_path, models="randomwalk", holdout=last.date())


@pytest.mark.slow
def test_every_kind_of_model_opens_the_holdout_and_forecasts_from_the_latest_rate(tmp_path):
    out, specs = tmp_path / "run", write_models(tmp_path)
    rates = long(walk(460))
    run = sweep(out, rates, models=list(specs.values()), windows=1, holdout="2011-07-01")
    board = run.open_holdout(KINDS, progress=False)
    assert set(board["model"]) == {*KINDS, "RandomWalk"}
    regpred("forecast", "--from", out, "--model", "Function")
    assert open_run(out).issued()["cutoff"].max() == rates["ds"].max()


@pytest.mark.slow
def test_an_ordinary_change_is_a_new_try_and_a_refusal_gives_the_whole_command(tmp_path, tiny):
    sweep(tmp_path / "run", windows=1)
    assert sweep(tmp_path / "run", windows=1, evals=13).leaderboard()["tries"].eq(2).all()
    two_walks(400).to_csv(data := tmp_path / "my rates.csv", index=False)
    words = ["sweep", "--data", data, "--out", tmp_path / "run", "--model", "randomwalk"]
    refusal = regpred(*words, "--seed", "7", status=2).stderr
    regpred(*shlex.split(refusal.strip().splitlines()[-1])[1:])
    settings = open_run(tmp_path / "run-2").settings
    assert (settings.seed, settings.windows.known) == (7, 300)


def test_unused_days_at_the_start_of_a_file_change_no_result(tmp_path):
    options = {"preset": small(windows={"count": 5}), "retune": 3, "pairs": "EUR/USD"}
    one, two = (sweep(tmp_path / str(n), long(walk(500)[n:]), **options) for n in (0, 20))
    pd.testing.assert_frame_equal(one.forecasts(), two.forecasts(), check_exact=True)


def test_a_sweep_from_python_says_that_it_runs_regpred_too(tmp_path, caplog):
    sweep(tmp_path, custom_models={"A": wide(1)}, windows=1)
    assert "RegPred" in caplog.messages[0]
    assert 'models="randomwalk"' in caplog.messages[0]


def test_failed_candidates_are_counted_and_no_local_path_is_in_the_report(tmp_path):
    def fussy(rates, horizon, rng, times=1.0):
        if times > 1.5:
            raise FileNotFoundError(f"no file {tmp_path}/private/weights.csv")
        return wide(times)(rates, horizon, rng)

    models = {"Fussy": Tunable(fussy, {"times": tune.uniform(0.5, 3)}, origins=3)}
    run = sweep(tmp_path / "run", models="randomwalk", custom_models=models)
    assert f"Fussy: {run.trials()['diverged'].sum()} candidates failed" in run.brief()
    assert str(tmp_path) not in (tmp_path / "run/report.html").read_text()


def test_there_is_no_verdict_on_tuning_where_no_search_ran(tmp_path):
    preset = small("robust", pool={"least_days": 10**7})
    assert "Tuning" not in sweep(tmp_path, preset=preset, windows=1).brief()
