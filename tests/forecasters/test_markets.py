"""Series that revert, cross zero, are short, or are not daily."""

import numpy as np
import pandas as pd
import pytest
from helpers import long, regpred, small, sweep, walk
from kinds import every_kind, write_models
from numpy.testing import assert_allclose
from scipy.signal import lfilter

from regpred_dist import Model, Predictor, RegPred, read_rates, run_sweep
from regpred_dist.data.calendar import days_after
from regpred_dist.data.history import History
from regpred_dist.data.transform import why_levels
from regpred_dist.forecasters.regpred import reversion
from regpred_dist.model import exact_moments, pred_net
from regpred_dist.model.prednet import steady_paths

pytestmark = pytest.mark.usefixtures("without_ray")


def arma(ma, ar, days=2030, seed=0, name="Spread"):
    shocks = np.random.default_rng(seed).standard_normal(days)
    return pd.Series(lfilter(ma, ar, shocks), walk(days).index, name=name)


def test_a_layer_whose_n_goes_on_learning_is_an_arima_in_its_moments_and_its_paths():
    a, lasting, steps = -0.1, 0.3, np.arange(30)
    state, eta_n = np.array([a, 0.2, 1.5]), -a * lasting / 2
    variance = 1.5**2 * np.cumsum((lasting + (1 - lasting) * (1 + a) ** steps) ** 2)
    assert_allclose(exact_moments(np.zeros(1), state, 30, eta_n)[1].ravel(), variance)
    noise = np.random.default_rng(0).standard_normal((30, 1, 40_000))
    assert_allclose(
        pred_net([np.zeros(1), state], noise, eta_n).var(axis=-1).ravel(), variance, rtol=0.03
    )


@pytest.mark.parametrize("poles", [[1, -0.9], [1, -1.9, 0.9]])
def test_the_quick_paths_of_a_series_with_a_pull_are_the_reference_models(poles):
    series = arma([1], poles) - 5
    network = RegPred(evals=4).fit(series)._network(None)[0]
    origin, eta_n = network.last_day(series.to_numpy(), 60).rows, network.pull.eta_n
    noise = np.random.default_rng(0).standard_normal((60, 4, 5))
    expected = pred_net(origin, noise, eta_n)[:, 0]
    assert_allclose(steady_paths(origin, noise[:, 0], eta_n), expected, atol=1e-9)


def test_candidates_side_by_side_have_the_losses_that_each_has_alone():
    moves, errors = np.random.default_rng(0).standard_t(4, 501), np.empty(501)
    weights, a, lasting = reversion._weights(moves), [-0.5, -0.01, -0.5], [0.1, 2.3, 4.5]
    totals = reversion._total_losses(moves, weights, np.array(a), np.array(lasting))
    for total, *candidate in zip(totals, a, lasting, strict=True):
        reversion._errors(moves, *candidate, errors)
        assert total == pytest.approx(np.log1p(weights * errors**2).sum())


def test_reversion_is_found_with_its_half_life_and_level_in_the_bands_and_the_paths():
    model = RegPred(evals=4).fit(series := arma([1], [1, -(0.5**0.1)]) - 5)
    why, bands = model.explain(), model.predict(100).iloc[-1]
    assert 7 <= why.half_life <= 15
    assert why.level == pytest.approx(-5, abs=1)
    assert bands["RegPred-hi-95"] - bands["RegPred-lo-95"] == pytest.approx(
        3.92 * series.std(), rel=0.25
    )
    for scenarios in (
        model.simulate(100, 4000),
        Predictor(evals=4).fit(series).simulate(100, 4000),
    ):
        paths = scenarios.pivot(index="sample_id", columns="ds", values="RegPred")
        assert paths.iloc[:, 49].corr(paths.iloc[:, 99]) < 0.25  # a random walk has 0.71
        assert (paths.iloc[:, -1] > bands["RegPred-hi-80"]).mean() == pytest.approx(0.1, abs=0.02)


def test_moves_that_go_on_are_found_and_a_random_walk_seldom_has_either():
    why = RegPred(evals=1).fit(arma([1, -0.7], [1, -0.9]).cumsum()).explain()
    assert why.lasting == pytest.approx(3, abs=0.8)
    assert why.half_life is None
    walks = [RegPred(evals=1).fit(arma([1], [1, -1], 800, seed)).explain() for seed in range(30)]
    assert sum(why.lasting != 1 for why in walks) <= 3


@every_kind
def test_a_series_that_first_turns_negative_after_the_cutoff_changes_no_forecast(tmp_path, kind):
    positive = walk(420, name="Oil") * 50
    crashed = positive.where(np.arange(420) < 400, positive - 100)
    options = {
        "preset": small("robust", search={"evals": 3}),
        "models": write_models(tmp_path)[kind],
    }
    one, two = (
        sweep(tmp_path / name, rates, windows=2, **options).forecasts().drop(columns="y")
        for name, rates in {"a": positive, "b": crashed}.items()
    )
    assert one[kind].notna().all()
    pd.testing.assert_frame_equal(one, two, check_exact=True)


def test_every_built_in_model_takes_a_negative_series_and_the_choice_is_said(tmp_path, caplog):
    models = ["regpred", "longmemory", "ewma", "garch", "garcht", "arma", "arima"]
    rates = long(spread := arma([1], [1, -0.9], 420), walk(420, name="Index"))
    run = sweep(tmp_path, rates, preset=small("robust"), models=models, windows=1, pool="data")
    assert run.status().failed == 0
    first = run.forecasts().iloc[0]
    for name in run.summary()["model"]:
        assert first[f"{name}-lo-99"] < spread.iloc[399] < first[f"{name}-hi-99"]
    assert "Spread is modelled in levels, since it has been at or below zero" in caplog.text
    assert "Modelled in logarithms: Index" in caplog.text


