"""Moving by evidence, racing, and saying what tuning bought."""

import numpy as np
import pandas as pd
import pytest
from helpers import histories, small, sweep, tune_here, two_walks, walk
from hypothesis import given
from hypothesis import strategies as st
from ray import tune
from scipy import stats

from regpred_dist import Distribution, InputError, Tunable, load_settings
from regpred_dist.forecasters.interface import Context
from regpred_dist.forecasters.own.loading import OwnCode
from regpred_dist.forecasters.own.losses import Scorer, origin_loss
from regpred_dist.forecasters.own.validation import Validation
from regpred_dist.forecasters.user_model import UserModel
from regpred_dist.scoring.closed_form import scaled_crps
from regpred_dist.scoring.scores import PROBABILITIES, crps
from regpred_dist.search.loop import Trials
from regpred_dist.search.moving import evidence_share
from regpred_dist.search.racing import is_behind
from regpred_dist.support.seeds import Seeds

pytestmark = pytest.mark.usefixtures("without_ray")
SPACE = {
    "width": tune.loguniform(0.05, 20),
    "tilt": tune.uniform(-1, 1),
    "days": tune.randint(1, 60),
    "kind": tune.choice(["plain", "other"]),
}
TRUTH = {"width": 1, "tilt": 0, "days": 30, "kind": "plain"}


def tilted(rates, horizon, rng, width, tilt, days, kind):
    steps = np.arange(1, horizon + 1)
    trend = tilt * (rates[-1] - rates[-1 - days]) / 60 * (1 if kind == "plain" else -1)
    return Distribution.lognormal(rates[-1] + trend * steps, 0.005 * width * np.sqrt(steps))


def search(model, seed=0, **rules):
    context = Context(small("robust", search={"evals": 20} | rules), Seeds(seed, "", ""))
    return tune_here(
        UserModel(OwnCode("M", model)), histories([walk(1500, seed).to_numpy()]), context
    )


def test_the_share_rises_with_the_t_statistic_from_nothing_to_all():
    noise = stats.zscore(np.random.default_rng(0).normal(size=16), ddof=1)
    shares = [evidence_share(noise + t / 4) for t in (-3, 0.2, 1.4, 2.8, 1e9)]
    assert shares == pytest.approx([0, 0, 0.5, 0.9375, 1])


def test_luck_moves_a_search_little_and_strong_evidence_all_the_way():
    good = [search(Tunable(tilted, SPACE, start=TRUTH), seed) for seed in range(5)]
    assert np.mean([each.parameters["moved"] for each in good]) < 0.3
    assert all(each.used[0]["kind"] == 0 for each in good if each.parameters["moved"][0] < 0.5)
    wide = search(Tunable(tilted, SPACE, start=TRUTH | {"width": 15}))
    assert wide.parameters["moved"][0] > 0.99
    assert 0.5 < wide.used[0]["width"] < 1.6


@pytest.mark.parametrize(("move", "share"), [("best", 1), (0.25, 0.25), (0, 0)])
def test_a_user_can_ask_for_the_best_trial_or_a_share(move, share):
    found = search(Tunable(tilted, SPACE, start=TRUTH | {"tilt": 0.9}), move=move)
    trials = found.trials[0]
    best = trials.space.numbers(trials.ranked()[0])
    assert found.used[0]["tilt"] == pytest.approx(0.9 + share * (best["tilt"] - 0.9))
    assert abs(found.used[0]["days"] - (30 + share * (best["days"] - 30))) <= 0.5


@pytest.mark.parametrize(("move", "kind"), [(0.4, 0), (0.6, 1)])
def test_a_choice_changes_from_half_way_on(move, kind):
    def model(rates, horizon, rng, kind):
        return tilted(rates, horizon, rng, {"wide": 10, "right": 1}[kind], 0, 1, "plain")

    found = search(Tunable(model, {"kind": tune.choice(["wide", "right"])}), move=move)
    assert found.used == [{"kind": kind}]


