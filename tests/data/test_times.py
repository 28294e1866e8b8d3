"""Time stamps in files: their spellings, zones and clock changes, and what is no calendar."""

import numpy as np
import pandas as pd
import pytest
from helpers import SHARED, needs_shared

from regpred_dist import InputError, OpenQuestionsError, ReadOptions, read_rates
from regpred_dist.data import calendar
from regpred_dist.data.files import delimited
from regpred_dist.data.files.regressors import read_regressors
from regpred_dist.data.reader import open_rates

BERLIN = "Europe/Berlin"


def series(start, periods=72, step="h", zone=BERLIN):
    times = pd.date_range(start, periods=periods, freq=step, tz=zone)
    return pd.Series(np.arange(periods) * 2.5 - 5, times)  # the third value is 0


SPRING, AUTUMN = series("2024-03-30"), series("2024-10-26")


@pytest.fixture
def write(tmp_path):
    def write(values, form="{t:%F %R},{x}", header="Time,Price", name="prices.csv"):
        row = form if callable(form) else form.format
        lines = [header, *(row(t=t, x=x) for t, x in values.items())]
        (tmp_path / name).write_text("\n".join(lines) + "\n")
        return tmp_path / name

    return write


def assert_holds(frame, values):
    assert frame["ds"].tolist() == values.index.tolist()
    assert frame["y"].tolist() == values.tolist()
    assert str(frame["ds"].dt.tz) == str(values.index.tz)


@pytest.mark.parametrize("values", [SPRING, AUTUMN], ids=["23 hours", "25 hours"])
@pytest.mark.parametrize(
    ("header", "form"),
    [
        ("Time,Price", "{t:%F %T},{x}"),
        ("Time,Price", "{t:%Y%m%d%H%M},{x}"),
        ("Time,Price", "{t:%m/%d/%Y %I:%M %p},{x}"),
        ("Time,Price", "{t:%F %R %Z},{x}"),
        ("Von;Bis;Preis", "{t:%d.%m.%Y %R};{t:%d.%m.%Y %H}:59;{x}"),
        ("Bis;Von;Preis", "{t:%d.%m.%Y %H}:59;{t:%d.%m.%Y %R};{x}"),
        ("MTU,Price", "{t:%d.%m.%Y %R} - {t:%d.%m.%Y %H}:59,{x}"),
        ("Date,Time,Price", "{t:%F,%R},{x}"),
        ("Date,Span,Price", "{t:%F,%R-%H}:59,{x}"),
        ("Date,Hour,Price", "{t:%F},{t.hour},{x}"),
        ("<DATE>,<TIME>,<CLOSE>", "{t:%Y%m%d,%H%M%S},{x}"),
        ("Time (UTC),Price", lambda t, x: f"{t.tz_convert('UTC'):%F %R},{x}"),
        ("Time,Price", lambda t, x: f"{t.tz_convert('UTC'):%FT%TZ},{x}"),
        ("timestamp,Price", lambda t, x: f"{t.timestamp() * 1000:.0f},{x}"),
    ],
)
def test_hours_read_back_equal_across_a_clock_change(write, caplog, values, header, form):
    assert_holds(read_rates(write(values, form, header), timezone=BERLIN), values)
    assert not caplog.text


@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize("rows", [slice(None), slice(106, None), slice(110, None), slice(110)])
def test_the_hour_that_comes_twice_is_placed_by_the_order_of_the_rows(write, order, rows):
    values = series("2024-10-26", 200, "15min")[rows]
    assert_holds(read_rates(write(values[::order]), timezone=BERLIN), values)


@pytest.mark.parametrize(
    ("zone", "start"),
    [(BERLIN, "2024-10-26"), ("America/New_York", "2024-03-09"), ("UTC+05:30", "2024-03-09")],
)
def test_a_stamp_with_a_zone_keeps_it(write, tmp_path, zone, start):
    values = series(start, zone=zone)
    assert_holds(read_rates(write(values, "{t},{x}")), values)
    values.to_frame("Price").to_parquet(tmp_path / "x.parquet")
    assert_holds(read_rates(tmp_path / "x.parquet"), values)


def test_each_series_of_a_long_table_or_frame_has_its_own_repeated_hour(write):
    file = write(AUTUMN, "{t:%F %R},A,{x}\n{t:%F %R},B,{x}", "ds,unique_id,y")
    for source in (file, pd.read_csv(file)):
        assert_holds(read_rates(source, "B", timezone=BERLIN), AUTUMN)


def test_a_repeated_hour_without_a_zone_is_a_question(write):
    with pytest.raises(OpenQuestionsError, match="line 29: 2024-10-27 02:00 comes twice") as asked:
        read_rates(write(AUTUMN))
    assert asked.value.flags == ["--timezone", BERLIN]


