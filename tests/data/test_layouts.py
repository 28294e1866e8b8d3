"""Tables of yields, prices and indices: which columns are series, and what they are called."""

import json

import numpy as np
import pandas as pd
import pytest
from helpers import SHARED, needs_shared

from regpred_dist import InputError, OpenQuestionsError, read_rates

DAYS = pd.bdate_range("2024-03-11", periods=12)


@pytest.fixture
def read(tmp_path):
    def read(content, name="table.csv", **options):
        (tmp_path / name).write_text(content)
        frame = read_rates(tmp_path / name, **options)
        return {n: rows.set_index("ds")["y"] for n, rows in frame.groupby("unique_id", sort=False)}

    return read


def table(header, days=DAYS):
    """Each column after the dates holds its own number, plus a hundredth of the row's."""
    width = header.splitlines()[-1].count(",")
    rows = (
        [f"{day:%F}", *(f"{column + row / 100:.2f}" for column in range(2, width + 2))]
        for row, day in enumerate(days, 1)
    )
    return "\n".join([header, *map(",".join, rows)])


def columns_of(found):
    return {name: int(series.iloc[0]) for name, series in found.items()}


@pytest.mark.parametrize("days", [DAYS, DAYS[:1]], ids=["history", "morning"])
@pytest.mark.parametrize(
    "names",
    [
        "BBB Yield,BBB Spread,High Yield,Interest Rate,Implied Vol",
        "1 Mo,1.5 Month,2 Year,10 Yr",
        "North 10Y (%),South 10Y (%)",
        "Yield,High Yield,Low Yield",
        "Bid,Ask",
        "1,10",
        "Day,Week,Month,Year",
        "Rate,Spread,Amount",
        "Mean Temp,Max Temp,Min Temp",
    ],
)
def test_every_column_of_numbers_is_a_series_under_its_header(read, caplog, names, days):
    found = read(table(f"Date,{names}", days))
    assert columns_of(found) == {name: at for at, name in enumerate(names.split(","), 2)}
    assert "left out" not in caplog.text


@pytest.mark.parametrize(
    ("header", "kept", "left_out"),
    [
        ("Open,High,Low,Close,Open Interest,BBB Spread", {"Close": 5, "BBB Spread": 7}, "Open"),
        ("Gold Close,Gold Volume,Oil High", {"Gold Close": 2, "Oil High": 4}, "Gold Volume"),
        ("Bid,Ask,Mid", {"Mid": 4}, "Bid"),
        ("Price,Open,High,Low,+/- %", {"Price": 2}, "Open"),
    ],
)
def test_the_other_fields_of_a_bar_are_left_out_by_name(read, caplog, header, kept, left_out):
    assert columns_of(read(table(f"Date,{header}"))) == kept
    assert f'Columns left out: "{left_out}"' in caplog.text
    assert list(read(table(f"Date,{header}"), columns=left_out)) == [left_out]


def test_units_counters_and_damaged_columns_are_named_and_whole_numbers_are_series(read, caplog):
    rows = [
        f"{day:%F},{day.year},{at},1,1.00,{3 + at // 4},{at}{'x' * (at > 1)}"
        for at, day in enumerate(DAYS, 1)
    ]
    found = read("\n".join(["Date,Year,No,Per,Floor,Policy,Broken", *rows]))
    assert list(found) == ["Floor", "Policy"]
    assert (
        '"Year" (parts of dates); "No" (running numbers); "Per" (units); "Broken" (not mostly'
        in caplog.text
    )


def test_a_pairs_name_goes_only_to_its_own_rate(read):
    assert columns_of(read(table("Date,Rate,Change"), "EURUSD.csv")) == {"EUR/USD": 2, "Change": 3}
    found = read(table("Date,EURUSD,EURUSD 1M,GBPUSD Change"))
    assert columns_of(found) == {"EUR/USD": 2, "EURUSD 1M": 3, "GBPUSD Change": 4}


@pytest.mark.parametrize(
    ("header", "names"),
    [
        ("sasdate,OUT,SALES\nTransform:,5,2", ["OUT", "SALES"]),
        (",K.A,K.B\n,North index,South index\n,Last,Last\nUnit:,[Points],[Points]", ["K.A", "K.B"]),
        (",Spot curve,\nyears:,1,2\nRefresh,Refresh,Refresh", ["1", "2"]),
        ("Date,Oil,Zinc\n,($/bbl),($/mt)", ["Oil", "Zinc"]),
        ("Yields,,(Unit : %)\nDate,2Y,40Y", ["2Y", "40Y"]),
    ],
)
def test_among_several_headers_the_row_that_tells_the_columns_apart_names_them(read, header, names):
    assert columns_of(read(table(header))) == dict(zip(names, [2, 3], strict=True))


def test_a_bare_code_is_no_proof_of_an_exchange_rate(read):
    policy, swap = [0.25, 0.25, 0.05, 0.05, 0, 0, 0.5], np.linspace(-0.4, 0.2, 7).round(2).tolist()
    found = read(pd.DataFrame({"MRO": policy, "EUR": swap}, DAYS[:7]).to_csv())
    assert found["MRO"].tolist() == policy
    assert found["EUR"].tolist() == swap


