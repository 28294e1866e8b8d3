"""Books of exposures and hedges, with fuel and loans, and what to hedge."""

import numpy as np
import openpyxl
import pandas as pd
import pytest
from helpers import long, walk
from scipy import optimize, sparse
from scipy.stats import norm

from regpred_dist import Distribution, InputError, OpenQuestionsError, cash_flow_risk
from regpred_dist.risk import exposure
from regpred_dist.risk.hedging import _cheapest_ratios

USD = walk(1200)
BRENT = (60 * walk(1200, 1) ** 3).rename("Brent")
SOFR = (4 + 8 * np.log(walk(1200, 2, level=1))).rename("SOFR")
GBP = walk(1200, 3, 0.85, "EUR/GBP")
DATA = long(USD, GBP, BRENT, SOFR)
SPOT, AHEAD = USD.iloc[-1], pd.bdate_range(USD.index[-1], periods=200)
COLUMNS = ["date", "currency", "amount", "type", "index", "strike", "premium"]


def lognormal(rates, horizon, rng):
    spreads = 0.005 * np.sqrt(np.arange(1, horizon + 1))
    return Distribution.log_student(rates[-1], spreads, np.inf)


def risk(*rows, data=DATA, **options):
    book = pd.DataFrame([dict(zip(COLUMNS, row, strict=False)) for row in rows])
    book["date"] = [AHEAD[day] if day >= 0 else USD.index[day] for day in book["date"]]
    defaults = {"model": "ewma", "replays": 0, "progress": False}
    return cash_flow_risk(book, "EUR", data, **defaults | options)


def budget(rate):
    return pd.DataFrame({"pair": ["EUR/USD"], "rate": [rate]})


def curve(*points, pair="EUR/USD"):
    return pd.DataFrame([(AHEAD[n], pair, x) for n, x in points], columns=["date", "pair", "rate"])


def forward(label):
    return (100, "USD", -9e6, label), (100, "EUR", 9e6 / SPOT / 1.05, label)


INVOICE = 100, "USD", 1e7, "Invoice"


@pytest.mark.parametrize("label", ["Forward", "FX forward", "Forward: dollars sold", "USD hedge"])
def test_the_budget_is_of_the_exposures_and_the_outcome_has_the_hedges(label):
    found = risk(INVOICE, *forward(label), budget=budget(SPOT))
    assert found.budget["budget_value"].tolist() == pytest.approx([1e7 / SPOT] * 2)
    assert found.budget["chance_of_missing"].tolist() == [1, 1]
    locked_in = 9e6 / SPOT * (1 - 1 / 1.05)
    assert found.budget["mean_miss"].tolist() == pytest.approx([locked_in] * 2, rel=0.01)
    np.testing.assert_allclose(
        found.summary["at_risk_before_hedges"], 10 * found.summary["at_risk"]
    )


@pytest.mark.parametrize("label", ["Sold forward to the bank", "Other"])
def test_a_row_that_may_be_a_hedge_is_asked_about_only_for_a_budget(label):
    rows = INVOICE, *forward(label)
    assert risk(*rows).summary["at_risk"].all()
    with pytest.raises(OpenQuestionsError) as refusal:
        risk(*rows, budget=budget(SPOT))
    for answer, dollars in ((refusal.value.flags[1::2], 1e7), ("none", 1e6)):
        found = risk(*rows, budget=budget(SPOT), hedges=answer)
        assert found.budget["budget_value"][1] == pytest.approx(dollars / SPOT)


def test_a_book_with_no_risk_left_prints_whole_amounts():
    found = risk(
        (100, "USD", 1e7 / 3),
        (100, "USD", -1e7 / 3, "Bought put", None, SPOT),
        (100, "USD", -1e7 / 3, "Sold call", None, SPOT),
        strike_quote="EUR/USD",
    )
    found.summary["shortfall"] += 1e-10
    assert ".000" not in str(found).split("What was read")[0]


def test_an_invoice_is_no_hedge_whatever_its_note_says():
    rows = {"date": [AHEAD[20]], "currency": "USD", "amount": 1e6, "type": "Invoice"}
    book = pd.DataFrame(rows | {"description": "Swap bodies lease"})
    found = cash_flow_risk(book, budget=budget(1.25), **HERE)
    assert found.budget["budget_value"][0] == pytest.approx(8e5)


def test_a_budget_refuses_a_forward_with_one_leg():
    with pytest.raises(InputError, match=r"line 1 is a hedge.*other leg"):
        risk(INVOICE, forward("Forward")[0], budget=budget(SPOT))


@pytest.mark.parametrize(
    ("rows", "line"),
    [
        ([*forward("Forward"), (100, "GBP", -5e6, "Forward")], 3),
        ([*forward("Forward"), (100, "EUR", -1e4, "Forward fuel purchase", "Brent")], 3),
        ([(100, "USD", -9e6, "Forward"), (100, "EUR", 9e5 / SPOT, "Forward")], 1),
        ([*forward("Forward"), (100, "GBP", -1e6, "Forward"), (100, "EUR", 1e5, "Forward")], 3),
    ],
)
def test_a_whole_forward_on_the_same_day_hides_no_missing_leg(rows, line):
    with pytest.raises(InputError, match=f"line {line} is a hedge.*other leg"):
        risk(INVOICE, *rows, budget=budget(SPOT))


