"""Names come only from words or from day-by-day evidence, and any table can be read with flags."""

import io
import zipfile

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from regpred_dist import InputError, read_rates
from regpred_dist.data.builtin import builtin_file, builtin_table
from regpred_dist.data.files import collection

YEAR = builtin_table().loc["2023"].dropna(axis=1).assign(EUR=1.0)
CODES = ["USD", "EUR", "GBP", "CHF", "CAD", "AUD"]


def quoted(home):
    """The price of each currency, where `home` is the units of the home currency for a euro."""
    return (1 / YEAR[CODES]).mul(home, axis=0).to_csv(float_format="%.7g", index_label="Date")


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    def read(content, *pairs, **options):
        (file := tmp_path_factory.mktemp("rates") / "rates.csv").write_text(content)
        frame = read_rates(file, pairs, **options)
        return {n: rows.set_index("ds")["y"] for n, rows in frame.groupby("unique_id", sort=False)}

    return read


@settings(max_examples=30)
@given(
    anchor=st.sampled_from(["USD", "EUR", "ILS", "CNY", "HUF", "DKK", "HKD"]),
    level=st.sampled_from([1.006, 0.98, 1.03, 3.75, 0.307, 1.9, 7.45, 655.957]),
    power=st.integers(-2, 3),
    floats=st.sampled_from([0, 0.003, 0.008]),
    seed=st.integers(0, 99),
)
def test_a_home_currency_that_the_ecb_lacks_is_never_named_or_rescaled(
    read, anchor, level, power, floats, seed
):
    own = np.exp(floats * np.random.default_rng(seed).standard_normal(len(YEAR)).cumsum())
    home = YEAR[anchor] * level * 10.0**power * own
    found = read(quoted(home))
    assert list(found) == CODES
    np.testing.assert_allclose(found["GBP"], home / YEAR["GBP"], rtol=1e-6)


def test_another_hours_fixing_is_evidence_but_not_against_the_title(read):
    later = YEAR["SEK"] ** 0.6 * YEAR["SEK"].shift(-1).ffill() ** 0.4
    assert list(read(quoted(later))) == [f"{code}/SEK" for code in CODES]
    at_par = "Rates in Bosnia-Herzegovina convertible marks (BAM)\n" + quoted(YEAR["BGN"])
    assert list(read(at_par)) == CODES
    assert list(read(at_par, "USD/BAM")) == ["USD/BAM"]
    with pytest.raises(InputError, match="Unknown pair"):
        read(at_par, "USD/BGN")


def test_a_blank_unit_is_one_unless_its_own_series_has_another(read):
    rows = [("JPY", 100, 3.1), ("USD", "", 4.5), ("JPY", "", 3.2), ("USD", "", 4.6)]
    lines = [
        f"2024-01-1{at // 2},{code},{unit},{rate}" for at, (code, unit, rate) in enumerate(rows)
    ]
    found = read("\n".join(["Date,Currency,Units,Rate", *lines]))
    assert (found["JPY"].tolist(), found["USD"].tolist()) == ([0.031, 0.032], [4.5, 4.6])


def test_a_column_that_is_already_per_unit_is_not_divided_again(read):
    content = "Date,Nominal,Value,Each\n2024-01-10,100,61.5,0.615\n2024-01-11,100,62.5,0.625"
    for column in ("Value", "Each"):
        (found,) = read(content, columns=column).values()
        assert found.tolist() == pytest.approx([0.615, 0.625])


@pytest.mark.parametrize("title", ["Swedish kronor per euro", "1 euro in SEK", "1 EUR = ... SEK"])
def test_words_that_say_which_way_a_pair_is_quoted_beat_its_key(read, caplog, title):
    found = read(f"{title}\nDate,SEK.EUR\n2024-01-10,11.2\n2024-01-11,11.3")
    assert (list(found), found["EUR/SEK"].tolist()) == (["EUR/SEK"], [11.2, 11.3])
    assert "SEK/EUR is taken as EUR/SEK" in caplog.text


def test_a_row_of_units_is_known_by_its_numbers(read):
    found = read("Pvm,USD,JPY\nYksikkö,1,100\n2024-01-10,345.5,238.5\n2024-01-11,346.5,239.5")
    assert (found["USD"].iloc[0], found["JPY"].iloc[0]) == pytest.approx((345.5, 2.385))


def test_a_long_tables_codes_are_no_rates_and_its_units_need_no_known_header(read):
    rows = [
        f"2024-01-1{d},{row}{d}" for row in ("JPY,392,100,2.6", "USD,840,1,38.") for d in (1, 2)
    ]
    found = read("\n".join(["Date,Currency,Koodi,Ratio,UAH", *rows]))
    assert {n: y.iloc[0] for n, y in found.items()} == pytest.approx({"JPY": 0.0261, "USD": 38.1})


