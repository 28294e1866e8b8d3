"""Users' models that keep state, crash, hang or print."""

import os
import re
import shlex
import time

import numpy as np
import pandas as pd
import pytest
from helpers import ROOT, Notes, long, regpred, small, snapshot, sweep, walk
from ray import tune

from regpred_dist import Distribution, ForecastError, InputError, Tunable, cash_flow_risk
from regpred_dist.data.history import History
from regpred_dist.forecasters.interface import Context
from regpred_dist.forecasters.own.loading import OwnCode
from regpred_dist.forecasters.user_model import UserModel
from regpred_dist.pipeline.scheduling.messenger import Messenger
from regpred_dist.pipeline.work.sandbox import Sandbox
from regpred_dist.support.failure import ModelError
from regpred_dist.support.progress import Meter
from regpred_dist.support.seeds import Seeds

pytestmark = pytest.mark.usefixtures("without_ray")
HEAD = """
import ctypes, functools, os, time, numpy as np
from ray import tune
from regpred_dist import Distribution, Tunable

def flat(level, horizon):
    return Distribution.normal(np.full(horizon, level), 0.1)
"""
#: Each forecasts the last rate of its first call, wherever it has kept that.
STATEFUL = """
class Object:
    def __call__(self, rates, horizon, rng, x=0):
        self.first = getattr(self, "first", rates[-1])
        return flat(self.first, horizon)
Attribute = Object()

SEEN = []
def Global(rates, horizon, rng, x=0):
    SEEN.append(rates[-1])
    return flat(SEEN[0], horizon)

class Holder: pass
def OfClass(rates, horizon, rng, x=0):
    Holder.first = getattr(Holder, "first", rates[-1])
    return flat(Holder.first, horizon)

@functools.cache
def store(): return {}
def Cached(rates, horizon, rng, x=0):
    return flat(store().setdefault("first", rates[-1]), horizon)

def Imported(rates, horizon, rng, x=0):
    import late_state
    return flat(late_state.kept.setdefault("first", rates[-1]), horizon)

def check(actual, forecast):
    assert abs(np.log(forecast.mean[0] / actual[0])) < 0.02
    return 1.0
Tuned = Tunable(Global, {"x": tune.uniform(0, 1)}, origins=8, loss=check)
"""


@pytest.fixture
def stateful(tmp_path):
    (tmp_path / "late_state.py").write_text("kept = {}")
    (tmp_path / "stateful.py").write_text(HEAD + STATEFUL)
    return f"{tmp_path}/stateful.py"


def flat(rates, horizon, rng, x=0):
    return Distribution.normal(np.full(horizon, rates[-1]), 0.1 + x)


def test_every_call_starts_fresh_wherever_a_model_keeps_its_state(stateful, tmp_path):
    names = ["Attribute", "Global", "OfClass", "Cached", "Imported", "Tuned"]
    run = sweep(tmp_path / "run", models=[f"{stateful}:{n}" for n in names], retune=3, evals=2)
    forecasts = run.forecasts()
    for name in names:
        assert forecasts[name].equals(forecasts["RandomWalk"].rename(name))
    assert not run.trials()["diverged"].any()


def test_forecast_and_risk_start_a_model_fresh_too(stateful, tmp_path):
    long(one := walk(400), two := walk(400, 1, 0.8, "EUR/GBP")).to_csv(
        tmp_path / "r.csv", index=False
    )
    regpred(
        "forecast", "--data", "r.csv", "--model", f"{stateful}:Global", "--out", "f", cwd=tmp_path
    )
    found = pd.read_parquet(tmp_path / "f/forecasts.parquet").groupby("unique_id")["Global"].first()
    assert found.to_dict() == {"EUR/USD": one.iloc[-1], "EUR/GBP": two.iloc[-1]}
    flows = pd.DataFrame(
        {"date": [one.index[-1] + pd.Timedelta(days=9)], "currency": "USD", "amount": 1e6}
    )
    risks = [
        cash_flow_risk(flows, "EUR", one, model=model, replays=3, paths=1000, progress=False)
        for model in (f"{stateful}:Attribute", flat)
    ]
    pd.testing.assert_frame_equal(risks[0].replays, risks[1].replays)