@pytest.mark.parametrize("home_legs", [[4e6, 4e6], [8e6]])
def test_forwards_of_one_day_may_be_alike_or_share_their_home_leg(home_legs):
    legs = [(100, "EUR", size / SPOT / 1.05, "Forward") for size in home_legs]
    found = risk(INVOICE, *[(100, "USD", -4e6, "Forward")] * 2, *legs, budget=budget(SPOT))
    assert found.budget["value"][0] == pytest.approx((2e6 + 8e6 / 1.05) / SPOT)


def test_a_forward_is_never_two_receipts():
    legs = (100, "USD", 9e6, "Forward"), (100, "EUR", 9e6 / SPOT, "Forward")
    with pytest.raises(InputError, match="legs all have one sign"):
        risk(INVOICE, *legs, payments="none")


def test_a_premium_counts_against_the_budget():
    put = 100, "USD", -1e7, "Bought put", None, SPOT, 0.02 * 1e7 / SPOT
    found = risk(INVOICE, put, model=lognormal, budget=budget(SPOT / 0.99))
    # The dollar must rise by 1% to pay for the premium, and its deviation is 5%.
    assert found.budget["chance_of_missing"][0] == pytest.approx(norm.cdf(0.2), abs=0.012)


def workbook(path, header, *rows):
    """Save rows, in which a pair is a number and its format."""
    sheet = (book := openpyxl.Workbook()).active
    for at, row in enumerate([header, *rows], 2):
        for column, cell in enumerate(row, 2):
            value, shown = cell if isinstance(cell, tuple) else (cell, None)
            made = sheet.cell(at, column, value)
            made.number_format = shown or made.number_format
    book.save(path)
    return path


HERE = {"home": "EUR", "data": DATA, "model": "ewma", "replays": 0, "progress": False}


@pytest.mark.parametrize(
    "formats",
    [
        ("[$USD] #,##0", "[$GBP]\\ #,##0.00;[Red]-[$GBP]\\ #,##0.00"),
        ('#,##0 "USD"', '_-[$£-809]* #,##0_-;\\-[$£-809]* #,##0_-;_-[$£-809]* "-"_-'),
        ("[$$-409]#,##0", "£#,##0"),
    ],
)
def test_currencies_in_number_formats_are_read(tmp_path, formats):
    rows = (AHEAD[20], (1e6, formats[0])), (AHEAD[30], (-4e5, formats[1]))
    found = cash_flow_risk(
        workbook(tmp_path / "a.xlsx", ["date", "amount"], *rows), currency="USD", **HERE
    )
    assert found.value == pytest.approx(1e6 / SPOT - 4e5 / GBP.iloc[-1])


def test_one_format_on_a_column_counts_where_nothing_else_names_a_currency(tmp_path):
    file = workbook(tmp_path / "a.xlsx", ["date", "amount"], (AHEAD[20], (1e6, "[$£-809]#,##0")))
    assert cash_flow_risk(file, **HERE).value == pytest.approx(1e6 / GBP.iloc[-1])
    with pytest.raises(InputError, match="format shows GBP, and --currency is USD"):
        cash_flow_risk(file, currency="USD", **HERE)


@pytest.mark.parametrize("sizes", [("USD 1000", "EUR 900"), ((1e3, "[$USD] 0"), (9e2, "[$EUR] 0"))])
def test_no_amount_is_taken_off_one_of_another_currency(tmp_path, sizes):
    file = workbook(tmp_path / "a.xlsx", ["date", "Sold", "Bought"], (AHEAD[20], *sizes))
    with pytest.raises(InputError, match="in two currencies"):
        cash_flow_risk(file, amount_column="Sold", outflow_column="Bought", **HERE)


def test_the_home_currencys_format_never_hides_a_foreign_column(tmp_path):
    file = workbook(tmp_path / "a.xlsx", ["date", "amount"], (AHEAD[20], (1e6, '#,##0.00 "€"')))
    with pytest.raises(InputError, match="names no one currency"):
        cash_flow_risk(file, **HERE)
    assert cash_flow_risk(file, currency="USD", **HERE).value == pytest.approx(1e6 / SPOT)


def test_sums_that_are_only_shown_in_thousands_are_not_scaled_again(tmp_path):
    header = ["date", "currency", "Amount ('000)"]
    file = workbook(tmp_path / "a.xlsx", header, (AHEAD[20], "USD", (1e6, "#,##0,")))
    with pytest.raises(OpenQuestionsError) as refusal:
        cash_flow_risk(file, **HERE)
    assert refusal.value.flags == ["--scale", "1"]


