"""A study that is judged by another score than the CRPS, and verdicts away from the defaults."""

import shlex

import numpy as np
import pandas as pd
import pytest
from helpers import long, regpred, small, snapshot, sweep, walk
from hypothesis import given, settings
from hypothesis import strategies as st
from ray import tune
from scipy import stats

from regpred_dist import Distribution, ForecastError, InputError, Model, Tunable, open_run
from regpred_dist.storage.folder import Folder

pytestmark = pytest.mark.usefixtures("without_ray")
DAILY = small("robust", windows={"test": 1, "step": 1, "count": 150}, search={"evals": 8})
FEW = small("robust", windows={"test": 5, "step": 5, "count": 24})
HERE = {"models": "randomwalk", "in_process": True}


def normal(rates, horizon, rng, width=1.0, drift=0.0):
    sd = np.diff(rates).std() * np.sqrt(np.arange(1, horizon + 1))
    return Distribution.normal(rates[-1] + drift * sd, width * sd)


def with_(**fixed):
    return lambda rates, horizon, rng: normal(rates, horizon, rng, **fixed)


def profit(actual, forecast, history):
    last = history["y"].iloc[-1]
    return -np.sign(np.round(forecast.mean - last, 9)) * (actual - last)


def test_a_tail_score_drives_the_search_the_verdicts_and_the_flags(tmp_path):
    tuned = Tunable(normal, {"width": tune.uniform(0.4, 2)}, start={"width": 0.4})
    models = {"Tuned": tuned, "Narrow": with_(width=0.3)}
    run = sweep(
        tmp_path, walk(600), preset=DAILY, custom_models=models, score="pinball:0.05", **HERE
    )
    days, board = run.forecasts(), run.leaderboard().set_index("model")
    sd = (days["Narrow-hi-95"] - days["Narrow"]) / stats.norm.ppf(0.975)
    errors = days["y"] - stats.norm.ppf(0.05, days["Narrow"], sd)
    found = run.metrics().groupby("model")["pinball"].mean()
    assert found["Narrow"] == pytest.approx((errors * (0.05 - (errors < 0))).mean())
    assert board.loc["Narrow", "pinball_ratio"] == pytest.approx(
        found["Narrow"] / found["RandomWalk"]
    )
    assert board.loc["Narrow", "flag"] == "bands too narrow"
    assert run.recommended() != "Narrow"
    assert run.trials()["origins"].max() == 200
    assert run.tuning()["pinball_ratio"].max() < 0.8
    tests = run.var_tests(0.05).set_index("model")
    assert tests.loc["Narrow", "breaches"] == (errors < 0).sum()
    assert tests.loc["Narrow", "traffic_light"] == "red"


def test_a_search_does_not_narrow_a_band_on_a_handful_of_tail_events(tmp_path):
    tuned = Tunable(normal, {"width": tune.uniform(0.3, 2)}, origins=24)
    options = {"custom_models": {"Tuned": tuned}, "score": "pinball:0.01", "windows": 3}
    run = sweep(tmp_path, walk(600), preset=DAILY, **options, **HERE)
    assert run.parameters()["width"].tolist() == pytest.approx([1] * 3)


def test_a_profit_is_compared_by_differences_in_every_command_and_equals_its_view(tmp_path):
    models = {"Long": with_(drift=0.1), "Short": with_(drift=-0.1)}
    options = {"preset": FEW, "custom_models": models, "models": "ensemble", "in_process": True}
    run = sweep(tmp_path / "a", walk(600), score=profit, holdout="2012-01-02", **options)
    days = run.forecasts()
    gain = (days["y"] - walk(600)[days["cutoff"]].to_numpy()).mean()
    board = run.leaderboard().set_index("model")
    assert board["profit_difference"][["Long", "Short"]].tolist() == pytest.approx([-gain, gain])
    plain = sweep(tmp_path / "b", walk(600), holdout="2012-01-02", **options)
    view = plain.leaderboard(score=profit).set_index("model")
    assert view.loc["Long", "profit_p"] == pytest.approx(board.loc["Long", "profit_p"])
    plain.write_report(score=profit, ahead=2)
    assert "This is a view" in (tmp_path / "b/report.html").read_text()
    with pytest.raises(InputError, match="Pass it as score="):
        run.open_holdout(custom_models=models)
    sealed = run.open_holdout(custom_models=models, score=profit, progress=False)
    assert "profit_difference" in sealed
    assert "profit_difference" in open_run(tmp_path / "a").leaderboard()


