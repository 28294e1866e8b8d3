"""Real Ray processes are lost mid-run, and the forecasts must still be an undisturbed run's."""

import json
import os
import re
import shlex
import shutil
import signal
import subprocess
import sys
import tempfile
from contextlib import contextmanager, suppress
from pathlib import Path

import boto3
import psutil
import pytest
import requests
from helpers import (
    CARRY,
    RAY,
    REGPRED,
    ROOT,
    assert_same_run,
    cluster_settings,
    details,
    free_port,
    need,
    regpred,
    signalled,
    stored,
    wait_for,
)
from moto.server import ThreadedMotoServer

from regpred_dist import open_run, run_sweep
from regpred_dist.storage.folder import Folder

pytestmark = pytest.mark.slow
WINDOWS = 80
#: While this file exists a window takes seconds, so a sweep lasts until a test has seen enough.
BRAKE = Path(tempfile.gettempdir(), f"regpred-brake-{os.getpid()}")
#: The command, where `--backend auto` takes a GPU even for the tests' small windows.
EAGER_FOR_A_GPU = [
    sys.executable,
    "-c",
    "import runpy; from regpred_dist.forecasters.regpred import objective; "
    "objective._STEPS_FOR_A_GPU = 0; runpy.run_module('regpred_dist', run_name='__main__')",
]
BRAKED = f"""
import os, time, numpy as np
from regpred_dist import Distribution

def Braked(rates, horizon, rng):
    for _ in range(30):
        if os.path.exists("{BRAKE}"):
            time.sleep(0.1)
    return Distribution.normal(np.full(horizon, rates[-1]), 0.1)
"""