def test_a_premium_has_its_formats_currency_and_a_column_of_one_format_does_not(tmp_path):
    invoice = AHEAD[100], "USD", (1e7, '#,##0 "€"'), "Invoice"
    put = AHEAD[100], "USD", (-1e7, '#,##0 "€"'), "Put", None, SPOT, (2e5, "[$USD] #,##0")
    file = workbook(tmp_path / "a.xlsx", COLUMNS, invoice, put)
    found = cash_flow_risk(file, budget=budget(SPOT), **HERE)
    assert found.budget["value"][0] == pytest.approx((1e7 - 2e5) / SPOT)


@pytest.mark.parametrize("shown", ["0.00%", "0.000%"])
@pytest.mark.parametrize(
    "options", [{"index_unit": "SOFR=percent"}, {"data": long(USD, SOFR / 100)}]
)
def test_a_cell_in_percent_has_the_unit_of_its_series(tmp_path, shown, options):
    loan = AHEAD[20], "EUR", -1e6, "Interest", "SOFR"
    cap = AHEAD[20], "EUR", 1e6, "Bought call", "SOFR", (0.01, shown)
    plan = workbook(tmp_path / "b.xlsx", ["pair", "rate"], ("SOFR", (0.025, shown)))
    found = cash_flow_risk(
        workbook(tmp_path / "a.xlsx", COLUMNS, loan, cap), budget=plan, **HERE | options
    )
    assert found.value == pytest.approx(-1e4)
    assert found.budget["budget_value"][0] == pytest.approx(-2.5e4)


def two_sheets(path, first, second):
    with pd.ExcelWriter(path) as book:
        for name, rows in {"Book": first, "Plant B": second}.items():
            frame = pd.DataFrame([dict(zip(COLUMNS, row, strict=False)) for row in rows])
            frame.assign(date=AHEAD[frame["date"]]).to_excel(book, sheet_name=name, index=False)
    return {"flows": path, "flows_sheet": ["Book", "Plant B"], **HERE}


def test_a_line_that_is_skipped_is_of_one_sheet(tmp_path):
    given = two_sheets(tmp_path / "a.xlsx", [INVOICE] * 2, [INVOICE, (9, "USD", "tbd", "Invoice")])
    with pytest.raises(InputError, match="--skip-line 'Plant B':3"):
        cash_flow_risk(**given)
    with pytest.raises(InputError, match="which of the sheets"):
        cash_flow_risk(**given, skip_lines=[3])
    assert cash_flow_risk(**given, skip_lines=["plant b:3"]).value == pytest.approx(3e7 / SPOT)


def test_the_answer_about_payments_is_of_one_sheet(tmp_path):
    given = two_sheets(tmp_path / "a.xlsx", [INVOICE], [(9, "USD", 4e6, "Vendor bill")])
    with pytest.raises(OpenQuestionsError) as refusal:
        cash_flow_risk(**given)
    found = cash_flow_risk(**given, payments=refusal.value.flags[1::2])
    assert found.value == pytest.approx(6e6 / SPOT)


def test_a_sheet_without_dates_is_never_left_out_unseen(tmp_path):
    given = two_sheets(tmp_path / "a.xlsx", [INVOICE], [INVOICE])
    book = openpyxl.load_workbook(given["flows"])
    book["Plant B"]["A2"] = "next spring"
    book["Plant B"]["A1"] = "When"
    book.save(given["flows"])
    with pytest.raises(InputError, match=r"Plant B\]: no row has a date"):
        cash_flow_risk(**given)
    assert "Sheets that were not read: Plant B." in cash_flow_risk(given["flows"], **HERE).reading


def test_the_answer_about_an_option_is_of_one_sheet(tmp_path):
    put, unclear = ((100, "USD", -1e6, label, None, SPOT) for label in ("Bought put", "Option"))
    given = two_sheets(tmp_path / "a.xlsx", [put], [unclear])
    with pytest.raises(OpenQuestionsError) as refusal:
        cash_flow_risk(**given)
    assert refusal.value.flags == ["--option", "Plant B:2=bought-put"]
    # A bought put and a sold one cancel out.
    assert not cash_flow_risk(**given, option="Plant B:2=sold-put").losses.any()


@pytest.mark.parametrize("label", ["Other", "Sold forward to the bank"])
def test_the_lines_that_are_hedges_are_of_one_sheet(tmp_path, label):
    invoices = [(day, "USD", 5e6, "Invoice") for day in (50, 60)]
    given = two_sheets(tmp_path / "a.xlsx", invoices, forward(label))
    given |= {"budget": budget(SPOT), "payments": "none"}
    with pytest.raises(OpenQuestionsError) as refusal:
        cash_flow_risk(**given)
    found = cash_flow_risk(**given, hedges=refusal.value.flags[1::2])
    assert found.budget["budget_value"][0] == pytest.approx(1e7 / SPOT)


def test_purchases_that_are_negative_are_not_proposed_as_receipts():
    with pytest.raises(OpenQuestionsError) as refusal:
        risk((20, "USD", -5e5, "Supplier invoice"), (30, "USD", -7e5, "Purchase"))
    assert refusal.value.flags == ["--payments", "none"]