@pytest.mark.parametrize("score", ["mse", "qlike", "pinball:0.01", "pinball:0.07", "fz0:0.025"])
def test_a_view_agrees_with_a_study_by_that_score(tmp_path, score):
    options = {"preset": FEW, "models": ["ewma", "longmemory"], "in_process": True}
    own = sweep(tmp_path / "a", score=score, **options).leaderboard()
    view = sweep(tmp_path / "b", **options).leaderboard(score=score)
    pd.testing.assert_frame_equal(own.iloc[:, :2], view.iloc[:, :2], atol=0.003)


def test_a_step_alone_is_ranked_on_and_the_pooled_rmse_is_a_root_of_a_mean(tmp_path):
    run = sweep(tmp_path, walk(600), preset=FEW, custom_models={"Up": with_(drift=0.5)}, **HERE)
    days = run.forecasts()
    third = days.groupby("cutoff").nth(2)
    errors = [(third["y"] - third[name]).abs().mean() for name in ("Up", "RandomWalk")]
    board = run.leaderboard(score="mae", ahead=3).set_index("model")
    assert board.loc["Up", "mae_ratio"] == pytest.approx(errors[0] / errors[1])
    pooled = run.summary().set_index("model").loc["Up", "rmse_pooled"]
    assert pooled == pytest.approx(np.sqrt(((days["y"] - days["Up"]) ** 2).mean()))


def test_a_bad_score_is_refused_before_anything_is_written(tmp_path):
    for score, words in [
        (lambda actual, forecast, history: 1 / 0, "failed with ZeroDivisionError"),
        (lambda actual, forecast, history: np.nan, "is not finite"),
        (lambda actual, forecast, history: np.zeros(2), "one for each of the 5 steps"),
        ("qlike", "QLIKE needs positive values, and Spread is -"),
    ]:
        with pytest.raises(InputError, match=words):
            sweep(tmp_path, (walk(600) - 2).rename("Spread"), preset=FEW, score=score, **HERE)
    assert not list(tmp_path.iterdir())
    sweep(tmp_path, preset=FEW, score=lambda y, f, history: abs(y - f.mean), **HERE)
    before = snapshot(tmp_path)
    with pytest.raises(InputError, match="has changed since"):
        sweep(tmp_path, preset=FEW, score=lambda y, f, history: abs(y - f.mean) ** 3, **HERE)
    assert snapshot(tmp_path) == before


@settings(max_examples=4)
@given(st.integers(0, 1000), st.sampled_from([0.5, 2.0]))
def test_failing_never_improves_a_rank_with_a_peg_and_unequal_spans(tmp_path_factory, seed, drift):
    rates = [walk(600, seed), walk(340, seed + 1, name="Short"), walk(600, name="Peg") * 0 + 2]
    ahead = {float(x): abs(y - x) for x, y in zip(rates[0], rates[0].shift(-5), strict=True)}

    def shirking(rates, horizon, rng):
        if ahead.get(rates[-1], 0) > 0.008:
            raise ForecastError("This window looks hard.")
        return normal(rates, horizon, rng, drift=drift)

    models = {"Whole": with_(drift=drift), "Shirking": shirking}
    out = tmp_path_factory.mktemp("failing")
    run = sweep(out, long(*rates), preset=FEW, custom_models=models, **HERE)
    board = run.leaderboard().set_index("model")
    assert board.index[-1] == "Shirking"
    assert board["windows"].nunique() == 1
    assert board["series"].eq(2).all()
    assert board.loc["Shirking", "crps_ratio"] >= board.loc["Whole", "crps_ratio"]
    assert run.recommended() != "Shirking"


