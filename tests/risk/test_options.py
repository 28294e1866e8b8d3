"""Options, hedged books, and the tests of the replays."""

import numpy as np
import pandas as pd
import pytest
from helpers import walk
from scipy.stats import norm

from regpred_dist import Distribution, InputError, cash_flow_risk
from regpred_dist.risk.breaches import chance_of_breaches
from regpred_dist.risk.exposure import Leg, Schedule
from regpred_dist.risk.replay import Outcome

RATES = walk(1500)
SPOT, DUE = RATES.iloc[-1], str((RATES.index[-1] + pd.offsets.BDay(100)).date())
SD = 0.05


def lognormal(rates, horizon, rng):
    return Distribution.lognormal(rates[-1], SD * np.sqrt(np.arange(1, horizon + 1) / 100))


def risk_of(*rows, columns=("instrument", "strike"), **options):
    flows = pd.DataFrame(
        [(DUE, "USD", *row) for row in rows], columns=["date", "currency", "amount", *columns]
    )
    return cash_flow_risk(
        flows, "EUR", RATES, model=lognormal, progress=False, **{"replays": 0} | options
    )


RECEIPT = 1e6, "Invoice", None


def test_a_put_caps_the_loss_in_scenarios_replays_and_stress():
    strike = SPOT * 1.02
    risk = risk_of(RECEIPT, (-1e6, "Put option", strike), replays=20, strike_quote="EUR/USD")
    cap = 1e6 / SPOT - 1e6 / strike
    np.testing.assert_allclose(risk.summary[["at_risk", "shortfall"]], cap)
    np.testing.assert_allclose(risk.stress["loss"], cap)
    assert risk.summary["breaches"].eq(0).all()
    assert np.isclose(risk.replays["loss"], risk.replays["at_risk_99"]).any()
    assert "not marked to market" in " ".join(str(risk).split())


@pytest.mark.parametrize(("name", "sign"), [("Bought put", 1), ("Sold put", -1)])
def test_a_puts_mean_payoff_is_blacks_formula(name, sign):
    risk = risk_of((1e6, name, SPOT), paths=400_000)
    # The price of a dollar is the inverse of a lognormal whose mean is the last rate.
    forward, strike = np.exp(SD**2) / SPOT, 1 / SPOT
    high = np.log(forward / strike) / SD + SD / 2
    black = 1e6 * (strike * norm.cdf(SD - high) - forward * norm.cdf(-high))
    assert -risk.losses.mean() == pytest.approx(sign * black, rel=0.01)


def test_a_collar_bounds_the_loss_and_the_gain():
    rows = RECEIPT, (-1e6, "Put", SPOT * 1.03), (-1e6, "Call", SPOT / 1.03)
    with pytest.raises(InputError, match="--option 2=sold-call"):
        risk_of(*rows)
    losses = risk_of(*rows, option="2=sold-call").losses
    assert losses.max() == pytest.approx(1e6 / SPOT * (1 - 1 / 1.03))
    assert losses.min() == pytest.approx(1e6 / SPOT * (1 - 1.03))


def test_a_premium_is_shown_and_is_no_part_of_the_value():
    columns = "instrument", "strike", "Premium EUR"
    risk = risk_of((*RECEIPT, None), (-1e6, "Put", SPOT * 1.02, 12500), columns=columns)
    assert "Its premium is 12500 EUR." in " ".join(risk.reading)
    assert risk.value == pytest.approx(1e6 / SPOT)


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ((-1e6, "Knock-out put", SPOT), '"Knock-out put"'),
        ((-1e6, "Asian put option", SPOT), '"Asian put option"'),
        ((-1e6, "Down-and-out put", SPOT), '"Down-and-out put"'),
        ((-1e6, "Participating forward", SPOT), '"Participating forward"'),
        ((-1e6, "Target redemption forward", None), '"Target redemption forward"'),
        ((-1e6, "Zero cost collar", None), "strike"),
        ((-1e6, "USD put", None), "strike"),
        ((-1e6, "Long EUR/USD call", SPOT), "--option 1=bought-put"),
        ((-1e6, "Put option", None), "strike"),
        ((-1e6, "Put option", 1.01), "--strike-quote"),
        ((-1e6, "Put option", 115), "far from the last rate"),
        ((-1e6, "USD/EUR put", SPOT), "--option 1=bought-put"),
        ((-1e6, "Achat Call EUR/Put USD", SPOT), "--option 1=bought-put"),
        ((1e6, "Sell put", SPOT), "--option"),
        ((-1e6, "Option", SPOT), "--option"),
    ],
)
def test_an_option_that_is_exotic_or_unclear_is_refused(row, message):
    with pytest.raises(InputError, match=message):
        risk_of(RECEIPT, row)


