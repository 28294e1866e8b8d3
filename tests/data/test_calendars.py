"""Series of months and hours: gaps, opening hours and clock changes."""

import re

import numpy as np
import pandas as pd
import pytest
from helpers import long

from regpred_dist import (
    Model,
    OpenQuestionsError,
    Predictor,
    describe_rates,
    load_settings,
    read_rates,
    run_sweep,
)
from regpred_dist.data.calendar import days_after, missing_periods
from regpred_dist.settings.frequencies import FREQUENCIES

HERE = {"in_process": True, "progress": False}
BERLIN = "Europe/Berlin"


def hourly(start="2024-01-01", end="2024-04-10 23:00"):
    times = pd.date_range(start, end, freq="h", tz=BERLIN)
    noise = np.random.default_rng(0).standard_normal(len(times))
    return pd.Series(50 + 20 * np.sin(times.hour / 24 * 2 * np.pi) + noise, times, name="Price")


def Seasonal(rates, horizon, rng):
    return rates[-12:][:horizon]


def test_a_missing_month_shifts_no_season_and_is_not_scored(tmp_path):
    months = pd.date_range("2000-01-31", periods=120, freq="ME")
    series = pd.Series(100.0 + months.month, months, name="Sales").drop(months[100])
    options = {"models": "randomwalk", "custom_models": {"Seasonal": Seasonal}, "step": 1}
    found = run_sweep(tmp_path, series, **options, **HERE).forecasts()
    assert months[100] not in set(found["cutoff"])
    assert found.loc[found["ds"] == months[100], "y"].isna().all()
    assert (found["Seasonal"] == 100 + found["ds"].dt.month).all()


def test_a_markets_nights_and_holidays_are_closed_and_a_lost_bar_is_a_gap():
    hours = pd.date_range("2024-02-05 09:30", "2024-03-22 15:30", freq="h")
    hours = hours[(hours.dayofweek < 5) & (hours.hour >= 9) & (hours.hour <= 15)]
    hours = hours.tz_localize("America/New_York")
    lost, holiday = hours[38], hours[70:77]
    gaps = missing_periods(hours.drop([lost, *holiday]), FREQUENCIES["hourly"])
    assert gaps.tolist() == [lost]
    assert days_after(hours[:175], 14).tolist() == hours[175:189].tolist()  # over a clock change


@pytest.mark.parametrize(
    ("start", "end"), [("2024-01-01", "2024-04-10"), ("2024-07-20", "2024-11-05")]
)
def test_hourly_windows_are_cut_at_one_hour_across_a_clock_change(tmp_path, start, end):
    class Clock(Model):
        def predict(self, history, horizon, rng):
            return np.full(horizon, float(history["ds"].iloc[-1].hour))

    series = hourly(start, f"{end} 23:00")
    run = run_sweep(
        tmp_path, long(series), models="ewma", custom_models={"Clock": Clock}, windows=14, **HERE
    )
    found = run.forecasts()
    assert found["cutoff"].dt.hour.eq(23).all()
    assert found["Clock"].eq(23).all()
    assert found["cutoff"].dt.date.nunique() == 14
    assert found["y"].tolist() == series[found["ds"]].tolist()
    assert "windows of 24 hours" in run.brief()
    assert str(pd.read_parquet(tmp_path / "forecasts.parquet")["ds"].dt.tz) == BERLIN

    last = found[found["cutoff"] == found["cutoff"].max()]
    Predictor("ewma").fit(series[: last["cutoff"].iloc[0]]).save(tmp_path / "saved.json")
    forecast = Predictor.load(tmp_path / "saved.json").predict()
    assert forecast["ds"].tolist() == last["ds"].tolist()
    assert forecast["EWMA-hi-95"].tolist() == pytest.approx(last["EWMA-hi-95"].tolist())


def test_a_regressor_with_only_a_date_is_seen_once_that_day_is_over():
    class Reader(Model):
        def predict(self, history, horizon, rng):
            return np.full(horizon, history["day"].iloc[-1])

    days = pd.date_range("2023-12-01", "2024-04-10")
    regressors = pd.DataFrame({"ds": days, "day": days.day})
    assert Predictor(Reader).fit(hourly(), regressors).predict()["Model"].eq(9).all()


def test_a_short_horizon_shortens_the_step_and_keeps_the_years():
    spans = load_settings(windows={"test": 5}).windows
    assert (spans.step, spans.count) == (5, 570)
    assert (
        load_settings(load_settings(windows={"step": 30}), windows={"test": 5}).windows.step == 30
    )
    assert load_settings(windows={"test": 5, "count": 40}).windows.count == 40


def test_windows_that_know_all_earlier_days_reach_back_as_far_as_their_number_needs(tmp_path):
    days = pd.bdate_range("2010-01-04", periods=2100)
    series = pd.Series(
        100 + np.random.default_rng(0).standard_normal(2100).cumsum(), days, name="X"
    )
    run = run_sweep(
        tmp_path, series, models="randomwalk", known="all", horizon=5, windows=360, **HERE
    )
    assert run.status().done == 360


def on(*parts):
    days = parts[0].append([pd.DatetimeIndex(part) for part in parts[1:]])
    return pd.Series(
        50 + np.random.default_rng(0).normal(size=len(days)).cumsum() / 9, days, name="X"
    )


def apart(low, high, unit, rows):
    steps = np.random.default_rng(0).integers(low, high, rows).cumsum()
    return pd.Timestamp("2001-01-01") + pd.to_timedelta(steps, unit)


