"""Accounting exports are read as they are meant, or refused with flags that settle them."""

import io
import re

import openpyxl
import pandas as pd
import pytest

from regpred_dist import InputError
from regpred_dist.risk.ledger.flows import FlowOptions
from regpred_dist.risk.ledger.reader import read_flows

#: Every file below means this. A and B stand for its two dates, and | ends a line.
MEANT = [("2027-03-15", "USD", 1200.0), ("2027-04-20", "GBP", -500.0)]
FLAGS = {"amount_columns": "--amount-column", "skip_lines": "--skip-line"}

READ = {
    "a note and a counterparty": "date,currency,amount,Note,Counterparty|A,USD,1200,x,Ash|B,GBP,-500,y,Elm",
    "an identifier": "Invoice,Due,Currency,Amount,Days|70412,A,USD,1200,30|70977,B,GBP,-500,60",
    "Spanish dates": "Fecha;Vencimiento;Moneda;Importe|2026-12-01;A;USD;1200|2026-12-02;B;GBP;-500",
    "the home amount in signs": "Due,Ccy,Total,Amount|A,USD,1200,€1100.00|B,GBP,-500,-€580.00",
    "Odoo": "Due Date,Currency,Untaxed Amount Signed,Total in Currency|A,USD,900,1200|B,GBP,-480,-500",
    "what remains": "Due,Currency,Amount,Remaining Amount|A,USD,2000,1200|B,GBP,-500,-500",
    "gross beside tax": "Due,Currency,Net,VAT,Gross|A,USD,1000,200,1200|B,GBP,-400,-100,-500",
    "in and out": "Date,Currency,Amount In,Amount Out|A,USD,1200,0|B,GBP,0,500",
    "a running balance": "Date,Currency,Receipts,Payments,Balance|A,USD,1200,,1200|B,GBP,,-500,700",
    "a direction": "Date,Currency,Amount,Richtung|A,USD,1200,Eingang|B,GBP,500,Ausgang",
    "signs that agree": "Date,Type,Currency,Amount|A,Receipt,USD,1200|B,Payment,GBP,-500",
    "nested headings": "Due,Currency,Amount|Receivables|Ash|A,USD,1200|Payables|Elm|B,GBP,500",
    "a scale in the title": "Forecast (in thousands)|Date,Currency,Amount|A,USD,1.2|B,GBP,-0.5",
    "a row of units": "Date,Currency,Amount|,,'000|A,USD,1.2|B,GBP,-0.5",
    "millions": "Date,Currency,Amount (mn)|A,USD,0.0012|B,GBP,-0.0005",
    "totals": "Due,Name,Currency,Amount|A,Ash,USD,1200|A,Summe,USD,1200|B,Elm,GBP,-500|,Total,,700",
    "currencies as headings": "Due,Amount|USD|A,1200|Total USD,1200|GBP|B,-500",
    "a column each": "Date,US Dollar,GBP,Total EUR|A,1200,-,1100|B,,(500),-580",
    "dates across": "Currency,A,B,Total|USD,1200,,1200|GBP,,-500,-500|Total,1200,-500,700",
    "an Italian date": "Data documento,Scadenza,Divisa,Importo|2026-12-01,A,USD,1200|2026-12-02,B,GBP,-500",
    "codes in amounts": "Due,Amount|A,1200 USD|B,(GBP500)",
    "a dated title": "Open items as of,2026-12-18|Due,Currency,Amount|A,USD,1200|B,GBP,-500",
    "accounting cells": 'Due,Currency,Amount|A,USD,"1,200.00"|B,GBP,"(500.00)"',
    "row numbers called index": "index,date,currency,amount|0,A,USD,1200|1,B,GBP,-500",
    "names in German": "Fällig am;Währung;Betrag|A;US-Dollar;1200|B;Britisches Pfund;500-",
}
ASKED = {
    "two unknown dates": (
        "Date,Erapaiva,Currency,Amount|2026-12-01,A,USD,1200|2026-12-02,B,GBP,-500",
        {"date_column": "Erapaiva"},
    ),
    "two due dates": (
        "Due Date,Expected Date,Currency,Amount|2027-01-01,A,USD,1200|2027-01-02,B,GBP,-500",
        {"date_column": "2"},
    ),
    "terms": (
        "Date,Terms,Currency,Amount|A,Net 60,USD,1200|B,Net 60,GBP,-500",
        {"date_column": "1"},
    ),
    "an unknown amount": (
        "Due,Currency,Amount,Avoinna|A,USD,2000.00,1200.00|B,GBP,-500.00,-500.00",
        {"amount_columns": ("Avoinna",)},
    ),
    "what is paid": (
        "Due,Currency,Amount,Paid|A,USD,2000,800|B,GBP,-500,0",
        {"amount_columns": ("Amount",), "outflow_column": "Paid"},
    ),
    "an open amount at home": (
        "Due,Currency,Amount,Open|A,USD,1200,1100.50|B,GBP,-500,-580.25",
        {"amount_columns": ("Amount",)},
    ),
    "debit and credit": (
        "Date,Currency,Debit,Credit|A,USD,1200,|B,GBP,,500",
        {"amount_columns": ("Debit",), "outflow_column": "Credit"},
    ),
    "S and H": ("Datum,Währung,Betrag,S/H|A,USD,1200,S|B,GBP,500,H", {"payments": ("S/H=H",)}),
    "two unknown values": (
        "Date,Currency,Amount,Suunta|A,USD,1200,Tulo|B,GBP,500,Meno",
        {"payments": ("Suunta=meno",)},
    ),
    "a direction beside unknown words": (
        "Date,Currency,Amount,X|A,USD,1200,Receive|B,GBP,300,Meno|B,GBP,200,Kulu",
        {"payments": ("X=Meno", "X=Kulu")},
    ),
    "versions": (
        "Date,Currency,Amount,Version|A,USD,1200,New|A,USD,900,Old|B,GBP,-500,New",
        {"only": ("Version=New",)},
    ),
    "a frequency": (
        "Date,Currency,Amount,Frequency|A,USD,1200,Once|B,GBP,-500,Once",
        {"only": ("all",)},
    ),
    "a share": (
        "Date,Currency,Amount,Hedged|A,USD,1200,50|B,GBP,-500,0",
        {"amount_columns": ("Amount",)},
    ),
    "a title's currency": (
        "All amounts in EUR|Date,Currency,Amount|A,USD,1200|B,GBP,-500",
        {"currency_column": "Currency"},
    ),
    "a sign as a number": (
        "Date,Currency,Amount,X|A,USD,1200,1|B,GBP,500,-1",
        {"payments": ("X=-1",)},
    ),
    "marks": ("Date,Currency,Amount|A,USD,1200 DR|B,GBP,500 CR", {"payments": ("Amount=CR",)}),
    "unknown headings": (
        "Saatavat|Due,Currency,Amount|A,USD,1200|Velat|Due,Currency,Amount|B,GBP,500",
        {"payments": ("Section=Velat",)},
    ),
    "payables with a credit note": (
        "A/P Aging|Due,Currency,Amount|A,USD,-1200|B,GBP,500",
        {"payments": ("all",)},
    ),
    "an unknown scale": ("Date,Currency,Amount (tuhatta)|A,USD,1.2|B,GBP,-0.5", {"scale": 1000}),
    "M": ("Date,Currency,Amount M|A,USD,1.2|B,GBP,-0.5", {"scale": 1000}),
    "an unknown total": (
        "Due,Name,Currency,Amount|A,Ash,USD,700|A,Fir,USD,500|A,Yhteensa,USD,1200|B,Elm,GBP,-500",
        {"totals": "skip"},
    ),
    "a company called Total": (
        "Due,Name,Currency,Amount|A,Total SA,USD,1200|B,Elm,GBP,-500",
        {"totals": "keep"},
    ),
    "a status": (
        "Due,Status,Currency,Amount|A,Open,USD,1200|A,Paid,USD,99|B,Open,GBP,-500",
        {"only": ("Status=Open",)},
    ),
    "two currencies": (
        "Due,Ccy 1,Ccy 2,Amount|A,CHF,USD,1200|B,JPY,GBP,-500",
        {"currency_column": "Ccy 2"},
    ),
    "a dollar": ("Due,Amount|A,$1200|B,-£500", {"currency": "USD"}),
    "no date": ("Due,Currency,Amount|A,USD,1200|,USD,7|B,GBP,-500", {"skip_lines": ("3",)}),
}


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        if isinstance(content, str):
            content = re.sub(r"(?<=[|,;])A(?=[|,;])", MEANT[0][0], content)
            content = re.sub(r"(?<=[|,;])B(?=[|,;])", MEANT[1][0], content)
            content = content.replace("|", "\n").encode()
        (tmp_path / "flows").write_bytes(content)
        found = read_flows(tmp_path / "flows", FlowOptions("EUR", **options))
        sums = pd.Series(found.amounts).groupby([found.days.astype(str), found.currencies]).sum()
        return [(*key, round(amount, 6)) for key, amount in sums.items()]

    return read


