"""Files that could be read wrongly without a sign, and ordinary ones that could be refused."""

import csv
import gzip
import io
import json
import tracemalloc

import numpy as np
import openpyxl
import pandas as pd
import pytest
import xlwt
from helpers import SHARED, needs_shared
from hypothesis import given
from hypothesis import strategies as st

from regpred_dist import InputError, read_rates
from regpred_dist.data.builtin import builtin_table
from regpred_dist.data.files.formats import decode
from regpred_dist.data.files.numbers import Numbers

ECB = builtin_table().loc["2021-03-01":"2021-03-19"].assign(EUR=1.0)
DAYS = [f"{day:%Y-%m-%d}" for day in ECB.index]
USD, JPY = ECB["USD"].tolist(), ECB["JPY"].tolist()
EXPECTED = {
    f"{folder}/{name}": expected
    for folder in (("misread", "publishers") if SHARED.is_dir() else ())
    for name, expected in json.loads((SHARED / folder / "expected.json").read_text()).items()
}
#: Their values are made up, so they are no evidence of a pair.
UNNAMED = ("yen_per_unit_wide", "multiplier_on_some_rows", "units_row_under_codes")


def price(code, money, amount=1):
    """Not quite the ECB's, as another source's would be."""
    return (ECB[money] / ECB[code] * amount * 1.002).round(6).tolist()


def text(columns, days=DAYS, separator=","):
    rows = [["Date", *columns], *zip(days, *columns.values(), strict=False)]
    return "".join(separator.join(map(str, row)) + "\n" for row in rows)


@pytest.fixture
def read(tmp_path):
    def read(content, *pairs, name="rates.csv"):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        frame = read_rates(tmp_path / name, pairs)
        return {name: rows["y"].tolist() for name, rows in frame.groupby("unique_id", sort=False)}

    return read


def by_day(frame):
    groups = frame.groupby("unique_id")
    return {n: dict(zip(g["ds"].dt.strftime("%Y-%m-%d"), g["y"], strict=True)) for n, g in groups}


@needs_shared
@pytest.mark.parametrize("name", EXPECTED)
def test_every_known_misread_gives_its_series_in_any_encoding_and_separator(name, tmp_path):
    file, expected = SHARED / name, EXPECTED[name]
    pairs, name = expected.get("args", [])[1:], file.name
    found = by_day(read_rates(file, pairs))
    wanted = {n[:3] if file.stem in UNNAMED else n: days for n, days in expected["series"].items()}
    assert set(wanted) == set(found) - {"VunitRate", "I44 NOK"}
    assert all(found[n] == pytest.approx(days, rel=1e-12) for n, days in wanted.items())
    if file.suffix in (".csv", ".tsv", ".txt"):
        content = decode(file.read_bytes())
        separator = max("\t;|,", key=lambda each: content.count(each) * (1 + (each != ",")))
        rows = list(csv.reader(io.StringIO(content), delimiter=separator))
        for encoding, other in zip(
            ["utf-8-sig", "utf-16", "utf-8", "cp1250"], ",;\t|", strict=True
        ):
            csv.writer(saved := io.StringIO(), delimiter=other).writerows(rows)
            (tmp_path / name).write_bytes(saved.getvalue().encode(encoding, "replace"))
            assert by_day(read_rates(tmp_path / name, pairs)) == found


def test_a_tables_direction_comes_from_its_values(read):
    codes = ["USD", "GBP", "CHF", "AUD", "CAD"]
    per_unit = {code: price(code, "JPY") for code in codes} | {"KRW": price("KRW", "JPY", 100)}
    found = read(text(per_unit | {"AED": [29.5] * 15}))
    assert list(found) == [*(f"{code}/JPY" for code in [*codes, "KRW"]), "AED"]
    assert found["KRW/JPY"] == pytest.approx(price("KRW", "JPY"), rel=1e-4)
    assert read(text(per_unit | {"AED": [29.5] * 15}), "JPY/AED") == {"JPY/AED": [1 / 29.5] * 15}
    assert list(read(text({code: price("JPY", code) for code in codes}))) == [
        f"JPY/{c}" for c in codes
    ]


