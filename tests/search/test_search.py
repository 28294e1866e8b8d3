from functools import partial
from itertools import islice
from types import SimpleNamespace

import gp_reference as reference
import numpy as np
import pytest
from bayes_opt.acquisition import ExpectedImprovement
from helpers import finish, histories, small, walk
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from ray import tune
from scipy.optimize import approx_fprime
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import Matern

from regpred_dist import GPEISearcher, InputError, load_settings
from regpred_dist.data.transform import Window
from regpred_dist.errors import ForecastError
from regpred_dist.forecasters.interface import Context
from regpred_dist.forecasters.regpred.layerwise import NO_GAIN, layer_space, tune_series
from regpred_dist.forecasters.regpred.samples import make_sample
from regpred_dist.search import gp_kernels, warps
from regpred_dist.search.candidates import draw_probes
from regpred_dist.search.gp_ei import GPEI
from regpred_dist.search.loop import search_stage
from regpred_dist.search.ranges import Choice, Steps
from regpred_dist.search.searchers import NAMES, make_optimiser
from regpred_dist.search.space import Space
from regpred_dist.search.surrogate import Surrogate
from regpred_dist.settings.bounds import Bound
from regpred_dist.support.seeds import Seeds


def example(x):
    """The paper's one-dimensional example. Its maximum is at 2, and a lower one at 6."""
    return np.exp(-((x - 2) ** 2)) + np.exp(-((x - 6) ** 2) / 10) + 1 / (x**2 + 1)


def tried(searcher, function=lambda config: example(config["x"]), at_once=1):
    for first in range(0, 10**6, at_once):
        batch = {str(first + i): searcher.suggest(str(first + i)) for i in range(at_once)}
        for trial, config in batch.items():
            searcher.on_trial_complete(trial, {"f": function(config)})
        yield from batch.values()


@pytest.mark.parametrize("seed", range(5))
def test_the_searcher_finds_the_maximum_of_the_papers_example(seed):
    searcher = GPEISearcher({"x": tune.uniform(-2, 10)}, "f", "max", initial=8, seed=seed)
    best = max((config["x"] for config in islice(tried(searcher), 30)), key=example)
    assert best == pytest.approx(2, abs=0.02)


def test_trials_at_once_never_repeat_a_point():
    searcher = GPEISearcher({"x": tune.uniform(-2, 10)}, "f", "min", initial=4, seed=0)
    points = [config["x"] for config in islice(tried(searcher, lambda c: c["x"], 4), 24)]
    assert (len(set(points)), min(points)) == (24, -2)


def test_batches_of_four_find_a_minimum_nearly_as_well_as_single_steps():
    def bowl(config):
        return sum((k + 1) * (x - 0.3) ** 2 for k, x in enumerate(config.values()))

    def best(at_once, evals, seed):
        space = {name: tune.uniform(-1, 1) for name in "abcd"}
        searcher = GPEISearcher(space, "f", "min", initial=8, seed=seed)
        return min(map(bowl, islice(tried(searcher, bowl, at_once), evals)))

    single, batched = (
        np.median([best(*way, seed) for seed in range(9)]) for way in ((1, 48), (4, 60))
    )
    assert batched < 1.5 * single < 0.01


def test_every_kind_of_range_is_searched_and_gives_its_own_kind_of_value():
    space = {
        "n": tune.randint(0, 10),
        "nested": {"list": [tune.quniform(0, 1, 0.1), tune.qrandint(0, 100, 25), "fixed"]},
        "log": tune.lograndint(1, 1000),
        "kind": tune.choice([None, "b", (1, 2)]),
    }

    def loss(config):
        step, quarter, fixed = config["nested"]["list"]
        assert (type(config["n"]), type(config["log"]), fixed) == (int, int, "fixed")
        assert (config["n"] < 10, step in np.arange(11) / 10, quarter % 25) == (True, True, 0)
        misses = [
            (config["n"] - 7) / 5,
            step - 0.3,
            (quarter - 100) / 50,
            np.log10(config["log"] / 20),
        ]
        return np.square(misses).sum() + (config["kind"] != (1, 2))

    first = {"n": 1, "nested": {"list": [0.9, 50, "fixed"]}, "log": 500, "kind": "b"}
    configs = list(
        islice(tried(GPEISearcher(space, "f", "min", points_to_evaluate=[first], seed=0), loss), 70)
    )
    assert configs[0] == first
    assert len(set(map(str, configs))) == 70
    assert min(map(loss, configs)) < 0.03


