"""Conditional spaces, constraints, and what other libraries' searchers see."""

import numpy as np
import pandas as pd
import pytest
from helpers import Notes, assert_same_run, long, small, sweep, walk
from ray import tune
from ray.tune.search import Searcher

from regpred_dist import Distribution, GPEISearcher, InputError, Tunable
from regpred_dist.search.searchers import NAMES
from regpred_dist.search.space import Space
from regpred_dist.search.tune_ranges import find_ranges

pytestmark = pytest.mark.usefixtures("without_ray")
RATES = long(walk(600))
FAMILIES = [
    {"kind": "wide", "width": tune.uniform(3, 6), "days": tune.randint(20, 200)},
    {"kind": "right", "width": tune.uniform(0.5, 1.5)},
    {"kind": "narrow"},
]


def banded(rates, horizon, rng, model):
    sd = model.get("width", 0.1) * np.diff(rates)[-model.get("days", 250) :].std()
    return Distribution.normal(rates[-1], sd * np.sqrt(np.arange(1, horizon + 1)))


def tuned(out, model, **options):
    options = {"preset": small("robust"), "pool": "none", "evals": 16} | options
    return sweep(out, RATES, models="randomwalk", custom_models={"Mine": model}, **options)


def space_of(config):
    return Space({path[0]: each for path, each in find_ranges(config)})


@pytest.mark.parametrize("searcher", NAMES)
def test_one_search_chooses_among_families(tmp_path, searcher):
    run = tuned(tmp_path, Tunable(banded, {"model": tune.choice(FAMILIES)}), searcher=searcher)
    trials = run.trials("Mine")
    kinds = trials["model/kind"]
    assert set(kinds[trials["trial"] < 3]) == {"wide", "right", "narrow"}
    assert trials["model/days"].notna().equals(kinds == "wide")
    assert trials["model/width"].isna().equals(kinds == "narrow")
    assert trials.loc[kinds == "wide", "model/width"].between(3, 6).all()
    assert (kinds == "narrow").groupby(trials["cutoff"]).sum().eq(1).all()
    used = run.parameters("Mine")
    assert used["model/kind"].eq("right").all()
    assert used["model/width"].between(0.5, 1.5).all()


def test_inactive_parameters_make_no_new_candidate():
    inner = {"b": tune.choice([{"c": tune.randint(0, 3)}, None])}
    space = space_of({"x": tune.choice([{"a": tune.randint(0, 4)}, inner, "plain"])})
    points = space.snap(np.random.default_rng(0).random((2000, space.dimensions)))
    values = [space.values(space.numbers(point)) for point in np.unique(points, axis=0)]
    assert space.size == len(values) == 4 + 4 + 1
    assert {"x": {"b": {"c": 2}}} in values
    assert {"x": "plain"} in values
    for each in values:
        assert space.values(space.numbers(space.point(each))) == each


@pytest.mark.parametrize(("move", "kind"), [(0.4, "wide"), (0.6, "right")])
def test_a_move_never_mixes_two_families(tmp_path, move, kind):
    run = tuned(tmp_path, Tunable(banded, {"model": tune.choice(FAMILIES)}), move=move)
    used, tried = run.parameters("Mine"), run.trials("Mine")
    assert used["model/kind"].eq(kind).all()
    assert used["model/width"].isin(tried["model/width"]).all()


def test_the_report_advises_only_on_the_family_that_wins(tmp_path):
    families = [FAMILIES[0], {"kind": "right", "width": tune.uniform(0.3, 0.5)}]
    tuned(tmp_path, Tunable(banded, {"model": tune.choice(families)}), retune=1)
    page = (tmp_path / "report.html").read_text()
    assert "the best model/width (right) is at its high bound" in page
    assert "the best model/width (wide)" not in page
    assert "the best model/days" not in page
    assert "model is steady: right in 3 of 3 searches." in page


def test_a_conditional_search_resumes_with_more_windows(tmp_path):
    model = Tunable(banded, {"model": tune.choice(FAMILIES)}, start={"model": {"kind": "narrow"}})
    for out, counts in {"whole": [3], "parts": [1, 3]}.items():
        for count in counts:
            run = tuned(tmp_path / out, model, windows=count)
    assert_same_run(tmp_path / "whole", tmp_path / "parts")
    assert run.trials("Mine").query("trial == 0")["model/kind"].eq("narrow").all()


def summed(notes):
    def model(rates, horizon, rng, alpha, beta):
        notes.append(alpha + beta)
        return banded(rates, horizon, rng, {"width": (alpha + beta) / 2})

    return model


