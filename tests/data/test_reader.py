import csv
import gzip
import io
import json
import zipfile
from contextlib import suppress

import openpyxl
import pandas as pd
import pytest
from helpers import SHARED, long, needs_shared, walk
from hypothesis import given, settings
from hypothesis import strategies as st

from regpred_dist import InputError, read_rates
from regpred_dist.data.files import limits

RATES = walk(45)


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    folder = tmp_path_factory.mktemp("files")

    def read(content, name="rates.csv", **options):
        (folder / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return read_rates(folder / name, **options)

    return read


def assert_holds(frame, series):
    assert list(frame["ds"]) == list(series.index)
    assert list(frame["y"]) == list(series)


def table(header, row="{day:%Y-%m-%d},{rate}"):
    return (
        "\n".join([header, *(row.format(day=day, rate=rate) for day, rate in RATES.items())]) + "\n"
    )


def workbook(rows):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    book.save(buffer := io.BytesIO())
    return buffer.getvalue()


def zipped(content):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("rates.csv", content)
    return buffer.getvalue()


@needs_shared
@pytest.mark.parametrize("file", sorted(SHARED.glob("layouts/*")), ids=lambda file: file.name)
def test_every_vendors_layout_reads_as_the_clean_file(file):
    clean = pd.read_csv(SHARED / "layouts/clean.csv", parse_dates=["ds"], index_col="ds")
    assert_holds(read_rates(file), clean["y"])


@needs_shared
def test_every_published_file_gives_its_known_values():
    expected = json.loads((SHARED / "published/expected.json").read_text())
    monthly = read_rates(SHARED / "published/h10_MONTHLY.csv")
    assert monthly.groupby("unique_id")["ds"].diff().dt.days.median() == 31
    del expected["h10_MONTHLY.csv"]
    for file, pairs in expected.items():
        rates = read_rates(SHARED / "published" / file)
        for pair, values in pairs.items():
            rows = rates[rates["unique_id"] == pair]
            first, last = ([f"{row.ds:%Y-%m-%d}", row.y] for row in (rows.iloc[0], rows.iloc[-1]))
            assert {"first": first, "last": last, "n": len(rows)} == values, file


@settings(max_examples=200)
@given(
    level=st.sampled_from([0.01, 1.2, 130, 1500, 17_000]),
    separator=st.sampled_from(",;\t|"),
    comma=st.booleans(),
    thousands=st.booleans(),
    dates=st.sampled_from(
        [
            *("%Y-%m-%d", "%d.%m.%Y", "%m/%d/%Y", "%d/%m/%y", "%Y%m%d", "%d-%b-%y", "%B %d, %Y"),
            *("%Y-%m-%d 00:00:00+09:00", "%Y-%m-%dT23:30:00-05:00", "%a %d %b %Y", "serial"),
        ]
    ),
    header=st.sampled_from(
        [None, ["Date", "EUR/USD"], ["DATUM", "Schlusskurs"], ["date", "Ouverture", "Clôture"]]
    ),
    title=st.booleans(),
    missing=st.sampled_from([None, "", ".", "-", "ND", "null", "N/A", "#N/A N/A"]),
    newest_first=st.booleans(),
    quoting=st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    line_end=st.sampled_from(["\n", "\r\n", "\r"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    pack=st.sampled_from([bytes, bytes, zipped, gzip.compress]),
)
def test_a_series_reads_back_equal_from_any_dialect(
    read, level, separator, comma, thousands, dates, header, title, missing, newest_first, quoting,
    line_end, encoding, pack,
):  # fmt: skip
    series = walk(45, level=level)

    def number(rate):
        text = f"{rate:{',' * thousands}.5f}"
        return text.translate(str.maketrans(".,", ",.")) if comma else text

    def row(day, rate):
        written = (
            (day - pd.Timestamp("1899-12-30")).days if dates == "serial" else day.strftime(dates)
        )
        opening = [number(rate * 1.001)] if header and len(header) == 3 else []
        return [written, *opening, number(rate)]

    rows = [row(*item) for item in series.items()]
    if missing is not None:
        rows[7][-1], series = missing, series.drop(series.index[7])
        rows.insert(20, [])
    text = io.StringIO()
    csv.writer(text, delimiter=separator, quoting=quoting, lineterminator=line_end).writerows(
        [["Täglich reference rates"], ["Source", "a bank"], []] * (title and bool(header))
        + [header] * bool(header)
        + rows[:: -1 if newest_first else 1]
    )
    assert_holds(read(pack(text.getvalue().encode(encoding))), series)


SAMPLES = [
    table("Date,EUR/USD").encode(),
    table("Datum;Kurs", '"{day:%d.%m.%Y}";"{rate}"').encode("utf-16"),
    zipped(table("Date,Close")),
    workbook([["Date", "Close"], *RATES.items()]),
    long(RATES).to_parquet(),
]


@settings(max_examples=300)
@given(
    sample=st.integers(0, len(SAMPLES) - 1),
    edits=st.lists(
        st.tuples(st.floats(0, 1), st.integers(0, 40), st.binary(max_size=6)), max_size=4
    ),
    keep=st.just(1) | st.floats(0, 1),
)
def test_mangled_bytes_give_rates_or_a_clear_error(read, sample, edits, keep):
    content = bytearray(SAMPLES[sample])
    for place, length, replacement in edits:
        at = int(place * len(content))
        content[at : at + length] = replacement
    with suppress(InputError):  # any other exception fails the test
        assert (read(bytes(content[: int(keep * len(content))]))["y"] > 0).all()


def test_a_sheet_with_side_by_side_blocks(read):
    pounds = walk(40, 1, 0.8)
    rows = [
        ["EURUSD Curncy", None, None, "EURGBP Curncy"],
        ["Date", "PX_LAST", None, "Date", "PX_LAST"],
    ]
    right = [*pounds.items(), *[()] * 5]
    rows += [[*a, None, *b] for a, b in zip(RATES.items(), right, strict=True)]
    found = read(workbook(rows), "book.xlsx")
    assert_holds(found.query("unique_id == 'EUR/USD'"), RATES)
    assert_holds(found.query("unique_id == 'EUR/GBP'"), pounds)


def test_parquet_with_a_date_index_keeps_the_local_day(read):
    assert_holds(read(RATES.tz_localize("Asia/Tokyo").to_frame().to_parquet(), "x.parquet"), RATES)


def test_bars_with_one_letter_headers_give_their_close(read):
    assert_holds(read(table("time,mid_o,mid_h,mid_l,mid_c", "{day:%F},1.2,1.4,1.1,{rate}")), RATES)


def test_full_width_digits_are_numbers(read):
    assert list(read("Date,Close\n2024-01-02,１．２５\n2024-01-03,1.5\n")["y"]) == [1.25, 1.5]


@pytest.mark.parametrize("space", "\u00a0\u202f\u2009")
def test_any_space_groups_thousands(read, space):
    assert list(read(f"Date;Close\n2024-01-02;1{space}250,5\n")["y"]) == [1250.5]


def test_several_files_of_one_pair_are_joined(tmp_path):
    long(RATES[:30]).to_csv(tmp_path / "old.csv", index=False)
    long(RATES[25:]).to_csv(tmp_path / "new.csv", index=False)
    assert_holds(read_rates([tmp_path / "new.csv", tmp_path / "old.csv"]), RATES)


@pytest.mark.parametrize(
    ("file", "header", "name"),
    [
        ("rates.csv", "Date,eurusd", "EUR/USD"),
        ("GBPJPY_daily.csv", "Date,Close", "GBP/JPY"),
        ("rates.csv", "Date,USD per EUR", "EUR/USD"),
        ("rates.csv", "Date,Our basket", "Our basket"),
    ],
)
def test_the_name_comes_from_the_header_or_the_file(read, file, header, name):
    assert set(read(table(header), file)["unique_id"]) == {name}


def test_an_inverse_or_a_cross_is_never_taken_silently(read, caplog):
    assert_holds(read(table("Date,EUR/USD"), pairs="USD/EUR"), 1 / RATES)
    assert "USD/EUR is taken as 1 / (EUR/USD)" in caplog.text
    assert read_rates(pairs="GBP/USD")["y"].iloc[0] == pytest.approx(1.1789 / 0.7111)
    assert "GBP/USD is taken as (EUR/USD) / (EUR/GBP)" in caplog.text


def test_gaps_stale_stretches_and_spikes_are_reported_and_kept(read, caplog):
    odd = walk(120)
    odd.iloc[20:28], odd.iloc[50] = odd.iloc[20], 12.0
    odd = odd.drop(odd.index[80:95])
    assert_holds(read(long(odd).to_csv(index=False)), odd)
    assert all(words in caplog.text for words in ("1 gap", "stale", "1 one-day spike"))


def test_a_dip_in_every_july_is_no_spike(read, caplog):
    months = walk(120).set_axis(pd.date_range("2010-01-01", periods=120, freq="MS", name="ds"))
    months[months.index.month == 7] *= 0.7
    months["2015-02-01"] *= 1.3
    read(long(months.rename("Output")).to_csv(index=False))
    assert "1 one-month spike that reverted; the largest is on 2015-02-01" in caplog.text


@pytest.mark.parametrize(
    ("text", "message", "settled", "first"),
    [
        (
            "Date,Close\n01/02/2024,1.1\n02/02/2024,1.2\n",
            "line 2.*--date-order",
            {"date_order": "dmy"},
            1.1,
        ),
        (table("", "{day:%F},{rate},1.3"), "line 2.*--column", {"columns": 3}, 1.3),
        (
            table("Date,Close") + "2010-01-04,1.5\n",
            "line 47.*--duplicates",
            {"duplicates": "last"},
            1.5,
        ),
        (
            "Date;Close\n2024-01-02;1,234\n2024-01-03;1,236\n",
            "line 2.*--decimal",
            {"decimal": "point"},
            1234,
        ),
    ],
)
def test_an_ambiguity_names_its_line_and_the_flag_that_settles_it(
    read, text, message, settled, first
):
    with pytest.raises(InputError, match=message):
        read(text)
    assert read(text, **settled)["y"].iloc[0] == first


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "empty"),
        ("Date,Close\n2024-01-02,1.2x\n2024-01-03,1.26\n", "line 2.*mostly numbers"),
        ("<html><body>Sign in</body></html>", "web page"),
        (table("Date,EUR/USD") + "2011-01-03,-1.2\n", "line 47.*positive"),
        (table("Date,Close") + "2011-01-03,1.2x\n", "line 47.*not a number"),
        (table("Date,Close") + "2011-01-03,1.25²\n", "line 47.*not a number"),
        (table("Date,Close") + "2011-01-03,inf\n", "line 47.*not a number"),
        (table("Date,Close") + "2011-02-30,1.2\n", "line 47.*not a date"),
        ("2020-01-02" + ",1" * 2500, "number of columns"),
    ],
)
def test_a_file_without_a_series_is_refused_as_what_it_is(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)


