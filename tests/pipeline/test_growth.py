"""A run that goes on with newer rates, revised rates, changed code, or from format version 1."""

import shutil
from functools import partial

import numpy as np
import pandas as pd
import pytest
from helpers import ROOT, assert_same_run, long, small, snapshot, stored, sweep, walk
from ray import tune

from regpred_dist import Distribution, GPEISearcher, InputError, Tunable, open_run, run_sweep
from regpred_dist.forecasters.own.identity import fingerprint
from regpred_dist.forecasters.own.loading import load_model
from regpred_dist.pipeline.work import rows as work

pytestmark = pytest.mark.usefixtures("without_ray")
RATES = walk(460)
quick = partial(sweep, models="ewma")


def cutoffs(run):
    return [RATES.index.get_loc(day) for day in run.metrics()["cutoff"].unique()]


def test_newer_rates_keep_the_grid_and_add_the_windows_that_fit(tmp_path, caplog):
    assert cutoffs(quick(tmp_path, RATES[:400])) == [359, 369, 379]
    before = snapshot(tmp_path, "results/*/*")
    assert cutoffs(quick(tmp_path, RATES[:401])) == [359, 369, 379]
    assert "add no window" in caplog.text
    # An export of the latest days only: the run's own stand in for those before.
    assert cutoffs(quick(tmp_path, RATES[200:425])) == [359, 369, 379, 389, 399]
    assert "Newer rates of EUR/USD add 2 windows" in caplog.text
    assert before.items() < snapshot(tmp_path, "results/*/*").items()
    assert cutoffs(quick(tmp_path, RATES[:425], windows=4))[0] == 349


def test_a_later_sweep_keeps_to_the_folders_series_and_names_any_new_one(tmp_path, caplog):
    on_two_windows = partial(run_sweep, tmp_path, windows=2, progress=False)
    on_two_windows(pairs="EUR/JPY", models="ewma")
    assert set(on_two_windows(models="longmemory").metrics()["unique_id"]) == {"EUR/JPY"}
    on_two_windows(pairs="EUR/CHF", models="ewma")
    assert "Adding EUR/CHF to the series" in caplog.text


@pytest.mark.parametrize("baseline", ["longmemory", "seasonalnaive"])
def test_the_baseline_follows_onto_new_windows(tmp_path, baseline):
    quick(tmp_path, RATES[:400], baseline=baseline)
    assert quick(tmp_path, RATES[:425]).leaderboard()["windows"].tolist() == [5, 5, 5]


@pytest.mark.parametrize(
    ("preset", "options"), [("calibrated", {"retune": 3}), ("robust", {"pool": "self"})]
)
def test_a_grown_run_is_the_run_of_all_the_rates(tmp_path, preset, options):
    options |= {"preset": small(preset, pool={"months": 3, "least_days": 0}), "windows": "all"}
    sweep(tmp_path / "grown", RATES[:400], **options)
    for name in ("grown", "whole"):
        sweep(tmp_path / name, RATES, **options)
    assert_same_run(tmp_path / "grown", tmp_path / "whole")


def test_a_revised_day_is_named_and_only_its_windows_are_redone(tmp_path):
    quick(out := tmp_path / "run", RATES, windows="all")
    revised, before = RATES.copy(), snapshot(out)
    revised.iloc[25] = 1.2  # in the known days of the first three windows
    with pytest.raises(InputError, match=r"2010-02-08 was .* now 1\.2.*touches 3 windows.*--redo"):
        quick(out, revised, windows="all")
    assert snapshot(out) == before
    seconds = stored(out, ["cutoff", "model", "seconds"])
    quick(out, revised, windows="all", redo=True)
    assert len(seconds.merge(stored(out, ["cutoff", "model", "seconds"]))) == len(seconds) - 3 * 2
    whole = quick(tmp_path / "whole", revised, windows="all")
    pd.testing.assert_frame_equal(open_run(out).forecasts(), whole.forecasts())


def test_a_revision_also_drops_the_results_of_models_that_are_not_asked_for(tmp_path):
    quick(tmp_path, RATES)
    run = sweep(tmp_path, RATES.drop(RATES.index[300]), models="longmemory", redo=True)
    assert set(run.metrics()["model"]) == {"LongMemory", "RandomWalk"}
    assert run.status().left == 3


def test_a_revision_in_another_series_of_the_pool_is_noticed(tmp_path):
    options = {
        "preset": small("robust", pool={"least_days": 0}),
        "pool": "data",
        "pairs": "EUR/USD",
    }
    sweep(tmp_path, long(RATES, other := walk(460, 1, name="Other")), **options)
    other.iloc[100] *= 1.01
    with pytest.raises(InputError, match=r"pool's rates.*touches 3 windows"):
        sweep(tmp_path, long(RATES, other), **options)


