"""`--encoding` reaches every file that a command reads. No guess would find EBCDIC."""

import pytest
from helpers import TINY, long, regpred, walk

from regpred_dist import open_run

MODEL = """
from regpred_dist import Model
class M(Model):
    def predict(self, history, horizon, rng):
        return [history["größe"].iloc[-1]] * horizon
"""
EBCDIC = "--encoding", "cp273"


@pytest.fixture
def desk(tmp_path):
    rates = long(walk(400))
    files = {
        "rates.csv": rates.to_csv(index=False),
        "signals.csv": rates[["ds"]].assign(größe=1.25).to_csv(index=False),
        "flows.csv": "date,currency,amount\n2026-12-01,USD,123456\n",
        "budget.csv": "pair,rate\nEUR/USD,1.15\n",
    }
    for name, text in files.items():
        (tmp_path / name).write_bytes(text.encode("cp273"))
    (tmp_path / "m.py").write_text(MODEL, "utf-8")
    (tmp_path / "tiny.toml").write_text(TINY)
    return tmp_path


def test_rates_and_regressors_are_read_in_it_and_so_are_a_mornings_regressors_alone(desk):
    signals = "--regressors", "signals.csv", "--model", "m.py:M", *EBCDIC
    words = "--data", "rates.csv", "--preset", "tiny.toml", "--in-process", "--out", "run"
    regpred("sweep", *words, *signals, cwd=desk)
    regpred("forecast", "--from", "run", *signals, cwd=desk)
    run = open_run(desk / "run")
    assert run.forecasts()["M"].eq(1.25).all()
    assert len(run.issued())


def test_flows_and_budget_rates_are_read_in_it_and_the_built_in_rates_are_not(desk):
    words = (
        "--home",
        "EUR",
        "--model",
        "ewma",
        "--replays",
        0,
        "--budget",
        "budget.csv",
        "--out",
        "risk",
    )
    assert "123,456" in regpred("risk", "flows.csv", *words, *EBCDIC, cwd=desk).stdout
