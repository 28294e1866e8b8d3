"""The ensemble of a run's models."""

import json
import shutil

import numpy as np
import pandas as pd
import pytest
from helpers import ROOT, Notes, long, regpred, reverting, small, stored, sweep, walk

from regpred_dist import Distribution, InputError, Predictor, open_run, run_sweep

pytestmark = pytest.mark.usefixtures("without_ray")
MANY = small(windows={"count": "all", "step": 20})
KINDS = long(walk(1500, name="Walk"), reverting(1500, 0.2))


def toward_the_mean(rates, horizon, rng):
    kept = 0.8 ** np.arange(1, horizon + 1)
    sd = np.diff(rates).std() * np.sqrt((1 - kept**2) / (1 - 0.8**2))
    return Distribution.normal(rates.mean() + kept * (rates[-1] - rates.mean()), sd)


def combine(out, rates=KINDS, **others):
    models = {"Mean": toward_the_mean} | others
    return sweep(out, rates, preset=MANY, models="ensemble", custom_models=models)


def weights(out):
    rows = stored(out).query("model == 'Ensemble'").set_index(["unique_id", "cutoff"]).sort_index()
    return pd.DataFrame([json.loads(x)["weights"] for x in rows["details"]], rows.index)


@pytest.fixture(scope="module")
def combined(tmp_path_factory, without_ray):
    return combine(out := tmp_path_factory.mktemp("ensemble")), out


def test_it_beats_two_members_that_each_suit_one_kind_of_series(combined):
    run, out = combined
    board, found = run.leaderboard(), weights(out)
    assert board["model"].iloc[0] == "Ensemble"
    assert board["tries"].eq(2).all()
    assert found.groupby("unique_id").head(3).eq(0.5).all(axis=None)
    assert found.loc["Walk"].iloc[-1]["RandomWalk"] > 0.9
    assert found.loc["Reverting"].iloc[-1]["Mean"] > 0.9
    assert run.status().left == 0


def test_its_quantiles_are_the_weighted_mean_of_its_members(combined):
    run, out = combined
    edges = run.forecasts().set_index(["unique_id", "cutoff", "ds"]).filter(like="-hi-95")
    edges = edges.rename(columns=lambda name: name.removesuffix("-hi-95"))
    shares = weights(out).reindex(edges.index.droplevel("ds"))
    expected = (edges[shares.columns].to_numpy() * shares.to_numpy()).sum(axis=1)
    np.testing.assert_allclose(edges["Ensemble"], expected, rtol=1e-7)


def test_no_day_after_a_cutoff_changes_its_weights(combined, tmp_path):
    before = weights(combined[1])
    cutoff = before.index[30][1]
    altered = KINDS.assign(y=KINDS["y"].where(KINDS["ds"] <= cutoff, KINDS["y"] * 1.05))
    combine(tmp_path, altered)
    is_same = (weights(tmp_path) == before).all(axis=1)
    is_early = before.index.get_level_values("cutoff") <= cutoff
    assert is_same[is_early].all()
    assert not is_same[~is_early].all()


def test_it_follows_its_members_and_runs_none_of_them_again(tmp_path):
    notes, out, rates = (
        Notes(tmp_path / "calls"),
        tmp_path / "run",
        KINDS.groupby("unique_id").head(500),
    )

    def counted(rates, horizon, rng):
        notes.append(1)
        return toward_the_mean(rates, horizon, rng)

    sweep(out, rates, preset=MANY, models="randomwalk", custom_models={"Mean": counted})
    calls = len(notes.read())
    two = sweep(out, rates, preset=MANY, models="ensemble").forecasts()
    assert len(notes.read()) == calls
    sweep(out, rates, preset=MANY, models="ewma")
    assert list(weights(out)) == ["RandomWalk", "EWMA", "Mean"]
    open_run(out).drop("ewma")
    pd.testing.assert_frame_equal(open_run(out).forecasts(), two)
    with pytest.raises(InputError, match="two members"):
        open_run(out).drop("Mean")


def test_a_member_that_fails_is_named(tmp_path):
    def flaky(rates, horizon, rng):
        assert rates[-1] != KINDS["y"][479]
        return rates[-1:].repeat(horizon)

    failures = combine(tmp_path, KINDS.head(500), Flaky=flaky).failures().set_index("model")
    assert "Its member Flaky failed on this window" in failures.loc["Ensemble", "reason"]


