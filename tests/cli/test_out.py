"""No command overwrites a file that it did not write itself."""

import pytest
from helpers import walk

from regpred_dist import InputError
from regpred_dist.cli import app

COMMANDS = {
    "risk": "risk flows.csv --home EUR --budget plan.csv --replays 0 --paths 1000",
    "forecast": "forecast --horizon 3 --paths 10",
    "sweep": "sweep --windows 1",
}


@pytest.fixture
def run(tmp_path, monkeypatch, without_ray):
    monkeypatch.chdir(tmp_path)
    walk(600).to_csv("rates.csv")
    (tmp_path / "flows.csv").write_text("date,currency,amount\n2012-05-31,USD,100\n")
    (tmp_path / "plan.csv").write_text("pair,rate\nEUR/USD,1.1\n")
    (tmp_path / "out").mkdir()
    flags = "--data rates.csv --model ewma --out out"
    return lambda command: app(f"{COMMANDS[command]} {flags}".split(), standalone_mode=False)


@pytest.mark.parametrize(
    ("command", "name"),
    [
        *(("risk", name) for name in ("exposures.csv", "budget.csv", "risk.html", "risk.xlsx")),
        *(("forecast", name) for name in ("forecasts.csv", "paths.parquet", "EUR-USD.png")),
        *(("sweep", name) for name in ("summary.csv", "report.html", "run.json")),
    ],
)
def test_a_users_file_is_kept_and_nothing_is_written(run, tmp_path, command, name):
    (mine := tmp_path / "out" / name).write_text("mine")
    with pytest.raises(InputError, match=name):
        run(command)
    assert list(mine.parent.iterdir()) == [mine]
    assert mine.read_text() == "mine"


@pytest.mark.parametrize(("command", "name"), [("risk", "risk.csv"), ("forecast", "forecasts.csv")])
def test_a_command_replaces_its_own_files_until_the_user_edits_one(run, tmp_path, command, name):
    run(command)
    run(command)
    with (tmp_path / "out" / name).open("a") as file:
        file.write("my note\n")
    with pytest.raises(InputError, match="changed since"):
        run(command)


@pytest.mark.parametrize("command", ["risk", "forecast"])
def test_a_folder_of_a_release_without_a_record_goes_on(run, tmp_path, command):
    run(command)
    for name in (".regpred-written", "risk.xlsx", "best_hedges.csv"):
        (tmp_path / "out" / name).unlink(missing_ok=True)
    run(command)
    assert (tmp_path / "out/.regpred-written").exists()