def test_without_evidence_columns_keep_their_names(read):
    columns = {code: price(code, "JPY") for code in ECB.dropna(axis=1) if code != "JPY"}
    assert list(read(text(columns, [day.replace("2021", "1993") for day in DAYS]))) == list(columns)


@pytest.mark.parametrize("header", ["USD", "Close", "[US dollar ]", "Japanese yen (JPY)"])
def test_a_lone_column_is_the_pair_asked_for_the_right_way_round(read, header):
    yen = price("USD", "JPY")
    assert read(text({header: yen}), "USD/JPY") == {"USD/JPY": yen}
    assert read(text({header: yen}), "JPY/USD") == {"JPY/USD": [1 / rate for rate in yen]}


@pytest.mark.parametrize(
    ("values", "words"),
    [
        (price("EUR", "JPY"), "look like the inverse, EUR/JPY"),
        (price("JPY", "EUR", 100), "100 times that pair"),
    ],
)
def test_a_series_that_belies_its_name_is_kept_with_a_warning(read, caplog, values, words):
    assert read(text({"JPY/EUR": values})) == {"JPY/EUR": values}
    assert words in caplog.text


@pytest.mark.parametrize(
    "header",
    ["100 JPY", "100JPY", "JPY (100)", "100 JPY/CHF", "CHF / 100 JPY", "CHF per 100 JPY", "JPY100"],
)
def test_under_a_pairs_name_a_series_and_its_crosses_are_per_one_unit(read, caplog, header):
    columns = {
        header: price("JPY", "CHF", 100),
        "1 USD": price("USD", "CHF"),
        "1 GBP": price("GBP", "CHF"),
    }
    found = read(text(columns), "JPY/CHF", "USD/JPY")
    assert found["JPY/CHF"] == pytest.approx(price("JPY", "CHF"), rel=1e-3)
    assert found["USD/JPY"] == pytest.approx(price("USD", "JPY"), rel=3e-3)
    assert "per one unit" in caplog.text


@pytest.mark.parametrize(("header", "amounts"), [("Nominal", (100, 1)), ("UNIT_MULT", (2, 0))])
def test_a_column_of_amounts_is_obeyed_row_by_row(read, caplog, header, amounts):
    columns = {header: np.repeat(amounts, [2, 3]), "Rate": [150.1, 150.7, 1.502, 1.509, 1.5]}
    assert read(text(columns)) == {"Rate": [1.501, 1.507, 1.502, 1.509, 1.5]}
    assert "per 1 or 100 units" in caplog.text
    read(text({"Rate": columns["Rate"]}))
    assert (
        "1 jump by a power of ten, as when a unit changes; the first is on 2021-03-03"
        in caplog.text
    )


def test_amounts_are_found_above_a_row_of_units(read):
    header, *lines = text({"Nominal": [10, 1], "EUR/USD": [12.1, 1.22]}).splitlines(True)
    assert read("".join([header, "-,-,-\n", *lines])) == {"EUR/USD": [1.21, 1.22]}


def test_the_built_in_rates_settle_a_mark_that_no_number_does(read):
    koruna = [f"{rate:.3f}" for rate in ECB["CZK"]]
    assert read(text({"EUR/CZK": koruna}, separator=";")) == {"EUR/CZK": ECB["CZK"].tolist()}


def test_a_second_header_moves_the_columns_with_it(read):
    first = text({"USD": USD[:7], "GBP": [0.8] * 7, "JPY": JPY[:7]})
    found = read(first + text({"JPY": JPY[7:], "USD": USD[7:]}, DAYS[7:]))
    assert found == {"USD": USD, "GBP": [0.8] * 7, "JPY": JPY}
    first = "EUR/USD\n" + text({"Open": [1.1] * 7, "Close": USD[:7]})
    assert read(first + text({"Close": USD[7:], "Open": [1.1] * 8}, DAYS[7:])) == {"EUR/USD": USD}


