"""Mornings that run unattended: trouble with one series, withdrawals, and a model's version."""

import json
import sys

import numpy as np
import pandas as pd
import pytest
import scoringrules
from helpers import long, small, snapshot, sweep, walk
from typer.testing import CliRunner

from regpred_dist import ForecastError, InputError, Model, open_run
from regpred_dist.cli import app
from regpred_dist.scoring.coverage import running_breaches_p

USD, GBP = walk(460), walk(460, 1, 0.8, "EUR/GBP")
HERE = {"preset": small("robust"), "in_process": True}


@pytest.fixture(autouse=True)
def in_scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def run():
    return sweep("run", long(USD[:400], GBP[:400]), models="ewma", **HERE)


def morning(*series, flags=()):
    long(*series).to_csv("today.csv", index=False)
    done = CliRunner().invoke(
        app, ["forecast", "--from", "run", "--data", "today.csv", "--json", *flags]
    )
    return done.exit_code, json.loads(done.stdout)


@pytest.mark.parametrize(
    ("gbp", "status"),
    [(GBP[400:410] * 10, "refused"), (GBP[395:402], "refused"), (GBP[:0], "missing")],
    ids=["jump", "lagging", "missing"],
)
def test_one_series_trouble_stops_no_other_and_leaves_no_old_chart(run, tmp_path, gbp, status):
    assert morning(USD[400:401], GBP[400:401], flags=["--out", "out"])[0] == 0
    before = snapshot("run/rates", "EUR-GBP*")
    code, said = morning(USD[401:410], gbp, flags=["--out", "out"])
    assert code == 1
    assert said["series"]["EUR/USD"] == {"status": "issued", "cutoff": f"{USD.index[409]:%F}"}
    assert said["series"]["EUR/GBP"]["status"] == status
    assert snapshot("run/rates", "EUR-GBP*") == before
    assert [file.name for file in (tmp_path / "out").glob("*.png")] == ["EUR-USD.png"]


def test_old_data_is_refused_and_changes_nothing(run):
    before = snapshot("run")
    code, said = morning(USD[400:401], GBP[400:401], flags=["--max-age", "3"])
    assert code != 0
    assert "--max-age is 3" in said["error"]
    assert snapshot("run") == before
    with pytest.raises(ForecastError, match="no values of EUR/GBP"):
        run.issue("ewma", USD[400:401])


def test_withdrawn_and_corrected_forecasts_are_kept_and_counted_but_not_scored(run):
    usd = {"pairs": "EUR/USD"}
    run.issue("ewma", USD[400:401], **usd)
    run.issue("ewma", USD[401:402] * 1.15, accept_jump=True, **usd)
    for row in (401, 402, 403):
        run.issue("ewma", USD[row : row + 1], **usd)
    assert run.withdraw(USD.index[402].date()) == 1
    assert run.withdraw(USD.index[402].date()) == 0
    with pytest.raises(InputError, match="No forecast was issued from"):
        run.withdraw("2001-01-01")
    issued = run.issued()
    first = issued.groupby(["cutoff", "withdrawn"])["EWMA"].first()
    assert first[USD.index[401]].tolist() == pytest.approx([USD.iloc[401], USD.iloc[401] * 1.15])
    assert issued.query("withdrawn")["cutoff"].unique().tolist() == USD.index[401:403].tolist()
    live = pd.read_csv("run/live.csv").iloc[0]
    assert live[["forecasts", "scored_days", "withdrawn"]].tolist() == [3, 3 + 2, 2]
    assert "2 forecasts. 1 by hand" in run.brief()


def test_the_live_score_is_against_the_folders_baseline_and_follows_a_revision(tmp_path):
    run = sweep("run", USD[:400], models="randomwalk", baseline="ewma", transform="none", **HERE)
    rates = USD.copy()
    for end in range(401, 430, 4):
        rates.iloc[409] += 0.003 * (end == 421)
        run.issue("randomwalk", rates[:end])
    known = run.issued().dropna(subset="y")
    sums = [
        scoringrules.crps_normal(
            known["y"], known[m], (known[f"{m}-hi-95"] - known[m]) / 1.959964
        ).sum()
        for m in ("RandomWalk", "EWMA")
    ]
    live = pd.read_csv("run/live.csv")
    assert live["baseline"].item() == "EWMA"
    assert live["crps_ratio"].item() == pytest.approx(sums[0] / sums[1], rel=2e-3)
    (tmp_path / "run/issued/.scores").unlink()
    open_run("run").write_report()
    pd.testing.assert_frame_equal(pd.read_csv("run/live.csv"), live)


def test_a_users_score_judges_the_live_record():
    def twice(actual, forecast, history):
        return 2 * np.abs(actual - forecast.mean) + history["y"].iloc[-1]

    def Higher(rates, horizon, rng):
        return np.full(horizon, rates[-1] * 1.1)

    own = {"custom_models": {"Higher": Higher}, "score": twice}
    run = sweep("run", USD[:400], models="randomwalk", horizon=2, **own, **HERE)
    for end in (401, 403):
        run.issue("Higher", USD[:end], **own)
    open_run("run").write_report()
    last, actual = USD.iloc[400], USD.iloc[401:403]
    losses = [(2 * abs(actual - centre) + last).sum() for centre in (1.1 * last, last)]
    assert pd.read_csv("run/live.csv")["twice_ratio"].item() == pytest.approx(
        losses[0] / losses[1], rel=1e-4
    )


