"""Results are set aside and taken back, and only `drop` deletes any."""

import os
import shutil
from contextlib import contextmanager, suppress
from functools import partial

import numpy as np
import pandas as pd
import pytest
from helpers import ROOT, long, regpred, small, snapshot, stored, sweep, walk
from pyarrow import fs
from ray import tune

from regpred_dist import Distribution, InputError, Tunable, open_run, run_sweep
from regpred_dist.pipeline.work.worker import Worker
from regpred_dist.reporting.report import Report
from regpred_dist.run_folder.store import Store
from regpred_dist.storage.folder import Folder

pytestmark = pytest.mark.usefixtures("without_ray")
RATES = walk(460)
quick = partial(sweep, models="ewma")


def shifted(rates, horizon, rng, width=0.1, shift=0.0):
    return Distribution.normal(np.full(horizon, rates[-1] + shift), width * rates.std())


def own(shift):
    return {"Own": partial(shifted, shift=shift)}


def kept(out, area="results"):
    """Every row, in place or set aside. `seconds` tells one computation from another."""
    columns = ["unique_id", "model", "key", "seconds"]
    files = [*out.glob(f"{area}/*/part*"), *out.glob(f"aside/{area}/*/part*")]
    return {
        row
        for f in files
        for row in pd.read_parquet(f, columns=columns).fillna(0).itertuples(False, None)
    }


def test_a_changed_model_is_set_aside_in_every_pair_and_comes_back_with_its_code(tmp_path, caplog):
    first = quick(tmp_path, custom_models=own(0)).forecasts()
    before = kept(tmp_path)
    run = quick(tmp_path, custom_models=own(1), pairs="EUR/USD", windows=1)
    assert "Set aside: 6 results of Own" in caplog.text
    assert len(run.metrics().query("model == 'Own'")) == 1
    assert before < (after := kept(tmp_path))
    run = quick(tmp_path, custom_models=own(0), pairs="EUR/GBP", windows=1)
    pd.testing.assert_frame_equal(run.forecasts(), first)
    assert kept(tmp_path) == after
    assert len(pd.read_parquet(tmp_path / "results")) == 18


def test_a_rolling_export_with_a_corrected_day_is_spliced_into_the_runs_copy(tmp_path):
    quick(out := tmp_path / "run", RATES, windows="all")
    revised = RATES.copy()
    revised.iloc[445] *= 1.01
    run = quick(out, revised[300:], windows="all", redo=True)
    whole = quick(tmp_path / "whole", revised, windows="all")
    pd.testing.assert_frame_equal(run.forecasts(), whole.forecasts())
    assert len(Store(Folder(out)).rates("EUR/USD")) == 460
    (former,) = out.glob("aside/rates/*")
    assert pd.read_parquet(former)["y"].tolist() == RATES.tolist()


def test_rates_in_other_units_are_not_spliced_to_the_old_ones(tmp_path):
    quick(tmp_path, RATES)
    with pytest.raises(InputError, match="far beyond its usual moves"):
        quick(tmp_path, 100 * RATES[100:], redo=True)
    run = quick(tmp_path, 100 * RATES, redo=True)
    assert run.forecasts()["EWMA-lo-99"].min() > 50


def test_a_day_that_goes_and_comes_back_brings_its_window_back(tmp_path):
    preset = small(windows={"start": RATES.index[0].date()})
    first = quick(tmp_path, RATES, preset=preset).forecasts()
    assert (
        quick(tmp_path, RATES.drop(RATES.index[299]), preset=preset, redo=True).status().done == 3
    )
    before = kept(tmp_path)
    run = quick(tmp_path, RATES, preset=preset, redo=True)
    pd.testing.assert_frame_equal(run.forecasts()[: len(first)], first)
    assert len(kept(tmp_path) - before) <= 2  # the window that was added in its place


def test_the_pool_goes_on_from_the_runs_copy_when_the_export_starts_later(tmp_path):
    rates = long(RATES, walk(460, 1, name="Other"))
    options = {
        "preset": small("robust", pool={"least_days": 0}),
        "pool": "data",
        "pairs": "EUR/USD",
    }
    trials, before = sweep(tmp_path, rates, **options).trials(), kept(tmp_path)
    run = sweep(tmp_path, rates[rates["ds"] > RATES.index[150]], **options)
    assert kept(tmp_path) == before
    pd.testing.assert_frame_equal(run.trials(), trials)


