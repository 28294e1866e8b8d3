"""Default forecasts of series that spike, trend, near zero, look like returns or have seasons."""

import numpy as np
import pandas as pd
import pytest
from helpers import long, regpred, walk
from numpy.testing import assert_allclose
from scipy.signal import lfilter

from regpred_dist import InputError, Predictor, RegPred, load_settings, open_run, run_sweep
from regpred_dist.data.history import History
from regpred_dist.data.transform import Window
from regpred_dist.model.prednet import steady_moments
from regpred_dist.simulators.moments import moments_at

pytestmark = pytest.mark.usefixtures("without_ray")
QUIET = {"evals": 1, "progress": False, "in_process": True}
MONTHS = np.array([-14, -10, -4, 0, 3, 6, 8, 5, 0, -2, 4, 20])


def noise(count, seed=0):
    return np.random.default_rng(seed).standard_normal(count)


def daily(values):
    return pd.Series(values, walk(len(values)).index, name="Market")


def fit(series, **options):
    return RegPred(evals=1, **options).fit(series)


def monthly(count=120, name="Sales"):
    values = 100 + MONTHS[np.arange(count) % 12] + noise(count)
    return pd.Series(values, pd.date_range("2000-01-01", periods=count, freq="MS"), name=name)


def load(times):
    """A level that is higher from 8 to 20 by the local clock, and lower at weekends."""
    return 50 + 20.0 * ((times.hour >= 8) & (times.hour < 20)) - 15.0 * (times.dayofweek > 4)


def spiky(lasting):
    """A price with four jumps to three times its level, and a fifth on its last day."""
    jumps = np.isin(np.arange(1501), [300, 600, 900, 1200, 1500]) * np.log(3)
    jumps = jumps.cumsum() if lasting else lfilter([1], [1, -0.7], jumps)
    return daily(3 * np.exp(0.02 * noise(1501).cumsum() + jumps))


def bill():
    """A yield that falls from 5 to nearly zero in its last two years."""
    return daily(
        np.maximum(np.interp(np.arange(1500), [1000, 1499], [5, 0]) + noise(1500) / 30, 0.02)
    )


@pytest.mark.parametrize("eta_n", [0, 0.03])
def test_the_compiled_moments_are_the_reference_models(eta_n):
    rng = np.random.default_rng(0)
    origins = [rng.normal(0, scale, (6, size)) for scale, size in [(1, 1), (0.1, 3), (0.02, 21)]]
    mean, variance = steady_moments(origins, 20, eta_n)
    found = moments_at(origins, steps := np.array([1, 2, 7, 20]), eta_n)
    assert_allclose(found[0].T, mean[:, steps - 1, 0] - origins[0], atol=1e-12)
    assert_allclose(found[1].T, variance[:, steps - 1, 0])


def test_bands_cover_a_series_that_reverts_by_the_day_and_trends_by_the_month():
    outside = []
    for seed in range(30):
        trend = lfilter([0.02], [1, -0.98], noise(2130, seed)).cumsum()
        series = daily(trend + noise(2130, seed + 100) - 500)
        last = fit(series[:2030]).predict(100).iloc[-1]
        outside.append(not last["RegPred-lo-95"] < series.iloc[-1] < last["RegPred-hi-95"])
    assert sum(outside) <= 4


def test_a_forecast_does_not_depend_on_how_far_it_is_asked():
    model = fit(spiky(lasting=False))
    pd.testing.assert_frame_equal(model.predict(20), model.predict(300)[:20])


def test_a_spike_falls_back_only_if_the_earlier_ones_did():
    model = fit(series := spiky(lasting=False))
    bands, before = model.predict(260), series.iloc[-2]
    assert bands["RegPred"][20] == pytest.approx(before, rel=0.15)
    assert bands["RegPred-hi-95"].iloc[-1] < series.iloc[-1]
    assert model.explain().spike == pytest.approx(series.iloc[-1] - before, rel=0.1)
    stepping = spiky(lasting=True)
    assert fit(stepping).predict(21)["RegPred"][20] > 0.95 * stepping.iloc[-1]


