"""Made-up rates, small presets, and running the command."""

import json
import os
import pickle
import secrets
import socket
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from regpred_dist import load_settings, open_run, run_sweep
from regpred_dist.data.history import History
from regpred_dist.model import OUProcess
from regpred_dist.pipeline.scheduling.lanes import make_lanes
from regpred_dist.pipeline.scheduling.lending import with_fits
from regpred_dist.pipeline.work.worker import Worker
from regpred_dist.search.loop import SearchDriver
from regpred_dist.simulators.cpu import CpuSimulator

ROOT = Path(__file__).parents[1]
SHARED = ROOT.parent / "shared" / "data"
REGPRED = [sys.executable, "-m", "regpred_dist"]
RAY = str(Path(sys.executable).with_name("ray"))

needs_shared = pytest.mark.skipif(
    not SHARED.is_dir(), reason="the vendors' sample files are not beside the checkout"
)

TINY = """
extends = "paper"
[windows]
start = "latest"
count = 3
step = 10
known = 300
test = 20
[objective]
horizon = 20
paths = 10
[search]
evals = 12
[forecast]
paths = 200
"""


def need(found, tool):
    """Skip without a tool, unless all are required."""
    if not found:
        stop = pytest.fail if os.environ.get("REGPRED_REQUIRE_TOOLS") else pytest.skip
        stop(f"{tool} is not installed")


def small(preset="paper", **changes):
    """A built-in preset on short windows, with short searches and small networks."""
    settings = load_settings(
        preset,
        windows={"start": "latest", "count": 3, "step": 10, "known": 300, "test": 20},
        objective={"horizon": 20, "paths": 10, "burn_in": 20},
        search={"evals": 12},
        forecast={"paths": 200},
        lstm={
            "layers": 1,
            "units": 8,
            "encoder": [8, 4],
            "lookback": 10,
            "validation": 30,
            "epochs": 3,
        },
    )
    return load_settings(settings, **changes)


def walk(days=500, seed=0, level=1.2, name="EUR/USD"):
    moves = np.random.default_rng(seed).normal(0, 0.005, days)
    index = pd.bdate_range("2010-01-04", periods=days, name="ds").as_unit("ns")
    return pd.Series((level * np.exp(moves.cumsum())).round(5), index, name=name)


def reverting(days, speed, seed=0):
    """Toward 1.2."""
    process = OUProcess.mean_reverting(speed, 1.2, 0.005)
    path = process.simulate([1.2], days - 1, 1, np.random.default_rng(seed))
    return pd.Series(path.ravel(), walk(days).index, name="Reverting")


def long(*series):
    parts = [pd.DataFrame({"unique_id": s.name, "ds": s.index, "y": s.to_numpy()}) for s in series]
    return pd.concat(parts, ignore_index=True)


class Notes:
    """A list that a model can append to, though it runs as a copy in another process."""

    def __init__(self, path):
        self.path = str(path)

    def append(self, item):
        with open(self.path, "ab") as file:
            file.write(pickle.dumps(item))

    def read(self):
        items = []
        with suppress(FileNotFoundError, EOFError), open(self.path, "rb") as file:
            while True:
                items.append(pickle.load(file))
        return items


def histories(arrays):
    """Rates on made-up days, as models are handed them."""
    days = walk(max(map(len, arrays))).index.to_numpy("datetime64[D]")
    return [History(f"S{at}", days[-len(rates) :], rates) for at, rates in enumerate(arrays)]


def finish(steps):
    """The result of a search that computes its own losses."""
    search = SearchDriver(steps)
    assert search.ask() == []
    return search.result


def two_walks(days=1500):
    return long(walk(days), walk(days, 1, 0.8, "EUR/GBP"))


def regpred(*words, status=0, **options):
    """Run the command, and check its exit status and that it printed no traceback."""
    done = subprocess.run([*REGPRED, *map(str, words)], capture_output=True, text=True, **options)
    assert done.returncode == status, done.stdout + done.stderr
    assert "Traceback" not in done.stderr, done.stderr
    return done


def wait_for(condition, seconds=240):
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.25)
    return found