@pytest.mark.parametrize("pack", [zipped, gzip.compress])
def test_an_archive_that_unpacks_beyond_the_limit_is_refused(read, monkeypatch, pack):
    monkeypatch.setattr(limits, "MAX_UNPACKED_BYTES", 2**20)
    with pytest.raises(InputError, match="unpacked size"):
        read(pack(b"0" * 2**21))


def test_a_file_beyond_the_size_limit_is_refused_unread(tmp_path):
    with open(tmp_path / "huge.csv", "wb") as file:
        file.truncate(limits.MAX_BYTES + 1)
    with pytest.raises(InputError, match="size in MB"):
        read_rates(tmp_path / "huge.csv")


def test_a_column_of_any_name_is_read_beside_remarks(read):
    rows = "2024-03-14,0.21,checked\n2024-03-15,-0.07,\n2024-03-18,0.12,late\n"
    assert read(f"date,spread,Remarks\n{rows}")["y"].tolist() == [0.21, -0.07, 0.12]


@pytest.mark.parametrize("cell", ["(0.07)", "0.07-"])
def test_a_value_that_may_be_negative_or_marked_is_refused(read, cell):
    with pytest.raises(InputError, match=r"line 3.*minus sign in front"):
        read(f"date,spread\n2024-03-14,0.21\n2024-03-15,{cell}\n2024-03-18,0.12\n")
