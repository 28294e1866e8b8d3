from itertools import islice

import numpy as np
import pytest
from bayes_opt.acquisition import ExpectedImprovement
from numpy.testing import assert_allclose, assert_array_equal
from ray import tune
from scipy.optimize import approx_fprime
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import Matern
from support import small, walk

from regpred_dist import GPEISearcher, load_settings
from regpred_dist.forecasters.regpred.layerwise import NO_GAIN, LayerwiseSearch
from regpred_dist.search.acquisition import LocalExpectedImprovement
from regpred_dist.search.loop import run_search
from regpred_dist.search.searchers import NAMES, make_searcher
from regpred_dist.search.space import Space
from regpred_dist.search.surrogate import Surrogate, negative_log_posterior
from regpred_dist.seeds import Seeds
from regpred_dist.simulators.cpu import CpuSimulator


def example(x):
    """The paper's one-dimensional example. Its maximum is at 2, and a lower one at 6."""
    return np.exp(-((x - 2) ** 2)) + np.exp(-((x - 6) ** 2) / 10) + 1 / (x**2 + 1)


def tried(searcher):
    for trial in map(str, range(10**6)):
        x = searcher.suggest(trial)["x"]
        searcher.on_trial_complete(trial, {"f": example(x)})
        yield x


@pytest.mark.parametrize("seed", range(5))
def test_the_searcher_finds_the_maximum_of_the_papers_example(seed):
    searcher = GPEISearcher({"x": tune.uniform(-2, 10)}, "f", "max", initial=8, seed=seed)
    assert max(islice(tried(searcher), 30), key=example) == pytest.approx(2, abs=0.02)


def test_the_searcher_works_in_a_stock_tuner(running_ray, tmp_path):
    def objective(config):
        x = config["x"]
        return {"f": np.exp(-((x - 2) ** 2)) + np.exp(-((x - 6) ** 2) / 10) + 1 / (x**2 + 1)}

    search = {"metric": "f", "mode": "max", "num_samples": 30, "max_concurrent_trials": 1}
    results = tune.Tuner(
        objective,
        param_space={"x": tune.uniform(-2, 10), "constant": 1},
        tune_config=tune.TuneConfig(search_alg=GPEISearcher(seed=0), reuse_actors=True, **search),
        run_config=tune.RunConfig(storage_path=str(tmp_path), verbose=0),
    ).fit()
    assert (len(results), results.num_errors) == (30, 0)
    assert results.get_best_result().config["x"] == pytest.approx(2, abs=0.05)


def test_a_restored_searcher_goes_on_as_the_saved_one(tmp_path):
    searcher = GPEISearcher({"x": tune.loguniform(0.1, 10)}, "f", "max", initial=4, seed=0)
    list(islice(tried(searcher), 8))
    searcher.save(str(tmp_path / "state"))
    (restored := GPEISearcher()).restore(str(tmp_path / "state"))
    assert list(islice(tried(restored), 5)) == list(islice(tried(searcher), 5))


def test_the_searcher_refuses_a_range_that_is_not_continuous():
    with pytest.raises(ValueError, match=r"x must be tune\.uniform"):
        GPEISearcher({"x": tune.choice([1, 2])})


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("loss", [1.0, np.inf])
def test_a_search_makes_exactly_its_evaluations_starting_at_the_neutral_point(name, loss):
    settings, seen = load_settings("paper", search={"searcher": name}), []

    def evaluate(vectors):
        seen.extend(vectors)
        return np.full(len(vectors), loss)

    run_search(evaluate, Space(settings.bounds(1)), make_searcher(settings.search, "", 0), 45)
    assert len(seen) == len(np.unique(seen, axis=0)) == 45
    assert_allclose(seen[0], [0, 0, 0.0055, 0.001, 0.001, 0.001, 0.55, 0.55])


def test_the_search_learns_to_keep_away_from_divergence():
    def evaluate(vectors):
        return np.where(vectors[:, 3] > 0.03, np.inf, (vectors[:, 0] - 0.1) ** 2)

    space = Space(load_settings("paper").bounds(1))
    losses = run_search(evaluate, space, GPEISearcher(seed=0), 80).losses
    assert np.isinf(losses[1:17]).mean() > 0.8
    assert np.isinf(losses[40:]).mean() < 0.4
    assert losses.min() < 1e-5


def test_the_surrogate_matches_scikit_learn_after_incremental_updates():
    rng = np.random.default_rng(0)
    points, queries = rng.random((40, 3)), rng.random((6, 3))
    targets = np.sin(5 * points[:, 0]) + points[:, 1]
    (surrogate := Surrogate(3)).fit(points[:25], targets[:25])
    surrogate.condition(points, targets)
    kernel = Matern(surrogate.lengths, nu=2.5)
    stock = GaussianProcessRegressor(kernel, alpha=surrogate.nugget, optimizer=None).fit(
        points, targets
    )
    assert_allclose(surrogate.predict(queries), stock.predict(queries, return_std=True), atol=1e-6)

    gradients = np.array(surrogate.predict_with_gradients(queries)[2:])[:, 0]
    numeric = approx_fprime(queries[0], lambda x: np.ravel(surrogate.predict(x[None])), 1e-6)
    assert_allclose(gradients, numeric, atol=1e-3)
    logs = np.log([0.3, 0.5, 1.0, 0.01])
    numeric = approx_fprime(logs, lambda x: negative_log_posterior(x, points, targets)[0], 1e-6)
    assert_allclose(negative_log_posterior(logs, points, targets)[1], numeric, atol=1e-3)


def test_expected_improvement_is_the_librarys():
    rng = np.random.default_rng(0)
    ours, stock = LocalExpectedImprovement(0.05, 5, 1, rng), ExpectedImprovement(xi=0.05)
    ours.y_max = stock.y_max = 0.7
    mean, sd = rng.uniform(0.1, 2, (2, 30))
    assert_allclose(ours.base_acq(mean, sd), stock.base_acq(mean, sd))


def tuned(settings, rates=None):
    rates = walk(300).to_numpy() if rates is None else rates
    return LayerwiseSearch(rates, settings, Seeds(0, "EUR/USD", ""), CpuSimulator()).run()


def test_layer_1_is_the_same_with_and_without_layer_2():
    one, two = tuned(small(network={"layers": 1})), tuned(small())
    assert_array_equal(one.trials[0].losses, two.trials[0].losses)
    assert [len(trials.space.free) for trials in two.trials] == [8, 26]
    assert one.final.layers[0] == two.final.layers[0]


def test_a_layer_2_that_hurts_on_held_out_days_is_dropped():
    harmful = {"a0_33": -0.2, "sigma_level": 4}
    found = tuned(small("calibrated", objective={"holdout": 60}, layer2=harmful))
    assert (found.fallback, len(found.final.layers)) == (NO_GAIN, 1)
