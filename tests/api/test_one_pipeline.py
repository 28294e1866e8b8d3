"""What was backtested is what is forecast with, for every kind of model and on both executors."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest
from helpers import Notes, long, regpred, small, sweep, two_walks, walk
from kinds import KINDS, every_kind, write_models
from ray import tune

from regpred_dist import Distribution, InputError, Model, Predictor, Tunable, cash_flow_risk

PRESET = small("robust", pool={"least_days": 0, "months": 1}, search={"evals": 5, "move": "best"})
RATES = two_walks(400)
HOW = {"each window": {"pool": "none"}, "pooled": {"pool": "data"}}


@pytest.fixture(scope="module")
def models(tmp_path_factory):
    return write_models(tmp_path_factory.mktemp("models"))


@pytest.fixture(
    scope="module",
    params=[
        *((how, "in process") for how in HOW),
        pytest.param(("pooled", "on Ray"), marks=pytest.mark.slow),
    ],
    ids=", ".join,
)
def backtests(request, models, tmp_path_factory):
    """A sweep of every kind, which Ray must repeat if it is the executor, and the options."""
    how, is_on_ray = HOW[request.param[0]], request.param[1] == "on Ray"
    options = {"preset": PRESET, "models": list(models.values()), "windows": 2} | how
    here = sweep(tmp_path_factory.mktemp("run"), RATES, in_process=True, **options)
    if is_on_ray:
        request.getfixturevalue("running_ray")
        other = sweep(tmp_path_factory.mktemp("run"), RATES, **options)
        pd.testing.assert_frame_equal(here.forecasts(), other.forecasts(), check_exact=True)
    return here, how, {"workers": 1} if is_on_ray else {}


def columns(kind):
    return [kind, *(f"{kind}-{side}-{level}" for side in ("lo", "hi") for level in (80, 95, 99))]


def assert_same(forecast, backtest, kind):
    names = ["unique_id", "ds", *columns(kind), *columns("RandomWalk")]
    pd.testing.assert_frame_equal(
        forecast[names], backtest[names].reset_index(drop=True), check_exact=True, check_dtype=False
    )


@every_kind
def test_a_forecast_at_a_backtests_cutoff_is_the_backtests_and_risk_ignores_the_quote(
    backtests, models, kind
):
    here, how, executor = backtests
    tested = here.forecasts().query("cutoff == cutoff.max()")
    known = RATES[RATES["ds"] <= tested["cutoff"].max()]
    predictor = Predictor(models[kind], PRESET, **how, **executor).fit(known)
    assert_same(predictor.predict(level=[80, 95, 99]), tested, kind)
    if executor:  # what follows starts no Ray
        return
    assert_same(here.predictor(kind, data=known).predict(level=[80, 95, 99]), tested, kind)

    due = RATES["ds"].max() + pd.Timedelta(days=20)
    flows = pd.DataFrame({"date": [due], "currency": "USD", "amount": 1e6})
    turned = RATES.assign(y=1 / RATES["y"], unique_id=RATES["unique_id"].str[4:] + "/EUR")
    options = {"model": models[kind], "preset": PRESET, "replays": 1, "paths": 1000, **how}
    one, two = (cash_flow_risk(flows, "EUR", data, **options) for data in (RATES, turned))
    pd.testing.assert_frame_equal(one.summary, two.summary, rtol=1e-9)
    pd.testing.assert_frame_equal(one.replays, two.replays, rtol=1e-9)


@pytest.mark.parametrize("kind", [kind for kind in KINDS if kind != "Function"])
def test_a_predictor_is_saved_whole_and_updates_without_tuning(tmp_path, kind):
    rates, models = walk(400), write_models(tmp_path)
    predictor = Predictor(models[kind], PRESET, pool="none").fit(rates[:390])
    predictor.save(tmp_path / "saved.json")
    (tmp_path / "kinds_of_model.py").unlink()
    loaded = Predictor.load(tmp_path / "saved.json")
    pd.testing.assert_frame_equal(loaded.predict(), predictor.predict(), check_exact=True)
    later = loaded.update(rates[385:]).predict(5)
    pd.testing.assert_frame_equal(loaded.parameters(), predictor.parameters())
    assert (later["cutoff"] == rates.index[-1]).all()
    assert later[kind].iloc[0] == pytest.approx(rates.iloc[-1], rel=0.01)
    with pytest.raises(InputError, match="is for EUR/USD, but the rates are of EUR/GBP"):
        loaded.update(walk(400, 1, 0.8, "EUR/GBP"))


def test_loading_a_predictor_unpickles_nothing_and_refuses_other_versions(
    tmp_path, models, monkeypatch
):
    Predictor(models["Fitted"], PRESET).fit(walk(400)).save(file := tmp_path / "saved.json")
    with monkeypatch.context() as patch:
        patch.setattr(pickle, "loads", lambda _: pytest.fail("it unpickled"))
        assert "EUR/USD" in repr(Predictor.load(file))
    with pytest.raises(InputError, match="fitted to forecast 20 steps"):
        Predictor.load(file).predict(21)
    saved = json.loads(file.read_text())
    file.write_text(json.dumps(saved | {"versions": saved["versions"] | {"numpy": "1.0"}}))
    with pytest.raises(InputError, match=r"other versions: numpy 1\.0 \(here"):
        Predictor.load(file)


def test_forecast_tunes_a_function_for_the_horizon_that_is_asked(tmp_path):
    source = """