def test_a_title_can_give_the_unit_of_all_columns(read):
    found = read("Per 100 units of foreign currency\nDate,USD,GBP\n2024-01-10,681.5,866.5")
    assert found["GBP"].tolist() == pytest.approx([8.665])


def test_several_columns_can_name_a_series(read):
    keys = ["EURUSD,SP,1.0", "EURUSD,1M,1.1", "EURGBP,SP,0.8"]
    content = "\n".join(
        ["Date,Pair,Tenor,Rate", *(f"2024-01-1{d},{k}{d}" for k in keys for d in "12")]
    )
    with pytest.raises(InputError, match=r"--name-column .* A\+B"):
        read(content)
    assert read(content, name_column="Pair+Tenor")["EURUSD 1M"].tolist() == [1.11, 1.12]


def test_a_no_break_space_does_not_split_a_series(read):
    rows = [f"2024-01-1{day},1 {code},11.{day}" for code in ("EUR", "USD") for day in range(3)]
    found = read("\n".join(["Date,Name,Rate", *rows]).replace(" ", "\xa0", 1))
    assert list(map(len, found.values())) == [3, 3]


def test_a_column_of_ones_is_no_rate_and_a_peg_is(read):
    rows = [f"2024-01-1{day},1,1.9558,1.{day}\n" for day in range(3)]
    assert list(read("Date,X,BGN,USD\n" + "".join(rows))) == ["BGN", "USD"]
    # A morning's two rows cannot show that a column never changes.
    assert list(read("Date,X,BGN,USD\n" + "".join(rows[:2]))) == ["X", "BGN", "USD"]


@pytest.mark.parametrize(("time", "first"), [(" 22:00", "2024-01-08"), ("", "2024-01-07")])
def test_bars_from_sunday_to_thursday_get_a_warning(read, caplog, time, first):
    found = read("time,close\n" + "".join(f"2024-01-{d:02}{time},1.{d}\n" for d in range(7, 12)))
    assert found["close"].index[0] == pd.Timestamp(first)
    assert "Sunday to Thursday" in caplog.text


@pytest.mark.parametrize(
    ("content", "options"),
    [
        ("When,R\nd010/2024,1.1\nd011/2024,1.2", {"day_column": "When", "date_format": "d%j/%Y"}),
        ("D,M,Y,R\n10,1,2024,1.1\n11,1,2024,1.2", {"day_column": "Y+M+D"}),
        (
            "Date,R\n2020-01-01,EUR/USD\n2020-01-02,5\nEUR/GBP\nDate,R\n2024-01-10,1.1\n2024-01-11,1.2",
            {"header_row": 5},
        ),
        ("Made,For,R\n2024-01-08,2024-01-10,1.1\n2024-01-09,2024-01-11,1.2", {"day_column": 2}),
        ("Date,R\n2024-01-10,110\n2024-01-11,120", {"unit": 100, "columns": "R"}),
    ],
)
def test_what_cannot_be_worked_out_can_be_said(read, content, options):
    (found,) = read(content, **options).values()
    assert found.to_dict() == {pd.Timestamp("2024-01-10"): 1.1, pd.Timestamp("2024-01-11"): 1.2}


def test_mixed_series_are_refused_with_the_flag_that_parts_them(read):
    rows = [f"2024-01-1{day},{k}07,{k}.{day}" for day in range(5) for k in (1, 2)]
    content = "\n".join(["Date,Desk,Rate", *rows])
    with pytest.raises(InputError, match="--name-column") as refusal:
        read(content)
    assert "--duplicates" not in str(refusal.value)
    assert read(content, name_column="Desk")["207"].tolist() == [2.0, 2.1, 2.2, 2.3, 2.4]


def test_a_sheet_can_be_chosen(tmp_path):
    with zipfile.ZipFile(tmp_path / "x.zip", "w") as archive:
        for name, rate in (("a.csv", 1.1), ("b.csv", 1.2)):
            archive.writestr(name, f"Date,EUR/USD\n2024-01-10,{rate}")
    with pytest.raises(InputError, match="--sheet"):
        read_rates(tmp_path / "x.zip")
    assert read_rates(tmp_path / "x.zip", sheet="b.csv")["y"].tolist() == [1.2]


@pytest.mark.parametrize("name", ["eurofxref-hist.csv", "other.csv"])
def test_the_short_path_gives_what_the_general_reader_does(tmp_path, monkeypatch, name):
    content = zipfile.ZipFile(io.BytesIO(builtin_file())).read("eurofxref-hist.csv")
    (tmp_path / name).write_bytes(content := b"\n".join(content.splitlines()[:600]))
    assert collection.read_clean(name, content)
    assert not collection.read_clean(name, content.replace(b",N/A", b",0", 1))
    assert not collection.read_clean(name, content + b"\n" + content.splitlines()[-1])
    short = read_rates(tmp_path / name)
    monkeypatch.setattr(collection, "read_clean", lambda *_: None)
    pd.testing.assert_frame_equal(short, read_rates(tmp_path / name), check_exact=True)
