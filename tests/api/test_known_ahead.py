"""Regressors that are known in advance, and the libraries' models that take them."""

import numpy as np
import pandas as pd
import pytest
from helpers import ROOT, Notes, long, small, sweep, walk
from ray import tune

from regpred_dist import Distribution, InputError, Model, Predictor, Tunable

HERE = {"preset": small("robust"), "in_process": True, "models": "randomwalk", "evals": 3}
DAYS = walk(460).index
WIND = pd.DataFrame({"ds": DAYS, "wind": np.random.default_rng(0).standard_normal(460)})
PRICE = (walk(460) * 40 + 3 * WIND["wind"].to_numpy()).rename("Price")


class Linear(Model):
    def __init__(self, slope=1.0):
        self.slope = slope

    def predict(self, history, horizon, rng, future):
        assert list(future) == ["unique_id", "ds", "wind"]
        level = history["y"].iloc[-1] - self.slope * history["wind"].iloc[-1]
        return Distribution.normal(level + self.slope * future["wind"], 1)


OWN = {"custom_models": {"Mine": Tunable(Linear, {"slope": tune.uniform(0, 6)}, origins=6)}}


def test_a_search_and_a_forecast_see_the_future_up_to_the_horizon_and_no_farther(tmp_path):
    options = HERE | OWN | {"evals": 8, "move": "best"}
    run = sweep(tmp_path / "a", PRICE[:400], known_ahead=WIND, **options)
    assert run.parameters()["slope"].iloc[-1] == pytest.approx(3, abs=0.4)
    assert "Declared known in advance, so seen for the test days too: wind." in run.brief()
    first = run.forecasts().query("cutoff == cutoff.min()")
    for last_kept, is_same in ((first["ds"].iloc[-1], True), (first["ds"].iloc[-2], False)):
        other = WIND.assign(wind=WIND["wind"].where(WIND["ds"] <= last_kept, 9))
        second = sweep(
            tmp_path / str(is_same), PRICE[:400], known_ahead=other, **options
        ).forecasts()
        assert second["Mine"][:20].equals(first["Mine"]) == is_same


def test_a_list_of_meetings_is_not_carried_forward(tmp_path):
    class Meetings(Model):
        def predict(self, history, horizon, rng, future):
            return 1 + future["meeting"] + history["meeting"].sum()

    meetings = pd.DataFrame({"ds": DAYS[5::30], "meeting": 1})
    found = sweep(
        tmp_path, PRICE[:400], known_ahead=meetings, custom_models={"M": Meetings}, **HERE
    ).forecasts()
    assert found["M"].tolist() == (11 + found["ds"].isin(meetings["ds"])).tolist()


def test_a_morning_needs_them_for_its_horizon_and_keeps_those_that_it_used(tmp_path):
    run = sweep(tmp_path, PRICE[:400], known_ahead=WIND[:400], **OWN, **HERE)
    with pytest.raises(InputError, match=f"wind .* no value for {DAYS[410]:%F}"):
        run.issue("Mine", PRICE[:401], known_ahead=WIND[400:410], **OWN)
    with pytest.raises(InputError, match="given both as"):
        run.issue("Mine", PRICE[:401], regressors=WIND, **OWN)
    run.issue("Mine", PRICE[:401], known_ahead=WIND[400:421], **OWN)
    revised = WIND[402:422].assign(wind=lambda x: x["wind"] + 1)
    run.issue("Mine", PRICE[:402], known_ahead=revised, **OWN)
    assert run.issued()["wind"].tolist() == [*WIND["wind"][401:421], *revised["wind"]]


def test_a_new_model_is_told_that_it_lacks_the_folders_regressors(tmp_path, caplog):
    sweep(tmp_path, PRICE[:400], known_ahead=WIND, custom_models={"First": Linear}, **HERE)
    sweep(tmp_path, PRICE[:400], custom_models={"Second": Linear}, **HERE)
    assert "Second gets no regressors, and other models have wind" in caplog.text


def test_a_column_cannot_be_of_both_kinds(tmp_path):
    with pytest.raises(InputError, match="wind is given both as"):
        sweep(tmp_path, PRICE, known_ahead=WIND, regressors=WIND, **OWN, **HERE)