def test_it_is_flagged_with_a_member_that_may_see_the_future(tmp_path):
    whole = walk(700).to_numpy()

    def peeking(rates, horizon, rng):
        at = next(n for n in range(5, 700) if (whole[n - 5 : n] == rates[-5:]).all())
        return Distribution.normal(whole[at : at + horizon], 1e-4)

    run = combine(tmp_path, walk(700), Peeking=peeking)
    assert "may see the future" in run.leaderboard().set_index("model").at["Ensemble", "flag"]
    assert run.recommended() not in ("Ensemble", "Peeking")


def test_it_cannot_run_alone(tmp_path):
    with pytest.raises(InputError, match="two members"):
        sweep(tmp_path / "run", models="ensemble")
    with pytest.raises(InputError, match="forecast --from RUN"):
        Predictor("ensemble").fit(walk())


def test_an_issued_forecast_equals_the_backtest_and_the_holdout_opens(tmp_path):
    rates, out = walk(900), tmp_path / "run"
    run = sweep(
        out, rates, preset=MANY, models=["ewma", "ensemble"], holdout=str(rates.index[800].date())
    )
    tested = run.forecasts().tail(20)
    rates.loc[: tested["cutoff"].iloc[0]].to_csv(tmp_path / "EURUSD.csv")
    done = regpred(
        "forecast", "--from", out, "--model", "ensemble", "--data", tmp_path / "EURUSD.csv"
    )
    assert "weight of EWMA" in done.stdout
    assert open_run(out).issued()["Ensemble-hi-95"].tolist() == tested["Ensemble-hi-95"].tolist()
    board = open_run(out).open_holdout("ensemble")
    assert set(board["model"]) == {"Ensemble", "EWMA", "RandomWalk"}
    assert weights(out / "holdout").iloc[0]["EWMA"] != 0.5


def test_a_morning_has_the_weights_that_the_holdout_has_learned(tmp_path):
    rates = reverting(1000, 0.2)
    sweep(
        tmp_path,
        rates,
        preset=MANY,
        models=["ewma", "ensemble"],
        holdout=str(rates.index[400].date()),
    )
    (run := open_run(tmp_path)).open_holdout("ensemble")
    tested = open_run(tmp_path / "holdout").forecasts().tail(20)
    issued = run.issue("ensemble", rates.loc[: tested["cutoff"].iloc[0]])
    np.testing.assert_allclose(issued["Ensemble-hi-95"], tested["Ensemble-hi-95"], rtol=1e-7)


def test_a_morning_gives_a_notice_once_for_all_members(tmp_path):
    sweep(tmp_path, walk(name="Oil"), preset=small("robust"), models=["ewma", "ensemble"])
    done = regpred("forecast", "--from", tmp_path, "--model", "ensemble")
    assert done.stderr.count("Modelled in logarithms") == 1


def test_the_holdouts_weights_follow_a_backtest_that_grows(tmp_path):
    rates = reverting(1000, 0.2)
    options = {"models": ["ewma", "ensemble"], "holdout": str(rates.index[850].date())}
    for name, windows in (("grown", 3), ("whole", 40)):
        sweep(tmp_path / name, rates, windows=windows, **options).open_holdout("ensemble")
    sweep(tmp_path / "grown", rates, windows=40, **options)
    pd.testing.assert_frame_equal(*(weights(tmp_path / x / "holdout") for x in ("grown", "whole")))


def test_it_is_issued_after_a_members_file_has_moved(tmp_path):
    (file := tmp_path / "old.py").write_text("def Flat(x, h, rng): return x[-1:].repeat(h)\n")
    sweep(tmp_path / "run", models=[f"{file}:Flat", "ensemble"])
    file = file.rename(tmp_path / "new.py")
    words = "forecast", "--from", tmp_path / "run", "--model", "ensemble"
    assert "as in --member old.py:Flat" in regpred(*words, status=2).stderr
    assert "weight of Flat" in regpred(*words, "--member", f"{file}:Flat").stdout


def test_an_ensemble_of_revised_members_is_not_shown_as_the_tested_one(tmp_path):
    out = shutil.copytree(ROOT / "tests/formats/4/run", tmp_path / "run")
    open_run(out).issue("ensemble")
    live = pd.read_csv(out / "live.csv").query("model == 'Ensemble' and version != 'unrecorded'")
    assert len(live)
    assert not live["is_current"].any()


def test_an_older_folder_is_told_what_to_run_again(tmp_path):
    out = shutil.copytree(ROOT / "tests/formats/3/run", tmp_path / "run")
    rates = open_run(out)._report.store.rates("EUR/USD").rename("EUR/USD")
    failures = run_sweep(out, rates, models="ensemble", progress=False).failures()
    assert "RegPred has no stored quantiles. Name it in a sweep" in failures["reason"].item()
    run = run_sweep(out, rates, models=["regpred", "ensemble"], progress=False)
    assert run.forecasts()["Ensemble"].notna().all()
