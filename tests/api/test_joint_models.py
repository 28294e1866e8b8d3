"""A model of all series together, through every command."""

import numpy as np
import pandas as pd
import pytest
import scoringrules
from helpers import ROOT, Notes, assert_same_run, long, small, sweep, walk
from ray import tune

from regpred_dist import Distribution, JointModel, Predictor, Tunable, cash_flow_risk, open_run
from regpred_dist.scoring.scores import energy_score, variogram_score

HERE = {"preset": small("robust", windows={"least": 100}), "in_process": True, "evals": 3}
COMMON = walk(460, 9, 1)
#: They have their own holidays, and the last starts late.
SERIES = [
    (walk(460, 0) ** 0.2 * COMMON).drop(COMMON.index[[359, 371]]).rename("EUR/USD"),
    (walk(460, 1) ** 0.2 * COMMON).drop(COMMON.index[[369, 378]]).rename("EUR/GBP"),
    (walk(460, 2) ** 0.2 * COMMON)[100:].rename("EUR/CHF"),
]
ALL = long(*SERIES)
OLD = ALL[ALL["ds"] < COMMON.index[400]]


class Resampled(JointModel):
    def __init__(self, width=1.0, notes=None):
        self.width, self.notes = width, notes

    def fit(self, train, horizon, rng):
        self.moves = train.pivot(index="ds", columns="unique_id", values="y").diff().dropna()

    def predict(self, history, horizon, rng):
        if self.notes:
            self.notes.append(history.groupby("unique_id")["ds"].max().to_dict())
        last = history.groupby("unique_id")["y"].last()[self.moves.columns].to_numpy()
        paths = last + self.width * rng.choice(self.moves, (200, horizon)).cumsum(axis=1)
        return {x: Distribution.from_paths(paths[..., at]) for at, x in enumerate(self.moves)}


class Apart(Resampled):
    """The same distribution of each series, with no dependence."""

    def predict(self, history, horizon, rng):
        whole = super().predict(history, horizon, rng)
        return {
            x: Distribution.from_paths(rng.permutation(each.quantiles.paths))
            for x, each in whole.items()
        }


Tuned = Tunable(Resampled, {"width": tune.uniform(0.3, 3)}, origins=4, folds=2)


def joint_sweep(out, rates=OLD, models="randomwalk", **options):
    return sweep(out, rates, models=models, **HERE | {"custom_models": {"Mine": Tuned}} | options)


def test_it_is_called_once_for_each_cutoff_with_every_series_up_to_then(tmp_path):
    notes = Notes(tmp_path / "notes")
    run = joint_sweep(tmp_path / "run", custom_models={"Mine": Resampled(notes=notes)})
    cutoffs = run.forecasts().groupby("unique_id")["cutoff"].unique()
    assert sorted(max(seen.values()) for seen in notes.read()) == cutoffs["EUR/USD"].tolist()
    assert all(len(seen) == 3 and len(set(seen.values())) == 1 for seen in notes.read())
    assert (run.status().done, run.status().left, run.status().failed) == (9, 0, 0)


@pytest.mark.parametrize("options", [{}, {"retune": 1}, {"refit": 2}], ids=str)
def test_no_series_after_a_cutoff_changes_its_forecast(tmp_path, options):
    first = joint_sweep(tmp_path / "a", **options).forecasts()
    cutoff = first["cutoff"].min()
    later = OLD.assign(y=OLD["y"] * np.where(OLD["ds"] > cutoff, 1.01, 1))
    second = joint_sweep(tmp_path / "b", later, **options).forecasts()
    one, two = (x[x["cutoff"] == cutoff].drop(columns="y") for x in (first, second))
    pd.testing.assert_frame_equal(one, two, check_exact=True)
    assert not first["Mine"].equals(second["Mine"])


def test_a_predictor_gives_the_backtests_forecast_and_keeps_its_scenarios(tmp_path):
    tested = joint_sweep(tmp_path / "run").forecasts().query("cutoff == cutoff.max()")
    known = OLD[OLD["ds"] <= tested["cutoff"].max()]
    Predictor(Tuned, HERE["preset"], name="Mine", evals=3).fit(known).save(tmp_path / "saved.json")
    predictor = Predictor.load(tmp_path / "saved.json")
    found = predictor.predict().set_index("unique_id")["Mine-hi-95"]
    for name, rows in tested.groupby("unique_id"):
        np.testing.assert_allclose(found[name], rows["Mine-hi-95"], rtol=1e-12)
    paths = (
        predictor.update(OLD)
        .simulate(1, 200)
        .pivot(index="sample_id", columns="unique_id", values="Mine")
    )
    real = OLD.pivot(index="ds", columns="unique_id", values="y").diff().corr()
    np.testing.assert_allclose(paths.corr(), real, atol=0.03)
    assert predictor.plot(5, series="EUR/GBP").axes