@pytest.mark.parametrize("move", ["evidence", 0.25])
def test_a_start_that_fails_is_left_all_the_way(move):
    def model(rates, horizon, rng, x):
        return tilted(rates, horizon, rng, 1 if x > 0.5 else np.nan, 0, 1, "plain")

    found = search(Tunable(model, {"x": tune.uniform(0, 1)}, start={"x": 0}), move=move, evals=6)
    assert (found.used[0]["x"] > 0.5, found.parameters["moved"]) == (True, [1])


def test_a_result_never_ends_between_two_good_points_where_the_model_fails():
    def only_at_the_ends(rates, horizon, rng, x):
        if 0.02 < x < 0.98:
            raise ValueError
        return tilted(rates, horizon, rng, 1.45 - 0.45 * x, 0, 1, "plain")

    model = Tunable(only_at_the_ends, {"x": tune.uniform(0, 1)}, start=[{"x": 0}, {"x": 1}])
    assert {round(search(model, seed, evals=2).used[0]["x"], 6) for seed in range(8)} == {0, 1}


def test_a_presets_retired_hold_becomes_a_share_with_a_notice(caplog):
    assert load_settings(pool={"hold": 0.2}).search.move == 0.8
    assert "retired settings" in caplog.text
    assert load_settings(pool={"hold": 0.2}, search={"move": "best"}).search.move == "best"
    with pytest.raises(InputError, match=r"search.move: give .* a share from 0 to 1"):
        load_settings(search={"move": 1.5})


def test_a_race_drops_most_candidates_early_and_its_winner_has_had_every_origin():
    model = Tunable(tilted, SPACE, start=TRUTH | {"width": 4})
    raced, whole = (search(model, race=race).trials[0] for race in (True, False))
    assert set(whole.origins) == {24}
    assert raced.origins.sum() < 0.5 * whole.origins.sum()
    assert raced.origins[0] == raced.origins[raced.losses.argmin()] == 24
    assert raced.losses[0] == pytest.approx(whole.losses[0])
    assert np.isfinite(raced.losses).all()


def test_a_dropped_or_failed_candidate_is_not_among_the_best():
    points, losses = np.arange(4.0)[:, None], np.array([3, 1, np.inf, 2])
    trials = Trials(None, points, points, losses, np.array([24, 3, 24, 24]))
    assert trials.ranked().tolist() == [[3], [0]]


def test_in_a_pool_a_series_counts_the_same_in_any_unit():
    def losses(unit):
        preset = small("robust", search={"evals": 3}, pool={"tunables": True})
        series = histories([walk(400, 1).to_numpy(), unit * walk(400, 2).to_numpy()])
        model = UserModel(OwnCode("M", Tunable(tilted, SPACE, start=TRUTH, origins=3)))
        return tune_here(model, series, Context(preset, Seeds(0, "", ""))).trials[0].losses

    assert losses(1000) == pytest.approx(losses(1))


def test_among_many_origins_only_a_candidate_that_is_clearly_behind_is_dropped():
    leader, gaps = np.ones(100), np.full(100, np.nan)
    gaps[:16] = stats.zscore(np.arange(16), ddof=1)
    assert [is_behind(leader + gaps + t / 4, leader) for t in (-1, 0.4, 0.6)] == [0, 0, 1]


def test_a_single_period_is_no_evidence():
    assert evidence_share(np.array([1e-12])) == evidence_share(np.array([5.0])) == 0


def test_series_that_move_together_and_origins_that_overlap_count_as_one_period():
    series, rules = histories([walk(900).to_numpy()] * 5), small("robust", windows={"test": 100})
    plan = Validation.plan(series, None, 30, 0, relative=True, folds=None, settings=rules)
    assert (len(plan.origins), len(set(plan.periods()))) in ((150, 5), (150, 6))