def test_the_end_of_a_peg_is_not_taken_for_one_of_its_small_spikes():
    moves = noise(1501) / 10_000 + 0.003 * np.isin(np.arange(1501), [300, 600, 900, 1200])
    pegged = daily(np.append(np.exp(moves[:-1]), 1.3))
    assert fit(pegged).predict(21)["RegPred"][20] > 1.28


@pytest.mark.parametrize("series", [spiky(lasting=False), bill(), monthly(), daily(noise(500))])
def test_paths_agree_with_the_corrected_bands(series):
    model = fit(series)
    paths = model.simulate(60, 8000)["RegPred"].to_numpy().reshape(-1, 60)
    bands = model.predict(60, 80)
    for column, share in {"RegPred-lo-80": 0.1, "RegPred": 0.5, "RegPred-hi-80": 0.9}.items():
        assert_allclose((paths < bands[column].to_numpy()).mean(axis=0), share, atol=0.025)


def test_a_yield_at_zero_may_go_only_a_little_below_it():
    last = fit(bill()).predict(260).iloc[-1]
    assert last["RegPred"] > -0.01
    assert -1 < last["RegPred-lo-95"] < 0


def test_one_day_below_zero_does_not_let_a_price_turn_negative():
    price = daily(50 * np.exp(0.025 * noise(1000).cumsum()))
    freak = price.where(np.arange(1000) != 600, -37)
    ours, usual = (fit(each).predict(260, 99).iloc[-1] for each in (freak, price))
    for column in ("RegPred-lo-99", "RandomWalk-lo-99"):
        assert ours[column] == pytest.approx(usual[column], rel=0.05)


@pytest.mark.parametrize(("freq", "count"), [("MS", 40), ("B", 260), ("B", 2030)])
def test_returns_get_the_band_of_their_own_spread(freq, count):
    returns = pd.Series(noise(count), pd.date_range("2000-01-03", periods=count, freq=freq))
    last = fit(returns.rename("Returns")).predict().iloc[-1]
    assert last["RegPred"] == pytest.approx(returns.mean())
    assert last["RegPred-hi-95"] - last["RegPred"] == pytest.approx(1.96 * returns.std(), rel=0.2)


@pytest.mark.parametrize("model", ["regpred", "seasonalnaive", "longmemory", "garch"])
def test_built_in_models_forecast_with_a_season_also_after_a_missing_month(model):
    series = monthly().drop(pd.Timestamp("2009-03-01"))
    centres = Predictor(model, evals=1 if model == "regpred" else None).fit(series).predict(12)
    assert_allclose(centres.iloc[:, 3], 100 + MONTHS, atol=4)


def test_a_stated_season_overrides_the_data():
    assert fit(monthly()).explain().season == 12
    assert fit(monthly(), season=1).explain().season is None
    series = daily(10 + np.tile(noise(11), 30) + noise(330, 1) / 100)
    assert_allclose(fit(series, season=11).predict(11)["RegPred"], series[:11], atol=0.1)
    with pytest.raises(InputError, match="season"):
        RegPred(season=0)


def test_the_papers_preset_looks_for_no_season():
    assert not Window.of(History.of("Sales", monthly()), load_settings("paper")).seasons


@pytest.mark.parametrize(("freq", "count"), [("B", 2030), ("MS", 60), ("W", 300), ("h", 1000)])
def test_random_walks_are_seldom_given_a_season(freq, count):
    times, settings = pd.date_range("2000-01-03", periods=count, freq=freq), load_settings()
    walks = (History.of("Walk", pd.Series(noise(count, x).cumsum(), times)) for x in range(100))
    assert sum(bool(Window.of(each, settings).seasons) for each in walks) <= 2


