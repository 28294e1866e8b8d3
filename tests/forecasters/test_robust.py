"""The robust preset's promises."""

import numpy as np
import pandas as pd
import pytest
from helpers import histories, reverting, small, tune_here, walk
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from regpred_dist import RegPred, load_settings
from regpred_dist.forecasters.interface import Context
from regpred_dist.forecasters.regpred.forecaster import RegPredNet
from regpred_dist.forecasters.regpred.samples import make_sample
from regpred_dist.support.seeds import Seeds

RATES = walk(900)
SETTINGS = small("robust", windows={"known": 600}, pool={"least_days": 0})


def fit(rates=RATES, pool="self", **options):
    return RegPred(SETTINGS, pool=pool, backend="cpu", **options).fit(rates)


def test_no_origin_sees_its_own_future_in_any_mean_scale_or_level():
    rates, bent = RATES.to_numpy(), RATES.to_numpy().copy()
    bent[500:] *= np.exp(np.random.default_rng(1).normal(0.01, 0.05, 400).cumsum())
    one, two = (make_sample(each, SETTINGS) for each in (rates, bent))
    before = np.array(one.origins) + one.horizon < 500
    assert 10 < before.sum() < len(before)
    assert_array_equal(one.series[:500], two.series[:500])
    assert_array_equal(one.moves()[before], two.moves()[before])
    assert (one.moves()[~before] != two.moves()[~before]).any(axis=1).all()


@pytest.mark.parametrize("pool", ["self", "builtin"])
def test_the_inverse_pairs_quantiles_are_the_reciprocals(pool):
    rates = RATES * np.exp(0.001 * np.arange(900))
    one, two = (fit(x, pool).predict(100, [80, 99]) for x in (rates, (1 / rates).rename("USD/EUR")))
    for a, b in [("", ""), ("-lo-99", "-hi-99"), ("-hi-80", "-lo-80")]:
        assert_allclose(one[f"RegPred{a}"] * two[f"RegPred{b}"], 1, rtol=1e-9)


def test_bands_are_smooth_and_heavy_tailed_and_scenarios_agree_with_them():
    model = fit(evals=1)
    bands = np.log(model.predict(60, [50, 99]).filter(like="RegPred-hi") / RATES.iloc[-1])
    assert (np.diff(bands["RegPred-hi-99"]) > 0).all()
    assert (np.diff(bands["RegPred-hi-99"][32:], 2) < 0).all()
    reach = stats.t.ppf(0.995, 5) / stats.t.ppf(0.75, 5)
    assert_allclose(bands["RegPred-hi-99"] / bands["RegPred-hi-50"], reach, rtol=0.01)
    paths = model.simulate(60, 30_000)["RegPred"].to_numpy().reshape(-1, 60)
    for level, share in ((50, 0.25), (99, 0.005)):
        beyond = np.log(paths / RATES.iloc[-1]) > bands[f"RegPred-hi-{level}"].to_numpy()
        assert_allclose(beyond.mean(axis=0)[[0, 9, 59]], share, rtol=0.25)


def test_a_drift_needs_strong_evidence():
    still = RATES / np.exp(np.linspace(0, 1, 900) * np.log(RATES.iloc[-1] / RATES.iloc[300]) * 1.5)
    weak, strong = (
        fit(still * np.exp(d * np.arange(900)), evals=1).explain() for d in (1e-4, 2e-3)
    )
    assert abs(weak.drift) < 0.05 * 252e-4
    assert strong.drift == pytest.approx(252 * 2e-3, rel=0.15)


def test_a_random_walk_is_not_said_to_revert_though_the_search_may_find_a_pull():
    pull = {"a0": {"low": -0.2, "high": 0, "start": 0}}
    settings = load_settings(layer1=pull, pool={"series": "none"}, network={"layers": 1})

    def half_life(rates):
        return RegPred(settings, backend="cpu").fit(rates).explain().half_life or np.inf

    assert min(half_life(walk(2030, seed)) for seed in range(6)) > 250
    assert half_life(reverting(2030, 0.1)) < 30


def test_the_search_moves_toward_the_true_tails():
    def degrees(scales):
        pool = np.exp(np.cumsum(0.005 * rng.standard_normal(scales.shape) * scales, axis=1))
        tuned = tune_here(
            RegPredNet(),
            histories(pool),
            Context(load_settings(network={"layers": 1}), Seeds(0, "", "")),
        )
        return tuned.used[0]["tails"]

    rng = np.random.default_rng(0)
    bursts = np.repeat(1 / np.sqrt(rng.chisquare(2.5, (20, 200))), 10, axis=1)
    assert degrees(bursts) < 5 < 7 < degrees(np.ones((20, 2000)))


def test_the_bands_catch_up_within_weeks_when_a_peg_ends():
    moves = np.random.default_rng(0).normal(0, 1, 630) * np.repeat([1e-5, 0.01], [600, 30])
    freed = pd.Series(np.exp(moves.cumsum()), RATES.index[:630])
    assert fit(freed, evals=1).explain(1).volatility > 0.4 * 0.01 * np.sqrt(252)