def test_a_restored_searcher_goes_on_as_the_saved_one(tmp_path):
    searcher = GPEISearcher({"x": tune.loguniform(0.1, 10)}, "f", "max", initial=4, seed=0)
    list(islice(tried(searcher), 8))
    searcher.save(str(tmp_path / "state"))
    (restored := GPEISearcher()).restore(str(tmp_path / "state"))
    assert list(islice(tried(restored), 5)) == list(islice(tried(searcher), 5))


@pytest.mark.parametrize("bad", [tune.randn(), tune.sample_from(len)])
def test_the_searcher_refuses_what_it_cannot_search(bad):
    with pytest.raises(InputError, match="deep/0"):
        GPEISearcher({"deep": [bad]})


def run_search(losses_of, space, make, evals, parallel=1):
    def losses(batch, origins):
        yield from ()
        return list(losses_of(batch)[:, None])

    return finish(
        search_stage(SimpleNamespace(rungs=[1], losses=losses), space, make, evals, parallel)
    )


def search(losses_of, evals, name="gp-ei"):
    settings = load_settings("paper", search={"searcher": name, "evals": evals})
    make = partial(make_optimiser, settings.search, "", 0, None)
    return run_search(
        lambda batch: np.array([*map(losses_of, batch)]), layer_space(settings, 1), make, evals
    )


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("loss", [1.0, np.inf])
def test_a_search_makes_exactly_its_evaluations_starting_at_the_neutral_point(name, loss):
    evals = 6 if name == "bayesopt" else 45
    seen = search(lambda numbers: loss, evals, name).numbers
    assert len(seen) == len(np.unique(seen, axis=0)) == evals
    assert_allclose(seen[0], [0, 0, 0.0055, 0.001, 0.001, 0.001, 0.55, 0.55])


@pytest.mark.parametrize("warp", [warps.by_rank, warps.by_distance])
@given(st.integers(0, 2**32 - 1))
def test_a_warp_keeps_the_order_and_ignores_scale_and_shift(warp, seed):
    losses = np.append(np.random.default_rng(seed).lognormal(size=20), [np.inf, np.inf])
    order = losses.argsort()
    targets = warp(losses, order)
    assert (np.diff(targets[order][:-1]) < 0).all()
    assert targets[-1] == targets[-2] > -4
    np.testing.assert_allclose(warp(7 * losses - 3, order), targets, atol=1e-9)


def test_a_stalled_search_leaves_its_first_valley():
    """Each of four parameters has two valleys, and the search starts in the four worse ones."""
    space = Space({name: Bound(low=-5, high=5) for name in "abcd"}, dict.fromkeys("abcd", 2.75))

    def losses_of(batch):
        x = np.array([list(each.values()) for each in batch])
        return (x**4 - 16 * x**2 + 5 * x).sum(axis=1) / 2

    def best(seed):
        make = partial(GPEI, initial=8, starts=5, xi=0.01, seed=seed)
        trials = run_search(losses_of, space, make, 80)
        return trials.numbers[trials.losses.argmin()]

    assert np.mean([best(seed) < 0 for seed in range(5)]) > 0.9