def test_it_joins_an_ensemble_a_morning_a_hold_out_and_a_risk_figure(tmp_path):
    own, out = {"custom_models": {"Mine": Tuned}}, tmp_path / "run"
    run = joint_sweep(out, ALL, "ensemble", holdout=COMMON.index[400].date(), score="pinball:0.05")
    assert len(run.open_holdout("ensemble", progress=False, **own)) == 3
    holiday = ALL[(ALL["unique_id"] != "EUR/GBP") | (ALL["ds"] < ALL["ds"].max())]
    assert run.issue("ensemble", holiday, **own)["unique_id"].nunique() == 3
    due = {"date": COMMON.index[-1] + pd.Timedelta(days=14), "currency": ["USD", "GBP"]}
    assert len(open_run(out).debug("Mine", Tuned).mean) == 20
    spread, together = (
        cash_flow_risk(
            pd.DataFrame(due | {"amount": [1e6, sign * 1e6]}),
            home="EUR",
            data=ALL,
            model=Resampled,
            replays=2,
            progress=False,
        )
        .summary["at_risk"]
        .iloc[0]
        for sign in (-1, 1)
    )
    assert spread < 0.3 * together


def test_the_joint_scores_see_dependence_that_the_crps_cannot(tmp_path):
    own = {"Whole": Resampled, "Apart": Apart}
    run = joint_sweep(tmp_path, ALL, custom_models=own, horizon=2, step=2, windows=60)
    scores = run.joint_scores().set_index("model")
    assert scores.at["Apart", "variogram"] > 2 * scores.at["Whole", "variogram"]
    assert scores.at["Whole", "variogram_ratio"] == pytest.approx(1, abs=0.25)
    assert scores.at["Apart", "variogram_p"] < 0.01
    assert "All series as one forecast" in (tmp_path / "report.html").read_text()


def test_a_holiday_never_joins_two_dates_in_one_joint_score(tmp_path):
    two = long(walk(460, 0).drop(COMMON.index[-3]), walk(460, 1, name="EUR/GBP"))
    run = joint_sweep(
        tmp_path, two, custom_models={"Mine": Resampled}, horizon=5, step=1, windows=9
    )
    ends = run.forecasts().groupby(["cutoff", "unique_id"])["ds"].max().unstack().dropna()
    together = (ends["EUR/USD"] == ends["EUR/GBP"]).sum()
    assert run.joint_scores()["windows"][0] == together < len(ends)


def test_the_joint_scores_equal_those_of_scoringrules():
    actual, *scenarios = np.random.default_rng(0).standard_normal((41, 5))
    scenarios = np.array(scenarios)
    assert energy_score(actual, scenarios) == pytest.approx(
        scoringrules.es_ensemble(actual, scenarios, estimator="fair")
    )
    assert variogram_score(actual, scenarios) == pytest.approx(
        scoringrules.vs_ensemble(actual, scenarios, p=0.5)
    )


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda found: found.pop("EUR/GBP"), "no forecast of EUR/GBP"),
        (
            lambda found: found.update({"EUR/USD": Distribution.from_paths(np.ones((7, 20)))}),
            "EUR/USD has 7",
        ),
        (lambda found: found.clear(), "returns a dictionary"),
    ],
)
def test_a_bad_answer_names_the_cause(tmp_path, spoil, message):
    class Bad(Resampled):
        def predict(self, history, horizon, rng):
            spoil(found := super().predict(history, horizon, rng))
            return found

    assert (
        joint_sweep(tmp_path, custom_models={"Mine": Bad})
        .failures()["reason"]
        .str.contains(message)
        .all()
    )


def test_the_nelson_siegel_example_runs(tmp_path):
    curve = long(
        *(
            x.rename(name)
            for x, name in zip([*SERIES, COMMON], ("3 Mo", "2 Yr", "5 Yr", "10 Yr"), strict=True)
        )
    )
    run = sweep(tmp_path, curve, models=f"{ROOT}/examples/nelson_siegel.py:Curve", **HERE)
    assert run.status().failed == 0
    assert 0.7 < run.joint_scores().set_index("model").at["Curve", "energy_ratio"] < 1.3


@pytest.mark.slow
def test_ray_gives_the_same_results(tmp_path):
    joint_sweep(tmp_path / "here")
    joint_sweep(tmp_path / "ray", in_process=False, workers=2, dashboard=False)
    assert_same_run(tmp_path / "here", tmp_path / "ray")


def test_scenarios_stay_in_step_when_one_series_has_a_holiday_on_the_last_day():
    known = ALL[ALL["ds"] <= COMMON.index[371]]
    predictor = Predictor(Resampled, HERE["preset"]).fit(known)
    paths = predictor.simulate(3, 200).pivot(
        index=["ds", "sample_id"], columns="unique_id", values="Model"
    )
    assert paths.loc[COMMON.index[372]].corr().min().min() > 0.9
    assert predictor.predict().groupby("unique_id")["ds"].min().unique() == [COMMON.index[372]]
