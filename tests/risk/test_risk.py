"""Joint scenarios, and cash flows."""

import io

import numpy as np
import openpyxl
import pandas as pd
import polars
import pytest
from helpers import long, small, walk
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from regpred_dist import Distribution, InputError, RegPred, cash_flow_risk, simulate_jointly
from regpred_dist.risk.correlation import correlation_root
from regpred_dist.risk.exposure import Leg, Schedule
from regpred_dist.risk.ledger.flows import FlowOptions
from regpred_dist.risk.ledger.reader import read_flows

SETTINGS = small(
    "robust", windows={"known": 600, "test": 100}, search={"evals": 1}, pool={"series": "self"}
)
USD = walk(900)
GBP = (walk(900) ** 0.8 * walk(900, 1) ** 0.6 / 2).rename("EUR/GBP")  # correlated by 0.8
RATES = long(USD, GBP)
AHEAD = pd.bdate_range(USD.index[-1], periods=300)


def fit(rates):
    return RegPred(SETTINGS, backend="cpu").fit(rates)


def flows(*rows):
    return pd.DataFrame(
        [(AHEAD[day], *rest) for day, *rest in rows], columns=["date", "currency", "amount"]
    )


def risk(given, rates=RATES, **options):
    defaults = {"preset": SETTINGS, "backend": "cpu", "replays": 0, "progress": False}
    return cash_flow_risk(given, "EUR", rates, **defaults | options)


def last_day(models, paths=20_000):
    frame = simulate_jointly(models, 10, paths)
    return frame[frame["ds"] == frame["ds"].max()].pivot(
        index="sample_id", columns="unique_id", values="RegPred"
    )


def test_joint_paths_are_correlated_keep_each_distribution_and_move_far_together():
    models = [fit(USD), fit(GBP), fit(walk(900, 2, name="Unrelated"))]
    paths = last_day(models)
    assert paths.corr().loc["EUR/USD", "EUR/GBP"] == pytest.approx(0.8, abs=0.08)
    for model in models:
        bands = model.predict(10, [80, 99]).iloc[-1]
        assert (paths[model.name] < bands["RegPred-lo-80"]).mean() == pytest.approx(0.1, abs=0.01)
        assert (paths[model.name] > bands["RegPred-hi-99"]).mean() == pytest.approx(
            0.005, abs=0.002
        )
    is_far = (paths - paths.median()).abs().rank(pct=True) > 0.98
    assert is_far["Unrelated"][is_far["EUR/USD"]].mean() > 0.1  # where independence gives 0.02


def test_a_cross_of_two_others_is_their_ratio_on_every_path(caplog):
    paths = last_day([fit(USD), fit(GBP), fit((USD / GBP).rename("GBP/USD"))], 100)
    np.testing.assert_allclose(paths["GBP/USD"], paths["EUR/USD"] / paths["EUR/GBP"])
    assert "On every path, GBP/USD is (EUR/USD) / (EUR/GBP)" in caplog.text


@given(seed=st.integers(0, 2**32), size=st.integers(1, 30), missing=st.floats(0, 0.6))
def test_correlations_stay_valid_with_gaps_pegs_and_twins(seed, size, missing):
    rng = np.random.default_rng(seed)
    logs = (rng.normal(size=(120, 2)) @ rng.normal(size=(2, size))).cumsum(axis=0) * (
        rng.random(size) > 0.2
    )
    table = pd.DataFrame(np.exp(logs / 100), USD.index[:120])
    root = correlation_root(
        [
            table[c][rng.integers(100) :].sample(frac=1 - missing, random_state=rng).sort_index()
            for c in table
        ]
    )
    np.testing.assert_allclose(np.diag(root @ root.T), 1)


def test_correlations_come_from_the_days_that_series_share():
    every_day = GBP.asfreq("D").interpolate()
    root = correlation_root([USD.drop(USD.index[::7]), every_day[300:]])
    assert (root @ root.T)[0, 1] == pytest.approx(0.8, abs=0.05)


@pytest.mark.parametrize("amount", [1e6, -1e6])
def test_one_flows_risk_is_its_pairs_own_band(amount):
    found, band = (
        risk(flows((60, "USD", amount)), paths=100_000),
        fit(USD).predict(60, [80, 90, 98]).iloc[-1],
    )
    edges = [band[f"RegPred-{'hi' if amount > 0 else 'lo'}-{level}"] for level in (80, 90, 98)]
    expected = amount * (1 / USD.iloc[-1] - 1 / np.array(edges))
    assert found.value == pytest.approx(amount / USD.iloc[-1])
    assert (abs(found.summary["at_risk"] - expected) < 3.5 * found.summary["at_risk_error"]).all()
    assert (found.summary["at_risk_error"] < 0.015 * expected).all()