MONTHS = pd.date_range("2021-01-01", periods=14, freq="MS")
PRICES = pd.Series(100.5 + np.arange(14), MONTHS)


def lines(form, series=PRICES):
    return "".join(form.format(day=day, x=x) + "\n" for day, x in series.items())


def as_numbers(series=PRICES):
    return "".join(f"{day.year + day.month / 100:g},{x}\n" for day, x in series.items())


@pytest.mark.parametrize(
    "content",
    [
        ",P\n" + lines("{day:%Y%b},{x}", PRICES[::-1]),
        "Date,P\n" + as_numbers(),
        "Title,Prices\nUnit,Index\n2021,106\n2021 Q1,101.5\n" + lines("{day:%Y %b},{x}"),
        ",P\n" + lines("{day:%Y%m},{x}") + "\nAnnual figures\n,P\n2021,106.0\n",
        "FREQ,TIME,Value\nA,2021,106\n" + lines("M,{day:%Y-%m},{x}"),
        "Time," + ",".join(MONTHS.strftime("%b-%Y")) + "\nNorth," + ",".join(map(str, PRICES)),
        f"Year,{','.join(MONTHS[:12].strftime('%b'))},HALF1\n"
        f"2021,{','.join(map(str, PRICES[:12]))},103\n2022,112.5,113.5\n",
    ],
    ids=["name", "number", "stacked", "annual block", "long", "across", "grid"],
)
def test_months_are_read_from_any_layout_and_longer_periods_are_skipped(read, content):
    (found,) = read(content).values()
    assert found.to_dict() == PRICES.to_dict()


def test_a_date_format_does_not_take_a_spreadsheets_october_for_january(read):
    found = read("Date,P\n" + as_numbers(), day_column=1, date_format="%Y.%m")
    assert found["P"].to_dict() == PRICES.to_dict()


@pytest.mark.parametrize(
    "content",
    [
        "Year,GDP\n2019,1999\n2020,2001\n2021,2004",
        "Year,GDP,MAR,AGO,USA\n2019,1999,1.5,2.5,3.5\n2020,2001,1.6,2.6,3.6\n2021,2004,1.7,2.7,3.7",
        "Name,Code,2019,2020,2021\nGDP,,1999,2001,2004",
    ],
)
def test_years_are_dated_by_their_first_day(read, content):
    found = read(content)["GDP"]
    assert found.index.tolist() == pd.date_range("2019", periods=3, freq="YS").tolist()
    assert found.tolist() == [1999, 2001, 2004]


def test_values_that_look_like_years_date_nothing(read):
    with pytest.raises(InputError, match="no column of dates"):
        read("When,Gold,Oil\nfirst,1999,70.5\nsecond,2001,71.5\nthird,2004,72.5")


def test_japanese_eras_are_read_across_a_change_of_era(read):
    found = read("Date,10Y\nH31.4.30,0.484\nR1.5.1,0.494")["10Y"]
    assert found.index.tolist() == [pd.Timestamp("2019-04-30"), pd.Timestamp("2019-05-01")]


def test_two_tables_of_the_same_dates_are_one_question_and_each_can_be_read(read):
    first = "By value\n,P\n" + lines("{day:%Y%m},{x}")
    content = first + "\nBy number\n,P\n" + lines("{day:%Y%m},{x}", -PRICES)
    with pytest.raises(OpenQuestionsError, match="lines 1, 18") as question:
        read(content)
    assert question.value.flags == ["--header-row", "1"]
    assert read(content, header_row=1)["P"].tolist() == PRICES.tolist()
    assert read(content, header_row=18)["P"].tolist() == (-PRICES).tolist()
    assert read(first + first)["P"].tolist() == PRICES.tolist()


@needs_shared
@pytest.mark.parametrize("folder", ["market_layouts", "exports"])
def test_publishers_layouts_read_with_no_flag(folder):
    for file, expected in json.loads((SHARED / folder / "expected.json").read_text()).items():
        if "series" not in expected or "also_right" in expected or file.startswith("flows"):
            continue
        found = {
            name: {
                "first": [f"{rows['ds'].iloc[0]:%F}", rows["y"].iloc[0]],
                "last": [f"{rows['ds'].iloc[-1]:%F}", rows["y"].iloc[-1]],
                "n": len(rows),
            }
            for name, rows in read_rates(SHARED / folder / file).groupby("unique_id", sort=False)
        }
        assert list(found.values()) == list(expected["series"].values()), file
        if "grid" not in file:  # a grid has no header for its series
            assert list(found) == list(expected["series"]), file


def test_a_bars_days_without_trading_stay_in_the_other_series(read):
    volumes = [0 if day.dayofweek == 2 else 100 + day.day**2 for day in DAYS]
    found = read(
        pd.DataFrame({"Gold Close": 5.5, "Gold Volume": volumes, "Repo": 4.25}, DAYS).to_csv()
    )
    assert len(found["Gold Close"]) == 10
    assert len(found["Repo"]) == 12
