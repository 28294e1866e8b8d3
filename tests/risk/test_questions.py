"""One refusal asks everything, and the command that it proposes gives the right total."""

import shlex
import sys

import pandas as pd
import pytest

from regpred_dist import InputError, read_rates
from regpred_dist.cli import app

#: In each, A and B stand for two dates, and | ends a line. The net amount is 700 USD.
ASKED = {
    "codes": "due,currency,amount,type|A,USD,500,ACCPAY|B,USD,1200,ACCREC",
    "marks": "Date,Currency,Amount|A,USD,1200 DR|B,USD,500 CR",
    "sides": "Date,Currency,Credit,Debit|A,USD,,1200|B,USD,500,",
    "paid in part": "Due,Currency,Amount,Paid|A,USD,2000,800|B,USD,-500,0",
    "status": "Due,Status,Currency,Amount|A,Open,USD,1200|,Void,USD,9|B,Overdue,USD,-500",
    "settled": "Due,Cleared on,Currency,Amount|A,,USD,1200|A,2026-12-10,USD,7|B,,USD,-500",
    "undated": "Due,Currency,Amount|A,USD,1200|,USD,7|,USD,8|B,USD,-500",
    "item rows": "Invoice,Due,Currency,Item,Balance|K1,A,USD,x,1200|K1,A,USD,y,1200|K2,B,USD,x,-500",
    "a code": "guid,Due,Currency,Balance|k-1,A,USD,1200|k-1,A,USD,1200|k-2,B,USD,-500",
    "instalments": "Invoice,Due,Currency,Balance|K1,A,USD,300|K1,A,USD,300|K2,A,USD,200"
    "|K2,B,USD,200",
    "trade": "Due,Currency,Amount,Kind|A,USD,500,Import|B,USD,1200,Export",
    "moves": "Due,Currency,Amount,move_type,payment_state|A,USD,500,in_invoice,not_paid"
    "|B,USD,1200,out_invoice,not_paid",
    "partly paid": "Due,Currency,Balance,Status|A,USD,1200,Partly paid|A,USD,9,Void|B,USD,-500,Open",
    "due but paid": "Due,Currency,Amount Due,Status|A,USD,700,open|B,USD,99,paid",
    "two currencies": "Date,USD,EUR|A,1200,1100|B,-500,-460",
    "a dollar": 'Due,Amount|A,"$1,200"|B,-$500',
    "all at once": "Due Date,Expected Date,Currency,Amount,State,Kind|05/03/2027,A,USD,1200,Open,Sales"
    "|06/03/2027,A,USD,99,Cancelled,Sales|07/03/2027,B,USD,500,Open,Purchases|,B,USD,3,Open,Sales",
}


@pytest.fixture
def risk(tmp_path, monkeypatch, capsys):
    """Run the command, and then any that its refusal proposes."""

    def run(words):
        monkeypatch.setattr(sys, "argv", ["regpred", *words])
        app(words, standalone_mode=False)

    def answered(file, *flags):
        quick = "--home", "EUR", "--model", "randomwalk", "--replays", "0", "--paths", "1000"
        refusal = ""
        try:
            run(["risk", str(file), *quick, "--out", str(tmp_path / "out"), *flags])
        except InputError as error:
            refusal = str(error)
            run(shlex.split(refusal.splitlines()[-1])[1:])
        net = pd.read_csv(tmp_path / "out/exposures.csv").set_index("currency")["amount"].to_dict()
        return net, refusal, capsys.readouterr().out

    return answered


def written(folder, content, name="flows.csv"):
    for mark in "|,":
        for letter, day in {"A": "2027-03-15", "B": "2027-04-20"}.items():
            content = content.replace(f"{mark}{letter},", f"{mark}{day},")
    (folder / name).write_text(content.replace("|", "\n"))
    return folder / name


@pytest.mark.parametrize("name", ASKED)
def test_the_proposed_command_gives_the_right_total(risk, tmp_path, name):
    net, refusal, _ = risk(written(tmp_path, ASKED[name]))
    assert "the first rows would be read as" in refusal
    assert net == {"USD": 700}
    assert ("5 questions" in refusal) == (name == "all at once")


@pytest.mark.parametrize(
    ("header", "file"), [("vendor_id", "a.csv"), ("Bill No", "a.csv"), ("x", "payables.csv")]
)
def test_a_word_that_suggests_payables_is_asked_about(risk, tmp_path, header, file):
    content = f"{header},due,currency,amount|71,A,USD,500|84,B,USD,200"
    assert risk(written(tmp_path, content, file))[0] == {"USD": -700}