@pytest.mark.parametrize("model", ["regpred", "seasonalnaive"])
@pytest.mark.parametrize("end", ["2024-03-29 23:00", "2024-10-25 23:00"])
def test_a_day_and_a_week_follow_the_local_clock_across_its_change(model, end):
    times = pd.date_range(end=end, periods=1400, freq="h", tz="Europe/Berlin")
    series = pd.Series(load(times) + noise(1400) / 2, times, name="Load")
    bands = Predictor(model, evals=1 if model == "regpred" else None).fit(series).predict(96)
    assert_allclose(bands.iloc[:, 3], load(pd.DatetimeIndex(bands["ds"])), atol=4)


def test_the_seasonal_naive_model_is_statsforecasts():
    from statsforecast.models import SeasonalNaive

    series = monthly() - 100
    theirs = SeasonalNaive(12).forecast(series.to_numpy(), 30, level=[95])
    ours = Predictor("seasonalnaive").fit(series).predict(30)
    assert_allclose(ours["SeasonalNaive"], theirs["mean"], atol=1e-6)
    assert_allclose(ours["SeasonalNaive-hi-95"], theirs["hi-95"], atol=1e-4)


def test_a_new_folders_baseline_is_seasonal_if_its_first_known_days_are(tmp_path):
    def baseline(name, series, **options):
        run = run_sweep(tmp_path / name, series, step=12, **QUIET, **options)
        return run.leaderboard()["baseline"].iloc[0]

    assert baseline("seasonal", monthly()) == "SeasonalNaive"
    assert baseline("stated", monthly(), baseline="randomwalk") == "RandomWalk"
    later = monthly().where(np.arange(120) > 50, 100 + noise(120).cumsum())
    assert baseline("later", later) == "RandomWalk"
    long(monthly()).to_csv(file := tmp_path / "sales.csv", index=False)
    flags = "--season", 1, "--windows", 2, "--evals", 1, "--in-process"
    regpred("sweep", "--data", file, *flags, "--out", tmp_path / "none")
    assert open_run(tmp_path / "none").leaderboard()["baseline"].iloc[0] == "RandomWalk"


@pytest.mark.parametrize("model", ["RegPred", "LongMemory"])
def test_a_steady_rise_is_kept_beneath_noise_that_does_not_last(model):
    series = daily(300 + 0.03 * np.arange(520) + 0.4 * noise(520))
    forecast = Predictor(model.lower(), evals=1, horizon=100).fit(series).predict()[model]
    assert forecast.iloc[-1] - forecast.iloc[0] == pytest.approx(3, abs=0.8)


def test_one_good_year_is_not_taken_for_a_drift():
    moves = 0.018 * (noise(300) - noise(300).mean()) + 0.0028  # the price more than doubles
    series = daily(2000 * np.exp(moves.cumsum()))
    assert fit(series).predict(260)["RegPred"].iloc[-1] < 1.3 * series.iloc[-1]


def test_what_is_left_of_a_spike_goes_on_falling():
    series = spiky(lasting=False)
    usual, left = series.iloc[1190:1200].mean(), series[:1204]
    assert left.iloc[-1] > 1.3 * usual
    assert fit(left).predict(20)["RegPred"].iloc[-1] < 1.2 * usual


def test_a_stated_season_within_the_day_follows_the_clock_change():
    times = pd.date_range("2024-02-01", "2024-04-03", freq="h", tz="Europe/Berlin")
    values = pd.Series(50 + 30.0 * (times.hour % 12 == 8) + noise(len(times)), times, name="Load")
    forecast = fit(values[:"2024-03-30"], season=12).predict(48)
    assert set(forecast["ds"][forecast["RegPred"] > 65].dt.hour) == {8, 20}


def test_returns_are_explained_as_returns():
    why = fit(daily(0.001 + 0.01 * noise(1500))).explain(100)
    assert why.of_returns
    assert why.drift == 0
    assert why.volatility == pytest.approx(0.01 * np.sqrt(252), rel=0.1)