@pytest.mark.parametrize(
    ("kinds", "amounts", "net"),
    [(["Payable"] * 3, [500, 300, -50], -750), (["Buy", "Sell", "Sell"], [500, 300, 50], 150)],
)
def test_the_likeliest_answer_pays_payables_and_what_is_sold(kinds, amounts, net):
    rows = [(20, "USD", amount, kind) for kind, amount in zip(kinds, amounts, strict=True)]
    with pytest.raises(OpenQuestionsError) as refusal:
        risk(*rows)
    assert risk(*rows, payments=refusal.value.flags[1::2]).value == pytest.approx(net / SPOT)


def test_an_overdue_item_is_paid_in_thirty_days():
    due = int(AHEAD.searchsorted(AHEAD[0] + pd.Timedelta(days=30), "right")) - 1
    np.testing.assert_allclose(risk((-9, "USD", 1e6)).losses, risk((due, "USD", 1e6)).losses)
    assert not risk((-9, "USD", 1e6), overdue_days=0).losses.any()


def test_a_replay_keeps_todays_value_of_a_currency_that_has_fallen():
    lira = (walk(1200) * np.geomspace(1, 20, 1200)).rename("EUR/TRY")
    first = risk((20, "TRY", 1e6), data=lira, replays=100).replays.iloc[0]
    at = lira.index.get_loc(first["cutoff"])
    assert first["loss"] == pytest.approx(
        1e6 / lira.iloc[-1] * (1 - lira.iloc[at] / lira.iloc[at + 20])
    )
    assert first["at_risk_99"] < 0.2 * 1e6 / lira.iloc[-1]


def test_a_curve_that_is_newer_than_the_rates_is_asked_about():
    newer = curve((30, SPOT * 1.04), (50, SPOT * 1.04 * 1.001))
    with pytest.raises(OpenQuestionsError, match="--curve-start first"):
        risk((50, "USD", 1e7), forwards=newer)
    for start, rise in (("first", 1.001), ("last-rate", 1.04 * 1.001)):
        cost = risk((50, "USD", 1e7), forwards=newer, curve_start=start).hedges["cost"][0]
        assert cost == pytest.approx(1e7 / SPOT * (1 - 1 / rise))


def test_a_hedge_without_a_curve_has_no_cost():
    found = risk((50, "USD", 1e6), (50, "GBP", 1e6), forwards=curve((50, SPOT)))
    is_unknown = found.hedges.set_index("hedged")["cost"].isna().groupby("hedged").all()
    assert is_unknown.to_dict() == {"GBP": True, "USD": False, "all": True}


def test_fuel_a_loan_a_forward_and_a_put_agree_with_plain_numpy(monkeypatch):
    seen, simulate = [], exposure.joint_rates

    def recorded(*given, **options):
        seen.append([day.copy() for day in simulate(*given, **options)])
        return seen[-1]

    monkeypatch.setattr(exposure, "joint_rates", recorded)
    found = risk(
        (20, "USD", -5e4, "Fuel", "Brent"),
        (20, "USD", 2e4, "Bought call", "Brent", 1.02 * BRENT.iloc[-1]),
        (60, "USD", -2.5e7, "Interest", "SOFR"),
        (60, "EUR", -1e7, "Interest", "SOFR"),
        INVOICE,
        (100, "USD", -4e6, "Forward"),
        (100, "EUR", 4e6 / SPOT, "Forward"),
        (100, "USD", -3e6, "Put", None, SPOT * 1.01),
        index_unit="SOFR=percent",
        strike_quote="EUR/USD",
        replays=1,
    )

    def worth(first, second, third, hedged=1):
        fuel = -5e4 * first[1] + hedged * 2e4 * np.maximum(first[1] - 1.02 * BRENT.iloc[-1], 0)
        loan = -(2.5e7 * second[0] + 1e7) * second[2] / 100
        put = 3e6 * np.maximum(1 / SPOT / 1.01 - third[0], 0)
        hedges = 4e6 * (1 / SPOT - third[0]) + put
        return fuel * first[0] + loan + 1e7 * third[0] + hedged * hedges

    last = np.array([1 / SPOT, BRENT.iloc[-1], SOFR.iloc[-1]])
    today, days = worth(last, last, last), next(x for x in seen if x[0].shape[1] == 20_000)
    assert found.value == pytest.approx(today)
    np.testing.assert_allclose(found.losses, today - worth(*days), atol=1e-6)
    before = np.quantile(worth(last, last, last, 0) - worth(*days, 0), 0.95, method="hazen")
    assert found.summary["at_risk_before_hedges"][1] == pytest.approx(before)
    parts = found.contributions.query("by == 'currency' and level == 95")
    assert parts["name"].tolist() == ["USD", "Brent", "SOFR"]
    assert parts["at_risk"].sum() == pytest.approx(found.summary["at_risk"][1])

    def moved(start, steps):
        then, later = (
            np.array([1 / USD.asof(day), BRENT.asof(day), SOFR.asof(day)])
            for day in (start, start + (AHEAD[steps] - AHEAD[0]))
        )
        return [*(last * later / then)[:2], last[2] + later[2] - then[2]]

    for table, column in ((found.replays, "cutoff"), (found.stress, "start")):
        real = today - worth(*(moved(table[column][0], steps) for steps in (20, 60, 100)))
        assert table["loss"][0] == pytest.approx(real)


