"""New rows are appended to a history, revise it, or are refused."""

import numpy as np
import pandas as pd
import pytest
from helpers import walk
from hypothesis import given
from hypothesis import strategies as st

from regpred_dist import InputError
from regpred_dist.data.intake import take_in

RATES = walk(460)
OLD = RATES[:400]


def dated(values, start, freq, zone=None):
    index = pd.date_range(start, periods=len(values), freq=freq, tz=zone, name="ds")
    return pd.Series(np.asarray(values), index)


def assert_same(one, two):
    pd.testing.assert_series_equal(one, two, check_names=False, check_freq=False)


@given(
    st.integers(0, 400), st.integers(1, 60), st.sampled_from(["B", "D", "W-FRI", "MS", "ME", "h"])
)
def test_any_stretch_that_joins_the_history_gives_the_whole(first, new, freq):
    whole = dated(RATES, "1980-01-01", freq, "Europe/Berlin" if freq == "h" else None)
    found = take_in("Oil", whole[first : 400 + new], whole[:400])
    assert_same(found.series, whole[: 400 + new])
    assert not found.difference


def test_the_same_values_with_fewer_decimals_revise_nothing():
    found = take_in("EUR/USD", RATES[150:401].round(3), OLD)
    assert_same(found.series[:400], OLD)
    assert found.series.iloc[-1] == RATES.round(3).iloc[400]


def test_a_correction_of_the_last_digit_is_a_revision():
    found = take_in("EUR/USD", OLD[-1:] + 0.00001, OLD)
    assert found.revised_from == f"{OLD.index[-1]:%F}"


def changed(series, row, value):
    return series.mask(series.index == series.index[row], value)


@pytest.mark.parametrize(
    ("new", "message"),
    [
        (changed(RATES[:401], -1, RATES.iloc[400] * 1.3155 / 1.1355), "far beyond its usual moves"),
        (RATES[400:401] * 10, "far beyond its usual moves"),
        (changed(RATES[:405], 402, RATES.iloc[402] / 10), f"on {RATES.index[402]:%F}"),
        (changed(OLD, 300, 5.0), "far beyond its usual moves"),
        (RATES[410:], "has no row between"),
        (pd.Series(OLD.iloc[-1], RATES.index[400:405]), "may be frozen"),
        (dated([1.2], "2162-01-04", "D"), "lies in the future"),
        (RATES[380::5], "one week apart"),
        (dated([1.2], RATES.index[400] + pd.Timedelta(hours=9), "h"), "one row for each day"),
        (RATES * 1.001, "400 of 400 differ"),
        (RATES[395:] * 1.02, "5 of 5 differ"),
    ],
)
def test_a_refusal_names_the_cause(new, message):
    with pytest.raises(InputError, match=message):
        take_in("EUR/USD", new, OLD)


@pytest.mark.parametrize(("rate", "slip"), [(6.5, "number of units"), (1 / 0.065, "inverse quote")])
def test_a_rate_for_a_hundred_units_is_told_from_an_inverse_one(rate, slip):
    with pytest.raises(InputError, match=slip):
        take_in("JPY/SEK", pd.Series(rate, RATES.index[400:401]), OLD * 0.065 / OLD.iloc[-1])


def test_a_devaluation_has_to_be_accepted_only_once():
    after = RATES[400:] * 1.3 * (RATES[400:] / RATES.iloc[400]) ** 5
    history = take_in("EUR/USD", after[:1], OLD, accept_jump=True).series
    for row in range(1, 30):
        history = take_in("EUR/USD", after[row : row + 1], history).series
    assert_same(history[400:], after[:30])


def test_month_ends_are_dated_as_a_history_of_first_days_is():
    firsts, ends = (dated(RATES[:100], "2000-01-01", freq) for freq in ("MS", "ME"))
    assert_same(take_in("CPI", ends[80:], firsts[:90]).series, firsts)
    with pytest.raises(InputError, match="where its history would have 2007-07-01"):
        take_in("CPI", ends[90:], firsts[:90])


@pytest.mark.parametrize("days", [[3], [4], [5], [3, 4], [7, 10], [3, 4, 5, 6, 7]])
def test_a_weekly_history_takes_no_daily_rows(days):
    weekly = dated(RATES[:100], "2000-01-07", "W-FRI")
    daily = pd.Series(weekly.iloc[-1] * 1.001, weekly.index[-1] + pd.to_timedelta(days, "D"))
    with pytest.raises(InputError, match="one row for each week"):
        take_in("Oil", daily, weekly)


def test_a_regressor_that_shares_no_day_is_appended():
    signal = dated([0, 5, 0, 1000], "2020-01-01", "17D")
    assert take_in("x", signal[3:], signal[:3], is_regressor=True).series.tolist() == [
        0,
        5,
        0,
        1000,
    ]


def test_one_repeated_row_with_fewer_decimals_revises_nothing():
    assert not take_in("EUR/USD", RATES[399:401].round(3), OLD).difference
    assert take_in("EUR/USD", RATES[399:400].round(1), OLD, accept_jump=True).difference


def test_rounded_rows_beside_an_exact_new_one_or_a_correction_revise_nothing_else():
    new = pd.concat([RATES[390:400].round(3), RATES[400:401]])
    assert take_in("EUR/USD", new, OLD).series.tolist() == RATES[:401].tolist()
    new.iloc[5] = RATES.iloc[395] + 0.00312
    assert (take_in("EUR/USD", new, OLD).series != RATES[:401]).sum() == 1
    half = pd.concat([RATES[390:395], RATES[395:400].round(3)])
    assert not take_in("EUR/USD", half, OLD).difference