@given(
    seed=st.integers(0, 2**32),
    tails=st.floats(2.1, 50),
    size=st.sampled_from([1e-6, 0.01, 0.1, 2]),
)
def test_the_closed_form_is_the_score_from_all_quantiles(seed, tails, size):
    rng = np.random.default_rng(seed)
    centre, sd = rng.uniform(0.5, 200, 30), size * rng.uniform(0.2, 1, 30)
    actual = centre * np.exp(2 * sd * rng.standard_normal(30))
    (test,) = histories([actual])
    for forecast in (
        Distribution.normal(centre, sd),
        Distribution.lognormal(centre, sd),
        Distribution.log_student(centre, sd, tails),
    ):
        plain = crps(actual, forecast.quantiles(PROBABILITIES))
        assert origin_loss(Scorer(), test, forecast, test) == pytest.approx(plain.mean(), rel=1e-7)
        assert size > 1 or scaled_crps(actual, forecast.quantiles) is not None
    with pytest.raises(ValueError, match="negative"):
        origin_loss(Scorer(), test, Distribution.normal(centre, -sd), test)


def test_tuning_is_judged_against_the_same_model_at_its_start(tmp_path):
    def fixed(start):
        return lambda *arguments: tilted(*arguments, **start)

    def backwards(actual, forecast):
        return -np.abs(actual - forecast.mean) - np.ptp(forecast.quantiles(PROBABILITIES), axis=0)

    wide = TRUTH | {"width": 10}
    models = {
        "Wide": Tunable(tilted, SPACE, start=wide, origins=6),
        "Misled": Tunable(tilted, SPACE, start=TRUTH, origins=6, loss=backwards),
        "Fixed": fixed(wide),
    }
    preset = small("robust", windows={"count": 12, "step": 20}, pool={"least_days": 0})
    run = sweep(tmp_path, two_walks(600), preset=preset, evals=5, custom_models=models)
    table = pd.read_csv(tmp_path / "tuning.csv").set_index(["model", "unique_id"])
    crps_sums = run.metrics().groupby(["model", "unique_id"])["crps"].sum()
    ratios = crps_sums["Wide"] / crps_sums["Fixed"]
    assert table.loc["Wide", "crps_ratio"].to_dict() == pytest.approx(
        ratios.to_dict() | {"all": stats.gmean(ratios)}
    )
    assert table.loc[("Wide", "EUR/USD"), "untuned_to_walk"] == pytest.approx(
        (crps_sums["Fixed"] / crps_sums["RandomWalk"])["EUR/USD"]
    )
    assert table.loc[("Wide", "all"), "validation_ratio"] < 0.7
    assert table.xs("all", level=1)["verdict"].to_dict() == {
        "RegPred": "cannot be told",
        "Misled": "hurt",
        "Wide": "helped",
    }
    assert table.loc[("RegPred", "all"), "windows"] == 24
    lines = str(run).splitlines()
    assert "It was tuned on another loss" in lines[lines.index("Tuning hurt Misled.") + 1]
    assert "--pool" not in lines[lines.index("Tuning helped Wide.") + 1]
    ((_, shares),) = run._report.findings.importance.shares()["Wide"]
    assert next(iter(shares)) == "width"
    assert "What tuning bought" in (tmp_path / "report.html").read_text()


def test_with_one_evaluation_regpred_is_its_own_untuned_twin(tmp_path):
    run = sweep(tmp_path, walk(400), preset=small("calibrated"), evals=1, windows=1)
    assert run.tuning()["crps_ratio"].tolist() == pytest.approx([1, 1])


def test_a_parameter_called_origins_keeps_its_column(tmp_path):
    def model(rates, horizon, rng, origins):
        return np.full(horizon, rates[-1] + origins)

    tunable = Tunable(model, {"origins": tune.uniform(0.1, 0.2)}, origins=2)
    run = sweep(tmp_path, walk(400), custom_models={"M": tunable}, evals=2, windows=1)
    assert run.trials("M")["origins"].between(0.1, 0.2).all()
    assert run.trials("regpred")["origins"].min() > 100