def test_a_flow_and_its_opposite_leave_no_risk(tmp_path):
    found = risk(flows((60, "USD", 1e6), (60, "USD", -1e6), (60, "EUR", 8e5)), replays=3)
    assert found.value == 8e5
    assert not found.summary[["at_risk", "shortfall", "breaches"]].any(axis=None)
    found.write(tmp_path)
    risk(flows((60, "EUR", 1))).write(tmp_path)


def test_two_normal_currencies_match_the_closed_form():
    given = flows((25, "USD", 3e6), (100, "GBP", -1e6))
    found = risk(given, model=normal_steps, paths=200_000)
    root = correlation_root([1 / USD[-600:], 1 / GBP[-600:]])
    one, two, rho = 3e6 * 0.004, -1e6 * 0.004, (root @ root.T)[0, 1]
    sd = np.sqrt(25 * one**2 + 100 * two**2 + 2 * 25 * rho * one * two)
    z = stats.norm.ppf(levels := np.array([0.9, 0.95, 0.99]))
    np.testing.assert_allclose(found.summary["at_risk"], sd * z, rtol=0.012)
    np.testing.assert_allclose(
        found.summary["shortfall"], sd * stats.norm.pdf(z) / (1 - levels), rtol=0.012
    )
    errors = sd * np.sqrt(levels * (1 - levels) / 200_000) / stats.norm.pdf(z)
    np.testing.assert_allclose(found.summary["at_risk_error"], errors, rtol=0.3)
    parts = found.contributions.query("by == 'currency' and level == 95").set_index("name")
    share = 25 * (one**2 + rho * one * two) / sd**2
    assert parts.loc["USD", "at_risk"] / (sd * z[1]) == pytest.approx(share, abs=0.03)
    left = found.hedges.query("level == 95").set_index(["hedged", "share"])["at_risk"]
    assert left["GBP", 100] == pytest.approx(z[1] * 5 * one, rel=0.012)
    assert left["all", 75] == pytest.approx(found.summary["at_risk"][1] / 4)


def test_contributions_add_up_by_currency_and_by_month():
    found = risk(flows((5, "USD", 2e6), (40, "GBP", -1e6), (70, "USD", 1e6), (70, "EUR", 5)))
    sums = found.contributions.groupby(["by", "level"])[["at_risk", "shortfall"]].sum()
    np.testing.assert_allclose(sums, np.tile(found.summary[["at_risk", "shortfall"]], (2, 1)))


def test_a_replay_sees_nothing_after_its_date_and_meets_the_real_rates():
    schedule = flows((10, "USD", 1e6), (20, "GBP", 1e6))
    bent = RATES.assign(y=RATES["y"].where(RATES["ds"] < USD.index[-60], RATES["y"] * 1.3))
    settings = small(
        "robust", search={"evals": 4}, pool={"series": "data", "months": 3, "least_days": 0}
    )
    one, two = (
        risk(schedule, rates, replays=6, preset=settings).replays for rates in (RATES, bent)
    )
    is_before = one["cutoff"] < USD.index[-60]
    assert is_before.tolist() == [True] * 4 + [False] * 2
    limits = ["at_risk_90", "at_risk_95", "at_risk_99"]
    # The bend also changes what the flows are worth today, and a replay keeps that worth.
    assert (
        np.isclose(one[limits], 1.3 * two[limits], rtol=1e-9).all(axis=1).tolist()
        == is_before.tolist()
    )
    at = USD.index.get_loc(one["cutoff"][0])
    held = (USD, 10), (GBP, 20)  # each at today's value in euros
    real = sum(1e6 / x.iloc[-1] * (1 - x.iloc[at] / x.iloc[at + days]) for x, days in held)
    assert one["loss"][0] == pytest.approx(real)


def test_past_weekend_distant_and_pegged_flows_are_valued_with_a_notice():
    friday = next(day for day in AHEAD[5:] if day.dayofweek == 4)
    on_friday, on_sunday = (
        risk(pd.DataFrame({"date": [day], "currency": "USD", "amount": 1e6})).summary
        for day in (friday, friday + pd.Timedelta(days=2))
    )
    pd.testing.assert_frame_equal(on_friday, on_sunday)
    pegged = long(USD, (USD * 0 + 1.9558).rename("EUR/BGN"))
    found = risk(polars.from_pandas(flows((0, "USD", 1e6), (270, "BGN", 1e6))), pegged)
    assert not found.summary["at_risk"].any()
    for words in (
        "1 flow dated on or before",
        "more than 260 business days",
        "Stale rates",
        "BGN: no move",
    ):
        assert words in " ".join(found.notices)


