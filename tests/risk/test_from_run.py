"""Risk with a run's tested model."""

import pandas as pd
import pytest
from helpers import long, small, walk

from regpred_dist import InputError, cash_flow_risk, run_sweep

USD = walk(700)
SETTINGS = small("robust", windows={"count": 12, "step": 20})


@pytest.fixture(scope="module")
def run(tmp_path_factory, without_ray):
    out = tmp_path_factory.mktemp("run")
    models = ["ewma", "ensemble"]
    return out, run_sweep(out, data=long(USD[:-5]), preset=SETTINGS, models=models, progress=False)


def risk(out, model, rates=USD, code="USD", **options):
    flows = pd.DataFrame({"date": [rates.index[-1] + pd.offsets.BDay(20)], "amount": 1e6})
    defaults = {"data": long(rates), "run": out, "model": model, "replays": 0, "progress": False}
    return cash_flow_risk(flows.assign(currency=code), "EUR", **defaults | options)


@pytest.mark.parametrize("model", ["EWMA", "Ensemble"])
def test_the_limits_are_the_bands_of_the_backtest_and_the_run_is_not_changed(run, model):
    out, tested = run
    files = {path: path.read_bytes() for path in out.rglob("*") if path.is_file()}
    forecasts = pd.read_parquet(out / "forecasts.parquet")
    # A cutoff within the backtest, where weights from later windows would be a look ahead.
    for cutoff in forecasts["cutoff"].unique()[[2, -1]]:
        band = forecasts[forecasts["cutoff"] == cutoff].iloc[-1][f"{model}-hi-80"]
        found = risk(tested, model, USD[:cutoff], paths=400_000)
        assert found.summary["at_risk"][0] == pytest.approx(
            1e6 / USD[cutoff] - 1e6 / band, rel=0.01
        )
    assert files == {path: path.read_bytes() for path in out.rglob("*") if path.is_file()}


def test_the_rates_are_the_runs_unless_newer_ones_are_given(run):
    assert risk(run[0], "ewma", USD[:-5], data=None).date == USD.index[-6]
    found = risk(run[0], "ensemble", replays=3)
    assert found.date == USD.index[-1]
    assert len(found.replays) == 3


def test_a_true_jump_in_newer_rates_can_be_accepted(run):
    devalued = USD.mask(USD.index == USD.index[-1], 1.3 * USD)
    with pytest.raises(InputError, match="--accept-jump"):
        risk(run[0], "ewma", devalued)
    found = risk(run[0], "ewma", devalued, accept_jump=True)
    assert found.value == pytest.approx(1e6 / devalued.iloc[-1])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"code": "GBP"}, "not backtested on GBP/EUR.*only on EUR/USD"),
        ({"seed": 1}, "Leave out --seed"),
        ({"model": None}, "Say which of the run's models"),
    ],
)
def test_what_the_run_cannot_do_is_refused(run, options, message):
    with pytest.raises(InputError, match=message):
        risk(run[0], **{"model": "ewma"} | options)


def test_no_replay_is_scored_on_sealed_days(tmp_path, without_ray):
    seal = USD.index[-100]
    options = {"preset": SETTINGS, "models": "ewma", "windows": 1, "progress": False}
    run_sweep(tmp_path, data=long(USD), holdout=f"{seal:%Y-%m-%d}", **options)
    cutoffs = risk(tmp_path, None, replays=8).replays["cutoff"]
    assert len(cutoffs) == 8
    assert cutoffs.max() + pd.offsets.BDay(20) < seal
