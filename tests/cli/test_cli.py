"""The command, in processes of its own."""

import os
import subprocess
import sys
from contextlib import suppress

import pandas as pd
import psutil
import pytest
import requests
from helpers import REGPRED, ROOT, assert_same_run, long, regpred, snapshot, wait_for, walk
from typer.testing import CliRunner

from regpred_dist import run_sweep
from regpred_dist.cli import app


@pytest.fixture(scope="module")
def watched(tiny, tmp_path_factory):
    """A sweep with every default, from a bare home, with a tripwire in each Python process."""
    folder = tmp_path_factory.mktemp("watched")
    (folder / "home").mkdir()
    env = {name: value for name, value in os.environ.items() if not name.startswith("RAY_")}
    env |= {"HOME": str(folder / "home"), "PYTHONPATH": str(ROOT / "tests/tripwire")}
    env |= {"TRIPWIRE_LOG": str(folder / "tripwire"), "XDG_CACHE_HOME": str(folder / "cache")}
    seen = {"folder": folder, "env": env, "listening": set()}
    command = [
        *REGPRED,
        "sweep",
        *tiny,
        "--workers",
        "2",
        "--backend",
        "cpu",
        "--out",
        folder / "run",
    ]
    with open(folder / "stdout", "w") as stdout, open(folder / "stderr", "w") as stderr:
        driver = psutil.Popen(command, env=env, stdout=stdout, stderr=stderr)

    def look():
        with suppress(psutil.Error):
            for process in [driver, *driver.children(recursive=True)]:
                sockets = process.net_connections()
                seen["listening"] |= {c.laddr.ip for c in sockets if c.status == "LISTEN"}
        if "status" not in seen and "dashboard: " in (text := (folder / "stderr").read_text()):
            url = text.split("dashboard: ")[1].split()[0]
            seen["status"] = requests.get(f"{url}/api/jobs/", timeout=30).status_code
        return driver.poll() is not None

    wait_for(look)
    assert driver.returncode == 0, (folder / "stderr").read_text()
    return seen


def test_results_go_to_standard_output_and_plain_progress_to_standard_error(watched):
    stdout, stderr = ((watched["folder"] / name).read_text() for name in ("stdout", "stderr"))
    assert stdout.startswith("Tested on 2 series from ")
    assert "EUR/USD: mean ± standard deviation" in stdout
    assert all(word in stdout for word in ("Pearson R", "RMSE ratio", "RegPred1", "RandomWalk"))
    assert stderr.splitlines()[-2].startswith("6/6 windows")
    assert stderr.splitlines()[-1].endswith("is quicker with --in-process.")
    assert "\x1b" not in stderr


def test_a_local_run_stays_on_loopback_behind_a_token_and_out_of_the_home(watched):
    log = (watched["folder"] / "tripwire").read_text()
    assert "dashboard.py" in log  # the process that would ask for cloud metadata
    assert "blocked" not in log
    assert watched["listening"]
    assert watched["listening"] <= {"127.0.0.1", "::1", "::ffff:127.0.0.1"}
    assert watched["status"] == 401
    assert list((watched["folder"] / "home").iterdir()) == []


def test_the_tripwire_trips(watched, tmp_path):
    announce = "import sys; sys.audit('socket.connect', None, ('example.invalid', 80))"  # no socket
    env = watched["env"] | {"TRIPWIRE_LOG": str(tmp_path / "log")}
    assert subprocess.run([sys.executable, "-c", announce], env=env, capture_output=True).returncode
    assert "blocked example.invalid" in (tmp_path / "log").read_text()


def test_ray_gives_the_same_bits_as_one_process(watched, tiny, tmp_path, without_ray):
    run_sweep(tmp_path, tiny[3], preset=tiny[1], backend="cpu")
    assert_same_run(watched["folder"] / "run", tmp_path)


def test_the_same_command_again_skips_what_is_finished(watched, tiny):
    out = watched["folder"] / "run"
    before = snapshot(out, "results/*/*")
    assert regpred("sweep", *tiny, "--out", out).stderr == "Already done: 6 windows of 6.\n"
    assert snapshot(out, "results/*/*") == before


@pytest.mark.slow
def test_workers_keep_the_users_home_for_their_credentials(tmp_path):
    script = f"""
import os
from regpred_dist import run_sweep
def home(*_):
    raise ValueError(os.environ["HOME"])
run = run_sweep({str(tmp_path)!r}, pairs="EUR/USD", windows=1, models="randomwalk",
                custom_models={{"Home": home}}, dashboard=False, backend="cpu")
print(run.failures()["reason"].item())
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.stdout == f"ValueError: {os.environ['HOME']}\n", done.stderr


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (["--pair", "EUR/UDS"], "Did you mean EUR/USD?"),
        (["--preset", "nope"], "No preset or file named 'nope'"),
        (["--data", "short.csv"], "EUR/USD is too short"),
        (["--data", "negative.csv"], "must be positive"),
        (["--model", "prophet"], "Unknown model"),
        (["--model", "absent.py:Model"], "There is no file absent.py"),
        (["--model", "json:nope"], "json has no nope"),
        (["--retune", "5"], "does not apply to a pooled search"),
        (["--out", "s3://bucket/a//b"], "two slashes"),
        (["--windows", "many"], "--windows takes"),
        (["--backend", "gpu"], ".[cuda12]"),
        (["--address", "nowhere"], "HOST:PORT"),
    ],
)
def test_bad_input_is_one_message_and_exit_2_before_anything_starts(tmp_path, flags, words):
    long(walk(100)).to_csv(tmp_path / "short.csv", index=False)
    long(-walk(100)).to_csv(tmp_path / "negative.csv", index=False)
    env = os.environ | {"CUDA_VISIBLE_DEVICES": ""}
    done = regpred("sweep", "--out", "run", *flags, status=2, cwd=tmp_path, env=env)
    assert words in done.stderr
    assert (done.stdout, len(done.stderr.splitlines())) == ("", 1)
    assert not (tmp_path / "run").exists()


def test_a_relative_out_is_refused_in_a_job(tmp_path):
    env = os.environ | {"RAY_JOB_CONFIG_JSON_ENV_VAR": "{}"}
    assert "s3://" in regpred("sweep", "--out", "run", status=2, cwd=tmp_path, env=env).stderr


def test_a_file_that_a_jobs_upload_may_have_left_out_gets_that_hint(tmp_path):
    env = os.environ | {"RAY_JOB_CONFIG_JSON_ENV_VAR": "{}"}
    assert "git ignores" in regpred("data", "rates.csv", status=2, cwd=tmp_path, env=env).stderr


def test_help_loads_nothing_heavy():
    script = "import sys, regpred_dist.cli; print({'ray', 'numpy', 'pandas'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "set()\n"


def test_forecast_takes_any_model_gives_joint_paths_and_never_imports_ray(tmp_path):
    rates = walk(400)
    long(rates, (rates * walk(400, 1) ** 0.2).rename("EUR/GBP")).to_csv(
        tmp_path / "r.csv", index=False
    )
    (tmp_path / "mine.py").write_text(
        "import numpy as np\nfrom regpred_dist import Distribution\n"
        "def Flat(rates, h, rng):\n    return Distribution.normal(np.full(h, 3.0), 0.1)\n"
    )
    script = """
