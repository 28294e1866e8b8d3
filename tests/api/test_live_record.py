"""`forecast --from`: every morning, with exactly the model that was backtested."""

import json
import os
import shlex
import shutil
import signal
import subprocess

import numpy as np
import pandas as pd
import pytest
from helpers import REGPRED, Notes, long, regpred, small, snapshot, sweep, wait_for, walk
from typer.testing import CliRunner

from regpred_dist import InputError, open_run
from regpred_dist.cli import app

SOURCE = """
import os, pickle, time
import numpy as np
from ray import tune
from regpred_dist import Distribution, Model, Tunable

def note(what):
    with open(os.environ["NOTES"], "ab") as file:
        file.write(pickle.dumps(what))
    while os.path.exists(os.environ["NOTES"] + ".hang"):
        time.sleep(0.1)

class Walk(Model):
    def __init__(self, width=1.0):
        self.width = width

    def fit(self, train, horizon, rng):
        note("fit")
        self.sd = self.width * train["y"].diff().std()

    def predict(self, history, horizon, rng):
        note("predict")
        return Distribution.normal(history["y"].iloc[-1], self.sd * np.sqrt(np.arange(1, horizon + 1)))

Mine = Tunable(Walk, {"width": tune.uniform(0.8, 1.3)}, origins=2, folds=1)
"""
RATES = walk(480).drop(walk(480).index[430])  # a holiday


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("NOTES", str(tmp_path / "notes"))
    (tmp_path / "mine.py").write_text(SOURCE)
    options = {"preset": small("robust"), "retune": 1, "evals": 2, "windows": 2, "in_process": True}
    return sweep("run", RATES[:400], models="mine.py:Mine", **options)


def write(rates):
    long(rates).to_csv("today.csv", index=False)
    return "forecast", "--from", "run", "--model", "Mine", "--data", "today.csv"


def command(*words):
    return CliRunner().invoke(app, list(map(str, words)), catch_exceptions=False).output


@pytest.mark.parametrize("pool", ["none", "data"])
def test_a_search_that_one_morning_has_made_serves_the_next(tmp_path, caplog, pool):
    settings = small(
        "robust", pool={"series": pool, "least_days": 0, "months": 1}, search={"retune": 1}
    )
    sweep(tmp_path, RATES[:400], preset=settings, evals=2, models="regpred", in_process=True)
    stored = []
    for days in (452, 453):
        open_run(tmp_path).issue("regpred", RATES[:days])
        stored.append(snapshot(tmp_path / "searches"))
    assert stored[0] == stored[1]
    assert caplog.text.count("is due") == 1


@pytest.mark.slow
def test_many_mornings_with_a_revision_and_a_killed_job_leave_the_record_whole(run, tmp_path):
    rates, notes, files, due = RATES.copy(), Notes(tmp_path / "notes"), {}, []
    backtest = run.forecasts()
    for morning in range(1, 23):
        if morning == 7:
            rates.iloc[405] *= 1.001  # yesterday's rate is revised
        today = rates[350 : 400 + morning]  # a feed that has only the recent days
        if morning == 13:
            (tmp_path / "notes.hang").touch()
            seen = len(notes.read())
            job = subprocess.Popen([*REGPRED, *write(today)])
            wait_for(lambda seen=seen: len(notes.read()) > seen)
            with pytest.raises(InputError, match="a forecast is being issued"):
                command(*write(today))
            job.send_signal(signal.SIGKILL)
            job.wait()
            (tmp_path / "notes.hang").unlink()
        os.remove(notes.path)
        if morning in (13, 22):
            text = command(*write(today))
        else:
            run.issue("Mine", today)
        due += [morning] * ("fit" in notes.read())
        now = snapshot("run/issued", "*.parquet")
        assert files.items() <= now.items()
        assert len(files := now) == morning
    assert due == [1, 2, 10, 20]  # the backtest's step is 10 days
    assert "Parameters, tuned on the days up to" in text
    command(*write(today))
    assert snapshot("run/issued", "*.parquet") == files

    issued = open_run("run").issued()
    assert list(issued.columns) == [*backtest.columns, "corrected"]
    assert issued["cutoff"].unique().tolist() == rates.index[400:422].tolist()
    pd.testing.assert_series_equal(
        issued["y"], today.reindex(issued["ds"]).reset_index(drop=True), check_names=False
    )
    assert issued["y"][issued["ds"] == walk(480).index[430]].isna().unique().tolist() == [True]
    assert issued.query("cutoff == @RATES.index[405]")["Mine"].iloc[0] == RATES.iloc[405]
    pd.testing.assert_frame_equal(open_run("run").forecasts(), backtest)
    live = pd.read_csv("run/live.csv").iloc[0]
    known = issued.dropna(subset="y")
    assert (live["forecasts"], live["scored_days"]) == (22, len(known))
    inside = known["y"].between(known["Mine-lo-95"], known["Mine-hi-95"])
    assert live["coverage_95"] == pytest.approx(inside.mean())
    assert "The live record" in (tmp_path / "run/report.html").read_text()
    open_run("run").drop("Mine")
    assert open_run("run").issued()["Mine"].equals(issued["Mine"])