def test_a_zero_among_values_near_zero_is_a_value_and_otherwise_a_holiday(tmp_path):
    rows = {
        "yield": [0.03, 0.02, 0.01, 0, 0, 0.01, -0.01],
        "oil": [70.1, 70.9, 70.2, 0, 71, 70.5, 70],
    }
    rows["EUR/USD"] = [0.03, 0.02, 0.01, 0, 0, 0.01, 0.02]
    pd.DataFrame(rows, walk(7).index).to_csv(tmp_path / "x.csv")
    counts = read_rates(tmp_path / "x.csv")["unique_id"].value_counts().to_dict()
    assert counts == {"yield": 7, "oil": 6, "EUR/USD": 5}
    assert (
        regpred("data", tmp_path / "x.csv", "--transform", "none", "--csv").stdout.count("oil") == 7
    )


@pytest.mark.parametrize("header", ["spread", "Volume", "change", "number"])
def test_the_only_column_beside_the_date_is_read_whatever_it_is_called(tmp_path, header):
    (tmp_path / "x.csv").write_text(f"date,{header}\n2024-01-15,3\n2024-01-16,-1\n2024-01-17,4\n")
    assert read_rates(tmp_path / "x.csv")["y"].tolist() == [3, -1, 4]


@pytest.mark.parametrize(
    "freq",
    [
        "B",
        "D",
        "W-FRI",
        "MS",
        "ME",
        "BME",
        "BMS",
        "QS",
        "QE",
        pd.offsets.CDay(weekmask="Sun Mon Tue Wed Thu"),
    ],
)
def test_future_dates_follow_the_series_own_pattern(freq):
    days = pd.date_range("2001-01-01", periods=75, freq=freq).as_unit("ns")
    assert days_after(days[:60], 15).equals(days[60:])


def monthly(name, months=300, seed=0):
    days = pd.date_range("1995-01-31", periods=months, freq="ME").as_unit("ns")
    return pd.Series(
        arma([1], [1, -0.8], months, seed).to_numpy() + np.arange(months) % 12, days, name=name
    )


def test_a_monthly_sweep_of_a_statsforecast_model_is_that_librarys_cross_validation(tmp_path):
    from statsforecast import StatsForecast
    from statsforecast.models import SeasonalNaive

    rates, model = long(monthly("A"), monthly("B", 250, 1)), SeasonalNaive(12)
    options = {"models": "randomwalk", "custom_models": {"SeasonalNaive": model}, "progress": False}
    ours = run_sweep(
        tmp_path, rates, known="all", horizon=6, step=4, windows=5, **options
    ).forecasts()
    theirs = StatsForecast([model], "ME").cross_validation(6, rates, 5, 4, level=[80, 95])
    pd.testing.assert_frame_equal(ours[theirs.columns], theirs, check_dtype=False, rtol=1e-9)


def test_short_series_get_windows_that_fit_and_one_that_is_too_short_is_left_out(tmp_path, caplog):
    rates = long(walk(1260, name="Five years"), walk(200, name="Young"), monthly("Months"))
    run = run_sweep(tmp_path / "d", rates, evals=3, progress=False)
    assert run.summary()["unique_id"].unique().tolist() == ["Five years"]
    assert run.status().done > 20
    assert set(run.trials()["unique_id"]) == {"Five years"}  # and not the built-in currencies
    for words in (
        "Five years is short",
        "Left out: Young is too short",
        "Left out: Months is monthly",
    ):
        assert words in caplog.text
    tested = run.forecasts().query("cutoff == cutoff.max()")
    again = (
        Predictor(evals=3).fit(walk(1260, name="Five years")[: tested["cutoff"].max()]).predict()
    )
    assert again["RegPred-hi-95"].tolist() == tested["RegPred-hi-95"].tolist()
    months = run_sweep(tmp_path / "m", monthly("Months"), evals=3, progress=False)
    assert (months.settings.windows.test, months.status().done) == (12, 58)
    assert "the horizon is 12 months" in caplog.text


def test_a_pool_of_itself_tunes_on_a_short_known(tmp_path):
    run = run_sweep(tmp_path, walk(900), known=300, pool="self", windows=2, evals=3, progress=False)
    assert len(run.trials()) >= 6


def test_a_regressor_may_be_true_or_false_and_one_that_has_stopped_gets_a_warning(tmp_path, caplog):
    class Flagged(Model):
        def predict(self, history, horizon, rng):
            return np.full(horizon, 1 + history["crisis"].iloc[-1])

    flags = pd.DataFrame({"ds": walk(100).index, "crisis": np.arange(100) > 50})
    flags.to_csv(tmp_path / "flags.csv", index=False)
    for given in (flags, tmp_path / "flags.csv"):
        assert Predictor(Flagged, small()).fit(walk(400), given).predict(1)["Model"].item() == 2
    assert "The regressor crisis stops on 2010-05-21" in caplog.text


def test_a_monthly_season_is_not_taken_for_nearness_to_zero():
    months = pd.date_range("2016-01-01", periods=96, freq="MS", name="ds")
    for seed in range(20):
        noise = np.random.default_rng(seed).normal(0, 0.02, 96)
        sales = pd.Series(100 * np.exp(0.25 * np.sin(np.arange(96) * np.pi / 6) + noise), months)
        assert why_levels(History.of("Sales", sales), "auto") is None
        # The same dip in every July gives large moves of one size, whatever the level.
        output = pd.Series(100 * (1 + noise) - 30 * (months.month == 7) + np.arange(96), months)
        output += np.where(np.arange(96) % 2, 8, -8)
        assert why_levels(History.of("Output", output), "auto") is None