@pytest.mark.parametrize("name", READ)
def test_an_ordinary_export_is_read(read, name):
    assert read(READ[name]) == MEANT


@pytest.mark.parametrize("name", ASKED)
def test_a_doubt_is_asked_with_the_flags_that_settle_it(read, name):
    content, answer = ASKED[name]
    with pytest.raises(InputError) as refusal:
        read(content)
    for option in answer:
        assert FLAGS.get(option, f"--{option.replace('_', '-')}") in str(refusal.value)
    assert read(content, **answer) == MEANT


def test_one_side_of_two_is_never_read_alone_unasked(read):
    with pytest.raises(InputError, match='leave out "Amount Out"'):
        read(READ["in and out"], amount_columns=("Amount In",))


def test_one_flow_in_two_currencies_is_not_counted_twice(read):
    content = "Date,USD,EUR|A,1200,1100|B,600,540"
    with pytest.raises(InputError, match="same flows in two currencies"):
        read(content)
    assert [row[1:] for row in read(content, amount_columns=("USD",))] == [
        ("USD", 1200),
        ("USD", 600),
    ]


def test_an_amount_in_another_currency_than_its_rows_is_refused(read):
    with pytest.raises(InputError, match="is not in USD"):
        read(
            "date,currency,amount|A,USD,£1200|B,GBP,-£500",
            amount_columns=("amount",),
            currency_column="2",
        )