def test_global_random_numbers_are_seeded(tmp_path):
    def noisy(rates, horizon, rng):
        return flat(rates * np.random.uniform(1, 2), horizon, rng)  # noqa: NPY002

    one, two = (
        sweep(
            tmp_path / pairs[-3:],
            pairs=["EUR/USD", pairs],
            models="randomwalk",
            custom_models={"N": noisy},
        )
        .forecasts()
        .query("unique_id == 'EUR/USD'")
        for pairs in ("EUR/USD", "EUR/GBP")
    )
    pd.testing.assert_frame_equal(one, two)
    assert (one["N"] / one["RandomWalk"]).round(9).nunique() == 3


def test_a_model_that_cannot_be_pickled_is_refused_by_a_sweep_and_still_gives_a_risk(
    tmp_path, caplog
):
    numbers = iter(n for n in range(10**6))

    def model(rates, horizon, rng):
        return flat(rates, horizon, rng, 0 * next(numbers))

    with pytest.raises(InputError, match="cannot be sent to a worker"):
        sweep(tmp_path / "run", custom_models={"M": model})
    assert not (tmp_path / "run").exists()
    assert cash_flow_risk(ROOT / "examples/flows.csv", "EUR", model=model, replays=0).value
    assert "keeps any state" in caplog.text


FATAL = """
def model(rates, horizon, rng, fault="none"):
    print("trying", fault)
    if fault == "segfault":
        ctypes.string_at(0)
    elif fault == "exit":
        os._exit(7)
    elif fault == "killed":
        os.kill(os.getpid(), 9)
    elif fault == "hang":
        time.sleep(1000)
    return flat(rates[-1], horizon)

FAULTS = ["none", "segfault", "exit", "killed", "hang"]
Fatal = Tunable(model, {"fault": tune.choice(FAULTS)}, origins=2)
Crash = functools.partial(model, fault="segfault")
"""


def test_a_candidate_that_crashes_or_hangs_is_one_bad_trial_with_its_cause(tmp_path, caplog):
    (file := tmp_path / "fatal.py").write_text(HEAD + FATAL)
    run = sweep(tmp_path / "run", walk(400), windows=1, models=["ewma", f"{file}:Fatal"], timeout=1)
    assert (run.status().done, run.status().failed) == (1, 0)
    assert set(run.metrics()["model"]) == {"EWMA", "RandomWalk", "Fatal"}
    assert run.trials().query("not diverged")["fault"].tolist() == ["none"]
    assert "4 candidates failed" in run.brief()
    assert "1 of them met the time limit" in run.brief()
    assert "Fatal failed with fault=" in caplog.text
    log = (tmp_path / "run/logs/model-Fatal.log").read_text()
    causes = {
        "segfault": "segmentation fault",
        "exit": "status 7",
        "killed": "SIGKILL",
        "hang": "timeout of 1 s",
    }
    for fault, cause in causes.items():
        assert re.search(f"failed with fault={fault}\n.*{cause}", log)
        assert f"trying {fault}" in log
    assert re.search(r'fault=hang\n(.*\n)+?.*fatal\.py", line 18 in model', log)


def test_forecast_and_risk_name_the_model_that_crashed(tmp_path):
    (file := tmp_path / "fatal.py").write_text(
        HEAD.replace("from ray import tune", "") + FATAL.replace("Fatal = ", "# ")
    )
    done = regpred(
        "forecast",
        "--pair",
        "EUR/USD",
        "--model",
        f"{file}:Crash",
        "--out",
        tmp_path / "f",
        status=1,
    )
    assert (
        f"Crash failed. It crashed its process with a segmentation fault ({file}, line 12"
        in done.stderr
    )
    with pytest.raises(ForecastError, match=r"Crash failed\. It crashed"):
        cash_flow_risk(ROOT / "examples/flows.csv", "EUR", model=f"{file}:Crash")


def test_risk_stops_at_todays_failure_and_runs_no_replay(tmp_path):
    calls = tmp_path / "calls"

    def broken(rates, horizon, rng):
        with open(calls, "a") as file:
            print(len(rates), file=file)
        raise ValueError("broken")

    with pytest.raises(ForecastError, match="broken"):
        cash_flow_risk(ROOT / "examples/flows.csv", "EUR", model=broken)
    assert len(calls.read_text().split()) == 1


def call(model, sandbox):
    context = Context(small(), Seeds(0, "", ""), runner=sandbox)
    found = UserModel(OwnCode("M", model)).forecast({}, History.of("A", walk()), 2, context)
    return found[0].distribution.mean[0]


def test_a_model_beyond_its_memory_is_stopped():
    def greedy(rates, horizon, rng):
        held = np.ones(10**8)
        time.sleep(100 + held[0])

    with Sandbox({"memory": 5e8}) as sandbox, pytest.raises(ModelError, match="ran out of memory"):
        call(greedy, sandbox)


