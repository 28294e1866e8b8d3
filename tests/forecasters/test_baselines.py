from importlib.util import find_spec

import numpy as np
import pandas as pd
import pytest
from helpers import histories, need, small, walk
from numpy.testing import assert_allclose
from scipy import stats

from regpred_dist import ForecastError, InputError
from regpred_dist.forecasters.interface import Context
from regpred_dist.forecasters.registry import BUILT_IN, choose_models
from regpred_dist.model import OUProcess
from regpred_dist.support import extras
from regpred_dist.support.seeds import Seeds

Z_95 = 1.959964


def forecast(key, rates, horizon=20, settings=None):
    context = Context(settings or small(), Seeds(0, "", ""))
    return (
        BUILT_IN[key]
        .forecast({}, *histories([np.asarray(rates)]), horizon, context)[0]
        .distribution
    )


def spread(law):
    low, high = law.quantiles(np.array([0.025, 0.975]))
    return (high - low) / 2 / Z_95


def test_the_random_walk_stays_put_and_spreads_with_the_root_of_time():
    law = forecast("randomwalk", [1.0, 1.1, 1.0, 1.1], 4)
    assert_allclose(law.mean, 1.1)
    assert_allclose(spread(law), 0.1 * np.sqrt([1, 2, 3, 4]), rtol=1e-6)


def test_arma_finds_mean_reversion():
    path = OUProcess.mean_reverting(0.2, 5, 0.1).simulate([5], 2000, 1, np.random.default_rng(0))
    law = forecast("arma", np.append(path, 5.3), 40)
    assert law.mean[-1] == pytest.approx(5, abs=0.03)
    assert_allclose(spread(law)[[0, -1]], [0.1, 0.1 / np.sqrt(1 - 0.8**2)], rtol=0.1)


@pytest.mark.parametrize("seed", range(4))
def test_arma_does_not_snap_a_random_walk_to_its_mean(seed):
    rates = walk(2000, seed)
    assert forecast("arma", rates).mean[4] == pytest.approx(rates.iloc[-1], rel=0.01)


def test_arima_follows_a_trend():
    rates = 10 + np.random.default_rng(0).normal(0.01, 0.01, 1000).cumsum()
    law = forecast("arima", rates, 100)
    assert law.mean[-1] - rates[-1] == pytest.approx(1, abs=0.15)
    assert spread(law)[-1] == pytest.approx(0.1, rel=0.2)


@pytest.mark.parametrize("key", ["garch", "garcht", "figarch", "ewma", "longmemory"])
def test_bands_widen_after_turbulence(key):
    moves = np.random.default_rng(0).normal(0, 0.003, 1600) * np.tile(np.repeat([1, 4], 100), 8)
    turbulent, calm = (forecast(key, np.exp(moves[:end].cumsum())) for end in (1600, 1500))
    assert (spread(turbulent) / turbulent.mean)[0] > 1.4 * (spread(calm) / calm.mean)[0]


@pytest.mark.parametrize("key", ["lstm", "autolstm"])
def test_a_small_network_learns_a_sine_wave(key):
    need(find_spec("torch"), "PyTorch (the lstm extra)")
    wave = 2 + np.sin(np.arange(640) * 2 * np.pi / 20)
    size = {"units": 16, "encoder": [32, 8], "lookback": 20, "epochs": 250, "learning_rate": 0.01}
    law = forecast(key, wave[:600], 40, small(lstm=size))
    # No flat forecast gets below 0.7.
    assert np.sqrt(np.mean((law.mean - wave[600:]) ** 2)) < 0.15


@pytest.mark.parametrize(
    "key", ["arma", "arima", "garch", "garcht", "figarch", "ewma", "longmemory"]
)
def test_a_constant_rate_is_a_named_failure(key):
    with pytest.raises(ForecastError, match="constant"):
        forecast(key, walk(300) * 0 + 1)


def test_a_missing_extra_gives_the_install_command(monkeypatch):
    monkeypatch.setattr(extras, "find_spec", lambda name: None)
    with pytest.raises(InputError, match=r'pip install "\.\[lstm\]"'):
        choose_models(["autolstm"])


def test_longmemory_and_ewma_follow_their_formulas():
    rates = walk(800) * np.exp(0.0005 * np.arange(800))
    moves = np.log(rates).diff().dropna()
    clipped = moves.clip(*(5 * np.sqrt((moves**2).mean()) * np.array([-1, 1])))
    variances = [(clipped**2).ewm(halflife=days).mean().iloc[-1] for days in (5, 20, 60, 250, 1000)]
    variance = 60 * np.average(variances, weights=[2 ** (k / 4) for k in range(5)])
    t = stats.ttest_1samp(moves, 0).statistic
    drift = 60 * moves.mean() * (t * t / (t * t + 2.25)) ** 2
    upper = drift + stats.t.ppf(0.99, 5) * np.sqrt(variance * 3 / 5)
    found = forecast("longmemory", rates, 60).quantiles(np.array([0.99]))[0, -1]
    assert np.log(found / rates.iloc[-1]) == pytest.approx(upper, rel=1e-3)

    low, high = np.log(forecast("ewma", rates, 1).quantiles(stats.norm.cdf([-1, 1])))
    assert (high - low) / 2 == pytest.approx(
        np.sqrt(pd.Series(moves**2).ewm(alpha=0.06).mean().iloc[-1])
    )


@pytest.mark.parametrize("key", ["garch", "garcht", "figarch"])
def test_a_fit_that_is_not_stationary_does_not_explode(key):
    moves = np.random.default_rng(0).standard_t(2.2, 1500) * np.geomspace(1e-5, 0.01, 1500)
    low, high = np.log(forecast(key, np.exp(moves.cumsum()), 100).quantiles(np.array([0.1, 0.9])))
    assert (high - low)[-1] <= 2.001 * np.sqrt(100) * max((high - low)[0], 3 * moves.std())


def test_a_garch_fit_that_did_not_converge_is_flagged():
    def flags(rates):
        context = Context(small(), Seeds(0, "", ""))
        return BUILT_IN["garcht"].forecast({}, *histories([rates]), 5, context)[0].details

    pegs = (np.cumprod(1 + 0.01 * (np.random.default_rng(s).random(400) < 0.01)) for s in range(30))
    assert {"fallback": "the fit did not converge"} in (flags(p) for p in pegs if np.ptp(p))
    assert flags(walk(400).to_numpy()) == {}
