"""Sweeps on a GPU, which is the CUDA source on the CPU unless a test is marked `gpu`."""

import shutil
import time
from functools import cache

import pytest
from cuda_host import cupy as host
from helpers import assert_same_run, need, small, sweep

from regpred_dist import load_settings
from regpred_dist.forecasters.regpred.forecaster import RegPredNet
from regpred_dist.pipeline import in_process
from regpred_dist.pipeline.work import turns
from regpred_dist.simulators import backends
from regpred_dist.simulators.cpu import CpuSimulator
from regpred_dist.simulators.gpu import GpuSimulator


@pytest.fixture
def emulated(monkeypatch):
    """Give in-process sweeps a GPU, and return the list of what it is asked to do."""
    need(shutil.which("g++"), "g++")
    make = cache(lambda name: CpuSimulator() if name == "cpu" else GpuSimulator(cupy=host))
    monkeypatch.setattr(backends, "gpu_problem", lambda: None)
    monkeypatch.setattr(in_process, "make_simulator", make)
    host.events.clear()
    return host.events


def launches(events):
    return sum(event[0] == "launch" for event in events)


@pytest.mark.slow
def test_windows_share_launches_and_their_results_do_not_depend_on_it(
    emulated, monkeypatch, tmp_path
):
    monkeypatch.setenv("REGPRED_BATCH_SECONDS", "10000")
    options = {
        "preset": small(search={"evals": 22}),
        "windows": 5,
        "pairs": "EUR/USD",
        "in_process": True,
    }
    sweep(tmp_path / "cpu", **options)
    counts = {}
    for together in (1, 12):
        emulated.clear()
        monkeypatch.setattr(turns, "TOGETHER", together)
        sweep(tmp_path / str(together), backend="gpu", **options)
        assert_same_run(tmp_path / "cpu", tmp_path / str(together))
        counts[together] = launches(emulated)
    assert counts[12] < 0.7 * counts[1]


@pytest.mark.gpu
@pytest.mark.parametrize("preset", ["paper", "robust"])
def test_a_real_gpu_sweeps_to_the_same_bits_as_the_cpu(preset, tmp_path):
    if problem := backends.gpu_problem():
        pytest.skip(f"no usable GPU: {problem}")
    for backend in ("cpu", "gpu"):
        options = {"preset": small(preset, search={"evals": 30}), "windows": 6}
        sweep(tmp_path / backend, backend=backend, in_process=True, **options)
    assert_same_run(tmp_path / "cpu", tmp_path / "gpu")


@pytest.mark.parametrize(
    ("preset", "gains"), [("paper", True), ("calibrated", False), ("robust", False)]
)
def test_only_a_preset_with_many_paths_gains_from_a_gpu(preset, gains):
    assert RegPredNet().is_faster_on_gpu(load_settings(preset)) == gains


@pytest.mark.parametrize("gains", [True, False])
def test_auto_takes_the_gpu_only_for_a_model_that_gains(gains, emulated, monkeypatch, tmp_path):
    monkeypatch.setattr(RegPredNet, "is_faster_on_gpu", lambda self, settings: gains)
    sweep(tmp_path, backend="auto", windows=1, in_process=True)
    assert bool(launches(emulated)) == gains


def test_a_pieces_clock_leaves_out_the_turns_of_the_others(monkeypatch):
    now = [0.0]
    monkeypatch.setattr(time, "perf_counter", lambda: now[0])
    taking = turns.Turns(flush=lambda: None)

    def piece(seconds):
        for _ in range(3):
            now[0] += seconds
            yield
        return taking.clock()

    assert taking.run([piece(1), piece(10), piece(100)]) == [3, 30, 300]
    assert taking.run([piece(5), piece(5), piece(5)], patience=7) == [15, 15]