def test_an_index_has_a_budget_a_curve_and_a_known_value_on_a_past_date():
    plan = pd.DataFrame({"pair": ["EUR/USD", "Brent"], "rate": [1.25, 70]})
    prices = curve((20, BRENT.iloc[-1] + 2), pair="Brent")
    found = risk((20, "USD", -1e3, "Fuel", "Brent"), budget=plan, forwards=prices)
    assert found.budget["budget_value"][0] == pytest.approx(-1e3 * 70 / 1.25)
    assert found.hedges.set_index("hedged")["cost"]["Brent"].iloc[0] == pytest.approx(2e3 / SPOT)
    assert risk((-9, "EUR", -1e3, "Fuel", "Brent")).value == pytest.approx(-1e3 * BRENT.iloc[-9])


@pytest.mark.parametrize(
    ("index", "data", "message"),
    [
        ("Brnt", DATA, "line 0: the index 'Brnt' is no series.*Brent"),
        ("SOFR", DATA, "rate in percent.*--index-unit SOFR=percent"),
        ("Brent", long(USD, BRENT[-30:]), "Brent is too short.*longer history"),
    ],
)
def test_a_bad_index_is_refused_with_its_fix(index, data, message):
    with pytest.raises(InputError, match=message):
        risk((20, "USD", -1e3, "Cost", index), data=data)


@pytest.mark.parametrize(
    ("text", "refused_line"),
    [
        ("Copper,9500\nEUR/USD,1.25\nBrent,70", None),
        ("Budget,2027\nEUR/USD,1.25\nDiesel,1.6\nbrent,70", None),
        ("EUR/USD,1.25,\nUSD/JPY,150,\nBrent,70,USD", None),
        ("100 USD/EUR,80\nBrent,70", 1),
        ("pair,rate\n100 USD/EUR,80\nBrent,70", 2),
        ("pair,rate\nEUR/USD,1.25\nCrude,70", 3),
        ("pair,rate\nEUR/USD,1.25\nBrent,70\nBrnet,71", 4),
    ],
)
def test_a_budget_leaves_out_only_rows_that_the_book_cannot_need(tmp_path, text, refused_line):
    (file := tmp_path / "budget.csv").write_text(text)
    fuel = 20, "USD", -1e3, "Fuel", "Brent"
    if refused_line:
        with pytest.raises(InputError, match=rf"line {refused_line} names no pair.*\(Brent\)"):
            risk(fuel, budget=file)
    else:
        assert risk(fuel, budget=file).budget["budget_value"][0] == pytest.approx(-7e4 / 1.25)


def test_an_index_in_another_currency_than_the_books_is_refused():
    plan = pd.DataFrame({"pair": ["Brent"], "rate": [70], "currency": ["EUR"]})
    with pytest.raises(InputError, match="gives Brent in EUR, and the book pays it in USD"):
        risk((20, "USD", -1e3, "Fuel", "Brent"), budget=plan)
    with pytest.raises(InputError, match="gives Brent in EUR"):
        risk((20, "USD", -1e3, "Fuel", "Brent"), budget=plan[["pair"]].assign(rate="€70"))


def test_a_budget_may_have_another_decimal_mark_than_the_flows():
    found = risk(INVOICE, budget=budget("1.25"), decimal="comma")
    assert found.budget["budget_value"][0] == pytest.approx(8e6)


def test_a_spot_rate_beside_the_budget_or_the_curve_is_not_read_in_its_place():
    plan = budget(1.25).assign(**{"Spot rate": SPOT})
    assert risk(INVOICE, budget=plan).budget["budget_value"][0] == pytest.approx(8e6)
    for other in ("Budget rate 2027", "Prior year budget"):
        with pytest.raises(
            InputError, match=f"several columns of rates: 'rate', '{other.lower()}'"
        ):
            risk(INVOICE, budget=plan.assign(**{other: 1.2}))
    spot, mids = curve((0, SPOT), (100, SPOT)), np.array([SPOT, SPOT * 1.01])
    bank = spot.rename(columns={"rate": "Spot"}).assign(
        **{"Forward bid": mids - 0.01, "Mid": mids, "Quoted on": AHEAD[0]}
    )
    quoted = spot.assign(rate=mids, bid=mids - 0.01, ask=mids + 0.01)
    pd.testing.assert_frame_equal(*(risk(INVOICE, forwards=x).hedges for x in (bank, quoted)))
    cost = risk(INVOICE, forwards=bank).hedges["cost"][0]
    assert cost == pytest.approx(1e7 / SPOT * (1 - 1 / 1.01))
    with pytest.raises(InputError, match="it has forward points"):
        risk(INVOICE, forwards=spot.assign(Points=[0, 120]))


