import numpy as np
import pytest
from helpers import ROOT, Notes, histories, reverting, small, sweep, tune_here, walk
from ray import tune
from scipy import stats

from regpred_dist import Distribution, InputError, Tunable
from regpred_dist.forecasters.interface import Context
from regpred_dist.forecasters.own.loading import OwnCode
from regpred_dist.forecasters.user_model import UserModel
from regpred_dist.support.seeds import Seeds

pytestmark = pytest.mark.usefixtures("without_ray")


def toward(rates, horizon, rng, speed, days, centre):
    level = {"mean": rates[-days:].mean(), "last": rates[-1], "highest": rates.max()}[centre]
    kept = (1 - speed) ** np.arange(horizon + 1)
    sd = np.diff(rates).std() * np.sqrt(np.cumsum(kept[:-1] ** 2))
    return Distribution.normal(level + kept[1:] * (rates[-1] - level), sd)


def flat(rates, horizon, rng, a=0.25, b=0.0):
    return Distribution.normal(np.full(horizon, a + b), 0.1)


def tuned(model, rates=None):
    rates = walk(300).to_numpy() if rates is None else rates
    return tune_here(
        UserModel(OwnCode("M", model)), histories([rates]), Context(small(), Seeds(0, "", ""))
    )


def test_a_float_an_integer_and_a_choice_recover_mean_reversion(tmp_path):
    space = {"speed": tune.loguniform(0.005, 0.9), "days": tune.randint(2, 600)}
    space["centre"] = tune.choice(["last", "highest", "mean"])
    preset = small(
        "robust",
        windows={"known": 2000, "test": 10, "count": 1},
        search={"evals": 40, "race": False},
    )
    models = {"Reverting": Tunable(toward, space, origins=120)}
    run = sweep(
        tmp_path, reverting(2100, 0.1), preset=preset, models="randomwalk", custom_models=models
    )
    used, trials = run.parameters().iloc[0], run.trials()
    assert (used["model"], used["centre"]) == ("Reverting", "mean")
    assert 0.06 < used["speed"] < 0.16
    assert used["days"] > 50
    assert (len(trials), set(trials["days"] % 1)) == (40, {0})
    assert trials.loc[trials["loss"].idxmin(), "speed"] == pytest.approx(used["speed"], rel=0.02)
    assert run.tuning()["crps_ratio"].lt(1).all()


def test_a_candidate_sees_only_the_days_up_to_each_origin(tmp_path):
    rates, seen, scored = np.arange(1.0, 301), Notes(tmp_path / "a"), Notes(tmp_path / "b")

    def spy(known, horizon, rng, a):
        assert known.base is None
        seen.append((known[-1], rng.random()))
        known[:] = 0
        return flat(known, horizon, rng)

    tuned(
        Tunable(spy, {"a": tune.uniform(0, 1)}, origins=3, loss=lambda y, _: scored.append(y) or 0),
        rates,
    )
    seen, scored = seen.read(), scored.read()
    assert [last for last, _ in seen[:3]] == [100, 190, 280]
    assert seen == seen[:3] * 12  # with the same random numbers for every candidate
    assert [list(y) for y in scored[:3]] == [list(range(n + 1, n + 21)) for n in (100, 190, 280)]


def test_a_stage_is_frozen_before_the_next_which_waits_at_its_first_point(tmp_path):
    calls = Notes(tmp_path / "calls")

    def spy(rates, horizon, rng, a=0.25, b=99, label=None):
        calls.append((a, b, label))
        return flat(rates, horizon, rng, a, b)

    stages = [{"a": tune.uniform(0, 2), "label": "same"}, {"b": tune.quniform(-1, 1, 0.1)}]
    found = tuned(Tunable(spy, stages, origins=1, start={"b": 0.3}))
    calls = calls.read()
    assert calls[0] == (0.25, 0.3, "same")
    assert {b for _, b, _ in calls[:12]} == {0.3}
    assert {a for a, _, _ in calls[12:]} == {found.used[0]["a"]}
    assert len({b for _, b, _ in calls[12:]} - {0.3}) == 11  # its first point is not scored again


