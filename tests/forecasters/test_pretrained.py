"""`load_once`, and Chronos."""

import os
import shutil
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import long, need, regpred, small, sweep, walk

from regpred_dist import InputError, Predictor, cash_flow_risk, load_once
from regpred_dist.forecasters.pretrained import Chronos

os.environ["HF_HUB_OFFLINE"] = "1"
pytestmark = pytest.mark.usefixtures("without_ray")
TINY = "amazon/chronos-bolt-tiny"
LOADING = """
import numpy as np
from regpred_dist import Distribution, load_once

SEEN = []

@load_once
def weights(name):
    with open(name, "a") as file:
        print(len(SEEN), file=file)
    return np.random.random(3) * {scale}

def Mine(rates, horizon, rng):
    SEEN.append(rates)
    width = 0.01 + weights({file!r})[0] + np.random.random() / 100
    return Distribution.normal(np.full(horizon, rates[-1]), width)
"""


def test_a_loader_runs_once_and_sees_no_series(tmp_path):
    file, loads = tmp_path / "mine.py", tmp_path / "loads"
    file.write_text(LOADING.format(scale=0.01, file=str(loads)))
    whole = sweep(tmp_path / "whole", models=f"{file}:Mine").forecasts()
    assert loads.read_text() == "0\n"
    for count in (1, 2, 3):  # each of these windows is now the first call of its process
        parts = sweep(tmp_path / "parts", models=f"{file}:Mine", windows=count).forecasts()
    pd.testing.assert_frame_equal(whole, parts, check_exact=True)
    file.write_text("# A comment.\n" + LOADING.format(scale=0.01, file=str(loads)))
    assert sweep(tmp_path / "whole", models=f"{file}:Mine").leaderboard()["tries"].max() == 1
    file.write_text(LOADING.format(scale=0.02, file=str(loads)))
    assert not sweep(tmp_path / "whole", models=f"{file}:Mine").forecasts().equals(whole)


def test_a_loader_takes_no_data_and_its_arrays_cannot_be_changed():
    table = load_once(lambda size: {"values": np.zeros(size)})
    with pytest.raises(InputError, match="was given a ndarray"):
        table(np.ones(3))
    with pytest.raises(ValueError, match="read-only"):
        table(3)["values"][0] = 1


@pytest.fixture(scope="module")
def tiny():
    need(find_spec("chronos"), "the chronos extra")
    from regpred_dist.forecasters.weights import find_weights

    try:
        return find_weights(TINY).folder
    except InputError:
        need(False, TINY)


def test_chronos_gives_the_librarys_own_quantiles_and_extends_the_tails(tmp_path, tiny):
    import torch
    from chronos import BaseChronosPipeline

    spread = (walk(400, name="Spread") - 1.2) * 100
    preset = small(chronos={"model": TINY})
    run = sweep(tmp_path, long(spread, walk(400)), preset=preset, models="chronos")
    last = run.forecasts().query("unique_id == 'Spread'").tail(20)
    known = spread.loc[: last["cutoff"].iloc[0]].tail(300)
    pipeline = BaseChronosPipeline.from_pretrained(tiny)
    theirs = np.sort(pipeline.predict(torch.tensor(known.to_numpy()), 20)[0].numpy(), axis=0)
    np.testing.assert_allclose(
        last[["Chronos-lo-80", "Chronos-hi-80"]].T, theirs[[0, -1]], atol=1e-3
    )
    assert (last["Chronos-lo-95"] < last["Chronos-lo-80"]).all()
    board = run.leaderboard().set_index("model")
    assert board.loc["Chronos", "windows_before_release"] == 6
    assert "begin before its release" in (tmp_path / "report.html").read_text()

    predictor = Predictor("chronos", preset=preset).fit(known)
    assert predictor.predict()["Chronos-hi-95"].tolist() == last["Chronos-hi-95"].tolist()
    flows = pd.DataFrame({"date": ["2011-08-15"], "currency": ["USD"], "amount": [1e6]})
    risk = cash_flow_risk(flows, "EUR", walk(400), model="chronos", preset=preset, replays=0)
    assert risk.model == "Chronos"
    assert risk.summary["at_risk"].gt(0).all()