import sys
from regpred_dist.cli import app
for model in ("regpred", "mine:Flat", "mine.py:Flat"):
    flags = ["--data", "r.csv", "--evals", "3", "--horizon", "5", "--backend", "cpu"]
    flags += ["--model", model, "--out", model.replace(":", "-")]
    app(["forecast", *flags], standalone_mode=False)
assert not {"ray", "torch", "sklearn"} & set(sys.modules)
"""
    done = subprocess.run(
        [sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    assert set(pd.read_parquet(tmp_path / "mine.py-Flat/forecasts.parquet")["Flat"]) == {3}
    for folder, model in (("regpred", "RegPred"), ("mine-Flat", "Flat")):
        paths = pd.read_parquet(tmp_path / folder / "paths.parquet")
        wide = paths.pivot(index=["ds", "sample_id"], columns="unique_id", values=model)
        assert wide.corr().iloc[0, 1] > 0.9


def test_risk_runs_on_the_example_and_writes_its_files(tmp_path):
    flags = ["--home", "eur", "--replays", 2, "--model", "longmemory", "--out", tmp_path]
    done = regpred("risk", ROOT / "examples/flows.csv", *flags)
    assert all(
        words in " ".join(done.stdout.split())
        for words in ("Expected shortfall", "--forwards", "2 past dates")
    )
    risk = pd.read_csv(tmp_path / "risk.csv")
    assert list(risk)[:3] == ["level", "at_risk", "shortfall"]
    assert risk["level"].tolist() == [90, 95, 99]
    assert (risk["shortfall"] > risk["at_risk"]).all()


def test_data_says_what_it_understood_or_prints_clean_rows(tmp_path):
    (file := tmp_path / "eurusd.csv").write_text(
        "Datum;Schluss\n15.01.2024;1,0945\n14.01.2024;-\n12.01.2024;1,0942\n"
    )
    told = regpred("data", file).stdout
    assert all(
        words in told for words in ("day first", '"Schluss"', "1 row with no value", "EUR/USD")
    )
    rows = "unique_id,ds,y\nEUR/USD,2024-01-12,1.0942\nEUR/USD,2024-01-15,1.0945\n"
    assert regpred("data", file, "--csv").stdout == rows


def test_forecast_writes_its_files_and_reuses_a_model_on_newer_rates(tmp_path):
    rates = walk(400)
    long(rates[:380]).to_csv(tmp_path / "old.csv", index=False)
    long(rates).to_csv(tmp_path / "new.csv", index=False)
    flags = ["--horizon", 30, "--paths", 50, "--level", 99]
    done = regpred(
        "forecast", "--data", "old.csv", "--evals", 5, *flags, "--out", "one", cwd=tmp_path
    )
    assert all(words in done.stdout for words in ("days old", "Random walk's 95%", "Volatility:"))
    assert "Ray" not in done.stderr
    forecasts = pd.read_parquet(tmp_path / "one/forecasts.parquet")
    assert "99% band" in done.stdout
    assert f"to {forecasts['RegPred-hi-99'].iloc[-1]:.4f}" in done.stdout
    assert {"RegPred-median", "RegPred-lo-80", "RegPred-hi-95", "RegPred-hi-99"} < set(forecasts)
    assert list(pd.read_csv(tmp_path / "one/forecasts.csv")) == list(forecasts)
    assert (
        pd.read_parquet(tmp_path / "one/paths.parquet").groupby("sample_id").size().tolist()
        == [30] * 50
    )
    assert (tmp_path / "one/EUR-USD.png").read_bytes().startswith(b"\x89PNG")

    model = ["--model-file", "one/EUR-USD.model.json"]
    done = regpred("forecast", "--data", "new.csv", *model, "--out", "two", cwd=tmp_path)
    assert "Tuning" not in done.stderr
    assert set(pd.read_parquet(tmp_path / "two/forecasts.parquet")["cutoff"]) == {rates.index[-1]}


@pytest.mark.parametrize("command", ["sweep", "forecast", "risk"])
def test_help_shows_no_type_beside_a_plain_flag(command):
    text = CliRunner().invoke(app, [command, "--help"]).output
    assert "--help" in text
    assert "bool" not in text