def test_a_statsforecast_model_takes_them_and_is_not_fitted_again_by_update(tmp_path):
    from statsforecast.models import ARIMA

    notes = Notes(tmp_path / "notes")

    class Noted(ARIMA):
        def fit(self, y, X=None):
            notes.append(len(y))
            return super().fit(y, X)

    predictor = Predictor(Noted((0, 1, 0)), HERE["preset"], known="all").fit(
        PRICE[:400], known_ahead=WIND[:420]
    )
    predictor.save(tmp_path / "saved.json")
    found = (
        Predictor.load(tmp_path / "saved.json")
        .update(PRICE[400:410], known_ahead=WIND[420:])
        .predict()
    )
    y, x = PRICE.to_numpy(), WIND[["wind"]].to_numpy()
    theirs = (
        ARIMA((0, 1, 0)).fit(y[:400], x[:400]).forward(y[:410], 20, x[:410], x[410:430], level=[95])
    )
    np.testing.assert_allclose(found["Model-hi-95"], theirs["hi-95"])
    assert set(notes.read()) == {400}


def test_statsforecasts_garch_gets_returns_and_forecasts_the_rate():
    from statsforecast.models import GARCH

    found = Predictor(GARCH(), horizon=16).fit(rates := walk(900)).predict().iloc[-1]
    assert found["Model"] == pytest.approx(rates.iloc[-1])
    assert found["Model-hi-95"] / found["Model"] - 1 == pytest.approx(1.96 * 0.005 * 4, rel=0.15)


def hourly():
    times = pd.date_range(
        "2024-02-01", "2024-04-03", freq="h", tz="Europe/Berlin", inclusive="left"
    )
    wind, noise = np.random.default_rng(0).standard_normal((2, len(times)))
    price = pd.Series(50 + 10 * np.sin(times.hour / 4) - 8 * wind + noise, times, name="Price")
    return long(price), pd.DataFrame({"ds": times, "wind": wind})


def test_a_sweep_of_an_mlforecast_equals_its_own_cross_validation(tmp_path):
    from mlforecast import MLForecast
    from mlforecast.utils import PredictionIntervals
    from sklearn.linear_model import Ridge

    def build():
        return MLForecast(Ridge(), freq="h", lags=[1, 24], date_features=["hour"])

    (prices, wind), intervals = hourly(), PredictionIntervals(n_windows=4, h=24)
    (model := build()).prediction_intervals = intervals
    options = HERE | {"preset": None, "windows": 2, "known": "all"}
    ours = sweep(
        tmp_path, prices, known_ahead=wind, custom_models={"Ridge": model}, **options
    ).forecasts()
    theirs = build().cross_validation(
        prices.merge(wind),
        2,
        24,
        static_features=[],
        prediction_intervals=intervals,
        level=[80, 95],
    )
    assert ours["ds"].tolist() == theirs["ds"].tolist()
    for column in ("Ridge", "Ridge-lo-80", "Ridge-hi-95"):
        np.testing.assert_allclose(ours[column], theirs[column], rtol=1e-9)


def test_the_electricity_example_tunes_a_function_that_builds_its_model(tmp_path):
    prices, wind = hourly()
    wind = wind.rename(columns={"wind": "Wind [MWh]"})  # LightGBM refuses such a name
    options = HERE | {
        "preset": None,
        "windows": 3,
        "evals": 2,
        "models": f"{ROOT}/examples/electricity.py:Trees",
    }
    run = sweep(tmp_path, prices, known_ahead=wind, **options)
    assert len(run.trials()) >= 2
    assert run.metrics().query("model == 'Trees'")["rmse"].mean() < 4


def test_a_restated_past_stays_out_of_a_later_sweep_which_keeps_the_folders_regressors(tmp_path):
    options = HERE | {"custom_models": {"Mine": Linear}, "horizon": 1, "step": 1}
    run = sweep(tmp_path, PRICE[:400], known_ahead=WIND[:400], **options)
    own = {"custom_models": options["custom_models"]}
    issued = run.issue("Mine", PRICE[:400], known_ahead=WIND[400:401], **own)
    run.issue("Mine", PRICE[:401], known_ahead=WIND[400:402].assign(wind=9), **own)
    assert (
        sweep(tmp_path, PRICE[:401], **options).forecasts()["Mine"].iloc[-1]
        == issued["Mine"].item()
    )
