import json

import numpy as np
import pandas as pd
import polars
import pytest
from helpers import long, small, sweep, walk
from numpy.testing import assert_allclose

from regpred_dist import (
    ForecastError,
    InputError,
    Predictor,
    RegPred,
    load_settings,
    read_rates,
    simulate_jointly,
)
from regpred_dist.forecasters.regpred.layerwise import layer_space

RATES = walk(400)


def fit(rates=RATES, **changes):
    return RegPred(small("calibrated", **changes), backend="cpu").fit(rates)


def numbers(frame):
    return frame.select_dtypes(float).to_numpy()


@pytest.fixture(scope="module")
def model():
    return fit(forecast={"paths": 10_000})


def test_predict_gives_ordered_bands_on_the_next_business_days(model):
    forecast = model.predict(7, level=[50, 99.5])
    assert list(forecast["ds"]) == list(pd.bdate_range(RATES.index[-1], periods=8)[1:])
    for name in ("RegPred", "RandomWalk"):
        bands = [f"{name}-{band}" for band in ("lo-99.5", "lo-50", "median", "hi-50", "hi-99.5")]
        assert (np.diff(forecast[bands]) > 0).all()


def test_a_frame_and_a_series_give_the_same_forecast():
    pd.testing.assert_frame_equal(fit(long(RATES)).predict(5), fit().predict(5))


def test_a_frames_other_columns_are_named_as_unused(caplog):
    fit(long(RATES).assign(carry=1.0))
    assert "not used: carry." in caplog.text


def test_scenarios_fall_within_the_bands_as_often_as_they_should(model):
    paths = model.simulate(20, 8000).merge(model.predict(20), on="ds", suffixes=("", "-mean"))
    assert paths["sample_id"].nunique() == 8000
    inside = paths["RegPred"].between(paths["RegPred-lo-80"], paths["RegPred-hi-80"])
    assert inside.mean() == pytest.approx(0.8, abs=0.02)
    assert not model.simulate(3, 5, seed=1).equals(model.simulate(3, 5, seed=2))


def test_a_saved_model_forecasts_the_same_bits(model, tmp_path):
    model.save(tmp_path / "model.json")
    loaded = RegPred.load(tmp_path / "model.json")
    pd.testing.assert_frame_equal(loaded.predict(9), model.predict(9), check_exact=True)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"format_version": 99}, "Upgrade"),
        ({"settings": {}}, "no saved model"),
        ({"series": {"y": {"rates": {}}}}, "rates"),
    ],
)
def test_a_newer_or_damaged_model_file_is_refused(model, tmp_path, change, message):
    model.save(file := tmp_path / "model.json")
    file.write_text(json.dumps(json.loads(file.read_text()) | change))
    with pytest.raises(InputError, match=message):
        RegPred.load(file)


def test_update_goes_on_from_the_same_history():
    model = fit(RATES[:350])
    before = model.parameter_history()
    after = model.update(RATES[340:]).parameter_history()
    pd.testing.assert_frame_equal(after[:300], before)
    assert model.predict(1)["cutoff"].item() == after.index[-1] == RATES.index[-1]


@pytest.mark.parametrize(
    ("rates", "message"),
    [
        (1 / RATES, "do not continue"),
        (RATES.rename("EUR/GBP"), "is for EUR/USD"),
        (RATES[:200], "newer"),
    ],
)
def test_update_refuses_rates_that_do_not_continue_the_models(model, rates, message):
    with pytest.raises(InputError, match=message):
        model.update(rates)


@pytest.mark.parametrize("factor", [1 / RATES.iloc[349] ** 2, 0.8], ids=["inverse", "another pair"])
def test_update_judges_a_first_step_against_the_models_volatility(factor):
    model, newer = fit(RATES[:350].rename("Close")), RATES[350:].rename("Close") * factor
    with pytest.raises(InputError, match=r"far beyond its usual moves.*accept-jump"):
        model.update(newer)
    assert model.update(newer, accept_jump=True).rates.iloc[-1] == newer.iloc[-1]
    assert len(fit(RATES[:350]).update(RATES[350:]).rates) == 350


