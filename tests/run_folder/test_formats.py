"""What earlier releases wrote must still open. The samples in formats/ are never rewritten."""

import shutil

import pandas as pd
import pytest
from helpers import ROOT, walk

from regpred_dist import Predictor, RegPred, load_settings, open_run, run_sweep
from regpred_dist.pipeline.planning.older_rules import with_folders_rules

pytestmark = pytest.mark.parametrize(
    "sample", sorted(ROOT.glob("tests/formats/*")), ids=lambda p: p.name
)


def assert_as_saved(frame, file):
    saved = pd.read_csv(file).select_dtypes(float)
    pd.testing.assert_frame_equal(frame[saved.columns], saved, rtol=1e-6)


def test_a_run_folder_opens_whole(sample, tmp_path):
    run = open_run(shutil.copytree(sample / "run", tmp_path / "run"))
    assert_as_saved(run.forecasts(), sample / "run-forecasts.csv")
    assert len(run.trials()) == 2 * run.settings.search.evals * run.status().done > 0
    assert (run.status().left, run.status().failed) == (0, 0)
    run.write_report()
    if (sample / "run-issued.csv").exists():
        assert_as_saved(run.issued(), sample / "run-issued.csv")
        assert "has been seen" in run.brief()


def test_a_preset_resolves_as_it_did_but_for_the_default_presets_newer_rules(sample):
    own = open_run(sample / "run").settings
    named = load_settings(sample / "preset.toml", models=own.models)  # a sweep can add models
    assert with_folders_rules(named, own) == own


@pytest.mark.usefixtures("without_ray")
@pytest.mark.parametrize("is_named", [True, False])
def test_a_run_folder_goes_on_under_its_own_rules_with_the_command_that_made_it(
    sample, tmp_path, is_named
):
    out = shutil.copytree(sample / "run", tmp_path / "run")
    before, rates = open_run(out), walk(80)[: open_run(out)._manifest.data["EUR/USD"].days]
    settings, trials, tries = before.settings, before.trials(), before.leaderboard()["tries"]
    preset = sample / "preset.toml" if is_named else None
    rates = before._opened().rates("EUR/USD") if sample.name != "1" else rates
    run = run_sweep(out, rates.rename("EUR/USD"), preset=preset, backend="cpu", progress=False)
    assert run.settings == settings
    assert run.leaderboard()["tries"].tolist() == tries.tolist()
    assert_as_saved(run.forecasts(), sample / "run-forecasts.csv")
    pd.testing.assert_frame_equal(run.trials(), trials)
    assert not (out / "aside/results").exists()


def test_a_saved_model_forecasts_as_it_did(sample):
    assert_as_saved(RegPred.load(sample / "model.json").predict(3), sample / "model-forecast.csv")
    if (sample / "predictor.json").exists():
        forecast = Predictor.load(sample / "predictor.json").predict(3)
        assert_as_saved(forecast, sample / "predictor-forecast.csv")
