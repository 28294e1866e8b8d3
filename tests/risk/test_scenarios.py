"""Scenarios of series whose models return their own paths."""

import numpy as np
import pandas as pd
import pytest
from helpers import walk

from regpred_dist import Distribution, InputError
from regpred_dist.risk.scenarios import SeriesForecast, joint_paths

FIVE = walk(3000, name="Five")
TEN = (FIVE**0.93 * walk(3000, 1) ** np.sqrt(1 - 0.93**2)).rename("Ten")


def own(rates, seed, memory=1.0, count=4000, is_joint=False):
    shocks, paths = np.random.default_rng(seed).normal(0, 0.005, (30, count)), [np.zeros(count)]
    for shock in shocks:
        paths.append(memory * paths[-1] + shock)
    distribution = Distribution.from_paths(rates.iloc[-1] + np.array(paths[1:]).T)
    return SeriesForecast(rates, distribution, is_joint)


@pytest.mark.parametrize("memory", [1.0, 0.7])
def test_own_paths_are_correlated_on_every_step_and_keep_their_memory(memory):
    forecasts = [own(FIVE, 1, memory), own(TEN, 2, memory)]
    five, ten = joint_paths(forecasts, 4000, np.random.default_rng(0)).values()
    for day in (0, 1, 10, 29):
        assert np.corrcoef(five[:, day], ten[:, day])[0, 1] == pytest.approx(0.93, abs=0.02)
    moves = np.diff(five)[:, 20], np.diff(ten)[:, 20]
    assert np.corrcoef(*moves)[0, 1] == pytest.approx(0.93, abs=0.02)
    assert np.polyfit(ten[:, 20], ten[:, 23], 1)[0] == pytest.approx(memory**3, abs=0.05)
    assert ten[:, 29].std() == pytest.approx(0.005 * np.hypot.reduce(memory ** np.arange(30)), 0.05)


def test_the_paths_of_unrelated_series_stay_whole():
    forecasts = [own(FIVE, 1), own(walk(3000, 5, name="Other"), 2)]
    found = joint_paths(forecasts, 4000, np.random.default_rng(0))
    for each in forecasts:
        assert {*map(tuple, found[each.rates.name])} == {
            *map(tuple, each.distribution.quantiles.paths)
        }


def test_joint_forecasts_keep_their_paths_in_order_and_another_series_moves_with_them():
    joint = [own(FIVE, 1, is_joint=True), own(walk(3000, 5, name="Other"), 2, is_joint=True)]
    single = SeriesForecast(TEN, Distribution.normal(TEN.iloc[-1], np.sqrt(np.arange(1, 31)) / 200))
    for forecasts in (joint, [single, *joint]):
        found = joint_paths(forecasts, 4000, np.random.default_rng(0))
        for each in joint:
            np.testing.assert_array_equal(found[each.rates.name], each.distribution.quantiles.paths)
    assert np.corrcoef(found["Five"][:, 0], found["Ten"][:, 0])[0, 1] == pytest.approx(0.93, 0.03)


def test_joint_forecasts_with_unequal_numbers_of_paths_are_refused():
    forecasts = [own(FIVE, 1, count=10, is_joint=True), own(TEN, 2, count=20, is_joint=True)]
    with pytest.raises(InputError, match="from 10 to 20 paths"):
        joint_paths(forecasts, 10, np.random.default_rng(0))


def test_a_series_keeps_its_distribution_beside_paths_that_jump():
    jumps = np.random.default_rng(0).poisson(0.02, (20_000, 30)).cumsum(axis=1)
    jumping = SeriesForecast(
        FIVE, Distribution.from_paths(FIVE.iloc[-1] + jumps / 10), is_joint=True
    )
    spreads = np.sqrt(np.arange(1, 31)) / 200
    single = SeriesForecast(TEN, Distribution.normal(TEN.iloc[-1], spreads))
    ten = joint_paths([jumping, single], 20_000, np.random.default_rng(0))["Ten"]
    for day in (0, 9, 29):
        found = (np.quantile(ten[:, day], [0.01, 0.05, 0.95, 0.99]) - TEN.iloc[-1]) / spreads[day]
        np.testing.assert_allclose(found, [-2.326, -1.645, 1.645, 2.326], rtol=0.05)


def test_each_hour_of_an_hourly_series_has_its_own_step():
    hourly = FIVE.set_axis(pd.date_range("2024-01-01", periods=len(FIVE), freq="h"))
    forecast = own(hourly, 1, is_joint=True)
    found = joint_paths([forecast], 4000, np.random.default_rng(0))["Five"]
    np.testing.assert_array_equal(found, forecast.distribution.quantiles.paths)