def test_bad_input_names_the_fix_and_changes_nothing(run, tmp_path):
    words = write(RATES[:405])
    command(*words)
    (fit,) = (tmp_path / "run/fits").iterdir()
    long(walk(420, 1, 0.8, "EUR/GBP")).to_csv("other.csv", index=False)
    walk(420, 1, 0.8, "close").to_csv("unnamed.csv")
    before = snapshot("run")
    for flags, message in [
        (["--model", "Mien"], "The run has no model 'Mien'"),
        (["--data", "other.csv"], "no values of EUR/USD.* It has EUR/GBP"),
        (["--data", "unnamed.csv"], "do not continue"),
        (["--evals", 9], "uses the run's settings. Leave out --evals"),
        (["--horizon", 21], "backtested 20 steps ahead"),
    ]:
        with pytest.raises(InputError, match=message):
            command("forecast", "--from", "run", *flags)
    (tmp_path / "mine.py").write_text(SOURCE.replace("width *", "width * 2 *"))
    with pytest.raises(
        InputError, match=r"has changed since its backtest.* run the sweep's command"
    ):
        command(*words)
    assert snapshot("run") == before

    (tmp_path / "mine.py").write_text(SOURCE)
    header, _, pickles = fit.read_bytes().partition(b"\n")
    older = json.loads(header) | {"versions": {"numpy": "1.0"}}
    fit.write_bytes(json.dumps(older).encode() + b"\n" + pickles)
    with pytest.raises(InputError, match=r"other versions: numpy 1\.0 .* pass --redo"):
        command(*words)
    assert "95% band" in command(*words, "--redo")


@pytest.mark.slow
def test_the_next_line_works_also_after_the_folder_has_moved(tmp_path, tiny):
    (tmp_path / "a").mkdir()
    (tmp_path / "a/mine.py").write_text(SOURCE)
    options = {"cwd": tmp_path / "a", "env": os.environ | {"NOTES": str(tmp_path / "notes")}}
    flags = "--model", "mine.py:Mine", "--horizon", 7, "--evals", 2, "--in-process", "--out", "run"
    done = regpred("sweep", *tiny, *flags, "--windows", 1, **options)
    words = shlex.split(done.stdout.partition("Next:   regpred ")[2])
    assert words[:5] == ["forecast", "--from", "run", "--model", "Mine"]
    regpred(*words, "--out", "first", **options)
    options["cwd"] = shutil.move(tmp_path / "a", tmp_path / "b")
    assert "as in --model mine.py:Mine" in regpred(*words, status=2, **options).stderr
    os.remove(tmp_path / "notes")
    regpred(*words, "--model", "mine.py:Mine", "--out", "second", **options)
    assert set(Notes(tmp_path / "notes").read()) == {"predict"}
    first, second = (pd.read_csv(tmp_path / f"b/{n}/forecasts.csv") for n in ("first", "second"))
    assert first.equals(second)
    assert len(first) == 2 * 7


BESIDE = """
import os
import numpy as np
from pathlib import Path
from regpred_dist import Model
HERE, TEXT = Path(__file__).parent, os.path.join(os.path.dirname(__file__), "level.txt")
class Mine(Model):
    def fit(self, train, horizon, rng):
        with open(os.environ["NOTES"], "a") as file:
            file.write("fit ")
    def predict(self, history, horizon, rng):
        return np.full(horizon, float(({file}).read_text()))
"""


@pytest.mark.parametrize(
    "file", ["HERE / 'level.txt'", "Path(TEXT)", "Path(__file__).with_name('level.txt')"]
)
def test_a_model_that_reads_a_file_beside_it_works_after_both_have_moved(
    tmp_path, monkeypatch, file
):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("NOTES", str(notes := tmp_path / "notes"))
    (first := tmp_path / "a").mkdir()
    (first / "mine.py").write_text(BESIDE.format(file=file))
    (first / "level.txt").write_text("1.25")
    sweep("run", RATES[:400], models="a/mine.py:Mine", windows=1, in_process=True)
    command(*write(RATES[:401]))
    first.rename(tmp_path / "b")
    for days in (402, 403, 404):
        notes.write_text("")
        command(*write(RATES[:days]), "--model", "b/mine.py:Mine")
    assert open_run("run").issued().groupby("cutoff")["Mine"].mean().tolist() == [1.25] * 4
    assert "fit" not in notes.read_text()


def test_a_series_that_only_moves_with_the_runs_own_is_refused(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    oil = (100 * (walk(420) - 1.2)).rename("Price")
    oil.iloc[380] -= 40  # one wild day
    sweep("run", oil[:400], preset=small("robust"), models="ewma", in_process=True)
    before = snapshot("run")
    for other, message in [(oil + 2, "do not continue"), (oil[::5], "one week apart")]:
        with pytest.raises(InputError, match=message):
            command(*write(other), "--model", "ewma")
    assert snapshot("run") == before


def test_days_that_the_live_record_has_scored_cannot_be_sealed(run):
    for days in (401, 415):
        command(*write(RATES[:days]))
    with pytest.raises(InputError, match=f"has scored days up to {RATES.index[414]:%F}"):
        sweep("run", RATES, preset=None, holdout=RATES.index[410].date(), in_process=True)


def test_bands_that_are_too_narrow_are_called_out_and_a_backdated_forecast_is_not_live(tmp_path):
    calm = walk(460)
    wild = calm * np.where(np.arange(460) < 400, 1, (calm / calm.iloc[399]) ** 5)
    out = str(tmp_path / "run")
    sweep(out, wild[:400], preset=small("robust"), models="randomwalk", in_process=True)
    for end in (390, *range(400, 460, 5)):
        open_run(out).issue("randomwalk", wild[:end], accept_jump=True)
    assert open_run(out).issued()["cutoff"].nunique() == 13
    assert open_run(out)._report.findings.live["forecasts"].item() == 12
    assert "breached more often than chance allows" in open_run(out).brief()