@pytest.mark.parametrize("pair", ["EUR/USD", "Brent"])
def test_a_column_of_spot_rates_counts_as_a_spot_row_does(pair):
    spot = 1.03 * (SPOT if pair == "EUR/USD" else BRENT.iloc[-1])
    row = INVOICE if pair == "EUR/USD" else (100, "EUR", -1e3, "Fuel", "Brent")
    in_row = curve((0, spot), (100, spot * 1.01), pair=pair)
    in_column = curve((100, spot * 1.01), pair=pair).assign(Spot=spot)
    with pytest.raises(OpenQuestionsError, match="--curve-start first"):
        risk(row, forwards=in_column)
    one, two = (risk(row, forwards=x, curve_start="first").hedges for x in (in_row, in_column))
    pd.testing.assert_frame_equal(one, two)


def with_value(place, index, value, **options):
    """Give a value of an index as a strike, as a budget rate or as a curve."""
    rows = [(20, "EUR", -1e6, "Cost", index)]
    if place == "strike":
        rows.append((20, "EUR", 1e6, "Bought call", index, value))
    elif place == "budget":
        options["budget"] = pd.DataFrame({"pair": [index], "rate": [value]})
    else:
        options["forwards"] = curve((20, value), pair=index)
    return risk(*rows, **options)


PERCENT = {"index_unit": "SOFR=percent"}
FRACTIONS = {"data": long(USD, SOFR / 100)}


@pytest.mark.parametrize("place", ["strike", "budget", "curve"])
@pytest.mark.parametrize(
    ("index", "value", "options", "cause"),
    [
        ("SOFR", 0.06, PERCENT, "shows 2.5% holds 0.025"),
        ("SOFR", 450, PERCENT, "unit of that series"),
        ("SOFR", "4.5%", FRACTIONS, "shows 2.5% holds 0.025"),
        ("Brent", BRENT.iloc[-1] / 1000, {}, "decimal mark"),
        ("Brent", BRENT.iloc[-1] * 100, {}, "unit of that series"),
        ("Brent", 0, {}, "unit of that series"),
    ],
)
def test_a_value_of_an_index_in_another_unit_is_refused(place, index, value, options, cause):
    with pytest.raises(InputError, match=f"line .*far from the last value of {index}.*{cause}"):
        with_value(place, index, value, **options)


@pytest.mark.parametrize(
    ("strike", "options", "rate"),
    [
        ("0.25%", PERCENT, 0.0025),
        (0, PERCENT, 0),
        (-0.5, PERCENT, -0.005),
        (20, PERCENT, 0.2),
        (0.0025, FRACTIONS, 0.0025),
    ],
)
def test_a_cap_may_lie_far_from_its_rate(strike, options, rate):
    paid = min(SOFR.iloc[-1] / 100, rate)
    assert with_value("strike", "SOFR", strike, **options).value == pytest.approx(-1e6 * paid)


@pytest.mark.parametrize(
    ("column", "cell"),
    [("Cap", 5), ("Floor %", 0), ("margin", "1.5%"), ("Days", 90), ("Accrual", 0.25)],
)
def test_a_term_of_a_loan_is_never_left_out(column, cell):
    loan = {"date": [AHEAD[20]], "currency": "EUR", "amount": -1e6, "index": "SOFR", column: cell}
    with pytest.raises(InputError, match=f'under "{column}", which is not valued'):
        cash_flow_risk(pd.DataFrame(loan), **HERE, **PERCENT)


@pytest.mark.parametrize(("label", "likely"), [("Cap", "bought-call"), ("Floor", "sold-put")])
def test_a_borrowers_cap_or_floor_is_the_likely_answer(label, likely):
    with pytest.raises(OpenQuestionsError) as refusal:
        risk((20, "EUR", -1e6, "Interest", "SOFR"), (20, "EUR", -1e6, label, "SOFR", 4), **PERCENT)
    assert f"1={likely}" in refusal.value.flags


def test_a_loans_principal_is_not_taken_as_cash():
    loan = {"date": [AHEAD[20]], "currency": "EUR", "amount": -1e6, "Reference rate": "3M SOFR"}
    with pytest.raises(InputError, match="head the column index"):
        cash_flow_risk(pd.DataFrame(loan), **HERE)


@pytest.mark.parametrize(("amount", "kind"), [(1e6, "call"), (-1e6, "put")])
def test_a_proposal_keeps_the_kind_of_option_that_the_row_names(amount, kind):
    with pytest.raises(OpenQuestionsError) as refusal:
        risk((20, "USD", amount, f"Sell {kind}", None, SPOT))
    assert f"0=sold-{kind}" in refusal.value.flags


def test_the_column_of_indexes_may_say_what_kind_they_are():
    fuel = {"date": [AHEAD[20]], "currency": "EUR", "amount": -1e3, "Price index": "Brent"}
    assert cash_flow_risk(pd.DataFrame(fuel), **HERE).value == pytest.approx(-1e3 * BRENT.iloc[-1])


def test_an_expired_option_pays_on_the_index_of_its_own_date():
    strike = BRENT.iloc[-9] - 0.01
    rows = (-9, "EUR", -1e3, "Fuel", "Brent"), (-9, "EUR", 1e3, "Bought call", "Brent", strike)
    found = risk(*rows)
    assert found.value == pytest.approx(-1e3 * strike)
    assert not found.losses.any()