def test_a_model_of_a_short_series_takes_all_it_should_of_a_longer_one(tmp_path):
    RegPred("calibrated", evals=2, backend="cpu").fit(RATES[:300]).save(file := tmp_path / "m.json")
    assert len(RegPred.load(file).fit(walk(2500)).rates) == 2030


@pytest.mark.parametrize("preset", ["robust", "calibrated"])
def test_regpred_and_its_predictor_agree_after_an_update_and_load_each_others_files(
    preset, tmp_path
):
    kinds = RegPred(small(preset)), Predictor("regpred", small(preset))
    one, two = (each.fit(RATES[:350]).update(RATES[340:]) for each in kinds)
    pd.testing.assert_frame_equal(one.predict(9), two.predict(9), check_exact=True)
    for saved, other in ((one, Predictor), (two, RegPred)):
        saved.save(file := tmp_path / "model.json")
        pd.testing.assert_frame_equal(other.load(file).predict(9), one.predict(9))
    assert RegPred.load(file).explain() == one.explain()


def test_any_predictors_can_be_simulated_jointly_and_plotted(model):
    other = Predictor("ewma", small()).fit(walk(400, 1, 0.8, "EUR/GBP"))
    paths = simulate_jointly([model, other], 5, 10)
    assert paths.groupby("unique_id")["y"].count().to_dict() == {"EUR/GBP": 50, "EUR/USD": 50}
    assert "EUR/GBP: EWMA, 5 days" in other.plot(5).axes[0].get_title("left")


def test_any_window_of_a_run_can_be_plotted(tmp_path):
    run = sweep(tmp_path, models="ewma", in_process=True)
    first = run.forecasts().query("unique_id == 'EUR/GBP' and cutoff == cutoff.min()")
    axes = run.plot("ewma", "EURGBP", f"{first['cutoff'].iloc[0]:%F}").axes[0]
    drawn = {line.get_label(): list(line.get_ydata()[1:]) for line in axes.lines}
    assert (drawn["Forecast"], drawn["What happened"]) == (list(first["EWMA"]), list(first["y"]))
    with pytest.raises(InputError, match="no forecast of EUR/USD from that day"):
        run.plot("ewma", cutoff="2001-01-01")


@pytest.mark.parametrize("preset", ["paper", "calibrated", "robust"])
@pytest.mark.parametrize(("frequency", "year"), [("B", 252), ("D", 365)])
def test_the_explanation_describes_the_forecast_that_was_made(preset, frequency, year):
    rates = RATES.set_axis(pd.date_range("2010-01-04", periods=400, freq=frequency))
    model = RegPred(small(preset, windows={"calendar": "observed"}), backend="cpu").fit(rates)
    why, last = model.explain(), model.predict(20).iloc[-1]
    assert why.drift == pytest.approx(
        np.log(last["RegPred"] / rates.iloc[-1]) * year / 20, rel=0.05, abs=1e-9
    )
    implied = np.log(last["RegPred-hi-95"] / last["RegPred-lo-95"]) / 2 / 1.96 * np.sqrt(year / 20)
    assert why.volatility == pytest.approx(implied, rel=0.04)
    assert why.learned_from == ("pool" if preset == "robust" else "series")


def test_a_notebook_gets_a_summary_and_a_picture(model):
    assert "95% band" in model._repr_html_()
    assert "not evidence" in fit(layer1={"a0": -0.01})._repr_html_()
    assert model.plot(10)._repr_png_().startswith(b"\x89PNG")


def test_polars_and_arrow_frames_are_taken_like_pandas_ones(model):
    frame = polars.from_pandas(long(RATES)).with_columns(
        polars.col("ds").cast(polars.Date), polars.col("unique_id").cast(polars.Categorical)
    )
    for given in (frame, frame.lazy(), frame.to_arrow()):
        pd.testing.assert_frame_equal(read_rates(given), long(RATES))
    assert fit(frame).rates.equals(model.rates)
    with pytest.raises(InputError, match="not a dict"):
        read_rates({"ds": [], "y": []})