def test_the_luckiest_of_many_series_is_not_called_better(tmp_path):
    rates = long(*(walk(430, seed, name=f"S{seed}") for seed in range(40)))
    run = sweep(tmp_path, rates, preset=FEW, custom_models={"Up": with_(drift=0.01)}, **HERE)
    assert run.summary()["crps_p"].min() < 0.1
    assert {each["Up"].tone for each in run._report.findings.verdicts.values()} == {"unclear"}
    assert "would have found a true gain of" in " ".join(run.brief().split())


def test_a_folder_made_from_a_sealed_one_keeps_its_seal_its_baseline_and_its_tries(tmp_path):
    options = {"preset": FEW, "custom_models": {"A": with_(), "B": with_(width=2)}}
    old = sweep(
        tmp_path / "run", walk(600), holdout="2012-01-02", baseline="ewma", **options, **HERE
    )
    words = ["sweep", "--out", tmp_path / "run", "--model", "longmemory", "--in-process"]
    refusal = regpred(*words, "--horizon", 3, status=2).stderr
    regpred(*shlex.split(refusal.strip().splitlines()[-1])[1:])
    here = {"preset": old.settings, "models": "longmemory", "horizon": 3}
    for run in (open_run(tmp_path / "run-2"), sweep(tmp_path / "third", walk(600), **here)):
        assert run.forecasts()["ds"].max() < pd.Timestamp("2012-01-02")
        assert run.leaderboard()["baseline"].eq("EWMA").all()
        assert run.leaderboard()["tries"].eq(4).all()


def test_a_holdout_score_is_not_shown_under_another_version(tmp_path):
    def tried(**models):
        return sweep(
            tmp_path, walk(600), preset=FEW, holdout="2012-01-02", custom_models=models, **HERE
        )

    tried(**(models := {"A": with_(), "B": with_(width=2)})).open_holdout(custom_models=models)
    run = tried(A=with_(width=1.5))
    assert set(pd.read_csv(tmp_path / "holdout.csv")["model"]) == {"B", "RandomWalk"}
    assert set(run.holdout().leaderboard()["model"]) == {"B", "RandomWalk"}
    assert "earlier versions are not shown: A" in run.brief()
    assert "A" in set(tried(A=with_()).holdout().leaderboard()["model"])


class Peeking(Model):
    def predict(self, history, horizon, rng):
        return Distribution.normal(np.full(horizon, history["tomorrow"].iloc[-1]), 1e-4)


def test_each_version_of_a_regressor_is_a_try_and_one_from_the_future_is_flagged(tmp_path):
    for version in range(3):
        tomorrow = walk(500).shift(-1).dropna().rename("tomorrow") + version * 1e-5
        options = {"custom_models": {"Peeking": Peeking}, "regressors": tomorrow, "windows": 12}
        run = sweep(tmp_path, walk(500), preset=DAILY, redo=True, **options, **HERE)
    assert run.leaderboard()["tries"].eq(3).all()
    assert "look-ahead" in run.brief()


def test_a_kill_before_the_manifest_is_written_loses_no_try(tmp_path, monkeypatch):
    sweep(tmp_path, preset=FEW, custom_models={"A": with_()}, **HERE)
    write = Folder.write

    def dying(folder, name, *others, **named):
        if name == "run.json":
            raise KeyboardInterrupt
        write(folder, name, *others, **named)

    monkeypatch.setattr(Folder, "write", dying)
    with pytest.raises(KeyboardInterrupt):
        sweep(tmp_path, preset=FEW, custom_models={"A": with_(width=2)}, **HERE)
    monkeypatch.undo()
    run = sweep(tmp_path, preset=FEW, custom_models={"A": with_(width=2)}, **HERE)
    assert run.leaderboard()["tries"].eq(2).all()