def test_a_candidate_that_fails_is_a_bad_observation_and_the_first_error_is_shown(tmp_path, caplog):
    def fragile(rates, horizon, rng, a):
        return flat(rates, horizon, rng, np.nan if a > 1.8 else a + 0 / (a > 0.6))

    models = {"Fragile": Tunable(fragile, {"a": tune.uniform(0, 2)}, origins=2, start={"a": 0.1})}
    run = sweep(tmp_path, walk(400), windows=1, models="randomwalk", custom_models=models)
    trials = run.trials()
    assert trials["diverged"].equals(~trials["a"].between(0.6, 1.8))
    assert run.status().done == 1
    assert "failed with a=0.1 in a search on EUR/USD" in caplog.text
    for text in (run.brief(), (tmp_path / "report.html").read_text()):
        assert "First: ZeroDivisionError: division by zero (with a=0.1)" in text


def test_a_model_whose_every_candidate_fails_fails_with_the_first_error():
    found = tuned(Tunable(lambda rates, horizon, rng, a: rates.absent, {"a": tune.uniform(0, 1)}))
    assert found.failure.reason.startswith("All 12 candidates failed. First: AttributeError")


@pytest.mark.parametrize(
    ("space", "options", "message"),
    [
        ({"c": tune.uniform(0, 1)}, {}, "cannot be called as"),
        ({"a": tune.randn()}, {}, "no bounds"),
        ({"a": tune.grid_search([1, 2])}, {}, "grid_search"),
        ({"a": [tune.uniform(0, 1)]}, {}, "ranges inside"),
        ([{"a": tune.uniform(0, 1)}] * 2, {}, "two stages"),
        ({"loss": tune.uniform(0, 1)}, {}, "cannot name a parameter"),
        ({}, {}, "A space is"),
        ({"a": tune.uniform(0, 1)}, {"start": {"a": 2}}, "outside its range"),
        ({"a": tune.uniform(0, 1)}, {"loss": "crsp"}, "Did you mean crps"),
        ({"a": tune.uniform(0, 1)}, {"origins": 0}, "origins"),
    ],
)
def test_a_bad_tunable_is_refused_at_once(space, options, message):
    with pytest.raises(InputError, match=message):
        Tunable(flat, space, **options)


def test_the_example_tunes_a_model_of_arch(tmp_path):
    model = f"{ROOT}/examples/arch_model.py:TunedArch"
    run = sweep(tmp_path, walk(400), windows=1, models=model)
    assert run.status().done == 1
    assert not run.trials()["diverged"].any()
    assert set(run.trials()["kind"]) == {"ewma", "long memory"}


@pytest.mark.parametrize(
    ("value", "meant"),
    [
        ([5, 10, 20], "tune.choice([5, 10, 20])"),
        ((0.1, 0.9), "tune.uniform(0.1, 0.9)"),
        ((5, 60), "tune.randint(5, 61)"),
        (range(2, 9), "tune.randint(2, 9)"),
        (stats.uniform(1, 3), "tune.uniform(1, 4)"),
        (stats.loguniform(0.01, 1), "tune.loguniform(0.01, 1)"),
        (stats.randint(2, 9), "tune.randint(2, 9)"),
        ((1, 1), None),
        ("text", None),
        (tune.choice([[1, 2]]), None),
    ],
    ids=lambda value: type(value).__name__,
)
def test_another_librarys_range_stays_a_constant_and_the_tune_range_is_named(value, meant, caplog):
    model = Tunable(flat, {"a": tune.uniform(0, 1), "b": value})
    assert repr(model) == "Tunable(flat, a)"
    assert f"For a range, write {meant}." in caplog.text if meant else not caplog.text


@pytest.mark.parametrize(
    ("resources", "message"),
    [
        ({"memory": 8}, "8 GB is 8e9"),
        ({"CPU": "4"}, "Give numbers"),
        ({"GPU": 1.5}, "whole number"),
    ],
)
def test_resources_that_ray_cannot_give_are_refused(resources, message):
    with pytest.raises(InputError, match=message):
        Tunable(flat, {"a": tune.uniform(0, 1)}, resources=resources)
