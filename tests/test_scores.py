import math

import numpy as np
import pandas as pd
import pytest
import scoringrules
from scipy import stats
from sklearn.metrics import r2_score
from statsmodels.api import OLS

from regpred_dist import Distribution
from regpred_dist.reporting.verdict import overall_verdict, verdicts
from regpred_dist.scoring.scores import PROBABILITIES, crps, point_metrics
from regpred_dist.scoring.significance import confidence_set, diebold_mariano


def test_crps_agrees_with_scoringrules_for_normal_laws_and_for_paths():
    rng = np.random.default_rng(0)
    actual, paths = rng.normal(0, 1.5, 60), rng.gamma(2, 1, (2000, 60)) - 2
    found = crps(actual, Distribution.normal(np.full(60, 0.2), 1.1).quantiles(PROBABILITIES))
    np.testing.assert_allclose(found, scoringrules.crps_normal(actual, 0.2, 1.1), rtol=0.003)
    found = crps(actual, Distribution.from_paths(paths).quantiles(PROBABILITIES))
    np.testing.assert_allclose(found, scoringrules.crps_ensemble(actual, paths.T), rtol=0.005)


def test_point_scores_agree_with_scipy_scikit_learn_and_a_count_by_hand():
    actual, mean = np.array([2.0, 1.0, 3.0, 4.0]), np.array([1.5, 2.0, 2.5, 2.25])
    found = {k: v[0] for k, v in point_metrics(actual[None], mean[None], np.ones((1, 1))).items()}
    assert found["r"] == pytest.approx(stats.pearsonr(actual, mean).statistic)
    assert found["r2"] == pytest.approx(r2_score(actual, mean))
    assert found["mda"] == 0.5  # up, down, up, up against up, up, up, down


def test_a_flat_forecast_has_no_correlation_and_no_direction():
    found = point_metrics(np.array([[2.0, 1.0, 3.0]]), np.full((1, 3), 1.1), np.full((1, 1), 1.1))
    assert np.isnan([found["r"], found["mda"]]).all()


def test_diebold_mariano_without_overlap_is_the_t_test():
    differences = np.random.default_rng(0).normal(0.3, 1, 25)
    assert diebold_mariano(differences, 1) == pytest.approx(
        stats.ttest_1samp(differences, 0).pvalue
    )


def test_diebold_mariano_with_overlap_agrees_with_statsmodels():
    differences = np.convolve(np.random.default_rng(0).normal(0.1, 1, 98), np.ones(4), "valid")
    options = {"maxlags": 3, "kernel": "uniform", "use_correction": False}
    t = OLS(differences, np.ones(95)).fit(cov_type="HAC", cov_kwds=options).tvalues[0]
    corrected = t * math.sqrt((95 + 1 - 8 + 12 / 95) / 95)
    assert diebold_mariano(differences, 4) == pytest.approx(2 * stats.t.sf(abs(corrected), 94))


def test_diebold_mariano_keeps_its_size_on_overlapping_windows():
    noise = np.random.default_rng(0).normal(size=(1000, 98))
    rejected = [diebold_mariano(np.convolve(x, np.ones(4), "valid"), 4) < 0.05 for x in noise]
    assert 0.03 < np.mean(rejected) < 0.09


def test_too_few_windows_give_no_test():
    assert math.isnan(diebold_mariano(np.arange(5.0), 4))


def test_the_confidence_set_drops_a_worse_model_and_treats_twins_alike():
    good, worse = np.random.default_rng(0).normal([[1], [2]], 0.3, (2, 80))
    found = confidence_set(pd.DataFrame({"good": good, "twin": good, "worse": worse}), 4)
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
    row = {"unique_id": "EUR/USD", "model": "RegPred", "windows": 95, "failed": 0, "mcs_p": 1}
    row |= {"crps_ratio": ratio, "crps_p": p, "rmse_ratio": 1, "rmse_p": 1, "coverage_95_mean": 0.7}
    (verdict,) = verdicts(pd.DataFrame([row]))
    assert words in verdict.headline
    assert "70% of the real rates: too narrow" in verdict.reasons[1]


def test_pairs_together_get_a_verdict_of_their_own():
    row = {"model": "RegPred", "pairs": 3, "crps_ratio": 1.13, "crps_p": 0.007}
    assert "RegPred is worse than the random walk" in overall_verdict(pd.DataFrame([row]))
    assert overall_verdict(pd.DataFrame([row | {"pairs": 1}])) == ""
