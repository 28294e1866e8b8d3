import math

import numpy as np
import pytest
import scoringrules
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from sklearn.metrics import mean_pinball_loss, r2_score

from regpred_dist import Distribution
from regpred_dist.reporting.analysis.losses import Terms
from regpred_dist.reporting.analysis.verdict import model_verdict
from regpred_dist.scoring.coverage import coverage_test
from regpred_dist.scoring.score import CRPS
from regpred_dist.scoring.scores import (
    PROBABILITIES,
    SCORES,
    WIDE_PROBABILITIES,
    crps,
    pinball,
    score_days,
    window_scores,
)
from regpred_dist.scoring.significance import confidence_set, diebold_mariano, overlap

RUNS = 2000
#: A test of size 5% stays below this in all but one of a thousand such simulations.
AT_MOST = 0.05 + 3.1 * math.sqrt(0.05 * 0.95 / RUNS)


def point_metrics(actual, mean, last):
    with np.errstate(all="ignore"):
        return {
            name: SCORES[name]({"y": actual, "mean": mean, "history": last})
            for name in ("r", "r2", "mda")
        }


def walks(rng, windows, step, horizon=100):
    """The moves of one random walk from each cutoff, in standard deviations of their own day."""
    path = rng.standard_normal(windows * step + horizon).cumsum()
    ahead = np.lib.stride_tricks.sliding_window_view(path, horizon + 1)[::step]
    return (ahead[:, 1:] - ahead[:, :1]) / np.sqrt(np.arange(1, horizon + 1))


def test_crps_agrees_with_scoringrules_for_normal_distributions_and_for_paths():
    rng = np.random.default_rng(0)
    actual, paths = rng.normal(0, 1.5, 60), rng.gamma(2, 1, (2000, 60)) - 2
    found = crps(actual, Distribution.normal(np.full(60, 0.2), 1.1).quantiles(PROBABILITIES))
    np.testing.assert_allclose(found, scoringrules.crps_normal(actual, 0.2, 1.1), rtol=0.003)
    found = crps(actual, Distribution.from_paths(paths).quantiles(PROBABILITIES))
    np.testing.assert_allclose(found, scoringrules.crps_ensemble(actual, paths.T), rtol=0.005)


@given(st.integers(0, 2**32 - 1))
def test_crps_is_twice_the_integral_of_the_pinball_loss(seed):
    rng = np.random.default_rng(seed)
    actual, quantiles = rng.normal(0, 2, 7), np.sort(rng.normal(size=(199, 7)), axis=0)
    losses = pinball(actual, quantiles, PROBABILITIES[:, None])
    integral = np.trapezoid([losses[0], *losses, losses[-1]], [0, *PROBABILITIES, 1], axis=0)
    np.testing.assert_allclose(crps(actual, quantiles), 2 * integral, rtol=1e-12)


def test_point_scores_agree_with_scipy_scikit_learn_and_a_count_by_hand():
    actual, mean = np.array([2.0, 1.0, 3.0, 4.0]), np.array([1.5, 2.0, 2.5, 2.25])
    history = np.array([[1.75, 1.0]])
    found = {k: v[0] for k, v in point_metrics(actual[None], mean[None], history).items()}
    assert found["r"] == pytest.approx(stats.pearsonr(actual, mean).statistic)
    assert found["r2"] == pytest.approx(r2_score(actual, mean))
    assert found["mda"] == 0.5  # up, down, up, up against up, up, up, down


def test_a_flat_forecast_has_no_correlation_and_no_direction():
    found = point_metrics(np.array([[2.0, 1.0, 3.0]]), np.full((1, 3), 1.1), np.full((1, 1), 1.1))
    assert np.isnan([found["r"], found["mda"]]).all()


def test_diebold_mariano_without_overlap_is_the_t_test():
    differences = np.random.default_rng(0).normal(0.3, 1, 25)
    assert diebold_mariano(differences, 1).p == pytest.approx(
        stats.ttest_1samp(differences, 0).pvalue
    )


def test_the_interval_is_the_t_tests():
    differences = np.random.default_rng(0).normal(0.3, 1, 25)
    interval = stats.ttest_1samp(differences, 0).confidence_interval()
    assert diebold_mariano(differences, 1).margin == pytest.approx(
        (interval.high - interval.low) / 2
    )


SHAPES = [(12, 30), (15, 30), (30, 30), (95, 30), (10, 100), (30, 10), (300, 5)]


