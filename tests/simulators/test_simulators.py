"""Every fast path against the NumPy model: Numba, the CUDA source on the CPU, and a real GPU."""

import shutil
from importlib.util import find_spec

import numpy as np
import pytest
from cuda_host import cupy as host
from helpers import histories, need, small, tune_here, walk
from hypothesis import example, given, settings
from hypothesis import strategies as st
from known_values import LAYER1, LAYER2
from numpy.testing import assert_allclose, assert_array_equal

from regpred_dist import InputError, load_settings
from regpred_dist.data.builtin import builtin_series
from regpred_dist.data.pool import pool_until
from regpred_dist.errors import DeviceError
from regpred_dist.forecasters.interface import Context
from regpred_dist.forecasters.regpred.forecaster import RegPredNet
from regpred_dist.model import Layer, antithetic_noise, average_loss, reg_net
from regpred_dist.model.losses import tail_score
from regpred_dist.model.prednet import steady_moments
from regpred_dist.simulators import backends, gpu
from regpred_dist.simulators.cpu import CpuSimulator
from regpred_dist.simulators.interface import Sample, Shape
from regpred_dist.simulators.regression import Pull, regress
from regpred_dist.support.seeds import Seeds


def on_host(**options):
    need(shutil.which("g++"), "g++")
    return gpu.GpuSimulator(cupy=host, **options)


@pytest.fixture(
    scope="module", params=["numba", "host", pytest.param("gpu", marks=pytest.mark.gpu)]
)
def simulator(request):
    if request.param == "gpu":
        if problem := backends.gpu_problem():
            pytest.skip(f"no usable GPU: {problem}")
        return gpu.GpuSimulator()
    return on_host() if request.param == "host" else CpuSimulator()


def reference(objective, vectors, noise=None):
    stack = reg_net(objective.series, [*map(Layer.from_vector, vectors)], objective.regressor)
    return average_loss(stack, objective.origins, objective.horizon, noise, objective.loss)


def near(vector, rng, count):
    return np.array(vector) * rng.uniform(0.8, 1.2, (count, len(vector)))


@settings(max_examples=15)
@given(
    seed=st.integers(0, 2**32),
    origins=st.integers(1, 150),
    stride=st.integers(1, 3),
    horizon=st.integers(1, 45),
    pairs=st.integers(1, 9),
    loss=st.sampled_from(["paper", "crps"]),
    regressor=st.sampled_from(["previous", "current"]),
)
@example(seed=1, origins=64, stride=1, horizon=8, pairs=1, loss="paper", regressor="current")
@example(seed=2, origins=65, stride=1, horizon=9, pairs=25, loss="crps", regressor="previous")
@example(seed=3, origins=17, stride=2, horizon=200, pairs=25, loss="paper", regressor="current")
def test_losses_match_the_numpy_model(
    simulator, seed, origins, stride, horizon, pairs, loss, regressor
):
    rng, rows = np.random.default_rng(seed), range(1, 1 + origins * stride, stride)
    series = walk(rows[-1] + horizon + 1, seed).to_numpy()
    objective = Sample(series, rows, horizon, loss, regressor)
    first, second = near(LAYER1, rng, 2), near(LAYER2, rng, 2)
    expected = [reference(objective, [vector]) for vector in first]
    assert_allclose(
        simulator.one_layer([objective])(first), expected, rtol=1e-9 if loss == "paper" else 1e-5
    )

    noise = antithetic_noise(rng, horizon, 4, 2 * pairs)
    expected = [reference(objective, [first[0], vector], noise) for vector in second]
    assert np.isfinite(expected).all()
    assert_allclose(simulator.two_layers([objective], first[0], noise)(second), expected, rtol=1e-3)


def test_a_series_own_pull_matches_the_numpy_model_beside_a_series_without_one(simulator):
    first, second = np.array([0, 0, 1, 0, 0, 0.01, 0, 0.3]), np.zeros(26)
    second[[8, 11, 22]] = -0.03, 0.03, 0.001
    pulls, rows, steps = [Pull(-0.1, 0.01), None, Pull(-0.2, 0.25)], range(5, 60, 3), 12
    series = [np.random.default_rng(seed).standard_normal(80).cumsum() for seed in range(3)]
    samples = [
        Sample(x, rows, steps, "crps", "previous", None, p)
        for x, p in zip(series, pulls, strict=True)
    ]
    exact = np.zeros((steps, 4, 2 * steps))  # shocks at right angles, whose moments are exact
    exact[:, 0] = np.sqrt(steps) * np.hstack([np.eye(steps), -np.eye(steps)])
    one, two = [], []
    for x, pull in zip(series, pulls, strict=True):
        stack = reg_net(x, [Layer.from_vector(pull.applied(first) if pull else first)], "previous")
        top = reg_net(stack[1] * [0, 0, 1], [Layer.from_vector(second)], "previous")[1]
        eta_n = pull.eta_n if pull else 0
        one.append(average_loss(stack, rows, steps, None, "crps", eta_n=eta_n))
        two.append(average_loss([*stack, top], rows, steps, exact, "crps", eta_n=eta_n))
    assert_allclose(simulator.one_layer(samples)(first[None]), np.mean(one), rtol=1e-5)
    assert_allclose(
        simulator.two_layers(samples, first, None)(second[None]), np.mean(two), rtol=1e-5
    )