def test_a_short_series_is_used_with_a_notice_down_to_the_minimum(caplog):
    assert len(RegPred(evals=5).fit(RATES[:250]).rates) == 250
    assert "has 250 days" in caplog.text
    with pytest.raises(InputError, match="at least 250"):
        RegPred().fit(RATES[:249])


def test_the_explanation_is_in_the_users_units():
    # A pull of 1% a day toward the known days' mean, and no learning.
    fixed = {"a0": -0.01, "eta_sigma": 0}
    why = fit(layer1=fixed, network={"layers": 1}, forecast={"shrink": 0, "rescale": 0}).explain(1)
    logs = np.log(RATES[-300:])
    assert why.half_life == pytest.approx(69, abs=0.1)
    assert why.level == pytest.approx(np.exp(logs.mean()), rel=1e-4)
    assert why.volatility == pytest.approx(logs.diff().std() * np.sqrt(252), rel=0.01)
    assert why.drift == pytest.approx(252 * 0.01 * (logs.mean() - logs.iloc[-1]), rel=0.01)


def test_the_calibrated_search_starts_at_the_random_walk():
    spaces = [layer_space(load_settings("calibrated"), layer) for layer in (1, 2)]
    first, second = (space.numbers(space.first_point()) for space in spaces)
    forecast = fit(layer1=first, layer2=second, forecast={"paths": 20_000, "rescale": 0}).predict(
        20
    )
    assert_allclose(
        numbers(forecast.filter(like="RegPred")), numbers(forecast.filter(like="Walk")), 1e-3
    )


def test_calibrated_is_scale_free():
    assert_allclose(numbers(fit(RATES * 1000).predict(20)), 1000 * numbers(fit().predict(20)), 1e-9)


@pytest.mark.parametrize(
    ("pair", "cutoff", "narrowest", "widest"),
    [
        ("EUR/DKK", "2020-01-02", 0.0005, 0.02),
        ("EUR/CHF", "2015-01-14", 0.01, 0.3),
        ("EUR/CHF", "2015-01-16", 0.05, 0.6),
        ("EUR/TRY", "2018-08-14", 0.2, 1.5),
        ("EUR/JPY", "2020-01-02", 0.05, 0.4),
    ],
)
@pytest.mark.parametrize("preset", ["calibrated", "robust"])
def test_pegs_and_jumps_give_positive_and_sensible_forecasts(
    preset, pair, cutoff, narrowest, widest
):
    model = RegPred(preset, evals=15 if preset == "calibrated" else 1, backend="cpu").fit(
        read_rates(pairs=pair).query("ds <= @cutoff")
    )
    last = model.predict(100).iloc[-1]
    assert last["RegPred"] == pytest.approx(model.rates.iloc[-1], rel=0.15)
    assert narrowest < np.log(last["RegPred-hi-95"] / last["RegPred-lo-95"]) < widest
    assert (model.simulate(100, 200)["RegPred"] > 0).all()


def test_a_rate_that_has_just_been_pegged_keeps_a_band():
    pegged = RATES.where(RATES.index < RATES.index[250], RATES.iloc[250])
    last = fit(pegged).predict(20).iloc[-1]
    assert 0 < last["RegPred-lo-95"] < last["RegPred"] < last["RegPred-hi-95"] < 2


def test_a_constant_rate_is_a_named_failure():
    with pytest.raises(ForecastError, match="constant"):
        fit(RATES * 0 + 7.8)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda model: RegPred().predict(5), "not fitted"),
        (lambda model: model.predict(0), "horizon"),
        (lambda model: model.predict(5, 0.95), "percentage"),
        (lambda model: model.simulate(5, 0), "paths"),
        (lambda model: fit(RATES.reset_index(drop=True)), "dates"),
        (lambda model: fit(-RATES), "positive"),
        (lambda model: fit(long(RATES, walk(name="EUR/GBP"))), "one series"),
    ],
)
def test_misuse_is_refused_with_its_cause(model, call, message):
    with pytest.raises(InputError, match=message):
        call(model)