def workbook():
    book = openpyxl.Workbook()
    book.active.append(["Read me"])
    sheet = book.create_sheet("Plan")
    for row in [
        ["Due date", "CCY", "Amount"],
        [pd.Timestamp("2031-03-15"), "USD", -1234.5],
        [47939, "GBP", "2,000"],
    ]:
        sheet.append(row)
    sheet.append([47939, "GBP", "0.00"])
    book.save(buffer := io.BytesIO())
    return buffer.getvalue()


@pytest.mark.parametrize(
    "content",
    [
        b'date,currency,amount\n2031-03-15,USD,"(1,234.50)"\n2031-04-01,gbp,2000\n',
        "Plan\n\nNr;Fälligkeit;Währung;Betrag;Notiz\n1;15.03.31;USD;1.234,50-;=x\n2;01.04.31;GBP;2.000;\n;Summe;;765,50\n".encode(
            "cp1252"
        ),
        "Amount\tValue date\tCurrency\n−$1 234.5\t3/15/2031\tUSD\n+2 000\t4/1/2031\t£\n".encode(
            "utf-16"
        ),
        b"2031-03-15,USD,-1234.5\n2031-04-01,GBP,2000\n",
        workbook(),
    ],
    ids=["brackets", "german", "american", "no header", "workbook"],
)
def test_flows_are_read_as_people_save_them(tmp_path, content):
    (tmp_path / "flows").write_bytes(content)
    found = read_flows(tmp_path / "flows", FlowOptions())
    assert found.days[:2].astype(str).tolist() == ["2031-03-15", "2031-04-01"]
    assert (list(found.currencies[:2]), list(found.amounts[:2])) == (
        ["USD", "GBP"],
        [-1234.5, 2000],
    )


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("2013-07-01,UDS,5", "'UDS' is an unknown currency"),
        ("2013-07-01,JPY,5", "no rates of JPY against EUR"),
        ("2013-07-01,,5", "is no currency"),
        ("2013-07-01,USD,5x", "is not a number"),
        ("2013-07-01,USD,tbd", "is no amount"),
        ("2013-07-01,USD,(-5)", "is no amount"),
        ("2013-07-01,USD,1,250.50", "more fields than the header"),
        ('2013-07-01,USD,"1,250"', "--decimal"),
        ("2013-02-30,USD,5", "is not a date"),
        (",USD,5", "is not a date"),
        ("2031-07-01,USD,5", "the longest horizon is 1,260"),
    ],
)
def test_a_bad_flow_is_refused_with_its_line(tmp_path, row, message):
    (tmp_path / "flows.csv").write_text(f"date,currency,amount\n2013-07-01,USD,1\n{row}\n")
    with pytest.raises(InputError, match=f"flows.csv: line 3.*{message}"):
        risk(tmp_path / "flows.csv")


@pytest.mark.parametrize("width", [1280, 375])
def test_the_page_stands_alone_and_fits_the_screen(browser, tmp_path, width):
    found = risk(flows((5, "USD", 2e6), (40, "GBP", -1e6)), replays=8)
    found.notices.append("<img src=x onerror=alert(1)>")
    page, requests = browser.new_page(viewport={"width": width, "height": 800}), []
    page.on("request", lambda request: requests.append(request.url))
    page.goto(f"file://{found.write(tmp_path)}")
    assert len(requests) == 1
    assert page.evaluate("document.documentElement.scrollWidth") == width
    assert f"{found.summary['at_risk'][1]:,.0f} EUR" in page.locator(".headline").inner_text()
    assert (page.locator(".replays b").count(), page.locator("img").count()) == (8, 0)


def normal_steps(rates, horizon, rng):
    """A model of EUR/XXX under which the price of XXX in euros takes normal steps."""
    price = Distribution.normal(1 / rates[-1], 0.004 * np.sqrt(np.arange(1, horizon + 1)))
    return Distribution(1 / price.mean, lambda p: 1 / price.quantiles(1 - p))


def test_what_was_read_comes_first_and_flows_in_the_past_get_a_warning():
    found = risk(flows((5, "USD", 300), (9, "USD", -100)), model="ewma")
    first = " ".join(str(found).split("At the last rates")[0].split())
    for words in ("2 rows used", 'Dates from "date"', "scale of 1.", f"to {AHEAD[9]:%Y-%m-%d}"):
        assert words in first
    assert "USD 300.00 100.00 200.00" in first
    assert "Most flows lie in the past" in found.notices[0]


def test_the_chance_of_missing_a_budget_matches_the_closed_form():
    price, sd = 1 / USD.iloc[-1], 0.004 * 5
    budget = pd.DataFrame(
        {"pair": ["EUR/USD", "GBP/EUR"], "rate": [1 / (price - sd), 1 / GBP.iloc[-1]]}
    )
    given = flows((25, "USD", 1e6), (0, "GBP", -5e5), (25, "EUR", 7))
    found = risk(given, model=normal_steps, budget=budget, paths=100_000).budget
    assert found["currency"].tolist() == ["all", "GBP", "USD"]
    np.testing.assert_allclose(found["chance_of_missing"], [0.1587, 0, 0.1587], atol=0.004)
    beyond = 1e6 * sd * (stats.norm.pdf(1) / stats.norm.sf(1) - 1)
    assert found["mean_miss"][0] == pytest.approx(beyond, rel=0.03)


