"""Files of series that are not daily exchange rates, and rates that stand among other figures."""

import numpy as np
import pandas as pd
import pytest

from regpred_dist import InputError, read_rates

MONTHS = pd.date_range("2001-01-01", periods=30, freq="MS")
QUARTERS = pd.date_range("2001-01-01", periods=30, freq="QS")
WEEKS = pd.date_range("2019-12-02", periods=30, freq="W-MON")
DAYS = pd.bdate_range("2024-03-04", periods=30)
VALUES = (3.87 + np.random.default_rng(0).normal(0, 0.01, 30).cumsum()).round(4)


def read(folder, header, row, days=DAYS, name="series.csv"):
    lines = [row(day, value) for day, value in zip(days, VALUES, strict=True)]
    (folder / name).write_text("\n".join([header, *lines]) + "\n")
    return read_rates(folder / name)


@pytest.mark.parametrize(
    ("header", "written", "days"),
    [
        ("Date", lambda day: f"{day:%Y%m}", MONTHS),
        ("Date", lambda day: f"{day:%Y %b}".upper(), MONTHS),
        ("Date", lambda day: f"{day:%d/%m/%Y}", MONTHS),
        ("Date", lambda day: f"{day.month}/1/{day.year}", MONTHS),
        ("Date", lambda day: f"{day.month}/1/{day.year}", QUARTERS),
        ("Year,Month", lambda day: f"{day.year},{day.month}", MONTHS),
        ("year,quarter", lambda day: f"{day.year}.0,{day.quarter}.0", QUARTERS),
        ("Year,Quarter", lambda day: f"{day.year},Q{day.quarter}", QUARTERS),
        ("Year,Month", lambda day: f"{day:%Y,%B}", MONTHS),
        ("Week", lambda day: f"{day:%G-W%V}", WEEKS),
    ],
)
def test_a_period_is_dated_by_its_first_day(tmp_path, header, written, days):
    found = read(tmp_path, f"{header},CPI", lambda day, x: f"{written(day)},{x}", days)
    assert found["ds"].tolist() == days.tolist()
    assert found["y"].tolist() == VALUES.tolist()
    assert set(found["unique_id"]) == {"CPI"}


def test_the_first_days_of_one_years_months_could_be_twelve_days_of_january(tmp_path):
    rows = "".join(f"01/{month:02d}/2024,1.{month}\n" for month in range(1, 13))
    (file := tmp_path / "a.csv").write_text(f"Date,CPI\n{rows}")
    with pytest.raises(InputError, match="--date-order"):
        read_rates(file)


@pytest.mark.parametrize("label", ["EURUSD 3M basis", "EUR/USD 1M implied vol"])
def test_a_series_that_is_worked_out_from_a_pair_is_not_that_pair(tmp_path, label):
    found = read(tmp_path, f"date,{label}", lambda d, x: f"{d:%F},{-x}", name="EURUSD.csv")
    assert set(found["unique_id"]) == {label}
    assert found["y"].tolist() == (-VALUES).tolist()


@pytest.mark.parametrize("header", ["Buying,Indicative,Selling", "Compra,Promedio,Venta"])
def test_a_rate_between_the_buying_and_the_selling_rate_is_read(tmp_path, header):
    found = read(
        tmp_path, f"Date,{header}", lambda d, x: f"{d:%F},{x - 0.02:.4f},{x},{x + 0.02:.4f}"
    )
    assert found["y"].tolist() == VALUES.tolist()


def test_a_long_tables_rows_are_series_whatever_their_names(tmp_path):
    def rows(day, x):
        return f"{day:%F},Exchange rate,{x}\n{day:%F},Implied Vol,{day.day * 37.5}"

    assert set(read(tmp_path, "Date,Series,Value", rows)["unique_id"]) == {
        "Exchange rate",
        "Implied Vol",
    }


def test_a_heading_in_words_wins_over_the_files_name(tmp_path):
    found = read(tmp_path, "Fecha,Soles por dólar", lambda d, x: f"{d:%F},{x}", name="pen_usd.csv")
    assert set(found["unique_id"]) == {"USD/PEN"}


def test_a_currency_that_is_worth_hundreds_of_dollars_is_doubted(tmp_path, caplog):
    read(tmp_path, "Date,Close", lambda d, x: f"{d:%F},{400 * x:.2f}", name="ngn_usd.csv")
    assert "look like the inverse, USD/NGN" in caplog.text
