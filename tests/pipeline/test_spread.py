"""A search that is cut into pieces, saved, killed or made longer ends as one that was not."""

import numpy as np
import pandas as pd
import pytest
from helpers import Notes, as_on_a_cluster, assert_same_run, small, sweep
from ray import tune

from regpred_dist import Distribution, Tunable, open_run
from regpred_dist.forecasters import user_model as own_model
from regpred_dist.forecasters.own.runner import Runner
from regpred_dist.pipeline.on_ray import execution
from regpred_dist.pipeline.on_ray.autoscaling import HalvingRequest
from regpred_dist.pipeline.planning.jobs import Piece
from regpred_dist.pipeline.scheduling.backlog import Backlog
from regpred_dist.pipeline.work.worker import Worker
from regpred_dist.simulators.interface import Evaluator

pytestmark = pytest.mark.usefixtures("without_ray")
PRESET = small("robust", pool={"least_days": 0, "months": 1})


def recent(rates, horizon, rng, days, width, notes=None):
    if notes:
        notes.append((days, width, len(rates), rates[-1]))
    if days % 7 == 0 and len(rates) > 200:
        raise ValueError(f"no week at {len(rates)}")
    sd = width * np.diff(rates)[-days:].std() * np.sqrt(np.arange(1, horizon + 1))
    return Distribution.normal(rates[-1] + 1e-4 * rng.normal(), sd)


def run(out, notes=None, **options):
    stages = [{"days": tune.randint(5, 40), "notes": notes}, {"width": tune.uniform(0.3, 3)}]
    models = {"Recent": Tunable(recent, stages, origins=12)}
    options = {"preset": PRESET, "windows": 1, "evals": 8} | options
    return sweep(out, models="randomwalk", custom_models=models, **options)


class Slow(Runner):
    """Says that each call took this long."""

    def __init__(self, seconds):
        super().__init__()
        self.seconds = seconds

    def run(self, *arguments):
        for item in super().run(*arguments):
            self.busy_seconds += self.seconds
            yield item


@pytest.fixture
def cluster(monkeypatch):
    """Sets the number of workers, which end in a random order. Returns the pieces that they get."""
    pieces, take = [], Backlog.take

    def taking(backlog, workers):
        if isinstance(task := take(backlog, workers), Piece):
            pieces.append(task)
        return task

    def start(workers, runner=None):
        rng = np.random.default_rng(workers)
        how = {"workers": workers, "order": lambda tasks: rng.integers(len(tasks))}
        monkeypatch.setattr(
            execution, "run_work", as_on_a_cluster(runner=runner or Slow(0.5), **how)
        )
        monkeypatch.setattr(own_model, "_SLICE_SECONDS", 0)
        monkeypatch.setattr(Backlog, "take", taking)
        return pieces

    return start


@pytest.mark.parametrize(
    "options", [{}, {"parallel": 3}, {"pool": "data"}, {"preset": small()}], ids=str
)
def test_a_slow_search_spreads_and_ends_the_same_on_any_number_of_workers(
    tmp_path, cluster, options
):
    whole = run(tmp_path / "whole", **options)
    for workers in (3, 16):
        (pieces := cluster(workers)).clear()
        boards = [each.leaderboard() for each in (run(tmp_path / str(workers), **options), whole)]
        pd.testing.assert_frame_equal(*(board.drop(columns="seconds") for board in boards))
        assert_same_run(tmp_path / "whole", tmp_path / str(workers))
        assert len(pieces) > 30
    assert not list(tmp_path.glob("*/checkpoints/*"))


def test_a_quick_search_stays_in_its_worker_and_one_that_only_seemed_slow_goes_back(
    tmp_path, cluster
):
    class SlowAtFirst(Slow):
        def run(self, *arguments):
            self.seconds = 1 if self.busy_seconds < 3 else 0.001
            return super().run(*arguments)

    pieces = cluster(4, Slow(0.001))
    run(tmp_path / "quick", pairs="EUR/USD")
    assert not pieces
    cluster(4, SlowAtFirst(0))
    run(tmp_path / "seemed", pairs="EUR/USD")
    assert 0 < len(pieces) < 8
    assert_same_run(tmp_path / "quick", tmp_path / "seemed")


def test_a_killed_search_goes_on_from_its_saved_losses(tmp_path, cluster, monkeypatch, caplog):
    notes, count, piece = Notes(tmp_path / "calls"), iter(range(40)), Worker._piece
    cluster(4)
    with monkeypatch.context() as patch, pytest.raises(StopIteration):  # noqa: PT012
        patch.setattr(Worker, "_piece", lambda *x: (next(count), piece(*x)))
        run(tmp_path / "killed", notes, pool="data")
    (line,) = open_run(tmp_path / "killed").status().searches
    assert line.startswith("Recent on (pool) 2011-05-31: ")
    assert "/16 evaluations, best loss" in line
    run(tmp_path / "killed", notes, pool="data")
    assert "saved losses of 1 search" in caplog.text
    assert len(calls := notes.read()) == len(set(calls))
    run(tmp_path / "whole", notes, pool="data")
    assert_same_run(tmp_path / "whole", tmp_path / "killed")


@pytest.mark.parametrize("options", [{}, {"pool": "data"}], ids=str)
def test_more_evaluations_give_a_fresh_runs_result_and_compute_no_loss_again(tmp_path, options):
    notes = Notes(tmp_path / "calls")
    for evals in (8, 13):
        run(tmp_path / "grown", notes, evals=evals, **options)
    searched = [call for call in notes.read() if call[2] < 300]
    assert len(searched) == len(set(searched))
    run(tmp_path / "fresh", notes, evals=13, **options)
    assert_same_run(tmp_path / "fresh", tmp_path / "grown")


def test_regpred_too_computes_no_loss_again(tmp_path, monkeypatch):
    counts, evaluate = [], Evaluator.submit
    monkeypatch.setattr(Evaluator, "submit", lambda *x: (counts.append(len(x[1])), evaluate(*x))[1])
    for folder, evals in (("fresh", 15), ("grown", 12), ("grown", 15)):
        counts.clear()
        sweep(tmp_path / folder, windows=1, pairs="EUR/USD", layers=1, evals=evals)
    assert 3 <= sum(counts) < 15
    assert_same_run(tmp_path / "fresh", tmp_path / "grown")


def test_a_candidate_that_keeps_killing_workers_fails_alone(tmp_path, cluster, monkeypatch):
    finish = Backlog.finish

    def losing(backlog, task, done):
        is_fatal = (
            isinstance(task, Piece)
            and task.ask.label.startswith("days=22,")
            and "1.65" in task.ask.label
        )
        return backlog.lose(task, "out of memory") if is_fatal else finish(backlog, task, done)

    cluster(4)
    monkeypatch.setattr(Backlog, "finish", losing)
    found = run(tmp_path, pairs="EUR/USD")
    assert found.status().done == 1
    assert "lost or failed 4 times: out of memory (with days=22, width=1.65)" in found.brief()


def test_a_request_that_the_autoscaler_drops_shrinks_until_the_cluster_is_full():
    steps, present, most = HalvingRequest(), 0, 128
    for now in range(0, 600, 5):
        if (asked := steps.count(4096, present, now)) <= most:
            present = max(present, asked)
    assert present == most