def test_a_setting_that_another_model_has_changed_does_not_pass_for_the_old_one(tmp_path, caplog):
    sweep(tmp_path, RATES, models="arma", windows=1, preset=small(arima={"max_p": 0}))
    sweep(tmp_path, RATES, models="arima", windows=1, preset=small(arima={"max_p": 2}))
    sweep(tmp_path, RATES, models="arma", windows=1, preset=small(arima={"max_p": 2}))
    assert "ARMA: its settings have changed (arima.max_p was 0, now 2)" in caplog.text


def test_another_lambda_searcher_redoes_the_searches(tmp_path, caplog):
    searchers = [lambda seed: GPEISearcher(seed=seed), lambda seed: GPEISearcher(seed=seed + 1)]
    one, same = (sweep(tmp_path, RATES, windows=1, searcher=searchers[0]).trials() for _ in "12")
    assert "Already done" in caplog.text
    two = sweep(tmp_path, RATES, windows=1, searcher=searchers[1]).trials()
    assert one.equals(same)
    assert len(one) == len(two)
    assert not one.equals(two)


def flat(rates, horizon, rng, level=1.0):
    return Distribution.normal(np.full(horizon, level), 0.1)


@pytest.mark.parametrize(
    "make",
    [
        lambda x: lambda rates, horizon, rng: flat(rates, horizon, rng, x),
        lambda x: partial(flat, level=x),
        lambda x: Tunable(flat, {"level": tune.uniform(x, x + 1e-9)}, origins=1),
    ],
    ids=["closure", "partial", "space"],
)
def test_a_changed_model_is_redone_everywhere_and_an_unchanged_one_is_not(tmp_path, caplog, make):
    quick(tmp_path, custom_models={"Own": make(2.0)})
    before = snapshot(tmp_path, "results/*/*")
    quick(tmp_path, custom_models={"Own": make(2.0)})
    assert snapshot(tmp_path, "results/*/*") == before
    run = quick(tmp_path, custom_models={"Own": make(3.0)}, pairs="EUR/USD")
    assert "Own: its code, space or searcher has changed" in caplog.text
    assert set(run.forecasts()["Own"].dropna().round(6)) == {3}
    assert run.status().left == 3


def test_a_fingerprint_follows_helpers_and_constants_but_not_comments(tmp_path):
    source = (
        "K = 1\ndef helper(): return K\nclass C:\n def m(self): return 5\ndef M(*_): helper(), C"
    )

    def of(text):
        (tmp_path / "own.py").write_text(text)
        return fingerprint(load_model(f"{tmp_path}/own.py:M")[1])

    assert of(source) == of(f"# A note.\n\n{source}\nUNUSED = 2")
    changes = [("K = 1", "K = 2"), ("return K", "return -K"), ("return 5", "return 6")]
    assert len({of(source), *(of(source.replace(*change)) for change in changes)}) == 4


def test_a_run_that_mixes_versions_says_so(tmp_path, monkeypatch):
    assert "mixes" not in quick(tmp_path, windows=1).brief()
    other = work.installed_versions() | {"numpy": "99.0"}
    monkeypatch.setattr(work, "installed_versions", lambda: other)
    assert f"several versions: numpy {np.__version__} and 99.0" in quick(tmp_path).brief()
    assert "mixes results" in (tmp_path / "report.html").read_text()


def test_a_folder_goes_on_under_its_own_preset(tmp_path):
    sweep(tmp_path, RATES[:400], preset=small("calibrated"))
    run = run_sweep(tmp_path, RATES[:410], backend="cpu", progress=False)
    assert (run.status().done, run.settings.pool.series) == (4, "none")


@pytest.fixture
def old(tmp_path):
    return shutil.copytree(ROOT / "tests/formats/1/run", tmp_path / "old")


def go_on(folder, rates=None):
    return run_sweep(
        folder,
        walk(80) if rates is None else rates,
        windows=1,
        pairs="EUR/USD",
        backend="cpu",
        progress=False,
    )


def test_a_version_1_folder_with_other_rates_is_refused_untouched(old):
    before = snapshot(old)
    with pytest.raises(InputError, match="other rates"):
        go_on(old, walk(80, 1))
    assert snapshot(old) == before


def test_a_resume_with_nothing_to_do_rebuilds_the_report_only_if_it_must(tmp_path):
    def is_rebuilt(**options):
        before = snapshot(tmp_path, "forecasts.parquet")
        run, fresh = sweep(tmp_path, **{"models": "ewma"} | options), open_run(tmp_path)
        assert (run.brief(), str(run)) == (fresh.brief(), str(fresh))
        pd.testing.assert_frame_equal(run.summary(), fresh.summary(), check_exact=True)
        return snapshot(tmp_path, "forecasts.parquet") != before

    assert is_rebuilt()
    assert not is_rebuilt()
    (tmp_path / "report.html").unlink()
    assert is_rebuilt()
    (tmp_path / ".recap").write_text("damaged")
    assert is_rebuilt()
    assert is_rebuilt(models="longmemory")
    assert not is_rebuilt()