def test_the_searches_of_an_interrupted_run_outlast_a_sweep_of_another_model(tmp_path, monkeypatch):
    options = {"preset": small("calibrated"), "retune": 2, "windows": 4}
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):  # noqa: PT012
        patch.setattr(Worker, "_batch", lambda *_: exec("raise KeyboardInterrupt"))
        sweep(tmp_path, **options)
    assert len(searches := kept(tmp_path, "searches")) >= 4
    quick(tmp_path, **options)
    assert sweep(tmp_path, **options).status().done == 8
    assert kept(tmp_path, "searches") == searches


@pytest.mark.parametrize("version", [None, "1", "2"])
def test_a_users_own_files_in_the_folder_stay(tmp_path, version):
    out, rates = tmp_path / "run", walk(80) if version else RATES
    shutil.copytree(ROOT / f"tests/formats/{version}/run", out) if version else quick(out, rates)
    names = [
        "windows/notes.txt",
        "windows/EUR-USD/mine.npz",
        "results/notes.txt",
        "searches/x.partial",
    ]
    for name in names:
        (out / name).parent.mkdir(parents=True, exist_ok=True)
        (out / name).write_text("mine")
    run_sweep(out, rates, pairs="EUR/USD", backend="cpu", progress=False, redo=True).drop(old=True)
    assert [(out / name).read_text() for name in names] == ["mine"] * 4


def test_a_model_that_shrinks_the_comparison_is_named_and_can_be_dropped(tmp_path):
    alone = quick(tmp_path).summary()
    run = quick(tmp_path, custom_models=own(0), windows=1)
    assert "Own has been run on only 2 of 6 windows" in run.brief()
    assert "Own has been run on only" in (tmp_path / "report.html").read_text()
    quick(tmp_path, custom_models=own(1), windows=1)
    assert regpred("drop", tmp_path, "--model", "own").stdout == "Deleted 4 results.\n"
    pd.testing.assert_frame_equal(open_run(tmp_path).summary(), alone)
    assert "Own" not in (tmp_path / "summary.csv").read_text()
    assert {model for _, model, *_ in kept(tmp_path)} == {"EWMA", "RandomWalk"}


def test_dropping_what_is_old_keeps_what_is_current(tmp_path):
    quick(tmp_path, custom_models=own(0))
    run = quick(tmp_path, custom_models=own(1))
    before = snapshot(tmp_path, "results/*/*")
    assert (run.drop("ewma", old=True), run.drop(old=True)) == (0, 6)
    assert snapshot(tmp_path, "results/*/*") == before
    assert not (tmp_path / "aside").exists()


@pytest.mark.parametrize(
    ("models", "message"),
    [((), "Say what"), ("EWNA", "Did you mean EWMA"), ("randomwalk", "cannot")],
)
def test_a_drop_that_is_unclear_deletes_nothing(tmp_path, models, message):
    run, before = quick(tmp_path), kept(tmp_path)
    with pytest.raises(InputError, match=message):
        run.drop(models)
    assert kept(tmp_path) == before


def test_the_manifest_is_on_the_disk_before_it_takes_its_name(tmp_path, monkeypatch):
    events, fsync, replace = [], os.fsync, os.replace
    monkeypatch.setattr(os, "fsync", lambda n: (events.append(os.fstat(n).st_ino), fsync(n)))
    monkeypatch.setattr(os, "replace", lambda a, b: (events.append(str(b)), replace(a, b)))
    quick(tmp_path)
    at = events.index(str(tmp_path / "run.json"))
    assert events[at - 1] == (tmp_path / "run.json").stat().st_ino


class FlatStore:
    """As Google Cloud Storage: a folder is no entry of a listing, and cannot be deleted."""

    def __getattr__(self, name):
        assert name != "delete_dir"
        return getattr(fs.LocalFileSystem(), name)

    def get_file_info(self, selector):
        return [i for i in fs.LocalFileSystem().get_file_info(selector) if i.is_file]

    def open_output_stream(self, path, **options):
        os.makedirs(os.path.dirname(path), exist_ok=True)
        return fs.LocalFileSystem().open_output_stream(path, **options)