@pytest.mark.parametrize("loss", ["paper", "crps"])
def test_a_diverging_candidate_is_infinite_and_spoils_no_other(simulator, loss):
    objective = Sample(walk(400, level=8).to_numpy(), range(1, 200), 200, loss)
    calm = np.array([0, 0, 0.04, 1e-5, 1e-5, 0.1, 0.5, 0.5])
    wild = np.array([0, 0, 0.04, 0.3, 0.3, 0.1, 0.5, 0.5])
    assert reference(objective, [wild]) == np.inf
    found = simulator.one_layer([objective])(np.array([wild, calm, wild * np.nan]))
    assert_allclose(found, [np.inf, reference(objective, [calm]), np.inf], rtol=1e-5)

    noise = antithetic_noise(np.random.default_rng(0), 200, 4, 6)
    still, explosive = np.zeros(26), np.append(np.full(21, 0.1), [0, 0, 0, 0.5, 0.5])
    assert reference(objective, [calm, explosive], noise) == np.inf
    found = simulator.two_layers([objective], calm, noise)(np.array([explosive, still]))
    assert_allclose(found, [np.inf, reference(objective, [calm, still], noise)], rtol=1e-3)


@given(
    seed=st.integers(0, 2**32),
    d=st.sampled_from([1, 3]),
    regressor=st.sampled_from(["previous", "current"]),
)
def test_the_compiled_regression_matches_the_numpy_model(seed, d, regressor):
    rng = np.random.default_rng(seed)
    series = rng.normal(0, 0.05, (40, d)).cumsum(axis=0)
    vector = np.append(rng.normal(0, 0.05, 2 * d * d + d), rng.uniform(0, 0.3, 5))
    expected = reg_net(series, [Layer.from_vector(vector)], regressor)[1]
    assert_allclose(regress(series, vector, regressor), expected, rtol=1e-9, atol=1e-14)


@settings(max_examples=8)
@given(
    seed=st.integers(0, 2**32),
    tails=st.floats(2.5, 30),
    spread=st.floats(0.7, 1.4),
    horizon=st.integers(1, 40),
)
def test_a_pools_tail_loss_matches_the_numpy_model(simulator, seed, tails, spread, horizon):
    rng, first = np.random.default_rng(seed), np.array(LAYER1)
    second = near(LAYER2, rng, 1)[0] * np.repeat([1, 0, 1], [12, 9, 5])
    pool = [
        Sample(walk(days, seed + days).to_numpy(), range(3, days - horizon, 2), horizon, "tails")
        for days in (60, 95, 71)
    ]
    one, two = [], []
    for sample in pool:
        stack, rows = (
            reg_net(sample.series, [*map(Layer.from_vector, (first, second))]),
            list(sample.origins),
        )
        one += [average_loss(stack[:2], rows, horizon, None, "tails", tails)] * len(rows)
        mean, variance = steady_moments([z[rows] for z in stack], horizon)
        errors = sample.moves() + stack[0][rows] - mean[..., 0]
        two += list(tail_score(errors, spread * np.sqrt(variance[..., 0]), tails).mean(axis=1))
    assert_allclose(simulator.one_layer(pool)(first[None], [Shape(tails)]), np.mean(one), rtol=3e-3)
    found = simulator.two_layers(pool, first, None)(second[None], [Shape(tails, spread)])
    assert_allclose(found, np.mean(two), rtol=3e-3)


@pytest.mark.parametrize("preset", ["paper", "calibrated", "robust"])
def test_the_cuda_source_tunes_to_the_same_bits_as_numba(preset):
    series = histories([walk(150, seed).to_numpy() for seed in range(1 + (preset == "robust"))])
    cpu, cuda = (
        tune_here(
            RegPredNet(),
            series,
            Context(small(preset, objective={"paths": 40}), Seeds(0, "", ""), each),
        )
        for each in (CpuSimulator, on_host)
    )
    assert len(cpu.trials) == 2
    for one, two in zip(cpu.trials, cuda.trials, strict=True):
        assert_array_equal(one.losses, two.losses)
    assert cpu.parameters == cuda.parameters


def test_a_batch_is_one_launch_that_moves_only_candidates_and_losses():
    host.events.clear()
    objective = Sample(walk(100).to_numpy(), range(32), 20)
    noise = antithetic_noise(np.random.default_rng(0), 20, 4, 10)
    evaluate = on_host(memory_share=0.25).two_layers([objective], np.array(LAYER1), noise)
    assert host.events[0][0] == "limit"
    assert 0 < host.events[0][1] <= 0.25
    host.events.clear()
    evaluate(np.tile(LAYER2, (17, 1)))
    upload, launch = ("upload", 17 * (256 + 8 * 32 * 21)), ("launch", "two_layers", 17 * 32 * 16)
    assert host.events == [upload, launch, ("wait",)]