@pytest.mark.parametrize(("at_bounds", "most"), [(0, 1), (1, 1), (2, 2), (5, 3)])
def test_a_probe_moves_several_parameters_only_out_of_a_corner(at_bounds, most):
    """An integer at its end, or a choice, makes no corner."""
    floats = {name: Bound(low=0, high=1) for name in "abcde"}
    space = Space(floats | {"count": Steps(1, 4, 1), "kind": Choice(("x", "y", "z"))})
    values = dict.fromkeys("abcde"[:at_bounds], 0.0) | {"count": 1, "kind": "x"}
    before, rng = space.numbers(best := space.point(values)), np.random.default_rng(0)
    probes = [space.numbers(probe) for probe in draw_probes(best, space, rng)]
    moved = {sum(probe[name] != before[name] for name in before) for probe in probes}
    assert moved == set(range(1, most + 1))
    assert any(probe[name] == 1 for probe in probes for name in floats) == (most > 1)


def test_the_search_learns_to_keep_away_from_divergence():
    losses = search(lambda x: np.inf if x["eta_a"] > 0.03 else (x["a0"] - 0.1) ** 2, 80).losses
    assert np.isinf(losses[1:7]).mean() > 0.8
    assert np.isinf(losses[40:]).mean() < 0.6
    assert losses.min() < 1e-8