def test_a_call_that_is_killed_from_outside_once_is_made_again(tmp_path):
    def once(rates, horizon, rng):
        if not os.path.exists(flag := f"{tmp_path}/flag"):
            open(flag, "w").close()
            os.kill(os.getpid(), 9)
        return np.full(horizon, 5.0)

    with Sandbox({}) as sandbox:
        assert call(once, sandbox) == 5


@pytest.mark.parametrize("cores", [1, 2])
def test_libraries_use_only_the_cores_that_the_model_was_given(cores, monkeypatch):
    def threads(rates, horizon, rng):
        import joblib
        import threadpoolctl

        pools = [each["num_threads"] for each in threadpoolctl.threadpool_info()]
        return np.full(horizon, max(joblib.cpu_count(), int(os.environ["OMP_NUM_THREADS"]), *pools))

    monkeypatch.setenv("OMP_NUM_THREADS", "64")
    with Sandbox({"CPU": cores}) as sandbox:
        assert call(threads, sandbox) == cores


def test_a_failure_shows_its_line_and_a_command_that_reruns_it(tmp_path, caplog):
    source = "import numpy as np\ndef Mine(rates, horizon, rng):\n"
    source += "    print('got', len(rates))\n    return {}['close']\n"
    (file := tmp_path / "mine.py").write_text(source)
    run = sweep(out := tmp_path / "run", windows=2, models=["ewma", f"{file}:Mine"])
    assert f"KeyError: 'close'\n  At {file}, line 4, in Mine" in caplog.text
    assert str(run.status()).endswith("Failed windows by model: Mine 4")
    log = (out / "logs/model-Mine.log").read_text()
    assert "got 300" in log
    assert "return {}['close']" in log

    before, command = (
        snapshot(out),
        shlex.split(re.search("debugger works: regpred (.*)", caplog.text)[1]),
    )
    with pytest.raises(KeyError) as caught:
        run.debug("Mine")
    assert caught.traceback[-1].name == "Mine"
    file.write_text(
        source.replace("return {}['close']", "breakpoint()\n    return np.ones(horizon)")
    )
    done = regpred(*command, input="p horizon * 2\nc\n")
    assert "(Pdb) 40" in done.stdout
    assert "without an error" in done.stdout
    assert snapshot(out) == before


@pytest.mark.parametrize("options", [{}, {"retune": 2}, {"pool": "data"}])
def test_debug_makes_the_sweeps_own_forecast(tmp_path, options):
    model = Tunable(
        lambda r, h, rng, x: flat(r + x * rng.random(), h, rng),
        {"x": tune.uniform(-1, 1)},
        origins=3,
    )
    preset = small("robust", pool={"least_days": 0, "months": 1})
    run = sweep(tmp_path, preset=preset, models="randomwalk", custom_models={"M": model}, **options)
    last = run.forecasts().iloc[-1]
    found = run.debug("M", model, pair=last["unique_id"], cutoff=f"{last['cutoff']:%Y-%m-%d}")
    assert found.mean[-1] == last["M"]


def test_a_model_whose_first_windows_all_fail_alike_is_given_up_once(tmp_path, caplog):
    calls = Notes(tmp_path / "calls")

    def broken(rates, horizon, rng):
        calls.append(1)
        raise KeyError(rates[-1])

    def young(rates, horizon, rng):
        return flat(rates, horizon, rng, 0 / (rates[-1] in recent))

    recent = set(walk(700)[-40:].tolist())
    models = {"Broken": broken, "Young": young}
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("REGPRED_BATCH_SECONDS", "0.000001")
        run = sweep(tmp_path / "run", walk(700), windows=30, models="ewma", custom_models=models)
    assert len(calls.read()) == 6
    assert caplog.text.count("is given up") == caplog.text.count("Broken is given up") == 1
    assert run.status().failures["Broken"] == 30
    assert run.metrics()["model"].value_counts()[["EWMA", "Young"]].tolist() == [30, 2]


def test_a_call_that_takes_unusually_long_is_named_and_not_every_time(caplog):
    messenger = Messenger({}, None, Meter(1, "", show=False))
    for seconds in (8, 32, 40, 72):
        messenger.check_call("Mine with days=3", seconds, "EUR/USD")
    assert re.findall(r"Mine with days=3 has run for (.*) on EUR/USD", caplog.text) == [
        "32 s",
        "1 min 12 s",
    ]