@pytest.mark.parametrize("searcher", NAMES)
@pytest.mark.parametrize("stages", [1, 2])
def test_a_forbidden_candidate_is_never_run(tmp_path, searcher, stages):
    notes, ranges = (
        Notes(tmp_path / "sums"),
        {"alpha": tune.uniform(0, 1), "beta": tune.uniform(0, 1)},
    )
    space = ranges if stages == 1 else [{name: each} for name, each in ranges.items()]
    model = Tunable(
        summed(notes), space, origins=3, constraint=lambda p: p["alpha"] + p["beta"] < 1
    )
    run = tuned(tmp_path / "run", model, searcher=searcher, windows=1)
    assert 0.9 < max(notes.read()) < 1
    assert len(run.trials("Mine")) == 16 * stages
    assert not run.trials("Mine")["diverged"].any()


def test_a_move_does_not_end_in_a_forbidden_gap(tmp_path):
    def model(rates, horizon, rng, width=5.0):
        return banded(rates, horizon, rng, {"width": width})

    rule = lambda p: not 1.5 < p["width"] < 4.5  # noqa: E731
    run = tuned(
        tmp_path, Tunable(model, {"width": tune.uniform(0.5, 6)}, constraint=rule), move=0.6
    )
    assert run.parameters("Mine")["width"].le(1.5).all()


def test_a_search_ends_when_the_constraint_leaves_no_candidate(tmp_path):
    space = {"alpha": tune.randint(1, 5), "beta": tune.randint(1, 5)}
    model = Tunable(
        summed(Notes(tmp_path / "n")), space, constraint=lambda p: p["alpha"] > p["beta"]
    )
    assert len(tuned(tmp_path / "run", model, windows=1).trials("Mine")) == 6


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"constraint": lambda p: p["alpha"] > 2}, "allows none of"),
        ({"constraint": lambda p: p["alpha"] < 0.5, "start": {"alpha": 0.7}}, "constraint forbids"),
        ({"constraint": lambda alpha, beta: True}, "takes one dictionary"),
        ({"constraint": "alpha < 1"}, "is a function such as"),
        ({"loss": ["crps", "tails"]}, "one name or one function"),
    ],
)
def test_a_bad_constraint_or_loss_is_refused_at_once(options, message):
    with pytest.raises(InputError, match=message):
        Tunable(summed([]), {"alpha": tune.uniform(0, 1), "beta": 0.1}, **options)


def test_a_users_searcher_sees_the_real_space(tmp_path):
    notes = Notes(tmp_path / "seen")

    class Looking(Searcher):
        def set_search_properties(self, metric, mode, config, **spec):
            notes.append(config)
            self.config = config
            return True

        def suggest(self, trial_id):
            return {name: each.sample() for name, each in self.config.items()}

        def on_trial_complete(self, trial_id, result=None, error=False):
            pass

    def model(rates, horizon, rng, days, width, robust):
        return banded(rates, horizon, rng, {"days": days, "width": width})

    space = {"days": tune.lograndint(10, 300), "width": tune.uniform(0.5, 2)}
    space["robust"] = tune.choice([True, None, "very"])
    tuned(tmp_path / "run", Tunable(model, space), searcher=Looking(), windows=1)
    (seen,) = notes.read()
    assert (seen["days"].lower, seen["days"].upper) == (10, 300)
    assert isinstance(seen["days"].sample(), int)
    assert seen["robust"].categories == [True, None, "very"]


def test_points_to_evaluate_are_tried_in_their_own_units(tmp_path):
    from ray.tune.search.optuna import OptunaSearch

    model = Tunable(summed(Notes(tmp_path / "n")), {"alpha": tune.randint(1, 300), "beta": 0})
    searcher = OptunaSearch(points_to_evaluate=[{"alpha": 200}], seed=0)
    assert tuned(tmp_path / "new", model, searcher=searcher).trials("Mine")["alpha"][1] == 200


def test_the_tune_searcher_finds_the_best_family():
    searcher = GPEISearcher({"model": tune.choice(FAMILIES)}, "loss", "min", seed=0)
    tried = []
    for trial in map(str, range(25)):
        tried.append(model := searcher.suggest(trial)["model"])
        searcher.on_trial_complete(trial, {"loss": abs(model.get("width", 0.1) - 1.3)})
    frame = pd.DataFrame(tried)
    assert frame["days"].notna().equals(frame["kind"] == "wide")
    assert (frame["width"] - 1.3).abs().min() < 0.02


def test_the_tune_searcher_learns_from_a_rerun_under_a_new_id():
    space = {"model": tune.choice(FAMILIES), "x": tune.uniform(0, 1)}
    searcher = GPEISearcher(space, "loss", "min", seed=0)
    result = {"loss": 0.25, "config/x": 0.5, "config/model/kind": "right", "config/model/width": 1}
    searcher.on_trial_complete("unknown", result)
    assert searcher._optimiser._losses.tolist() == [0.25]


def test_tunes_placeholders_get_no_advice(caplog):
    GPEISearcher({"x": tune.uniform(0, 1), "f": ("__fn_ph", "ab12"), "o": ("__ref_ph", "cd34")})
    assert not caplog.records