def test_what_is_no_rate_is_no_series_and_hides_none(read):
    columns = {"A": USD, "Tabela": [*range(250, 255), *range(1, 11)], "B": JPY}
    assert read(text(columns) + "From,2021-03-01\nTo,2021-03-19\nMade,2021-03-20\n") == {
        "A": USD,
        "B": JPY,
    }
    blocks = {"Last": USD, "": [""] * 15, "Date ": [44256] + [""] * 14, "Last ": [""] * 15}
    assert read("EURUSD Curncy,,,GBPUSD Curncy,\n" + text(blocks)) == {"EUR/USD": USD}


def test_zeros_are_holidays_and_a_repeated_code_blocks_no_other_column(read, caplog):
    rows = zip(DAYS, [0, *USD[1:]], JPY, JPY[::-1], strict=True)
    found = read("Date,USD,CNY,CNY\n" + "".join(",".join(map(str, row)) + "\n" for row in rows))
    assert found == {"USD": USD[1:], "CNY, column 3": JPY, "CNY, column 4": JPY[::-1]}
    assert "skipped 1 row with a rate of 0" in caplog.text


@pytest.mark.parametrize(
    ("header", "pair"),
    [
        ("Date,FXUSDCAD", "USD/CAD"),
        ("Price,Close\nTicker,JPY=X\nDate,", "USD/JPY"),
        ("Base: EUR\nDate,[US dollar ]", "EUR/USD"),
    ],
)
def test_a_pair_that_the_file_states_is_found(read, header, pair):
    assert list(read(header + text({"": USD})[5:])) == [pair]


@pytest.mark.parametrize(
    ("name", "encoding"),
    [
        ("koruna česká měna", "cp1250"),
        ("złoty średni", "cp1250"),
        ("円相場の終値", "cp932"),
        ("Türk lirası", "cp1254"),
        ("Währung £", "cp1252"),
        ("Китайский юань", "cp1251"),
    ],
)
def test_a_legacy_code_page_keeps_its_letters(read, name, encoding):
    assert list(read(text({name: USD}).encode(encoding))) == [name]


@pytest.mark.parametrize("encoding", ["cp1252", "utf-8", "utf-16-le"])
def test_a_pound_sign_among_figures_is_not_taken_for_a_polish_letter(encoding):
    ledger = "date,amount\n2027-01-01,£100\n2027-02-01,£200\n"
    assert decode(ledger.encode(encoding)) == ledger


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_a_stated_encoding_is_used_in_place_of_the_guess(tmp_path, pack):
    (file := tmp_path / "rates.csv").write_bytes(pack(text({"średni": USD}).encode("iso8859-2")))
    assert set(read_rates(file, encoding="iso8859-2")["unique_id"]) == {"średni"}


@pytest.mark.parametrize(
    ("encoding", "words"),
    [
        ("utf-8", "not utf-8 text.*--encoding"),
        ("cp0", "Unknown encoding"),
        ("hex", "Unknown encoding"),
    ],
)
def test_an_encoding_that_cannot_be_the_files_is_refused(tmp_path, encoding, words):
    (file := tmp_path / "rates.csv").write_bytes(text({"średni": USD}).encode("cp1250"))
    with pytest.raises(InputError, match=words):
        read_rates(file, encoding=encoding)


def in_xls():
    sheet = (book := xlwt.Workbook()).add_sheet("Rates")
    for row, cells in enumerate([("Date", "EUR/USD"), *zip(ECB.index, USD, strict=True)]):
        sheet.write(row, 0, cells[0], xlwt.easyxf(num_format_str="YYYY-MM-DD"))
        sheet.write(row, 1, cells[1])
    book.save(buffer := io.BytesIO())
    return buffer.getvalue()


def in_ods():
    ECB["USD"].rename("EUR/USD").to_excel(buffer := io.BytesIO(), engine="odf")
    return buffer.getvalue()


def rows(form):
    return "".join(form.format(day, rate) for day, rate in zip(DAYS, USD, strict=True))