@pytest.mark.parametrize(
    "row",
    [
        (1e6, "Bought EUR call", SPOT),
        (-1e6, "Call on EUR", SPOT),
        (1e6, "Long EUR call / USD put", SPOT),
        (-1e6, "Bought Call EUR", SPOT),
        (-1e6, "Bought Put USD Call EUR", SPOT),
    ],
)
def test_a_call_on_the_home_currency_is_a_put_on_the_foreign_one(row):
    plain = risk_of(RECEIPT, (-1e6, "Put", SPOT))
    np.testing.assert_array_equal(risk_of(RECEIPT, row).losses, plain.losses)


@pytest.mark.parametrize(
    "label", ["Barrier systems sales", "Margin call", "Option One Ltd", "Option premium", "Bonus"]
)
def test_a_label_that_only_shares_a_word_with_options_is_a_firm_flow(label):
    risk = risk_of((1e6, label), (-4e5, "Invoice"), columns=("category",))
    assert risk.value == pytest.approx(6e5 / SPOT)


def test_a_collar_in_one_row_is_refused_and_its_two_rows_under_one_deal_are_no_repeat():
    with pytest.raises(InputError, match="several strikes"):
        risk_of((-1e6, "Collar", 1.2, 1.0), columns=("type", "put strike", "call strike"))
    rows = (1e6, "D-1", "Bought put", SPOT * 1.03), (1e6, "D-1", "Sold call", SPOT / 1.03)
    risk = risk_of(*rows, columns=("deal", "type", "strike"))
    assert "a sold call" in " ".join(risk.reading)


def test_a_fully_hedged_book_has_no_breach_and_no_stress():
    risk = risk_of((100000.10,), (200000.20,), (-300000.30,), columns=(), replays=20)
    assert not risk.losses.any()
    assert risk.summary["breaches"].eq(0).all()
    assert risk.stress.empty
    assert "nothing of that is at risk" in " ".join(str(risk).split())


def test_a_hedges_cost_stands_apart_from_the_risk_that_remains():
    forwards = pd.DataFrame({"date": [DUE], "pair": "EUR/USD", "rate": SPOT * 1.15})
    risk = risk_of((1e6,), columns=(), forwards=forwards)
    full = risk.hedges.query("hedged == 'USD' and level == 95").iloc[0]
    assert full["remaining"] == 0
    assert full["at_risk"] == full["cost"] == pytest.approx(1e6 / SPOT * (1 - 1 / 1.15))
    assert "Certain cost" in str(risk)


def test_the_replays_tests_hold_their_level_on_overlap_and_find_limits_that_are_too_low():
    rng, end = np.random.default_rng(0), RATES.index[-1]
    days = np.array([end + pd.Timedelta(days=364)], "datetime64[D]")
    schedule = Schedule(days, [Leg("USD", "USD")], np.ones((1, 1)), {"USD": 1.0})
    cutoffs, foreseen = (
        pd.date_range(end=end, periods=40, freq="91D"),
        norm.ppf(np.arange(0.5, 400) / 400),
    )

    def p_values(scale):
        real = scale * np.convolve(rng.standard_normal(43), np.full(4, 0.5), "valid")
        outcomes = [Outcome(day, loss, foreseen) for day, loss in zip(cutoffs, real, strict=True)]
        return chance_of_breaches(outcomes, schedule, {"USD": RATES})[90]

    honest, narrow = (
        pd.DataFrame([p_values(scale) for _ in range(n)]) for scale, n in ((1, 100), (3, 20))
    )
    for name in ("breaches_p", "shortfall_p"):
        assert (honest[name] < 0.05).mean() < 0.1
        assert (narrow[name] < 0.05).mean() > 0.6


@pytest.mark.parametrize("note", ["short-term hedge", "Hedge of goods sold", "call the bank"])
def test_a_note_does_not_change_an_option(note):
    columns = "instrument", "strike", "note"
    risk = risk_of((*RECEIPT, ""), (-1e6, "Put", SPOT * 1.01, note), columns=columns)
    assert risk.losses.max() == pytest.approx(1e6 / SPOT * (1 - 1 / 1.01))


def test_a_strike_that_contradicts_its_header_is_asked_about():
    with pytest.raises(InputError, match="--strike-quote EUR/USD"):
        risk_of(RECEIPT, (-1e6, "Put", SPOT), columns=("instrument", "Strike USD/EUR"))