def test_a_correction_reaches_the_backtest_only_through_redo(run):
    revised = USD[:401].copy()
    revised.iloc[390] *= 1.002
    before = run.forecasts()
    run.issue("ewma", revised, pairs="EUR/USD")
    pd.testing.assert_frame_equal(run.forecasts(), before)
    assert "EUR/USD was revised after its backtest" in run.brief()
    with pytest.raises(InputError, match="Pass --redo"):
        sweep("run", revised, models="ewma", **HERE)
    run = sweep("run", revised, models="ewma", redo=True, **HERE)
    assert revised.iloc[390] in run.forecasts()["y"].tolist()
    assert "was revised" not in run.brief()


def test_only_the_new_rows_serve_regressors_and_a_hold_out():
    class Rows(Model):
        def predict(self, history, horizon, rng):
            return np.full(horizon, 1 + history["x"].count() / 1000)

    own = {"custom_models": {"Rows": Rows}}
    signal = pd.DataFrame({"ds": USD.index, "x": np.arange(460.0)})
    seal = {"holdout": USD.index[400].date(), "regressors": signal[:400]}
    run = sweep("run", USD[:400], models="randomwalk", **own, **seal, **HERE)
    found = run.issue("Rows", USD[400:401], regressors=signal[400:401], **own)
    assert found["Rows"].tolist() == [1.3] * 20
    run.open_holdout(data=USD[401:], regressors=signal[401:], progress=False, **own)
    assert run.holdout().forecasts()["Rows"].unique().tolist() == [1.3]


READS = """
import os
from pathlib import Path
import numpy as np
from regpred_dist import Distribution

def Mine(rates, horizon, rng):
    {line}
    return Distribution.normal(np.full(horizon, rates[-1]), 0.01 * width)
"""


def install(folder, width):
    """Put a library where pip would, whose version is its one constant."""
    (record := folder / "site-packages/widths-0.dist-info").mkdir(parents=True, exist_ok=True)
    (record / "METADATA").write_text(f"Metadata-Version: 2.1\nName: widths\nVersion: {width}\n")
    (record / "RECORD").write_text("widths.py,,\n")
    (record.parent / "widths.py").write_text(f"width = {width}")


@pytest.mark.parametrize(
    ("line", "refusal"),
    [
        ("width = float(Path(__file__).with_name('width.txt').read_text())", "reads width.txt"),
        ("from widths import width", "widths was 1, now 11"),
        ("width = float(os.environ['WIDTH'])", "no longer gives its backtest's forecast"),
    ],
    ids=["file", "library", "environment"],
)
def test_whatever_a_model_reads_is_part_of_its_version(tmp_path, monkeypatch, line, refusal):
    def set_width(width):
        (tmp_path / "width.txt").write_text(str(width))
        install(tmp_path, width)
        monkeypatch.setenv("WIDTH", str(width))

    def backtest():
        run = sweep("run", USD[:400], models="mine.py:Mine", **HERE)
        forecasts = run.forecasts()
        return run, (forecasts["Mine-hi-95"] - forecasts["Mine"]).mean() / 0.0196

    set_width(1)
    monkeypatch.setattr(sys, "path", [*sys.path, str(tmp_path / "site-packages")])
    (tmp_path / "mine.py").write_text(READS.format(line=line))
    backtest()[0].issue("Mine", USD[:401])
    set_width(11)
    with pytest.raises(InputError, match=refusal):
        open_run("run").issue("Mine", USD[:402])
    run, width = backtest()
    assert width == pytest.approx(11, rel=1e-3)
    assert run.leaderboard()["tries"].max() == 2
    results = snapshot("run/results")
    backtest()
    assert snapshot("run/results") == results
    run.issue("Mine", USD[:402])
    assert pd.read_csv("run/live.csv")["is_current"].tolist() == [False, True]
    set_width(1)
    assert backtest()[1] == pytest.approx(1, rel=1e-3)


LEARNS = """
import numpy as np
from regpred_dist import load_once

class Counter:
    def __init__(self):
        self.seen = np.zeros(1)

@load_once
def counter():
    return Counter()

def Mine(rates, horizon, rng):
    counter().seen += 1
    return np.full(horizon, counter().seen[0])
"""


def test_a_change_to_what_was_loaded_once_is_undone_with_a_notice(tmp_path, caplog):
    (tmp_path / "mine.py").write_text(LEARNS)
    run = sweep("run", USD[:400], models="mine.py:Mine", **HERE)
    assert run.forecasts()["Mine"].unique().tolist() == [1]
    assert "Mine changes what counter has loaded" in caplog.text


@pytest.mark.parametrize(
    ("horizon", "width", "low", "high"),
    [(1, 1.96, 0, 0.02), (20, 1.96, 0, 0.02), (1, 1.44, 0.88, 1)],
)
def test_the_alarm_allows_for_a_look_every_week(horizon, width, low, high):
    rng, steps, origins, alarms = (
        np.random.default_rng(0),
        np.arange(1, horizon + 1),
        np.arange(250),
        [],
    )
    for _ in range(150):
        path = rng.standard_normal(280).cumsum()
        breaches = 1.0 * (
            abs(path[origins[:, None] + steps] - path[origins, None]) > width * np.sqrt(steps)
        )
        alarms.append(
            any(running_breaches_p(origins[:n], breaches[:n], 95) < 0.01 for n in range(5, 251, 5))
        )
    assert low <= np.mean(alarms) <= high


def test_the_history_settles_the_order_of_a_mornings_date(tmp_path):
    run = sweep("run", USD[:392], models="ewma", **HERE)
    assert f"{USD.index[392]:%m/%d/%Y}" == "07/06/2011"
    (tmp_path / "us.csv").write_text(f"Date,EUR/USD\n07/06/2011,{USD.iloc[392]}\n")
    assert run.issue("ewma", "us.csv")["cutoff"].iloc[0] == USD.index[392]