@given(seed=st.integers(0, 2**32), n=st.integers(3, 45), d=st.integers(1, 9))
def test_the_compiled_process_matches_the_plain_one(seed, n, d):
    rng = np.random.default_rng(seed)
    points, queries, targets = rng.random((n, d)), rng.random((5, d)), rng.normal(size=n)
    (surrogate := Surrogate(d)).fit(points[: n // 2 + 1], targets[: n // 2 + 1])
    surrogate.condition(np.vstack([points[:-2], queries[:2]]), targets, provisional=2)
    surrogate.condition(points, targets)
    posterior = partial(reference.posterior, points, targets, surrogate.lengths, surrogate.nugget)
    assert_allclose(surrogate.predict(queries), posterior(queries), atol=1e-4)

    def improvement(point):
        return reference.expected_improvement(*posterior(point[None]), 0.1)[0]

    scores = gp_kernels.expected_improvement(queries, 0.1, surrogate.process)
    assert_allclose(scores, [*map(improvement, queries)], atol=1e-4)
    score = gp_kernels.improvement_and_gradient(
        queries[0], 0.1, surrogate.process, gradient := np.empty(d)
    )
    assert score == pytest.approx(improvement(queries[0]), abs=1e-4)
    assert_allclose(gradient, approx_fprime(queries[0], improvement, 1e-7), atol=2e-3, rtol=2e-3)
    scores = gp_kernels.polish(
        polished := queries.copy(), np.full((5, d), 0.05), 4, 0.1, surrogate.process
    )
    assert_allclose(scores, [*map(improvement, polished)], atol=1e-4)
    assert (scores >= np.array([*map(improvement, queries)]) - 1e-4).all()

    logs = np.log(np.append(rng.uniform(0.2, 1, d), 0.05))
    numeric = approx_fprime(logs, reference.negative_log_posterior, 1e-6, points, targets)
    assert_allclose(
        gp_kernels.posterior_gradient(logs, points, targets), numeric, atol=2e-3, rtol=1e-3
    )


def test_the_plain_process_and_its_improvement_are_the_libraries():
    rng = np.random.default_rng(0)
    points, queries, targets, lengths = (
        rng.random((40, 3)),
        rng.random((6, 3)),
        rng.random(40),
        rng.random(3),
    )
    stock = GaussianProcessRegressor(Matern(lengths, nu=2.5), alpha=0.01, optimizer=None)
    mean, sd = reference.posterior(points, targets, lengths, 0.01, queries)
    assert_allclose((mean, sd), stock.fit(points, targets).predict(queries, return_std=True))
    (library := ExpectedImprovement(xi=0.05)).y_max = 0.7
    expected = library.base_acq(mean, sd)
    assert_allclose(reference.expected_improvement(mean, sd, 0.75), expected, atol=1e-12)


def tuned(settings):
    rates = walk(300).to_numpy()
    return finish(
        tune_series(
            make_sample(rates, settings),
            Window(*histories([rates]), settings),
            Context(settings, Seeds(0, "EUR/USD", "")),
        )
    )


def test_layer_1_is_the_same_with_and_without_layer_2():
    one, two = tuned(small(network={"layers": 1})), tuned(small())
    assert_array_equal(one.trials[0].losses, two.trials[0].losses)
    assert [len(trials.space.free) for trials in two.trials] == [8, 26]
    assert one.final.layers[0] == two.final.layers[0]


def test_a_layer_2_that_hurts_on_held_out_days_is_dropped():
    harmful = {"a0_33": -0.2, "sigma_level": 4}
    found = tuned(small("calibrated", objective={"holdout": 60}, layer2=harmful))
    assert (found.fallback, len(found.final.layers)) == (NO_GAIN, 1)


@pytest.mark.parametrize("name", [*NAMES, "custom"])
@pytest.mark.parametrize("parallel", [1, 4])
def test_no_searcher_tries_a_point_twice_so_a_small_space_is_covered(name, parallel):
    class Stubborn(tune.search.Searcher):
        def set_search_properties(self, metric, mode, config):
            self.point = {name: each.sample(random_state=0) for name, each in config.items()}
            return True

        def suggest(self, trial_id):
            return self.point

        def on_trial_complete(self, *_):
            pass

    space = Space(
        {"n": Steps(1, 2 if name == "bayesopt" else 4, 1), "kind": Choice(("x", "y", "z"))}
    )
    settings = load_settings(search={"searcher": name, "evals": 30}).search
    make = partial(make_optimiser, settings, "", 0, Stubborn() if name == "custom" else None)
    found = run_search(
        lambda batch: np.array([x["n"] - x["kind"] / 9 for x in batch]), space, make, 30, parallel
    )
    assert len(found.losses) == len(np.unique(found.numbers, axis=0)) == space.size


@pytest.mark.parametrize(
    "domain", [tune.qrandint(1, 5), tune.qrandint(0, 6, 2), tune.qlograndint(1, 5, 1)]
)
def test_a_quantised_range_has_the_values_that_tune_draws(domain):
    searcher = GPEISearcher({"x": domain}, "f", "min", seed=0)
    ours = {config["x"] for config in islice(tried(searcher), 12)}
    assert ours == set(map(int, domain.sample(size=2000, random_state=0)))


def test_a_searcher_that_leaves_the_space_is_told_so():
    class OnTheCube(tune.search.Searcher):
        def set_search_properties(self, metric, mode, config):
            return True

        def suggest(self, trial_id):
            return {"kind": 0.1}

    settings = load_settings(search={"searcher": "custom"}).search
    optimiser = make_optimiser(settings, "", 0, OnTheCube(), Space({"kind": Choice(("x", "y"))}))
    with pytest.raises(ForecastError, match=r"outside the space: 0.1 is not among \['x', 'y'\]"):
        optimiser.ask()


def test_the_compiled_process_gives_the_same_bits_wherever_its_arrays_lie_in_memory():
    def polished(seed):
        rng = np.random.default_rng(seed)
        n, d = rng.integers(3, 40), rng.integers(2, 27)
        surrogate = Surrogate(d)
        surrogate.condition(rng.random((n, d)), rng.normal(size=n))
        starts = rng.random((3, d))
        gp_kernels.polish(starts, np.full((3, d), 0.1), 10, 0.1, surrogate.process)
        return starts.tolist()

    first, clutter = [polished(seed) for seed in range(300)], []
    for seed in reversed(range(300)):
        clutter.append(gp_kernels.apart(seed % 30 + 1))
        assert polished(seed) == first[seed]