@pytest.fixture(scope="module")
def sweep(tiny, tmp_path_factory):
    (file := tmp_path_factory.mktemp("model") / "braked.py").write_text(BRAKED)
    models = ["--model", "regpred", "--model", f"{file}:Braked"]
    return ["sweep", *tiny, *models, "--windows", str(WINDOWS // 2), "--evals", "12"]


@pytest.fixture(scope="module")
def undisturbed(sweep, tmp_path_factory):
    regpred(*sweep, "--no-dashboard", "--out", out := tmp_path_factory.mktemp("undisturbed"))
    return out


def done(out):
    return (stored(out)["model"] == "RandomWalk").sum()


def places(out):
    return {(each["node"], each["backend"]) for each in details(out)}


def alive(processes):
    found = []
    for process in processes:
        with suppress(psutil.Error):
            found += [process] * (process.is_running() and process.status() != psutil.STATUS_ZOMBIE)
    return found


def kill(processes):
    for process in processes:
        with suppress(psutil.Error):
            process.kill()


def busy_workers(parent):
    found = []
    for child in parent.children(recursive=True):
        with suppress(psutil.Error):
            found += [child] * (" Braked" in " ".join(child.cmdline()))
    return found


@contextmanager
def under_way(command, out, is_ready=None, **options):
    """The process, by default once some windows are done. Its children end with the block."""
    BRAKE.touch()
    process = psutil.Popen(
        command,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        start_new_session=True,
        **options,
    )
    family = [process]
    try:
        wait_for(lambda: (is_ready() if is_ready else done(out) >= 2) or process.poll() is not None)
        assert process.poll() is None, process.stdout.read()
        family += process.children(recursive=True)
        yield process
    finally:
        kill(family)
        BRAKE.unlink(missing_ok=True)


def finish(process):
    BRAKE.unlink()
    output = process.communicate(timeout=400)[0]
    assert process.returncode == 0, output
    return output


@contextmanager
def cluster(folder, **settings):
    """Two nodes. Gives the environment of their clients."""
    env = os.environ | cluster_settings(folder) | settings
    script = ROOT / "cluster/local-cluster"
    try:
        exports = subprocess.check_output([script, "start"], env=env, text=True)
        nodes = [node(folder, name) for name in ("head", "worker")]
        family = [each for one in nodes for each in (one, *one.children(recursive=True))]
        yield env | dict(shlex.split(line)[1].split("=", 1) for line in exports.splitlines())
    finally:
        subprocess.run([script, "stop"], env=env, check=True)
    wait_for(lambda: not alive(family), 20)


def node(folder, name):
    return psutil.Process(int((folder / f"{name}.pid").read_text()))


def test_a_killed_worker_is_replaced_and_its_batch_retried(sweep, undisturbed, tmp_path):
    command = [*REGPRED, *sweep, "--workers", "2", "--no-dashboard", "--out", tmp_path]
    with under_way(command, tmp_path) as driver:
        assert open_run(tmp_path).status().running
        first = wait_for(lambda: len(busy := busy_workers(driver)) == 2 and busy)
        first[0].kill()
        wait_for(lambda: {each["pid"] for each in details(tmp_path)} - {w.pid for w in first})
        finish(driver)
    assert_same_run(undisturbed, tmp_path)


def test_ctrl_c_stops_everything_and_prints_a_command_that_resumes(sweep, undisturbed, tmp_path):
    with under_way([*REGPRED, *sweep, "--workers", "2", "--out", tmp_path], tmp_path) as driver:
        family = driver.children(recursive=True)
        os.killpg(driver.pid, signal.SIGINT)  # to the whole group, as a terminal sends it
        output = driver.communicate(timeout=60)[0]
        assert driver.returncode == 130, output
        assert "Traceback" not in output
        wait_for(lambda: not alive(family), 5)
    assert done(tmp_path) < WINDOWS
    regpred(*shlex.split(output.splitlines()[-1])[1:])
    assert_same_run(undisturbed, tmp_path)


def test_a_job_uses_both_nodes_and_shows_in_the_dashboard(
    sweep, undisturbed, cluster_folder, tmp_path
):
    submit = [RAY, "job", "submit", "--working-dir", ".", "--", "python", "-m", "regpred_dist"]
    with (
        cluster(cluster_folder) as env,
        under_way([*submit, *sweep, "--out", tmp_path], tmp_path, env=env, cwd=ROOT) as job,
    ):
        url, token = env["RAY_API_SERVER_ADDRESS"], (cluster_folder / "token").read_text()

        def get(address):
            return requests.get(address, headers={"Authorization": f"Bearer {token}"}, timeout=30)

        def tasks():
            listed = get(f"{url}/api/v0/tasks?limit=1000").json()["data"]["result"]["result"]
            return [task["name"] for task in listed]

        assert requests.get(f"{url}/api/jobs/", timeout=30).status_code == 401
        assert "regpred_dist sweep" in get(f"{url}/api/jobs/").text
        wait_for(lambda: "RegPredWindow(cpu)" in get(f"{url}/api/v0/actors?detail=1").text)
        wait_for(lambda: " Braked" in get(f"{url}/logical/actors").text)
        wait_for(lambda: tasks().count("Windows done") == WINDOWS)
        bookkeeping = (".train", ".reset", ".get_auto_filled_metrics", ".report")
        assert not [name for name in tasks() if name.endswith(bookkeeping)]
        nodes = get(f"{url}/nodes?view=summary").json()["data"]["summary"]
        pages = [f"http://{n['ip']}:{n['raylet']['metricsExportPort']}" for n in nodes]
        wait_for(lambda: any("ray_regpred_windows_done" in get(page).text for page in pages))
        wait_for(lambda: {each["node"] for each in details(tmp_path)} == {"127.0.0.1", "127.0.0.2"})
        assert f"{WINDOWS}/{WINDOWS} windows" in finish(job)
    assert_same_run(undisturbed, tmp_path)


def test_a_mixed_cluster_survives_an_error_of_its_gpu_and_the_loss_of_that_node(
    sweep, undisturbed, cluster_folder, tmp_path
):
    """The GPU is the host shim, so the CUDA source does the work on that node."""
    need(shutil.which("g++"), "g++")

    def on_the_workers_cpu():
        return sum((x["node"], x["backend"]) == ("127.0.0.2", "cpu") for x in details(tmp_path))

    with cluster(
        cluster_folder,
        WORKER_FLAGS="--num-gpus=1",
        PYTHONPATH=str(ROOT / "tests/cuda_host"),
        CUDA_HOST_FAULT=str(fault := cluster_folder / "fault"),
    ) as env:
        command = [*EAGER_FOR_A_GPU, *sweep, "--address", env["RAY_ADDRESS"], "--out", tmp_path]
        with under_way(command, tmp_path, env=env) as driver:
            wait_for(lambda: any(each["backend"] == "gpu" for each in details(tmp_path)))
            before = on_the_workers_cpu()  # a worker starts there if its share of the GPU is late
            fault.touch()
            wait_for(lambda: on_the_workers_cpu() > before)
            worker = node(cluster_folder, "worker")
            wait_for(lambda: busy_workers(worker))
            kill([worker, *worker.children(recursive=True)])
            assert "illegal memory access" in finish(driver)
    used = places(tmp_path)
    assert {("127.0.0.1", "cpu"), ("127.0.0.2", "gpu")} <= used
    assert ("127.0.0.1", "gpu") not in used
    assert_same_run(undisturbed, tmp_path)


def test_a_run_on_s3_resumes_and_keeps_its_credentials_out(sweep, tiny, undisturbed):
    (server := ThreadedMotoServer("127.0.0.1", port := free_port(), verbose=False)).start()
    try:
        keys = {"aws_access_key_id": "analyst", "aws_secret_access_key": "hunter2hunter2"}
        s3 = boto3.resource("s3", "us-east-1", endpoint_url=f"http://127.0.0.1:{port}", **keys)
        (bucket := s3.create_bucket(Bucket="study")).upload_file(tiny[-1], "rates.csv")
        query = f"?endpoint_override=127.0.0.1:{port}&scheme=http&region=us-east-1"
        data, out = (
            f"s3://analyst:hunter2hunter2@study/{name}{query}" for name in ("rates.csv", "run")
        )
        command = [data if word == tiny[-1] else word for word in sweep] + [
            "--no-dashboard",
            "--out",
            out,
        ]
        runs = [regpred(*command, "--windows", 2), regpred(*command)]
        runs += [regpred("status", out), regpred("report", out)]
        assert f"Already done: 4 windows of {WINDOWS}" in runs[1].stderr
        assert f"{WINDOWS} done" in runs[2].stdout
        assert_same_run(undisturbed, out)
        with pytest.raises(KeyboardInterrupt), Folder(out).writing("run.json") as stream:  # noqa: PT012
            stream.write(b"half of a fi")
            raise KeyboardInterrupt
        assert open_run(out).status().done == WINDOWS
        assert not any("hunter2" in run.stdout + run.stderr for run in runs)
        objects = {item.key: item.get()["Body"].read() for item in bucket.objects.all()}
        assert {"run/run.json", "run/ray.log", "run/report.html"} < set(objects)
        assert not any(b"hunter2" in content for content in objects.values())
        assert not any(name.endswith(".partial") for name in objects)
    finally:
        server.stop()


SLOW_CARRY = f"""
import os, time
from ray import tune
from regpred_dist import Tunable
from carry import Linear

class Slow(Linear):
    def predict(self, history, horizon, rng):
        with open("{BRAKE}.calls", "a") as file:
            print(os.getppid(), self.weight, history["unique_id"][0], len(history), file=file)
        time.sleep(0.3 * os.path.exists("{BRAKE}"))
        return super().predict(history, horizon, rng)

Carry = Tunable(Slow, {{"weight": tune.uniform(0, 2)}}, origins=6)
"""


def test_one_search_in_a_job_survives_a_worker_a_node_and_its_driver(
    cluster_folder, tmp_path, without_ray
):
    """The workers lack the model's files, and the model must recover a regressor's signal."""
    (tmp_path / "carry.py").write_text(CARRY)
    (tmp_path / "slow.py").write_text(SLOW_CARRY)
    (tmp_path / "own.toml").write_text(
        'extends = "robust"\nwindows = {count = 6, known = 400}\npool.least_days = 0\n'
        "search = {evals = 20, race = false}\nobjective = {horizon = 20, burn_in = 20}"
    )
    for name, frame in zip(("rates.csv", "signals.csv"), signalled(), strict=True):
        frame.to_csv(tmp_path / name, index=False)
    options = {"data": "rates.csv", "regressors": "signals.csv", "preset": "own.toml"}
    options = {name: str(tmp_path / file) for name, file in options.items()}
    model, out, log = f"{tmp_path}/slow.py:Carry", tmp_path / "run", Path(f"{BRAKE}.calls")
    command = [RAY, "job", "submit", "--working-dir", ".", "--", "python", "-m", "regpred_dist"]
    command += ["sweep", *(f"--{name}={file}" for name, file in options.items()), "--model", model]
    command += ["--pool=data", "--horizon=1", "--step=10", f"--out={out}"]

    def calls():
        return log.read_text().splitlines() if log.exists() else []

    def callers(since):
        return {int(line.split()[0]) for line in calls()[since:]}

    def has_saved():
        return any(out.glob("checkpoints/*"))

    with (
        cluster(cluster_folder) as env,
        under_way(command, out, has_saved, env=env, cwd=ROOT) as job,
    ):
        workers = wait_for(lambda: len(found := callers(0)) == 2 and found)
        second = node(cluster_folder, "worker")
        on_second = {process.pid for process in second.children(recursive=True)}
        psutil.Process(min(workers - on_second)).kill()
        wait_for(lambda: callers(0) - workers)
        kill([second, *second.children(recursive=True)])
        before = len(calls())
        wait_for(lambda: len(calls()) > before + 12)
        wait_for(lambda: "/20 evaluations, best loss" in str(open_run(out).status().searches))
        family = node(cluster_folder, "head").children(recursive=True)
        kill([p for p in alive(family) if p.cmdline()[1:4] == ["-m", "regpred_dist", "sweep"]])
        job.communicate(timeout=60)
        BRAKE.unlink()
        assert not done(out)
        before = len(calls())
        again = subprocess.run(command, env=env, cwd=ROOT, capture_output=True, text=True)
        assert again.returncode == 0, again.stdout + again.stderr
    saved = int(re.search(r"Going on from (\d+) saved losses", again.stdout)[1])
    resumed = len(calls()) - before
    run = run_sweep(tmp_path / "whole", **options, models=model, pool="data", horizon=1, step=10)
    whole = len(calls()) - before - resumed
    log.unlink()
    assert resumed == whole - saved < whole
    assert_same_run(tmp_path / "whole", out)
    assert run.summary().query("model == 'Carry'")["crps_ratio"].max() < 0.5


def test_a_sweep_runs_under_uv(tiny, tmp_path):
    # A project that cannot be installed, which is where Ray's own hook would leave the workers.
    (tmp_path / "pyproject.toml").write_text(
        '[project]\nname = "x"\nversion = "1"\ndependencies = ["absent"]'
    )
    uv = [Path(RAY).with_name("uv"), "run", "--offline", "--no-sync", "--active", "--no-cache"]
    command = [*uv, *REGPRED, "sweep", *tiny, "--no-dashboard", "--out", tmp_path / "run"]
    env = os.environ | {"VIRTUAL_ENV": sys.prefix}
    done = subprocess.run(
        command, cwd=tmp_path, env=env, capture_output=True, text=True, timeout=400
    )
    assert done.returncode == 0, done.stderr
    assert "Uploading" not in (tmp_path / "run/ray.log").read_text()


@contextmanager
def autoscaling_cluster(folder):
    """Ray's fake provider, whose nodes are processes here. The head has no core."""
    port, head = free_port(), "f" * 51 + "00000"
    kinds = {
        "ray.head.default": ({"CPU": 0}, 0),
        "cpu": ({"CPU": 1}, 1),
        "gpu": ({"CPU": 1, "GPU": 1}, 1),
    }
    config = {
        "cluster_name": "test",
        "max_workers": 2,
        "idle_timeout_minutes": 5,
        "upscaling_speed": 1,
        "provider": {
            # By its own type it would want a file of defaults, which Ray's wheel lacks.
            "type": "external",
            "module": "ray.autoscaler._private.fake_multi_node.node_provider.FakeMultiNodeProvider",
            "gcs_address": f"127.0.0.1:{port}",
            "head_node_id": head,
        }
        | dict.fromkeys(
            [
                "use_node_id_as_ip",
                "disable_node_updaters",
                "disable_launch_config_check",
                "launch_multiple",
            ],
            True,
        ),
        "available_node_types": {
            name: {
                "resources": own | {"object_store_memory": 10**8},
                "node_config": {},
                "max_workers": most,
            }
            for name, (own, most) in kinds.items()
        },
        "head_node_type": "ray.head.default",
        "auth": {},
        "docker": {},
        "file_mounts": {},
        "cluster_synced_files": [],
    }
    for key in (
        "initialization",
        "setup",
        "head_setup",
        "worker_setup",
        "head_start_ray",
        "worker_start_ray",
    ):
        config[f"{key}_commands"] = []
    (file := folder / "autoscaler.json").write_text(json.dumps(config))
    env = os.environ | {"PYTHONPATH": str(ROOT / "tests/cuda_host")}
    settings = {
        "AUTOSCALER_UPDATE_INTERVAL_S": "1",
        "RAY_FAKE_CLUSTER": "1",
        "RAY_enable_autoscaler_v2": "1",
    }
    settings |= dict.fromkeys(["RAY_CLOUD_INSTANCE_ID", "RAY_OVERRIDE_NODE_ID_FOR_TESTING"], head)
    command = [
        RAY,
        "start",
        "--head",
        "--block",
        f"--port={port}",
        "--num-cpus=0",
        "--disable-usage-stats",
    ]
    command += [
        f"--autoscaling-config={file}",
        f"--temp-dir={folder}/ray",
        "--include-dashboard=false",
    ]
    with open(folder / "head.log", "w") as log:
        process = psutil.Popen(
            command, env=env | settings, stdout=log, stderr=log, start_new_session=True
        )
    try:
        wait_for(lambda: "Ray runtime started" in (folder / "head.log").read_text())
        yield env | {"RAY_ADDRESS": f"127.0.0.1:{port}"}
    finally:
        kill([process, *process.children(recursive=True)])


ASK = """
import time, ray
from regpred_dist.pipeline.on_ray.autoscaling import Demand

ray.init()
demand = Demand()
while (cores := int(ray.cluster_resources().get("CPU", 0))) < 2:
    demand.update([({"CPU": 1}, 4, cores)])
    time.sleep(0.5)
"""


def test_nodes_start_although_the_work_could_use_more_than_the_cluster_may_have(cluster_folder):
    """No trial is waiting here, so only the request can start them."""
    with autoscaling_cluster(cluster_folder) as env:
        asked = subprocess.run([sys.executable, "-c", ASK], env=env, timeout=240)
    assert asked.returncode == 0


OFFERED = """
import ray
from regpred_dist.pipeline.on_ray.autoscaling import Demand
from regpred_dist.pipeline.on_ray.cluster import check_offered
ray.init()
check_offered("Mine", {"CPU": 1, "GPU": 1}, is_local=False)
(demand := Demand()).update([({"CPU": 1}, 2, 0)])
while ray.available_resources().get("node:__internal_head__") != 0.999:
    pass
demand.close()
"""


def test_a_cluster_with_no_workers_yet_takes_any_model_and_holds_the_lease_on_its_head(
    cluster_folder,
):
    with autoscaling_cluster(cluster_folder) as env:
        assert subprocess.run([sys.executable, "-c", OFFERED], env=env, timeout=90).returncode == 0


def test_waiting_work_scales_a_cluster_uses_a_late_gpu_and_lets_go_when_killed(
    sweep, undisturbed, cluster_folder, tmp_path
):
    need(shutil.which("g++"), "g++")

    def requested():
        status = subprocess.run([RAY, "status"], env=env, capture_output=True, text=True).stdout
        return sum(map(int, re.findall(r"(\d+) from request_resources", status)))

    command = [*sweep, "--out", tmp_path]
    with autoscaling_cluster(cluster_folder) as env:
        with under_way([*EAGER_FOR_A_GPU, *command], tmp_path, env=env) as driver:
            wait_for(lambda: requested() > 2)
            wait_for(lambda: {each["backend"] for each in details(tmp_path)} == {"cpu", "gpu"})
            driver.kill()
        wait_for(lambda: requested() == 0, 90)
    kept = stored(tmp_path)
    # The dead driver's lock file is still there. This time every window is a trial.
    regpred(*command, "--no-dashboard", env=os.environ | {"REGPRED_BATCH_SECONDS": "0.001"})
    assert len(kept.merge(stored(tmp_path))) == len(kept)  # each has its worker's process id
    assert_same_run(undisturbed, tmp_path)
