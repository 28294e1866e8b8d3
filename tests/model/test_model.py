import numpy as np
import pytest
import scoringrules
from known_values import EXPECTED, LAYER1, LAYER2
from numpy.testing import assert_allclose

from regpred_dist import load_settings, model, read_rates
from regpred_dist.data.windows import find_cutoffs, from_start
from regpred_dist.model import Layer, OUProcess


@pytest.mark.parametrize("regressor", EXPECTED)
def test_states_and_losses_match_the_known_values(regressor):
    series = read_rates(pairs="EUR/USD").set_index("ds")["y"]
    spans = load_settings("paper").windows
    series = from_start(series, spans)
    known = series[: find_cutoffs("EUR/USD", series, spans).asked[0] + 1]
    assert (f"{known.index[-1]:%F}", known.iloc[0], known.iloc[-1]) == (
        "2007-10-15",
        1.0305,
        1.4226,
    )
    stack = model.reg_net(known, [*map(Layer.from_vector, (LAYER1, LAYER2))], regressor)
    expected, origins = EXPECTED[regressor], np.arange(1, 1830)
    assert_allclose(stack[1][-1], expected["first"], rtol=1e-9)
    assert_allclose(stack[2][-1], expected["second"], rtol=1e-9)

    actual = stack[0][origins[:, None] + np.arange(1, 201)]
    mean, variance = model.exact_moments(stack[0][origins], stack[1][origins], 200)
    losses = model.mean_loss(actual, mean), model.variance_loss(actual, mean, variance)
    assert_allclose(np.mean(losses, axis=1), expected["exact"], rtol=1e-9)
    noise = np.random.default_rng(0).standard_normal((200, 4, 50))
    assert_allclose(
        model.average_loss(stack, origins, 200, noise), sum(expected["simulated"]), 1e-9
    )


def three_dimensional():
    a = np.array([[-0.10, 0.03, 0.0], [0.0, -0.2, 0.05], [0.02, 0.0, -0.15]])
    sigma = np.array([[0.3, 0, 0], [0.1, 0.2, 0], [-0.05, 0.1, 0.4]])
    return OUProcess(a, np.array([0.1, -0.2, 0.05]), sigma)


def test_least_squares_recovers_a_three_dimensional_process():
    process = three_dimensional()
    path = process.simulate(np.zeros(3), 100_000, 1, np.random.default_rng(0))[0]
    # The largest standard error is about 0.005.
    assert_allclose(model.fit_least_squares(path).state, process.state, atol=0.015)


def test_least_squares_refuses_a_constant_column():
    with pytest.raises(ValueError, match="constant"):
        model.fit_least_squares(np.ones((50, 1)))


@pytest.mark.parametrize(
    ("process", "mean", "variance"),
    [
        (OUProcess.wiener(), 1, 30),
        (OUProcess.brownian(0.1, 0.5), 1 + 0.1 * 30, 0.25 * 30),
        (OUProcess.mean_reverting(0.1, 3, 0.5), 3 - 2 * 0.9**30, 0.25 * (1 - 0.81**30) / 0.19),
    ],
)
def test_special_cases_have_their_textbook_moments(process, mean, variance):
    ends = process.simulate([1.0], 30, 20_000, np.random.default_rng(0))[:, -1, 0]
    assert ends.mean() == pytest.approx(mean, abs=4 * np.sqrt(variance / ends.size))
    assert ends.var() == pytest.approx(variance, rel=4 * np.sqrt(2 / ends.size))
    exact = model.exact_moments(np.ones(1), process.state, 30)
    assert_allclose([exact[0][-1, 0], exact[1][-1, 0]], [mean, variance])


def test_exact_moments_agree_with_paths_in_three_dimensions():
    state, start = three_dimensional().state, np.array([1.0, -1.0, 0.5])
    paths = model.pred_net(
        [start, state], np.random.default_rng(0).standard_normal((15, 3, 40_000))
    )
    mean, variance = model.exact_moments(start, state, 15)
    assert_allclose(paths.mean(axis=-1), mean, atol=0.02)
    assert_allclose(paths.var(axis=-1), variance, rtol=0.04)


def test_a_third_layer_that_changes_nothing_leaves_the_paths_alone():
    rng = np.random.default_rng(0)
    layers = [*map(Layer.from_vector, (LAYER1, LAYER2, np.zeros(908)))]
    stack = model.reg_net(1 + rng.normal(0, 0.01, 30).cumsum(), layers)
    assert [z.shape[1] for z in stack] == [1, 3, 21, 903]
    origin, noise = [z[-1] for z in stack], rng.standard_normal((10, 25, 4))
    assert_allclose(model.pred_net(origin, noise), model.pred_net(origin[:3], noise[:, :4]))


def test_crps_loss_agrees_with_scoringrules():
    actual, mean, sd = np.random.default_rng(0).uniform(0.1, 2, (3, 40, 1))
    assert_allclose(
        model.crps_loss(actual, mean, sd**2), scoringrules.crps_normal(actual, mean, sd).mean()
    )


def test_matched_noise_sums_to_exactly_a_random_walks_variance():
    noise = model.antithetic_noise(np.random.default_rng(0), 50, 4, 12, matched=True)
    assert_allclose(noise.cumsum(axis=0).var(axis=-1), np.tile(np.arange(1, 51)[:, None], 4))