def free_port():
    """The next one is free too. Neither Ray's workers nor outgoing connections take these."""
    while True:
        port = 20_000 + 2 * secrets.randbelow(6_000)
        with suppress(OSError), socket.socket() as first, socket.socket() as second:
            first.bind(("127.0.0.1", port))
            second.bind(("127.0.0.1", port + 1))
            return port


def cluster_settings(folder):
    """For cluster/local-cluster."""
    ports = {"PORT": str(free_port()), "DASHBOARD_PORT": str(free_port())}
    return {"CLUSTER_DIR": str(folder), "RAY": RAY, "RAY_metrics_report_interval_ms": "500"} | ports


def snapshot(folder, pattern="**/*"):
    """Each file's content and time of change."""
    files = (path for path in Path(folder).glob(pattern) if path.is_file())
    return {path: (path.read_bytes(), path.stat().st_mtime_ns) for path in files}


def assert_same_run(one, two):
    for read in ("forecasts", "trials", "parameters"):
        frames = [getattr(open_run(folder), read)() for folder in (one, two)]
        assert len(frames[0])
        pd.testing.assert_frame_equal(*frames, check_exact=True)


def tune_here(model, series, context):
    """A whole search, with no worker around it."""
    search = SearchDriver(model.search(series, context))
    while asks := search.ask():
        for ask in asks:
            list(model.score(ask, context))
    return search.result


def as_on_a_cluster(workers, order, runner):
    """An executor that hands out `workers` tasks at a time, of which `order` picks one to run."""

    def run_work(work, study, store, where, collecting):
        with collecting("in the test's process") as collector:
            for backlog in (lane.backlog for lane in make_lanes(work, study, "cpu")):
                tasks = []
                while backlog or tasks:
                    while len(tasks) < workers and (task := backlog.take(workers)):
                        tasks.append(task)
                    task = tasks.pop(order(tasks))
                    done = Worker(study, with_fits(task, store, bytes), CpuSimulator, runner).run()
                    collector.take(backlog, backlog.finish(task, done))

    return run_work


def sweep(out, rates=None, **options):
    """A small one, by default of two made-up pairs."""
    defaults = {"preset": small(), "backend": "cpu", "progress": False}
    return run_sweep(out, two_walks(400) if rates is None else rates, **defaults | options)


def stored(out, columns=("unique_id", "cutoff", "model", "details")):
    """The results as pandas reads them, also while a sweep is merging parts."""
    for _ in range(20):
        try:
            parts = [pd.read_parquet(f, columns=list(columns)) for f in out.glob("results/*/part*")]
        except FileNotFoundError:
            continue
        return pd.concat(parts, ignore_index=True) if parts else pd.DataFrame(columns=columns)


def details(out, model="RegPred"):
    rows = stored(out)
    return [json.loads(each) for each in rows[rows["model"] == model]["details"].dropna()]


def signalled(series=4, days=700):
    """Rates whose move on each day follows a regressor that was published the day before."""
    frames = []
    for seed in range(series):
        signal, noise = np.random.default_rng(seed).standard_normal((2, days))
        moves = 0.004 * np.append(0, signal[:-1]) + 0.001 * noise
        columns = {"ds": walk(days).index, "y": np.exp(moves.cumsum()), "signal": signal}
        frames.append(pd.DataFrame({"unique_id": f"EUR/{CODES[seed]}"} | columns))
    frame = pd.concat(frames, ignore_index=True)
    return frame.drop(columns="signal"), frame.drop(columns="y")


CODES = ("USD", "GBP", "JPY", "CHF")
CARRY = """
import numpy as np
from ray import tune
from regpred_dist import Distribution, Model, Tunable

class Linear(Model):
    def __init__(self, weight=0.2):
        self.weight = weight

    def fit(self, train, horizon, rng):
        train["move"] = np.log(train["y"]).groupby(train["unique_id"]).diff().shift(-1)
        rows = train.dropna()
        self.slope = self.weight * (rows["move"] @ rows["signal"]) / (rows["signal"] ** 2).sum()
        self.sd = (rows["move"] - self.slope * rows["signal"]).std()

    def predict(self, history, horizon, rng):
        last = history.iloc[-1]
        centre = last["y"] * np.exp(self.slope * last["signal"])
        return Distribution.lognormal(np.full(horizon, centre), self.sd)

Carry = Tunable(Linear, {"weight": tune.uniform(0, 2)}, origins=9)
"""