BY_DAY = dict(zip(DAYS, USD, strict=True))
RECORDS = [{"date": day, "base": "EUR", "quote": "USD", "rate": x} for day, x in BY_DAY.items()]
SHEET = "urn:schemas-microsoft-com:office:spreadsheet"
FORMS = {
    "xls": in_xls(),
    "ods": in_ods(),
    "html": "<html><body><table><tr><td>Menu</table><table><tr><th "
    "rowspan=2>Date<th>EUR/USD<tr><th>Close"
    + rows("<tr><td>{}</td><td><b>{}</b>&nbsp;<sup>1</sup></td></tr>"),
    "ecb": '<?xml version="1.0"?><Envelope xmlns="http://www.ecb.int/vocabulary/2002-08-01/eurofxref">'
    + "<subject>Rates</subject><Cube>"
    + rows('<Cube time="{}"><Cube currency="USD" rate="{}"/></Cube>')
    + "</Cube></Envelope>",
    "xml elements": "<rates><pair>EURUSD</pair>"
    + rows("<row><date>{}</date><close>{}</close></row>")
    + "</rates>",
    "excel xml": f'<Workbook xmlns="{SHEET}"><Worksheet><Table><Row><Cell><Data>Date</Data></Cell>'
    + "<Cell><Data>EUR/USD</Data></Cell></Row>"
    + rows("<Row><Cell><Data>{}</Data></Cell><Cell><Data>{}</Data></Cell></Row>")
    + "</Table></Worksheet></Workbook>",
    "by date": json.dumps(
        {"base": "EUR", "timestamp": 1616, "rates": {d: {"USD": x} for d, x in BY_DAY.items()}}
    ),
    "by pair": json.dumps({"EURUSD": BY_DAY}),
    "records": json.dumps(RECORDS, indent=1),
    "lines": "\n".join(map(json.dumps, RECORDS)),
    "wrapped": json.dumps(
        {
            "terms": {"url": "x"},
            "observations": [{"d": d, "FXEURUSD": {"v": str(x)}} for d, x in BY_DAY.items()],
        }
    ),
    "columns": json.dumps({"date": DAYS, "EUR/USD": USD}),
    "rows": json.dumps(
        {"dataset": {"column_names": ["Date", "EUR/USD"], "data": [*BY_DAY.items()]}}
    ),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_kind_of_file_gives_the_same_rates(read, form):
    assert read(FORMS[form], name="export.xls") == {"EUR/USD": USD}


def test_xml_entities_are_never_expanded(read):
    with pytest.raises(InputError, match="entities"):
        read(
            '<?xml version="1.0"?><!DOCTYPE a [<!ENTITY b "1.1">]>'
            '<a><r date="2021-03-01" rate="&b;"/></a>'
        )


def test_too_many_cells_are_refused_before_they_take_memory(read):
    packed = gzip.compress(("2021-03-01" + ",1" * 999 + "\n").encode() * 5000, 1) * 12
    (book := openpyxl.Workbook()).active["A1"] = book.active["BXA1000000"] = 1
    book.save(sparse := io.BytesIO())
    tracemalloc.start()
    try:
        for content in (packed, sparse.getvalue()):
            with pytest.raises(InputError, match="number of cells"):
                read(content)
        assert tracemalloc.get_traced_memory()[1] < 50e6
    finally:
        tracemalloc.stop()


@given(
    st.lists(
        st.text("0123456789.,- +e€'", max_size=9) | st.from_regex(r"\A\d{1,3}([.,]\d{3}){0,2}\Z"),
        max_size=20,
    )
)
def test_numbers_read_all_at_once_are_those_read_one_by_one(cells):
    one_by_one = np.array([Numbers.of([cell]) for cell in ["1", *cells]])[..., 0].T
    np.testing.assert_array_equal(
        np.array(Numbers.of(["1", *cells] * 60))[:, : len(cells) + 1], one_by_one
    )


def test_the_built_in_rates_are_what_the_general_reader_makes_of_their_file():
    general = read_rates("builtin", decimal="point")
    pd.testing.assert_frame_equal(read_rates(), general, check_exact=True)