def test_a_store_without_folders_is_converted_and_is_not_taken_for_empty(tmp_path, monkeypatch):
    monkeypatch.setattr("regpred_dist.storage.folder.resolve", lambda at: (FlatStore(), str(at)))
    (tmp_path / "theirs/results").mkdir(parents=True)
    (tmp_path / "theirs/results/table.csv").write_text("theirs")
    with pytest.raises(InputError, match=r"holds results but no run\.json"):
        quick(tmp_path / "theirs")
    old = shutil.copytree(ROOT / "tests/formats/1/run", tmp_path / "old")
    run = run_sweep(old, walk(80), windows=1, pairs="EUR/USD", backend="cpu", progress=False)
    assert (run.status().done, list(old.rglob("*.npz"))) == (2, [])


@contextmanager
def killed_at(step, monkeypatch):
    """The `step`th change to a file, and all after it, do not happen."""
    left = iter(range(step))

    def killing(method):
        def call(folder, name, *arguments, **named):
            if name != "progress.json" and next(left, None) is None:
                raise KeyboardInterrupt
            return method(folder, name, *arguments, **named)

        return call

    with monkeypatch.context() as patch, suppress(KeyboardInterrupt):
        for name in ("write", "delete"):
            patch.setattr(Folder, name, killing(getattr(Folder, name)))
        yield


@pytest.mark.parametrize("seed", range(2))
def test_after_any_operations_a_folder_equals_a_fresh_run_and_has_lost_nothing(
    tmp_path, monkeypatch, seed
):
    monkeypatch.setattr(Report, "update", lambda self, **_: self)  # most of the time
    rng, out = np.random.default_rng(seed), tmp_path / "run"
    original = pd.DataFrame({name: walk(400, at) for at, name in enumerate("AB")})
    truth, days, shift, models = original.copy(), 335, 0, {"ewma"}
    preset = small(
        "robust",
        windows={"start": truth.index[0].date(), "count": "all"},
        search={"evals": 2},
        pool={"months": 1, "least_days": 0},
    )
    sharing = [{"pool": "data"}, {"retune": 2}, {}][seed % 3]

    def run(folder, first=0, asked=None, **options):
        space = {"width": tune.uniform(0.1, 2), "shift": float(shift)}
        custom = {"Own": Tunable(shifted, space, origins=2)} if asked is None else {}
        rates = long(*(truth[name][first:days] for name in truth))
        named = sorted(asked or models) or "randomwalk"
        options |= {"preset": preset, "models": named, "custom_models": custom, **sharing}
        return sweep(folder, rates, redo=True, **options)

    run(out)
    computed = {area: kept(out, area) for area in ("results", "searches")}
    for _ in range(9):
        operation = rng.choice(["grow", "revise", "restore", "edit", "edit", "add", "drop"])
        first = int(rng.choice([0, 200]))  # a shortened export
        if operation == "grow":
            days = min(days + int(rng.integers(1, 16)), len(truth))
        elif operation == "revise":
            truth.iloc[rng.integers(200, days), rng.integers(2)] *= 1.01
        elif operation == "restore":
            truth = original.copy()
        elif operation == "edit":
            shift = int(rng.integers(3))
        elif operation == "add":
            models.add("longmemory")
        else:
            name = str(rng.choice(open_run(out).metrics()["model"].unique()))
            if name != "RandomWalk":
                open_run(out).drop(name)
                computed = {a: {r for r in rows if r[1] != name} for a, rows in computed.items()}
        with killed_at(int(rng.integers(12)), monkeypatch):
            run(out, first)
        if rng.random() < 0.5:
            run(out, first, asked=["ewma"], pairs="B")
        for area, rows in computed.items():
            rows |= kept(out, area)
        found = run(out, first)
        shutil.rmtree(tmp_path / "fresh", ignore_errors=True)
        fresh = run(tmp_path / "fresh")
        for read in ("forecasts", "trials", "parameters"):
            pd.testing.assert_frame_equal(
                getattr(found, read)(), getattr(fresh, read)(), check_exact=True
            )
        assert len(stored(out)) == len(stored(tmp_path / "fresh"))
        for area, rows in computed.items():
            now = kept(out, area)
            assert rows <= now
            assert len({row[:3] for row in now}) == len(now)  # and nothing was computed twice
            rows |= now
