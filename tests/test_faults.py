"""Real Ray processes are lost mid-run, and the forecasts must still be an undisturbed run's."""

import os
import shlex
import shutil
import signal
import subprocess
from contextlib import contextmanager, suppress

import boto3
import psutil
import pytest
import requests
from moto.server import ThreadedMotoServer
from support import (
    RAY,
    REGPRED,
    ROOT,
    assert_same_run,
    cluster_settings,
    free_port,
    need,
    regpred,
    snapshot,
    wait_for,
)

from regpred_dist import open_run
from regpred_dist.folder import Folder
from regpred_dist.store.records import RecordStore

pytestmark = pytest.mark.slow
WINDOWS = 80  # enough that the sweep is still running when a test has found its victim


@pytest.fixture(scope="module")
def sweep(tiny):
    return ["sweep", *tiny, "--windows", str(WINDOWS // 2), "--evals", "100"]


@pytest.fixture(scope="module")
def undisturbed(sweep, tmp_path_factory):
    regpred(*sweep, "--no-dashboard", "--out", out := tmp_path_factory.mktemp("undisturbed"))
    return out


def done(out):
    return len(list(out.glob("windows/*/*.RandomWalk.npz")))


def details(out):
    records = RecordStore(Folder(out)).read(open_run(out)._manifest.planned())
    return [record.details for record in records if record.key.model == "RegPred"]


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
            found += [child] * (" layer " in " ".join(child.cmdline()))
    return found


@contextmanager
def under_way(command, out, **options):
    """The process, once a few windows are done. Whatever it has started ends with the block."""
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
        wait_for(lambda: done(out) >= 2 or process.poll() is not None)
        assert process.poll() is None, process.stdout.read()
        family += process.children(recursive=True)
        yield process
    finally:
        kill(family)


def finish(process):
    output = process.communicate(timeout=240)[0]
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


def test_a_killed_worker_is_replaced_and_its_window_retried(sweep, undisturbed, tmp_path):
    command = [*REGPRED, *sweep, "--workers", "2", "--no-dashboard", "--out", tmp_path]
    with under_way(command, tmp_path) as driver:
        assert open_run(tmp_path).status().running
        first = wait_for(lambda: len(busy := busy_workers(driver)) == 2 and busy)
        first[0].kill()
        finish(driver)
    assert {each["pid"] for each in details(tmp_path)} - {worker.pid for worker in first}
    assert_same_run(undisturbed, tmp_path)


def test_a_killed_driver_resumes_and_loses_no_finished_window(sweep, undisturbed, tmp_path):
    command = [*sweep, "--workers", "2", "--no-dashboard", "--out", tmp_path]
    with under_way([*REGPRED, *command], tmp_path) as driver:
        driver.kill()
    assert done(tmp_path) < WINDOWS
    kept = snapshot(tmp_path, "windows/*/*.RandomWalk.npz")
    regpred(*command)  # the dead driver's lock file is still there
    assert kept.items() < snapshot(tmp_path, "windows/*/*").items()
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

        assert requests.get(f"{url}/api/jobs/", timeout=30).status_code == 401
        assert "regpred_dist sweep" in get(f"{url}/api/jobs/").text
        wait_for(lambda: "RegPredWindow(cpu)" in get(f"{url}/api/v0/actors?detail=1").text, 30)
        wait_for(lambda: " layer " in get(f"{url}/logical/actors").text, 30)
        nodes = get(f"{url}/nodes?view=summary").json()["data"]["summary"]
        pages = [f"http://{n['ip']}:{n['raylet']['metricsExportPort']}" for n in nodes]
        wait_for(lambda: any("ray_regpred_windows_done" in get(page).text for page in pages), 30)
        assert f"{WINDOWS}/{WINDOWS} windows" in finish(job)
    assert {each["node"] for each in details(tmp_path)} == {"127.0.0.1", "127.0.0.2"}
    assert_same_run(undisturbed, tmp_path)


def test_a_mixed_cluster_survives_the_loss_of_its_gpu_node(
    sweep, undisturbed, cluster_folder, tmp_path
):
    """The GPU is the host shim, so the CUDA source does the work on that node."""
    need(shutil.which("g++"), "g++")
    with cluster(
        cluster_folder, WORKER_FLAGS="--num-gpus=1", PYTHONPATH=str(ROOT / "tests/cuda_host")
    ) as env:
        command = [*REGPRED, *sweep, "--address", env["RAY_ADDRESS"], "--out", tmp_path]
        with under_way(command, tmp_path, env=env) as driver:
            wait_for(lambda: any(each["backend"] == "gpu" for each in details(tmp_path)))
            worker = node(cluster_folder, "worker")
            wait_for(lambda: busy_workers(worker))
            kill([worker, *worker.children(recursive=True)])
            finish(driver)
    used = {(each["node"], each["backend"]) for each in details(tmp_path)}
    assert used == {("127.0.0.1", "cpu"), ("127.0.0.2", "gpu")}
    assert_same_run(undisturbed, tmp_path)


def test_a_killed_nodes_window_is_retried(sweep, undisturbed, cluster_folder, tmp_path):
    with (
        cluster(cluster_folder) as env,
        under_way([*REGPRED, *sweep, "--out", tmp_path], tmp_path, env=env) as driver,
    ):
        worker = node(cluster_folder, "worker")
        wait_for(lambda: busy_workers(worker))
        kill([worker, *worker.children(recursive=True)])
        finish(driver)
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
        assert not any("hunter2" in run.stdout + run.stderr for run in runs)
        stored = {item.key: item.get()["Body"].read() for item in bucket.objects.all()}
        assert {"run/run.json", "run/ray.log", "run/report.html"} < set(stored)
        assert not any(b"hunter2" in content for content in stored.values())
    finally:
        server.stop()
