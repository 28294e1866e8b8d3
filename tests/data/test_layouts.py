"""Tables of yields, prices and indices: which columns are series, and what they are called."""

import numpy as np
import pandas as pd
import pytest

from regpred_dist import read_rates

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