@pytest.mark.parametrize(
    "content",
    [
        "type,due,currency,amount|ACCPAY,A,USD,500|ACCPAY,B,USD,200",
        "Vendor Balance Detail|due,currency,amount|A,USD,500|B,USD,200",
        "Purchase Invoice No,due,currency,amount|P1,A,USD,500|P2,B,USD,200",
        "site,vendor_id,due,currency,amount|North,7,A,USD,500|South,9,B,USD,200",
    ],
)
def test_a_title_or_a_kind_of_document_that_suggests_payables_is_asked_about(
    risk, tmp_path, content
):
    assert risk(written(tmp_path, content))[0] == {"USD": -700}


#: Files whose structure leaves nothing open. The net amount is 700 USD.
SETTLED = {
    "items under any header": "name,due_date,currency,amount,outstanding_amount,grand_total"
    "|S-1,A,USD,100,500,500|s-1,A,usd,400,500,500|S-2,B,USD,300,200,300",
    "items before tax": "Invoice,Due,Currency,Line Amount,Subtotal,Total,Amount Due"
    "|K1,A,USD,100,400,500,500|K1,A,USD,300,400,500,500|K2,B,USD,160,160,200,200",
    "deals with serial dates": "Value Date,Buy Ccy,Buy Amount,Sell Ccy,Sell Amount"
    "|46461,USD,1200,EUR,1000|46497,EUR,1000,USD,500",
    "a balance": "Due,Currency,Total,Balance|A,USD,500,500|B,USD,900,200",
    "the rest of an original": "Due,Currency,Original Amount,Remaining Amount,Remaining (LCY)"
    "|A,USD,500,500,450|B,USD,900,200,180",
    "a hedge under one reference": "Ref,Due,Currency,Amount,Way|K1,A,USD,50,Receive|K1,A,USD,50,Pay"
    "|K2,B,USD,700,Receive",
}


@pytest.mark.parametrize("name", SETTLED)
def test_a_file_whose_structure_settles_it_is_read_with_no_question(risk, tmp_path, name):
    net, refusal, _ = risk(written(tmp_path, SETTLED[name]))
    assert net["USD"] == 700
    assert not refusal


def test_an_open_amount_that_equals_the_foreign_one_only_at_home_is_asked_about(risk, tmp_path):
    content = "Due,Currency,Original Amount,Open Amount|A,EUR,300,300|A,EUR,70,70|B,USD,700,600"
    net, refusal, _ = risk(written(tmp_path, content))
    assert "--amount-column" in refusal
    assert net["USD"] == 700


def test_the_first_line_says_when_a_direction_was_assumed(risk, tmp_path):
    file = written(tmp_path, "date,currency,amount|A,USD,500|B,USD,200")
    first = risk(file)[2].splitlines()[0]
    assert "taken as receipts" in first
    assert "--payments" in first
    assert "taken as receipts" not in risk(file, "--payments", "none")[2]


def test_a_collar_of_deals_is_asked_about_and_then_valued(risk, tmp_path):
    header = (
        "Trade type,Expiry date,Buy currency,Buy amount,Sell currency,Sell amount,Call/Put,Strike"
    )
    deals = "Forward,A,EUR,180000,USD,200000,,|Vanilla option,B,EUR,500000,USD,600000,Put,1.2"
    content = f"{header}|{deals}|Vanilla option,B,EUR,576923,USD,600000,Call,1.04"
    net, refusal, shown = risk(written(tmp_path, content))
    assert "--option 4=sold-call" in refusal
    assert "a bought put on 600,000.00 USD" in shown
    assert "Direction" not in shown
    assert net == {"USD": -200_000, "EUR": 180_000}


def test_a_frame_takes_duplicates_and_names_in_its_index():
    days = pd.to_datetime(["2024-01-02", "2024-01-03", "2024-01-03", "2024-01-04"])
    frame = pd.DataFrame({"unique_id": "Gold", "ds": days, "y": [1.0, 2, 3, 4]}).set_index(
        "unique_id"
    )
    found = read_rates(frame, duplicates="last")
    assert found["y"].tolist() == [1, 3, 4]
    assert set(found["unique_id"]) == {"Gold"}