@settings(max_examples=6)
@given(seed=st.integers(0, 2**32), flushes=st.lists(st.booleans(), min_size=9, max_size=9))
def test_a_loss_does_not_depend_on_which_windows_share_its_launch(simulator, seed, flushes):
    rng, first, work = np.random.default_rng(seed), np.array(LAYER1), []
    for origins in (20, 20, 33):
        sample = Sample(walk(60, rng.integers(1000)).to_numpy(), range(origins), 11, "crps")
        noise = antithetic_noise(rng, 11, 4, 60)
        work += [
            (lambda x, sample=sample: x.one_layer([sample]), near(LAYER1, rng, 2)),
            (lambda x, sample=sample: x.two_layers([sample], first, None), near(LAYER2, rng, 1)),
            (lambda x, s=sample, n=noise: x.two_layers([s], first, n), near(LAYER2, rng, 2)),
        ]
    pending = {}
    for at, flush in zip(rng.permutation(9), flushes, strict=True):
        make, candidates = work[at]
        pending[at] = make(simulator).submit(candidates)
        if flush:
            simulator.flush()
    for at in rng.permutation(9):
        make, candidates = work[at]
        assert_array_equal(pending[at](), [make(simulator)(one[None])[0] for one in candidates])


@pytest.mark.slow
def test_one_evaluation_has_twenty_thousand_threads_under_paper_and_robust():
    paper, robust = load_settings("paper", search={"evals": 1}), load_settings(search={"evals": 1})
    pool = pool_until(builtin_series(), np.datetime64("2015-12-31"), robust)
    host.events.clear()
    for settings_, series in ((paper, histories([walk(2030).to_numpy()])), (robust, pool)):
        tune_here(RegPredNet(), series, Context(settings_, Seeds(0, "", ""), on_host))
    threads = [event[1:] for event in host.events if event[0] == "launch"]
    assert [name for name, _ in threads] == [
        "one_layer",
        "two_layers",
        "one_layer",
        "steady_layers",
    ]
    assert min(count for _, count in threads) >= 20_000


def test_a_device_error_is_told_from_a_models_own_and_lasts(tmp_path, monkeypatch):
    monkeypatch.setattr(host, "_errors", [])
    monkeypatch.setenv("CUDA_HOST_FAULT", str(tmp_path / "fault"))
    evaluate = on_host().one_layer([Sample(walk(200).to_numpy(), range(1, 50), 20)])
    assert np.isfinite(evaluate(np.array([LAYER1]))).all()
    (tmp_path / "fault").touch()
    for _ in range(2):
        with pytest.raises(DeviceError, match="illegal memory access"):
            evaluate(np.array([LAYER1]))
        (tmp_path / "fault").unlink(missing_ok=True)


def test_a_batch_beyond_the_limits_of_a_launch_is_an_error_in_the_shim():
    with pytest.raises(host.CUDARuntimeError, match="invalid configuration"):
        host._check_launch((1, 65536), (32,))


@pytest.mark.parametrize("architecture", ["sm_75", "sm_80", "sm_90"])
def test_nvrtc_compiles_the_kernels(architecture):
    need(find_spec("cupy"), "CuPy (the nvrtc extra)")
    from cupy.cuda import nvrtc

    program = nvrtc.createProgram(gpu.SOURCE, "kernels.cu", [], [])
    try:
        nvrtc.compileProgram(program, [*gpu.OPTIONS, f"-arch={architecture}"])
    finally:
        assert not nvrtc.getProgramLog(program).strip()
    binary = nvrtc.getCUBIN(program)
    assert all(name in binary for name in (b"one_layer", b"steady_layers", b"two_layers"))


def test_the_probe_catches_a_gpu_that_computes_wrongly(monkeypatch):
    host.events.clear()
    on_host().self_test()
    launched = {event[1] for event in host.events if event[0] == "launch"}
    assert launched == {"one_layer", "steady_layers", "two_layers"}
    upload = host.asarray
    monkeypatch.setattr(host, "asarray", lambda array: upload(array * 1.01))
    with pytest.raises(RuntimeError, match="NumPy has"):
        on_host().self_test()


def test_without_a_gpu_auto_says_why_and_gpu_gives_the_install_hint(monkeypatch):
    monkeypatch.setattr(backends, "gpu_problem", lambda: "no driver")
    assert str(backends.choose_backend("auto")) == "CPU with Numba (no usable GPU: no driver)"
    with pytest.raises(InputError, match=r"no driver.*\.\[cuda12\].*cuda13"):
        backends.choose_backend("gpu")