@pytest.mark.parametrize(("windows", "step"), SHAPES)
def test_the_tests_of_losses_hold_their_size_and_have_power(windows, step):
    rng, lags = np.random.default_rng(windows), overlap(100, step)
    sums, errors, dropped, found = [], [], [], []
    for _ in range(RUNS):
        shocks = np.convolve(rng.normal(size=windows + lags - 1), np.ones(lags), "valid")
        sums.append(diebold_mariano(shocks, lags).p)
        found.append(diebold_mariano(shocks + 8 * lags / np.sqrt(windows), lags).p)
        # Two forecasts that are as far off, on opposite sides.
        moves = walks(rng, windows, step)
        losses = {bias: np.abs(moves - bias).mean(axis=1) for bias in (-0.3, 0.3)}
        errors.append(diebold_mariano(losses[-0.3] - losses[0.3], lags).p)
        dropped.append(min(confidence_set(losses, lags).values()))
    for p in (sums, errors, dropped):
        assert 0.02 < np.mean(np.array(p) < 0.05) < AT_MOST
    assert np.mean(np.array(found) < 0.05) > 0.8


@pytest.mark.parametrize("level", [95, 99])
@pytest.mark.parametrize(("windows", "step"), [(12, 30), (95, 30), (300, 5)])
def test_the_coverage_test_holds_its_size_and_finds_narrow_bands(windows, step, level):
    rng, limit = np.random.default_rng(level), stats.norm.ppf(0.5 + level / 200)

    def rejects(width):
        breaches = (np.abs(walks(rng, windows, step)) > width * limit).mean(axis=1)
        return coverage_test(breaches, level, 100, step) < 0.05

    assert np.mean([rejects(1) for _ in range(RUNS // 2)]) < 0.05 + (AT_MOST - 0.05) * math.sqrt(2)
    assert np.mean([rejects(0.5) for _ in range(50)]) > 0.5


def test_tail_scores_and_probabilities_agree_with_scipy_and_scikit_learn():
    actual = np.array([-3.0, -2.2, -0.4, 0.0, 1.0, 2.0, 2.1, 2.7, 9.0, 0.3])
    wide = Distribution.normal(np.zeros(10), 1).quantiles(WIDE_PROBABILITIES)
    days = score_days(actual, np.zeros(10), wide) | {"y": actual, "history": np.zeros(1)}
    np.testing.assert_allclose(days["pit"], stats.norm.cdf(actual), atol=5e-4)
    scores = {
        name: x[0] for name, x in window_scores({k: v[None] for k, v in days.items()}).items()
    }
    sides = [scores[f"{side}_{level}"] for level in (95, 99) for side in ("below", "above")]
    assert (sides, scores["coverage_99"]) == ([0.2, 0.4, 0.1, 0.2], 0.7)
    tails = (0.005, 0.025, 0.975, 0.995)
    losses = [mean_pinball_loss(actual, np.full(10, stats.norm.ppf(p)), alpha=p) for p in tails]
    assert scores["tail_pinball"] == pytest.approx(np.mean(losses))


def test_too_few_windows_give_no_test():
    assert math.isnan(diebold_mariano(np.arange(5.0), 4).p)


def test_the_confidence_set_drops_a_worse_model_and_treats_twins_alike():
    good, worse = np.random.default_rng(0).normal([[1], [2]], 0.3, (2, 80))
    found = confidence_set({"good": good, "twin": good, "worse": worse}, 4)
    assert found["good"] == found["twin"] == 1
    assert found["worse"] < 0.01


@pytest.mark.parametrize(
    ("ratio", "p", "words"),
    [
        (0.9, 0.01, "is better than"),
        (1.1, 0.01, "is worse than"),
        (0.9, 0.2, "did better than the random walk, but that could be chance"),
        (0.999, 0.9, "cannot be told apart"),
        (0.9, math.nan, "Too few windows"),
    ],
)
def test_the_verdict_follows_the_test(ratio, p, words):
    row = {"model": "RegPred", "windows": 95, "failed": 0, "coverage_95_mean": 0.7}
    verdict = model_verdict(row | {"figure": ratio, "p": p}, Terms(CRPS, False), "the random walk")
    assert words in verdict.headline
    assert "95% band is 70%: too narrow" in verdict.reasons[1]


@pytest.mark.parametrize(("windows", "step"), [(30, 30), (95, 30)])
def test_the_confidence_set_keeps_all_of_eight_equal_models_nine_times_in_ten(windows, step):
    rng, lags = np.random.default_rng(0), overlap(100, step)
    dropped = []
    for _ in range(400):
        shocks = rng.normal(size=(8, windows + lags - 1))
        losses = {m: np.convolve(own, np.ones(lags), "valid") for m, own in enumerate(shocks)}
        dropped.append(min(confidence_set(losses, lags).values()) <= 0.1)
    assert 0.01 < np.mean(dropped) <= 0.11
