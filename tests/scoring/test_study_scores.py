"""The built-in scores, the one statistic behind a comparison, and the tests of a value at risk."""

import numpy as np
import pytest
import scoringrules
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from regpred_dist import Distribution, InputError
from regpred_dist.scoring.comparison import compare
from regpred_dist.scoring.score import Score
from regpred_dist.scoring.significance import Spacing
from regpred_dist.scoring.value_at_risk import var_tests

ACTUAL = np.array([4.2, 7.0, 9.5, 10.0, 12.5, 16.0])
FORECAST = Distribution.normal(np.full(6, 10.0), 2.0)


def losses(spec):
    return Score.named(spec).losses(ACTUAL, FORECAST, 9.9)


def test_the_built_in_scores_equal_scoringrules_or_a_closed_form():
    assert losses("crps") == pytest.approx(scoringrules.crps_normal(ACTUAL, 10, 2), rel=0.003)
    assert losses("mae") == pytest.approx(abs(ACTUAL - 10))
    assert losses("mse") == pytest.approx((ACTUAL - 10) ** 2)
    assert losses("qlike") == pytest.approx(ACTUAL / 10 - np.log(ACTUAL / 10) - 1)
    limit = stats.norm.ppf(0.01, 10, 2)
    assert losses("pinball:0.01") == pytest.approx(scoringrules.quantile_score(ACTUAL, limit, 0.01))


@pytest.mark.parametrize("sign", [1, -1])
def test_fz0_is_pattons_loss_of_the_move_in_either_tail(sign):
    z, move = stats.norm.ppf(0.025), sign * (ACTUAL - 9.9)
    limit, shortfall = 0.1 * sign + 2 * z, 0.1 * sign - 2 * stats.norm.pdf(z) / 0.025
    expected = -(move <= limit).astype(float) * (limit - move) / (0.025 * shortfall)
    expected += limit / shortfall + np.log(-shortfall) - 1
    assert losses("fz0:0.025" if sign > 0 else "fz0:0.975") == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize(
    ("spec", "words"),
    [("qlik", "Did you mean qlike"), ("pinball", "as in pinball:0.01"), ("fz0:99", "probability")],
)
def test_a_bad_score_names_the_fix(spec, words):
    with pytest.raises(InputError, match=words):
        Score.named(spec)


@given(st.integers(0, 2**32 - 1), st.booleans())
def test_a_figure_its_interval_and_its_p_value_agree_on_unequal_spans_with_a_peg(seed, is_signed):
    rng = np.random.default_rng(seed)
    spans = [60, *rng.integers(1, 60, 5)]
    series, periods = np.repeat(range(6), spans), np.concatenate([*map(np.arange, spans)])
    theirs = (
        rng.exponential(size=len(series)) * 10.0 ** rng.integers(-6, 3, 6)[series] * (series < 5)
    )
    own = theirs * rng.lognormal(rng.normal(0, 0.5, 6)[series], 1)
    found = compare(own, theirs, series, periods, Spacing(2, 8), is_signed=is_signed)
    means = [np.bincount(series, each) / spans for each in (own, theirs)]
    expected = (
        np.mean(means[0] - means[1]) if is_signed else stats.gmean(means[0][:5] / means[1][:5])
    )
    assert found.figure == pytest.approx(expected)
    assert (-np.inf if is_signed else 0) < found.low < found.figure < found.high
    assert (found.p < 0.05) == (not found.low < (not is_signed) < found.high)


def test_the_tests_of_a_value_at_risk_agree_with_a_count_by_hand():
    pit = np.full(250, 0.5)
    pit[[10, 11, 12, 100, 200]] = 0.005
    found = var_tests(pit, 0.01, 1)
    ratio = 2 * (stats.binom.logpmf(5, 250, 0.02) - stats.binom.logpmf(5, 250, 0.01))
    runs = stats.chi2_contingency([[241, 3], [3, 2]], False, "log-likelihood").statistic
    assert (found["breaches"], found["expected"]) == (5, 2.5)
    assert found["kupiec_p"] == pytest.approx(stats.chi2.sf(ratio, 1))
    assert found["christoffersen_p"] == pytest.approx(stats.chi2.sf(ratio + runs, 2))
    assert var_tests(1 - pit, 0.99, 1) == pytest.approx(found)
    zones = [var_tests(np.where(np.arange(250) < n, 0.001, 0.5), 0.01, 1) for n in (4, 5, 9, 10)]
    assert [each["traffic_light"] for each in zones] == ["green", "yellow", "yellow", "red"]


@pytest.mark.parametrize("horizon", [1, 10])
def test_those_tests_hold_their_size_on_overlapping_windows_and_find_thin_tails(horizon):
    rng = np.random.default_rng(0)

    def rejected(width):
        moves = np.convolve(rng.standard_normal(1500), np.ones(horizon), "valid") / np.sqrt(horizon)
        found = var_tests(stats.norm.cdf(moves / width), 0.025, horizon)
        return [found[f"{name}_p"] < 0.05 for name in ("kupiec", "christoffersen", "shortfall")]

    assert np.mean([rejected(1) for _ in range(300)], axis=0).max() < 0.1
    assert np.mean([rejected(0.6) for _ in range(20)], axis=0).min() > 0.8