def test_bolts_bands_go_on_growing_beyond_its_own_horizon(tiny):
    bands = Predictor("chronos", preset=small(chronos={"model": TINY})).fit(walk(400)).predict(256)
    widths = np.log(bands["Chronos-hi-80"] / bands["Chronos-lo-80"])
    assert (widths.diff()[64:] > 0).all()
    assert 1.4 < widths[255] / widths[63] < 2.001


def test_chronos_3_is_not_clipped_at_a_series_low(tiny, monkeypatch):
    class Clipping:
        quantiles, model_prediction_length = (0.01, 0.5, 0.99), 64

        def predict(self, inputs, prediction_length, clip_nonnegative=True):
            moves = inputs[0].new_tensor([[-0.1], [0], [0.1]]).repeat(1, prediction_length)
            return [moves.clamp(min=0) if clip_nonnegative and inputs[0].min() >= 0 else moves]

    monkeypatch.setattr("regpred_dist.forecasters.pretrained._pipeline", lambda *_: Clipping())
    falling = walk(400).cummin()
    bands = Predictor("chronos", preset=small(chronos={"model": TINY})).fit(falling).predict(1, 98)
    assert bands["Chronos-lo-98"].item() == pytest.approx(falling.iloc[-1] * np.exp(-0.1))


@pytest.mark.parametrize(("backend", "share"), [("auto", 0.25), ("cpu", None)])
def test_chronos_has_a_share_of_a_gpu_unless_the_cpu_is_asked_for(
    tmp_path, tiny, monkeypatch, backend, share
):
    shares, forecast = [], Chronos.forecast

    def on_the_cpu(self, *arguments):
        shares.append(self.resources.get("GPU"))
        return forecast(Chronos(), *arguments)

    monkeypatch.setattr(Chronos, "finds_gpu", lambda self: True)
    monkeypatch.setattr(Chronos, "forecast", on_the_cpu)
    sweep(tmp_path, preset=small(chronos={"model": TINY}), models="chronos", backend=backend)
    assert shares == [share] * 6


def test_other_weights_in_the_same_folder_are_another_model(tmp_path, tiny):
    from safetensors.numpy import load_file, save_file

    folder = Path(shutil.copytree(tiny, tmp_path / "weights"))
    preset = small(chronos={"model": str(folder)}, windows={"count": 1})
    before = sweep(tmp_path / "run", preset=preset, models="chronos").forecasts()
    Predictor("chronos", preset=preset).fit(walk()).save(saved := tmp_path / "saved.json")
    assert len(Predictor.load(saved).predict(3)) == 3
    tensors = load_file(folder / "model.safetensors")
    save_file(
        {n: x * 0.9 for n, x in tensors.items()}, folder / "model.safetensors", {"format": "pt"}
    )
    refusal = regpred("forecast", "--from", tmp_path / "run", status=2).stderr
    assert "was backtested with the weights" in refusal
    with pytest.raises(InputError, match="was saved with the weights"):
        Predictor.load(saved).predict(3)
    assert not sweep(tmp_path / "run", preset=preset, models="chronos").forecasts().equals(before)


@pytest.mark.parametrize(
    ("name", "message"),
    [("amazon/not-cached", "has no copy of"), ("no such folder", "is no folder")],
)
def test_weights_that_cannot_be_found_are_refused_at_once(tmp_path, tiny, name, message):
    with pytest.raises(InputError, match=message):
        sweep(tmp_path / "run", preset=small(chronos={"model": name}), models="chronos")
    assert not (tmp_path / "run").exists()


def test_a_missing_extra_is_named(tmp_path, monkeypatch):
    monkeypatch.setattr("regpred_dist.support.extras.find_spec", lambda name: None)
    with pytest.raises(InputError, match="scripts/setup chronos"):
        sweep(tmp_path, models="chronos")