MONTH_ENDS = pd.date_range("2010-01-31", "2019-12-31", freq="ME")
HOURS = pd.date_range("2024-01-01", periods=500, freq="h")


@pytest.mark.parametrize(
    ("series", "words", "answer"),
    [
        (on(apart(7, 70, "D", 100)), "fit no calendar", "daily"),
        (on(apart(1, 8, "D", 300)), "fit no calendar", "daily"),
        (on(apart(1, 40, "min", 2000)), "fit no calendar", "hourly"),
        (on(MONTH_ENDS, pd.bdate_range("2020-01-02", periods=400)), "monthly from 2010", "monthly"),
        (on(MONTH_ENDS, pd.bdate_range("2020-01-02", periods=30)), "daily from 2019", "monthly"),
        (on(HOURS, pd.date_range("2024-01-21 20:00", periods=900, freq="15min")), "15-m", "hourly"),
        (on(MONTH_ENDS, ["2020-01-15", "2020-01-31"]), "two rows in one month", "monthly"),
        (on(pd.date_range("2015", "2020", freq="W-MON"), ["2020-01-02"]), "one week", "weekly"),
    ],
)
def test_dates_on_no_single_calendar_are_a_question_whose_answer_works(series, words, answer):
    with pytest.raises(OpenQuestionsError, match=words) as question:
        Predictor("randomwalk").fit(series)
    assert question.value.flags == ["--resample", answer]
    assert f"pass --resample {answer}" in describe_rates(read_rates(series))
    resampled = read_rates(series, resample=answer)
    assert answer in describe_rates(resampled)
    forecast = Predictor("randomwalk").fit(resampled).predict()
    assert forecast["RandomWalk"].iloc[0] == pytest.approx(series.iloc[-1], rel=1e-3)


@pytest.mark.parametrize(
    "days",
    [
        MONTH_ENDS[np.random.default_rng(0).random(120) > 0.3],
        pd.date_range("2010", periods=60, freq="WOM-3FRI"),
        pd.date_range("2024-03-01", periods=400, freq="4h").tz_localize(BERLIN),
        pd.date_range("2024-10-20", periods=400, freq="h", tz=BERLIN),
        HOURS[(HOURS.hour > 8) & (HOURS.hour < 17) & (HOURS.dayofweek < 5)],
    ],
    ids=["many gaps", "expiries", "four hours", "clock change", "opening hours"],
)
def test_gaps_closed_hours_and_clock_changes_are_no_question(days):
    assert "irregular" not in describe_rates(read_rates(on(days)))


def test_an_hourly_sweep_of_a_statsforecast_model_is_that_librarys_cross_validation(tmp_path):
    from statsforecast import StatsForecast
    from statsforecast.models import SeasonalNaive

    rates, model = long(hourly("2024-09-01", "2024-10-20 23:00")), SeasonalNaive(24)
    options = {"models": "randomwalk", "custom_models": {"Theirs": model}, "known": "all"}
    ours = run_sweep(tmp_path, rates, windows=5, **options, **HERE).forecasts()
    model.alias = "Theirs"
    theirs = StatsForecast([model], "h").cross_validation(24, rates, 5, 24, level=[80, 95])
    pd.testing.assert_frame_equal(ours[theirs.columns], theirs, check_dtype=False, rtol=1e-9)


@pytest.mark.parametrize("change", ["2024-03-31", "2024-10-27"])
def test_local_times_go_from_files_through_a_sweep_and_mornings(tmp_path, change):
    class Wind(Model):
        def predict(self, history, horizon, rng):
            return np.full(horizon, history["wind"].iloc[-1])

    def files(rows):
        for name, values in (("Price", series), ("wind", wind)):
            local = values[rows].tz_localize(None).rename(name)
            local.to_csv(
                tmp_path / f"{name}.csv", date_format="%d.%m.%Y %H:%M", sep=";", decimal=","
            )
        return {"data": tmp_path / "Price.csv", "regressors": tmp_path / "wind.csv"}

    day = pd.Timestamp(change)
    series = hourly(day - pd.Timedelta(days=70), day + pd.Timedelta(hours=23))
    wind, first = (series + 9).round(2), len(series[: f"{day - pd.Timedelta(days=1):%F}"])
    options = {"models": "randomwalk", "custom_models": {"Wind": Wind}, "timezone": BERLIN}
    run = run_sweep(tmp_path / "run", **files(slice(first)), windows=3, **options, **HERE)
    for rows in (slice(first, first + 1), slice(first + 1, None)):
        forecast = run.issue("Wind", **files(rows), custom_models={"Wind": Wind})
        last = series[rows].index[-1]
        assert forecast["ds"].tolist() == pd.date_range(last, periods=25, freq="h")[1:].tolist()
        assert forecast["Wind"].eq(wind[last]).all()


def test_a_failure_names_the_cutoff_that_debug_takes(tmp_path, caplog):
    class Broken(Model):
        def predict(self, history, horizon, rng):
            raise KeyError(f"at {history['ds'].iloc[-1]:%F %R}")

    options = {"models": "randomwalk", "custom_models": {"Broken": Broken}, "windows": 1}
    run = run_sweep(tmp_path, hourly(), **options, **HERE)
    assert "failed on Price 2024-04-09 23:00" in caplog.text
    with pytest.raises(KeyError, match="at 2024-04-09 23:00"):
        run.debug("Broken", Broken, cutoff=re.search("cutoff='(.*?)'", caplog.text)[1])
