"""What earlier releases wrote must still open. The samples in formats/ are never rewritten."""

import itertools
import json
import shutil

import pandas as pd
import pytest
from helpers import ROOT, snapshot, walk

from regpred_dist import Predictor, RegPred, load_settings, open_run, run_sweep
from regpred_dist.migrate import FORMAT_VERSION
from regpred_dist.run_folder.store import Store
from regpred_dist.storage.folder import Folder

pytestmark = pytest.mark.parametrize(
    "sample", sorted(ROOT.glob("tests/formats/*")), ids=lambda p: p.name
)
HERE = {"backend": "cpu", "progress": False, "in_process": True}


def assert_as_saved(frame, file):
    saved = pd.read_csv(file).select_dtypes(float)
    pd.testing.assert_frame_equal(frame[saved.columns], saved, rtol=1e-6)


def contents(out):
    """All that a user can read of a folder."""
    run, manifest = open_run(out), Store(Folder(out)).run
    frames = run.forecasts(), run.trials(), run.parameters(), run.issued()
    sealed = contents(out / "holdout") if manifest.openings else None
    return [*(frame.to_csv() for frame in frames), manifest, run.status(), sealed]


def rates_of(out):
    kept = Store(Folder(out)).rates("EUR/USD")  # the first format kept no copy
    return (walk(80) if kept is None else kept).rename("EUR/USD")


def test_a_run_folder_opens_whole_and_reading_changes_nothing(sample, tmp_path):
    before = snapshot(out := shutil.copytree(sample / "run", tmp_path / "run"))
    run = open_run(out)
    assert_as_saved(run.forecasts(), sample / "run-forecasts.csv")
    assert len(run.trials()) == 2 * run.settings.search.evals * run.status().done > 0
    assert (run.status().left, run.status().failed) == (0, 0)
    if (sample / "run-issued.csv").exists():
        assert_as_saved(run.issued(), sample / "run-issued.csv")
        assert "has been seen" in run.brief()
    assert snapshot(out) == before
    run.write_report()
    assert (out / "run.json").read_bytes() == before[out / "run.json"][0]


def test_a_conversion_loses_nothing_wherever_it_is_killed(sample, tmp_path, monkeypatch):
    whole = contents(sample / "run")
    for survived in itertools.count():
        out, steps = shutil.copytree(sample / "run", tmp_path / str(survived)), itertools.count()

        def dying(change, steps=steps, survived=survived):
            def changed(*arguments, **keywords):
                if next(steps) >= survived:
                    raise KeyboardInterrupt
                return change(*arguments, **keywords)

            return changed

        with monkeypatch.context() as patch:
            for name in ("write", "delete", "move"):
                patch.setattr(Folder, name, dying(getattr(Folder, name)))
            try:
                Store(Folder(out)).upgrade()
                break
            except KeyboardInterrupt:
                pass
        assert contents(out) == whole
        Store(Folder(out)).upgrade()
        assert contents(out) == whole
    assert contents(out) == whole
    assert json.loads((out / "run.json").read_text())["format_version"] == FORMAT_VERSION
    assert survived > 0 or sample.name == str(FORMAT_VERSION)


def test_a_preset_resolves_to_the_settings_of_its_run(sample):
    own = open_run(sample / "run").settings
    stated = own.windows.model_dump(include={"step", "usual_step", "count"})
    stated = {"models": own.models, "windows": stated, "search": {"retune": own.search.retune}}
    assert load_settings(sample / "preset.toml", **stated) == own


def test_an_older_revisions_results_stay_until_a_sweep_names_the_model(sample, tmp_path, caplog):
    out = shutil.copytree(sample / "run", tmp_path / "run")
    old, trials, rates = open_run(out).forecasts(), open_run(out).trials(), rates_of(out)
    run = run_sweep(out, rates, models="ewma", **HERE)
    pd.testing.assert_frame_equal(run.forecasts()[["RegPred", "y"]][:3], old[["RegPred", "y"]])
    pd.testing.assert_frame_equal(run.trials(), trials)
    tries = run.leaderboard()["tries"].max()

    run = run_sweep(out, rates, models="regpred", **HERE)
    is_older = sample.name != str(FORMAT_VERSION)
    assert ("RegPred: an earlier release made its results" in caplog.text) == is_older
    assert (run.status().left, run.status().failed) == (0, 0)
    assert (run.leaderboard()["tries"].max() > tries) == is_older
    if is_older:
        aside = pd.concat(map(pd.read_parquet, out.glob("aside/results/*/part*")))
        assert aside.query("model == 'RegPred'")["mean"].item().tolist() == old["RegPred"].tolist()


def test_a_saved_model_keeps_its_parameters_and_its_history(sample):
    saved, model = json.loads((file := sample / "model.json").read_text()), RegPred.load(file)
    saved = saved["series"]["EUR/USD"] if "series" in saved else saved
    layers = (saved.get("network") or saved["parameters"])["layers"]
    assert model.rates.tolist() == list(saved["rates"].values())
    tuned = model.parameters().filter(like="layer").iloc[0]
    assert len(tuned)
    for name, value in tuned.items():
        layer, parameter = name.removeprefix("layer").split(".")
        assert value == layers[int(layer) - 1][parameter]
    before = pd.read_csv(sample / "model-forecast.csv")
    assert (
        model.predict(3)["RegPred"].between(before["RegPred-lo-80"], before["RegPred-hi-80"]).all()
    )
    if (sample / "predictor.json").exists():
        loaded = Predictor.load(file := sample / "predictor.json")
        forecast, before = loaded.predict(3), pd.read_csv(sample / "predictor-forecast.csv")
        walk_columns = before.filter(like="RandomWalk")
        pd.testing.assert_frame_equal(forecast[walk_columns.columns], walk_columns, rtol=1e-6)

        # LongMemory may have been revised, so it must forecast as today's does from that history.
        history = pd.Series(json.loads(file.read_text())["series"]["EUR/USD"]["rates"])
        history = history.set_axis(pd.to_datetime(history.index)).rename("EUR/USD")
        fresh = Predictor("longmemory", loaded._spec.settings).fit(history)
        pd.testing.assert_frame_equal(forecast, fresh.predict(3))