def test_a_premium_in_an_unknown_unit_never_counts_as_a_whole_sum():
    rows = {"date": AHEAD[20], "currency": "EUR", "amount": [-100, 100], "index": "Brent"}
    book = pd.DataFrame(rows | {"type": ["Fuel", "Bought call"], "strike": [None, 60]})
    given = {"budget": pd.DataFrame({"pair": ["Brent"], "rate": [60]}), **HERE}
    with pytest.raises(InputError, match="does not say whether the premiums are"):
        cash_flow_risk(book.assign(premium=[None, 900]), scale=1000, **given)
    found = cash_flow_risk(book.assign(**{"Premium per barrel": [None, 3]}), **given)
    assert any("has no premium as a sum of money" in each for each in found.notices)
    both = book.assign(**{"Premium %": [None, 5], "Premium amount": [None, 300]})
    paid = found.budget["value"][0] - cash_flow_risk(both, **given).budget["value"][0]
    assert paid == pytest.approx(300)


def test_a_rate_that_is_a_fraction_is_not_taken_as_percent():
    with pytest.raises(InputError, match="is a fraction and not in percent"):
        risk((20, "EUR", -1e6, "Interest", "SOFR"), **FRACTIONS, **PERCENT)
    near_zero = (SOFR / 20 - 0.15).round(3)
    found = risk((20, "EUR", -1e6, "Interest", "SOFR"), data=long(USD, near_zero), **PERCENT)
    assert found.value == pytest.approx(-1e4 * near_zero.iloc[-1])


def test_the_best_hedge_of_one_exposure_is_its_closed_form():
    found = risk(INVOICE, forwards=curve((100, SPOT * 1.01)))
    best, shortfall = found.best_hedges, found.summary["shortfall"][1]
    assert best["target"].tolist() == [75, 50, 25, 0]
    np.testing.assert_allclose(best["ratio"], [0.25, 0.5, 0.75, 1], atol=1e-3)
    np.testing.assert_allclose(best["cost"], best["ratio"] * 1e7 / SPOT * (1 - 1 / 1.01))
    np.testing.assert_allclose(best["shortfall"] / shortfall, [0.75, 0.5, 0.25, 0], atol=0.03)
    assert best["shortfall"][1] != pytest.approx(shortfall / 2, rel=1e-5)  # the scenarios are fresh


def test_the_best_hedges_of_two_exposures_leave_more_of_the_dearer_one_open():
    rows = (100, "USD", 1e6 * SPOT), (100, "GBP", 1e6 * GBP.iloc[-1])
    curves = curve((100, SPOT * 1.02)), curve((100, GBP.iloc[-1] * 1.005), pair="EUR/GBP")
    found = risk(*rows, model=lognormal, forwards=pd.concat(curves), paths=100_000)
    # For two unrelated normal risks of one size, what is left open is in proportion to its cost.
    costs = 1 - 1 / np.array([1.005, 1.02])
    left = 0.5 * np.sqrt(2) * costs / np.hypot(*costs)
    np.testing.assert_allclose(
        found.best_hedges.query("target == 50")["ratio"], 1 - left, atol=0.06
    )


def test_the_solver_finds_the_cost_of_rockafellar_and_uryasevs_linear_programme():
    rng, paths = np.random.default_rng(0), 2000
    parts = rng.standard_t(4, (5, paths)) * [[9], [3], [1], [1], [0.05]] + rng.normal(size=paths)
    parts /= np.sort(parts.sum(axis=0))[-100:].mean()
    total, costs = parts.sum(axis=0), np.array([5, 1, 2, -0.1, 0.01])
    # The variables are the ratios, the limit, and each path's loss beyond the limit.
    beyond = sparse.hstack([-parts.T, -np.ones((paths, 1)), -sparse.eye(paths)])
    rows = sparse.vstack([beyond, [np.r_[np.zeros(5), 1, np.full(paths, 0.01)]]])
    bounds = [(0, 1)] * 5 + [(None, None)] + [(0, None)] * paths
    found = _cheapest_ratios(total, parts, costs)
    for target in (75, 50, 25):
        limits = np.r_[-total, target / 100]
        exact = optimize.linprog(np.r_[costs, np.zeros(paths + 1)], rows, limits, bounds=bounds)
        assert costs @ found[target] == pytest.approx(exact.fun, rel=2e-3)


def test_scenarios_can_be_centred_on_the_curve():
    found = risk(INVOICE, forwards=curve((100, SPOT * 1.03)), centre="forwards")
    assert found.losses.mean() == pytest.approx(1e7 / SPOT * (1 - 1 / 1.03))
    with pytest.raises(InputError, match="Pass --forwards"):
        risk(INVOICE, centre="forwards")


