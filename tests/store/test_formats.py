"""What earlier releases wrote must still open. The samples in formats/ are never rewritten."""

import shutil

import pandas as pd
import pytest
from helpers import ROOT

from regpred_dist import RegPred, load_settings, open_run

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


def test_a_preset_resolves_as_it_did(sample):
    assert load_settings(sample / "preset.toml") == open_run(sample / "run").settings


def test_a_saved_model_forecasts_as_it_did(sample):
    assert_as_saved(RegPred.load(sample / "model.json").predict(3), sample / "model-forecast.csv")