def test_a_foreign_amount_is_not_taken_to_be_in_the_local_currency(read):
    with pytest.raises(InputError, match="--currency-column"):
        read("Due,Amount in doc. curr.,Local Currency|A,1200,EUR|B,-500,EUR")


def test_a_local_currency_that_equals_the_documents_may_stand_before_it(read):
    header = "Local Currency,Document Currency,Amount in doc. curr.,Due"
    assert read(f"{header}|USD,USD,1200,A|") == MEANT[:1]


def test_a_plan_with_net_rows_and_quarters_counts_each_flow_once(read):
    plan = "Ccy,Item,Jan-27,Feb-27,Q1 2027|USD,Receipts,90,20,110|USD,Payments,50,5,55|USD,Net,40,15,55"
    with pytest.raises(InputError, match="--totals"):
        read(plan)
    assert read(plan, totals="skip") == [("2027-01-31", "USD", 40), ("2027-02-28", "USD", 15)]
    with pytest.raises(InputError, match="not their sum"):
        read(plan.replace("110", "300"), totals="skip")


def test_a_deal_is_a_receipt_and_a_payment(read):
    deals = "Trade Date,Value Date,Buy Ccy,Buy Amount,Sell Ccy,Sell Amount,Rate"
    found = read(f"{deals}|2026-12-01,A,USD,1200,EUR,1100,1.09|2026-12-02,B,EUR,580,GBP,-500,0.86")
    assert found == sorted([*MEANT, ("2027-03-15", "EUR", -1100), ("2027-04-20", "EUR", 580)])


def test_rows_with_a_date_of_settlement_are_asked_about(read):
    content = "Due,Paid On,Currency,Amount|A,,USD,1200|A,2026-12-10,USD,7|B,,GBP,-500"
    with pytest.raises(InputError, match='--only "Paid On="'):
        read(content, date_column="Due")
    assert read(content, date_column="Due", only=("Paid On=",)) == MEANT


def test_a_year_of_two_digits_is_in_this_century(read):
    assert read("date,currency,amount|15-Jan-70,USD,1")[0][0] == "2070-01-15"


def test_a_plain_file_of_receipts_needs_no_answer(read):
    assert len(read("date,currency,amount|A,USD,100|A,USD,100|B,USD,200")) == 2
    assert len(read("date,currency,amount,customer|A,USD,100,Ash|B,USD,300,Elm")) == 2


def test_months_are_taken_at_their_ends(read):
    found = read("Currency,Feb-28,2028-03,Q2 2028|USD,1,2,3")
    assert [day for day, _, _ in found] == ["2028-02-29", "2028-03-31", "2028-06-30"]


def test_several_sheets_are_asked_about_and_a_sheets_name_is_a_heading(read):
    book = openpyxl.Workbook()
    for name, (day, code, amount) in zip(["Receivables", "Payables"], MEANT, strict=True):
        book.create_sheet(name).append(["Due", "Currency", "Amount"])
        book[name].append([day, code, abs(amount)])
    book.save(saved := io.BytesIO())
    with pytest.raises(InputError, match="--flows-sheet"):
        read(saved.getvalue())
    assert read(saved.getvalue(), sheets=("receivables", "3")) == MEANT