def test_the_pack_has_every_table_and_keeps_text_as_text(tmp_path):
    data = long(USD, BRENT.rename("=1+1"))
    found = risk(
        INVOICE, (20, "USD", -1e4, "Fuel", "=1+1"), data=data, budget=budget(SPOT), replays=3
    )
    found.write(tmp_path)
    book = openpyxl.load_workbook(tmp_path / "risk.xlsx")
    assert len(book.sheetnames) == 1 + len(list(tmp_path.glob("*.csv"))) == 9
    assert {c.data_type for sheet in book for row in sheet for c in row if c.value == "=1+1"} == {
        "s"
    }
    assert book["Risk"]["B3"].value == pytest.approx(found.summary["at_risk"][1])
    assert book["Risk"]["B3"].number_format == "#,##0"
    assert book["Budget"]["E2"].number_format == "0.0%"
    assert book["Replays"]["A2"].is_date
    assert "'=1+1" in (tmp_path / "hedges.csv").read_text()
    page = (tmp_path / "risk.html").read_text()
    order = f"{AHEAD[0]:%Y-%m-%d}", "One time in twenty", "The replays passed", "What was read"
    assert sorted(order, key=page.index) == list(order)


def test_a_new_pack_keeps_no_table_of_the_old_one(tmp_path):
    risk(INVOICE, budget=budget(SPOT)).write(tmp_path)
    risk(INVOICE).write(tmp_path)
    assert not (tmp_path / "budget.csv").exists()


def test_an_ordinary_move_of_the_spot_rate_since_the_curve_is_no_cost():
    def cost(spot):
        points = curve(*((days, spot * np.exp(0.02 * days / 365)) for days in (30, 90)))
        return risk((50, "USD", 1e7), forwards=points).hedges["cost"][0]

    assert cost(SPOT * 1.005) == pytest.approx(cost(SPOT), rel=1e-6)


@pytest.mark.parametrize(("moved", "start"), [(1.005, None), (1.03, "first")])
@pytest.mark.parametrize("factor", ["EUR/USD", "Brent"])
def test_an_older_curve_costs_only_its_points_from_the_last_rate_on(factor, moved, start):
    spot = SPOT if factor == "EUR/USD" else BRENT.iloc[-1]

    def cost(level, days, **options):
        dates = AHEAD[0] + pd.to_timedelta(days, "D")
        rates = spot * (level + 0.03 * np.array(days) / 365)
        points = pd.DataFrame({"date": dates, "pair": factor, "rate": rates})
        row = (50, "USD", 1e7) if factor == "EUR/USD" else (50, "EUR", 1e5, "", "Brent")
        return risk(row, forwards=points, **options).hedges["cost"][0]

    older = cost(moved, [-6, 25, 120], curve_start=start)
    assert older == pytest.approx(cost(1, [0, 25, 120]), rel=0.04)


@pytest.mark.parametrize("lag", [1, 22])
def test_the_move_of_an_index_since_its_file_ended_is_no_cost(lag):
    spot, rows = 1.1 * BRENT.iloc[-1 - lag], [INVOICE, (60, "EUR", -1e3, "Fuel", "Brent")]
    given = {
        "data": long(USD, BRENT[:-lag]),
        "forwards": curve((0, spot), (60, spot + 1), pair="Brent"),
    }
    with pytest.raises(OpenQuestionsError, match="Pass newer --data"):
        risk(*rows, **given)
    found = risk(*rows, **given, curve_start="first")
    assert found.hedges.groupby("hedged")["cost"].first()["Brent"] == pytest.approx(1e3)
    stale = [each for each in found.notices if each.startswith("Stale")]
    assert f"({BRENT.index[-1 - lag]:%Y-%m-%d})" in stale[0]
    assert f"({USD.index[-1]:%Y-%m-%d})" in stale[1]


def test_the_monte_carlo_error_is_that_of_a_models_own_few_paths(caplog):
    def few(rates, horizon, rng):
        return Distribution.from_paths(
            rates[-1] * np.exp(0.005 * rng.standard_normal((300, horizon)).cumsum(axis=1))
        )

    found = pd.concat(
        risk((20, "USD", 1e6), model=few, seed=seed).summary.query("level == 95")
        for seed in range(8)
    )
    assert 0.5 < found["at_risk_error"].mean() / found["at_risk"].std() < 2
    assert "returns only 300 paths" in caplog.text


def test_only_a_curve_that_is_in_doubt_is_moved():
    rows = (100, "USD", 1e7), (100, "GBP", 1e6), (100, "EUR", 1e5, "", "Brent")
    usd = curve((60, SPOT * 1.006), (120, SPOT * 1.012))
    pounds = curve((3, GBP.iloc[-1] * 1.03), (120, GBP.iloc[-1] * 1.03), pair="EUR/GBP")
    bent = curve((40, BRENT.iloc[-1] * 1.01), (60, BRENT.iloc[-1] * 1.011), pair="Brent")
    bent = pd.concat([bent, curve((100, BRENT.iloc[-1] + 3), pair="Brent")])
    found = risk(*rows, forwards=pd.concat([usd, pounds, bent]), curve_start="first")
    costs = found.hedges.groupby("hedged")["cost"].first()
    assert costs["USD"] == pytest.approx(1e7 / SPOT * (1 - 1 / 1.01), rel=0.01)
    assert costs["GBP"] == pytest.approx(0, abs=1e-6)
    assert costs["Brent"] == pytest.approx(-3e5)
    assert any("GBP starts 2.96% from the last rate" in each for each in found.notices)
    assert any("Brent has no spot row" in each for each in found.notices)