import numpy as np
from ray import tune
from regpred_dist import Tunable
def five(rates, horizon, rng, x):
    assert horizon == 5
    return np.full(horizon, rates[-1] + x)
Five = Tunable(five, {"x": tune.uniform(0, 0.1)}, origins=2)
"""
    (tmp_path / "five.py").write_text(source)
    flags = "--pair", "EUR/USD", "--model", "five.py:Five", "--evals", 3, "--out", "f"
    done = regpred("forecast", *flags, "--horizon", 5, cwd=tmp_path)
    assert "Parameters, tuned on the days up to" in done.stdout


def reverting_paths(rates, horizon, rng):
    paths, level = np.empty((4000, horizon)), np.zeros(4000)
    for day in range(horizon):
        paths[:, day] = level = 0.9 * level + 0.005 * rng.standard_normal(4000)
    return Distribution.from_paths(rates[-1] * np.exp(paths))


def test_a_models_own_paths_are_its_scenarios_also_beside_another_series(caplog):
    one = walk(400)
    rates = long(one, (one * walk(400, 1) ** 0.2).rename("EUR/CHF"))
    found = Predictor(reverting_paths, PRESET, horizon=100).fit(rates).simulate(paths=3000)
    usd, chf = (
        found[found["unique_id"] == pair].pivot(index="sample_id", columns="ds", values="Model")
        for pair in ("EUR/USD", "EUR/CHF")
    )
    for paths in (usd, chf):
        assert abs(paths.iloc[:, 49].corr(paths.iloc[:, 99])) < 0.08  # 0.9 ** 50 is 0.005
        assert paths.iloc[:, 49].corr(paths.iloc[:, 50]) == pytest.approx(0.9, abs=0.02)
    assert usd.mean(axis=1).corr(chf.mean(axis=1)) > 0.9
    assert "level off" not in caplog.text


def test_bands_that_level_off_without_paths_get_a_notice(caplog):
    def levelling(rates, horizon, rng):
        return Distribution.normal(rates[-1], 0.01 * np.sqrt(1 - 0.8 ** np.arange(1, horizon + 1)))

    Predictor("ewma", PRESET).fit(walk(400)).simulate(100)
    assert "level off" not in caplog.text
    Predictor(levelling, PRESET).fit(walk(400)).simulate(100)
    assert "level off" in caplog.text


def test_a_pools_dates_are_in_a_functions_key(tmp_path):
    model = Tunable(lambda r, h, rng, x: np.full(h, r[-1] + x), {"x": tune.uniform(0, 0.1)})
    other = walk(350, 1, 0.8, "EUR/GBP")
    keys = []
    for name, member in {"a": other, "b": other.shift(7, freq="D")}.items():
        options = {"pairs": "EUR/USD", "pool": "data", "windows": 1, "in_process": True}
        rates = long(walk(420), member[-250:])
        sweep(
            tmp_path / name,
            rates,
            preset=PRESET,
            models="ewma",
            custom_models={"M": model},
            **options,
        )
        (part,) = (tmp_path / name).glob("searches/pool*/part*")
        keys.append(pd.read_parquet(part)["key"].item())
    assert keys[0] != keys[1]


def test_a_sweep_that_goes_on_uses_its_stored_fits(tmp_path):
    fits = Notes(tmp_path / "fits")

    class Counted(Model):
        def fit(self, train, horizon, rng):
            fits.append(train["ds"].max())

        def predict(self, history, horizon, rng):
            return np.full(horizon, history["y"].iloc[-1])

    options = {"models": "ewma", "custom_models": {"M": Counted}, "refit": 3, "in_process": True}
    for windows in (1, 2, 3, 4):
        run = sweep(tmp_path / "run", walk(500), windows=windows, **options)
    # The latest fit is made once more, as a check, when the earlier one is due.
    assert (len(fits.read()), len(set(fits.read()))) == (3, 2)
    run.drop("M")
    assert not list((tmp_path / "run").glob("fits/*"))
