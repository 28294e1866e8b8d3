"""Stopping fits by epoch, and how many searches a sweep makes."""

import numpy as np
import pytest
from helpers import Notes, as_on_a_cluster, assert_same_run, small, sweep, walk
from ray import tune

from regpred_dist import Distribution, InputError, Model, Tunable
from regpred_dist.forecasters.own.runner import Runner
from regpred_dist.pipeline import in_process

HERE = {
    "preset": small("robust", windows={"least": 100}),
    "in_process": True,
    "models": "randomwalk",
    "evals": 12,
}
RATES = walk(400)


class Learner(Model):
    """Its bias is least after eight epochs, and grows with its flaw."""

    def __init__(self, flaw=0.3, notes=None):
        self.flaw, self.notes, self.epoch = flaw, notes, 0

    def fit(self, train, horizon, rng):
        while self.epoch < 40:
            self.epoch += 1
            if self.notes:
                self.notes.append(self.epoch)
            yield

    def predict(self, history, horizon, rng):
        bias = 0.05 + self.flaw + 0.1 * abs(np.log2(self.epoch) - 3)
        return Distribution.normal(np.full(horizon, history["y"].iloc[-1] + bias), 0.01)


def learner(notes=None):
    return {
        "Mine": Tunable(Learner, {"flaw": tune.uniform(0, 1), "notes": notes}, origins=6, folds=2)
    }


def test_bad_fits_are_stopped_and_the_last_fit_runs_to_the_best_rung(tmp_path):
    class Watching(tune.Callback):
        seen = []  # noqa: RUF012

        def on_trial_result(self, iteration, trials, trial, result):
            self.seen.append(result["training_iteration"])

    epochs = {}
    for race in (True, False):
        notes, watching = Notes(tmp_path / f"{race}.notes"), [Watching()] * race
        run = sweep(
            tmp_path / str(race),
            RATES,
            custom_models=learner(notes),
            race=race,
            move="best",
            callbacks=watching,
            **HERE,
        )
        last = run.forecasts().iloc[-1]
        flaw = run.parameters()["flaw"].iloc[-1]
        assert last["Mine"] - RATES[last["cutoff"]] == pytest.approx(0.05 + flaw)
        assert run.trials()["epochs_run"].min() == (1 if race else 40)
        epochs[race] = notes.read()
    assert len(epochs[True]) < 0.8 * len(epochs[False])
    assert all(
        now in (1, before + 1) for before, now in zip(epochs[True], epochs[True][1:], strict=False)
    )
    assert Watching.seen[:8] == [1, 2, 4, 8, 16, 32, 40, 1]


def test_stopping_depends_neither_on_workers_nor_on_earlier_searches(tmp_path, monkeypatch):
    options = HERE | {"custom_models": learner(), "parallel": 3}
    sweep(tmp_path / "plain", RATES, **options)
    sweep(tmp_path / "grown", RATES, **options | {"evals": 5})
    sweep(tmp_path / "grown", RATES, **options)
    assert_same_run(tmp_path / "plain", tmp_path / "grown")
    monkeypatch.setattr("regpred_dist.pipeline.scheduling.backlog.SPREAD_SECONDS", 0)
    monkeypatch.setattr(in_process, "run_work", as_on_a_cluster(4, lambda tasks: -1, Runner()))
    sweep(tmp_path / "spread", RATES, **options)
    assert_same_run(tmp_path / "plain", tmp_path / "spread")


def test_a_search_serves_a_calendar_year_and_is_announced(tmp_path, caplog):
    def walker(rates, horizon, rng, width=1.0):
        return Distribution.normal(np.full(horizon, rates[-1]), 0.02 * width)

    own = {"Mine": Tunable(walker, {"width": tune.uniform(0.5, 2)}, origins=4)}
    used = sweep(tmp_path, walk(900), custom_models=own, windows=50, **HERE).parameters()
    assert used["tuned_on"].dt.strftime("%F").unique().tolist() == [
        "2010-12-31",
        "2011-12-30",
        "2012-12-31",
    ]
    assert (used["tuned_on"].dt.year == used["cutoff"].dt.year - 1).all()
    assert f"Mine: 3 searches, and at most {3 * 12 * 4 + 2 * 50} calls." in caplog.text


def test_other_libraries_spellings_are_refused(tmp_path):
    import optuna

    with pytest.raises(InputError, match=r"Write tune.loguniform\(0.1, 1\)"):
        Tunable(Learner, {"flaw": optuna.distributions.FloatDistribution(0.1, 1, log=True)})

    def reporting(rates, horizon, rng):
        tune.report({"loss": 1})

    run = sweep(tmp_path, RATES, custom_models={"Mine": reporting}, **HERE)
    assert run.failures()["reason"].str.contains("write `yield`").all()