@pytest.mark.parametrize("power", [1, -1])
def test_a_hedge_is_fixed_at_the_interpolated_forward_rate_however_it_is_quoted(power):
    spot, pair = USD.iloc[-1], ["EUR/USD", "USD/EUR"][power < 0]
    curve = pd.DataFrame(
        {"date": AHEAD[[20, 60]], "pair": pair, "rate": spot * np.array([1.01, 1.04])}
    )
    curve["rate"] **= power
    found = risk(flows((10, "USD", 1e6), (40, "USD", 2e6)), model="ewma", forwards=curve)
    cost = 1e6 / spot * (1 - 1.01**-0.5) + 2e6 / spot * (1 - (1.01 * 1.04) ** -0.5)
    hedges = found.hedges.query("level == 95").set_index(["hedged", "share"])
    assert hedges.loc[("USD", 100), ["cost", "at_risk"]].tolist() == pytest.approx([cost, cost])
    assert hedges.loc[("all", 25), "cost"] == pytest.approx(cost / 4)
    assert hedges.loc[("USD", 100), "removed"] == found.summary["at_risk"][1]


@pytest.mark.parametrize(
    ("day", "pair", "rate", "message"),
    [
        (20, "EUR/USD", USD.iloc[-1], "ends on .* Add a row"),
        (60, "EUR/USD", 45.2, "give outright rates"),
        (60, "EUR/USD", -0.003, "give outright rates"),
        (60, "EUR/GBP", 1 / GBP.iloc[-1], "looks like the inverse"),
        (60, "GBP/USD", 1.3, "not against EUR"),
    ],
)
def test_a_curve_that_cannot_be_right_is_refused(day, pair, rate, message):
    curve = pd.DataFrame({"date": AHEAD[[day]], "pair": pair, "rate": rate})
    with pytest.raises(InputError, match=message):
        risk(flows((40, "USD", 1), (0, "GBP", 1)), forwards=curve)


def test_stress_finds_a_broken_peg_and_five_episodes_that_do_not_overlap():
    broken = (walk(900) ** 0.1 * np.where(np.arange(900) < 400, 1, 1.25)).rename("EUR/USD")
    found = risk(flows((10, "USD", 1e6)), broken, model="ewma").stress
    first, prices = found.iloc[0], 1 / broken
    assert first["start"] < broken.index[400] <= first["end"]
    change = prices[first["end"]] / prices[first["start"]]
    assert first["loss"] == pytest.approx(1e6 * prices.iloc[-1] * (1 - change))
    assert first["loss"] > 20 * found["loss"][1] > 0
    in_time = found.sort_values("start")
    assert len(found) == 5
    assert (in_time["start"].to_numpy()[1:] > in_time["end"].to_numpy()[:-1]).all()


def test_stress_names_a_currency_whose_rates_had_a_gap_then():
    usd = (walk(900) ** 0.1 * np.where(np.arange(900) < 400, 1, 1.25)).rename("EUR/USD")
    gbp = walk(900, 1).drop(usd.index[350:450]).rename("EUR/GBP")
    given = flows((10, "USD", 1e6), (10, "GBP", 1e3))
    first = risk(given, pd.concat([long(usd), long(gbp)]), model="ewma").stress.iloc[0]
    assert (first["mostly"], first["without"]) == ("USD", "GBP")


def test_a_dense_schedule_is_replayed_on_fewer_days_only_if_it_keeps_its_risk():
    days = AHEAD[1:250].to_numpy("datetime64[D]")
    steady, churning = (
        Schedule(days, [Leg("USD", "USD")], amounts[:, None], {"USD": 1.0})
        for amounts in (np.ones(249), np.resize([1.0, -1], 249))
    )
    assert len(steady.on_fewer_days(days[0] - 3).days) < 20
    assert churning.on_fewer_days(days[0] - 3) is churning
    given = flows(*((day, "USD", 1e4) for day in range(1, 100)))
    found = risk(given, model=normal_steps, replays=6)
    sd = 1e4 * 0.004 * np.sqrt(np.sum(np.arange(1, 100) ** 2))
    # The model's steps have one size in euros, and a replay scales them to today's price.
    scales = USD[found.replays["cutoff"]].to_numpy() / USD.iloc[-1]
    assert (found.replays["at_risk_95"] / scales).mean() == pytest.approx(1.645 * sd, rel=0.04)