@pytest.mark.parametrize(
    ("values", "form", "zone", "words"),
    [
        (series("2024-03-30", zone=None), "{t},{x}", BERLIN, "line 28.*skip 2024-03-31 02:00"),
        (AUTUMN[26:27], "{t:%F %R},{x}", BERLIN, "line 2.*no other row says which"),
        (SPRING, "{t:%F %R %Z},{x}", None, "zone CET.*--timezone"),
        (SPRING, "{t:%F %R} Mid/Earth,{x}", None, "zone Mid/Earth.*--timezone"),
        (SPRING, "{t:%F %H}:61,{x}", None, "line 2.*no time of a day"),
        (SPRING, "{t},{x}", "Berlin", "Unknown time zone"),
        (series("2024-03-30", step="47s"), "{t},{x}", None, r"line 3.*ticks.*series\.resample"),
    ],
)
def test_times_that_cannot_be_placed_are_refused(write, values, form, zone, words):
    with pytest.raises(InputError, match=words):
        open_rates(write(values, form), timezone=zone, is_intraday=True).select()


@pytest.mark.parametrize(
    ("row", "words"), [(",11:00", "line 3.*not a date"), ("2024-01-15,", "2024-01-15 has no time")]
)
def test_a_row_with_half_of_its_stamp_is_refused(tmp_path, row, words):
    rows = ["Date,Time,P", "2024-01-15,10:00,1.5", f"{row},1.6", "2024-01-15,12:00,1.7"]
    (file := tmp_path / "a.csv").write_text("\n".join(rows))
    with pytest.raises(InputError, match=words):
        read_rates(file)


def test_ticks_in_a_frame_are_refused_with_a_line_that_mends_them():
    ticks = series("2024-03-30", step="47s")
    with pytest.raises(InputError, match="ticks") as refusal:
        read_rates(ticks)
    bars = eval(str(refusal.value).rpartition(": ")[2], {"series": ticks})
    assert_holds(read_rates(bars), bars)


@pytest.mark.parametrize("rows", [slice(23, 24), slice(24, 25), slice(23, 25)])
def test_a_mornings_one_or_two_rows_keep_their_time(write, rows):
    new = write(SPRING[rows], header="Time,Power", name="new.csv")
    found = open_rates(new, timezone=BERLIN, is_intraday=True).select().series["Power"]
    assert found.to_dict() == SPRING[rows].to_dict()
    files = [write(SPRING[:23], header="Time,Power"), new]
    assert read_rates(files, timezone=BERLIN)["ds"].iloc[-1] == SPRING[rows].index[-1]


def test_hours_that_run_past_midnight_settle_the_order_of_day_and_month(write):
    values = series("2024-04-05", 48)
    assert_holds(read_rates(write(values, "{t:%d/%m/%Y %R},{x}"), timezone=BERLIN), values)


def test_daily_rows_keep_their_local_date_whatever_their_time_and_the_zone(write):
    values = series("2024-03-04 23:30:17", 5, "D", "America/New_York") + 10
    found = read_rates(write(values, "{t},{x}"), timezone=BERLIN)
    assert found["ds"].tolist() == pd.date_range("2024-03-04", periods=5).tolist()


def test_regressors_keep_their_hours_across_a_clock_change(write):
    file = write(AUTUMN, header="ds,wind")
    for source in (file, pd.read_csv(file)):
        found = read_regressors(source, ReadOptions(timezone=BERLIN)).series["wind", ""]
        assert found.to_dict() == AUTUMN.to_dict()


def test_a_warning_names_the_missing_hour(write, caplog):
    values = series("2024-01-01", 500)
    read_rates(write(values.drop(values.index[30])), timezone=BERLIN)
    assert "it lacks 1 hour, from 2024-01-02 06:00 on" in caplog.text


def test_a_series_beyond_the_limit_is_refused_before_it_is_parsed(write, monkeypatch):
    monkeypatch.setattr(calendar, "MAX_ROWS", 72)
    long_table = write(SPRING, "{t},A,{x}\n{t},B,{x}", "ds,unique_id,y")
    assert len(read_rates(long_table)) == 144
    monkeypatch.delattr(delimited, "make_grid")
    values = series("2024-01-01", 73)
    for source in (write(values), values):
        with pytest.raises(InputError, match=r"73 rows, and the limit for a series is 72"):
            read_rates(source)


@needs_shared
@pytest.mark.parametrize("name", ["smard_prices.csv", "smard_generation_forecast.csv"])
def test_the_german_files_have_every_hour_of_two_years(name):
    file = SHARED / "hourly" / name
    table = pd.read_csv(file, sep=";", decimal=",", thousands=".", na_values="-").iloc[:, 2:]
    table.index = pd.date_range("2023-01-01", "2024-12-31 23:00", freq="h", tz=BERLIN)
    found = dict(list(read_rates(file, timezone=BERLIN).groupby("unique_id")))
    assert set(found) == set(table.dropna(axis=1, how="all"))
    for column, frame in found.items():
        assert_holds(frame, table[column].dropna())
