"""Models with a fit, regressors, and other libraries' models."""

import pickle

import numpy as np
import pandas as pd
import pytest
from helpers import CARRY, CODES, Notes, assert_same_run, long, signalled, small, sweep, walk
from numpy.testing import assert_allclose
from ray import tune
from scipy import stats
from statsforecast.models import Naive, SimpleExponentialSmoothing, WindowAverage

from regpred_dist import (
    Distribution,
    InputError,
    Model,
    Tunable,
    cash_flow_risk,
    open_run,
    run_sweep,
)
from regpred_dist.data.files.regressors import read_regressors
from regpred_dist.data.history import History
from regpred_dist.data.options import ReadOptions
from regpred_dist.forecasters.long_memory import bands_about

pytestmark = pytest.mark.usefixtures("without_ray")
RATES, SIGNALS = signalled()
POOLED = small("robust", windows={"test": 1, "count": 12}, pool={"least_days": 0})


class Watched(Model):
    def __init__(self, notes, width=0.1):
        self.notes, self.width, self.calls = notes, width, 0

    def fit(self, train, horizon, rng):
        self.last = train["ds"].max()
        self.notes.append(("fit", self.last, train["unique_id"].nunique(), self.width))

    def predict(self, history, horizon, rng):
        self.calls += 1
        assert self.calls == 1
        assert self.last <= history["ds"].iloc[-1]
        return Distribution.normal(np.full(horizon, history["y"].iloc[-1]), self.width)


@pytest.fixture
def carry(tmp_path):
    (tmp_path / "carry.py").write_text(CARRY)

    def run(out, rates=RATES, regressors=SIGNALS, **options):
        given = {"preset": POOLED, "pool": "data", "evals": 6, "regressors": regressors} | options
        return sweep(tmp_path / out, rates, models=f"{tmp_path}/carry.py:Carry", **given)

    return run


def test_a_regressor_that_predicts_tomorrow_is_recovered_and_no_later_day_matters(carry):
    run = carry("run")
    assert run.summary().query("model == 'Carry'")["crps_ratio"].max() < 0.5
    assert run.parameters("Carry")["weight"].between(0.7, 1.3).all()
    assert run.tuning()["verdict"].iloc[-1] == "helped"
    cutoff = run.forecasts()["cutoff"].sort_values().iloc[20]
    later = RATES["ds"] > cutoff
    bent = RATES.assign(y=RATES["y"] * np.where(later, 1.5, 1))
    flipped = SIGNALS.assign(signal=SIGNALS["signal"] * np.where(later, -9, 1))
    one, two = run.forecasts(), carry("bent", bent, flipped).forecasts()
    assert (one["Carry"] == two["Carry"]).tolist() == (one["cutoff"] <= cutoff).tolist()


def test_a_revised_regressor_is_refused_until_redo_and_then_equals_a_fresh_run(carry, tmp_path):
    options = {"windows": 2, "pairs": "EUR/USD", "evals": 1}
    carry("run", **options)
    revised = SIGNALS.assign(signal=SIGNALS["signal"].mask(SIGNALS.index == 690, 5.0))
    with pytest.raises(InputError, match=r"regressor signal of EUR/USD.*--redo"):
        carry("run", regressors=revised, **options)
    for out in ("run", "fresh"):
        carry(out, regressors=revised, redo=True, **options)
    assert_same_run(tmp_path / "run", tmp_path / "fresh")


def test_a_pooled_model_on_95_windows_of_three_pairs_is_fitted_once_a_year(tmp_path, monkeypatch):
    notes = Notes(tmp_path / "notes")
    options = {"models": "randomwalk", "custom_models": {"W": Watched(notes)}, "pool": "builtin"}
    run = run_sweep(tmp_path / "run", backend="cpu", progress=False, **options)
    years = sorted(set(run.metrics()["cutoff"].dt.year))
    assert (run.status().done, run.status().failed) == (285, 0)
    assert [last.year + 1 for _, last, _, _ in notes.read()] == years
    assert min(series for _, _, series, _ in notes.read()) > 25
    monkeypatch.setattr(pickle, "loads", None)
    open_run(tmp_path / "run").write_report()


def test_one_fit_serves_several_windows_and_a_resume_ends_the_same(tmp_path):
    notes = Notes(tmp_path / "notes")
    options = {"models": "randomwalk", "custom_models": {"W": Watched(notes)}, "refit": 3}
    whole = sweep(tmp_path / "whole", walk(400), windows=9, **options)
    assert whole.status().done == 9
    assert len(notes.read()) in (3, 4)  # groups follow the calendar, so the first may be cut short
    for windows in (4, 9):
        run = sweep(tmp_path / "grown", walk(400), windows=windows, **options)
    pd.testing.assert_frame_equal(run.forecasts(), whole.forecasts(), check_exact=True)


def test_a_search_fits_each_candidate_once_a_fold_on_days_before_its_origins(tmp_path):
    notes = Notes(tmp_path / "notes")
    model = Tunable(Watched, {"notes": notes, "width": tune.uniform(0.01, 1)}, folds=4)
    options = {"models": "randomwalk", "custom_models": {"W": model}, "evals": 3, "windows": 1}
    run = sweep(tmp_path / "run", walk(400), **options)
    assert (run.status().done, run.trials()["diverged"].sum()) == (1, 0)
    fits = pd.DataFrame(notes.read(), columns=["what", "last", "series", "width"])
    in_search = fits[fits["last"] < run.forecasts()["cutoff"][0]]
    assert in_search.groupby("width")["last"].nunique().tolist() == [4] * 3
    assert len(in_search) == 12


def test_risk_gives_a_model_its_pair_as_quoted_and_its_own_horizon(tmp_path):
    class Rising(Model):
        def fit(self, train, horizon, rng):
            self.days = horizon

        def predict(self, history, horizon, rng):
            assert set(history["unique_id"]) == {"EUR/USD"}
            assert history["signal"].notna().all()
            return Distribution.normal(np.full(self.days, 2 * history["y"].iloc[-1]), 1e-9)

    due = RATES["ds"].max() + pd.Timedelta(days=200)
    flows = pd.DataFrame({"date": [due], "currency": "USD", "amount": 100})
    options = {"preset": POOLED, "replays": 1, "paths": 1000, "progress": False}
    found = cash_flow_risk(flows, "EUR", RATES, model=Rising, regressors=SIGNALS, **options)
    assert_allclose(found.summary["at_risk"], found.value / 2)
    assert len(found.replays) == 1


def test_regressors_may_be_negative_monthly_or_for_all_and_count_from_their_day(tmp_path):
    text = "ds;unique_id;spread;cpi\n05.01.2010;;;0\n06.01.2010;eurusd;-1,5;\n13.02.2010;;;2,5\n"
    (tmp_path / "x.csv").write_text(text)
    found = read_regressors(tmp_path / "x.csv", ReadOptions())
    usd, gbp = (found.attach(History.of(f"EUR/{c}", walk(32))).regressors for c in CODES[:2])
    assert_allclose(usd["spread"][:4], [np.nan, np.nan, -1.5, -1.5])
    assert_allclose(gbp["cpi"][[0, 1, 29, 30]], [np.nan, 0, 0, 2.5])
    assert np.isnan(gbp["spread"]).all()


@pytest.mark.parametrize(
    ("regressors", "message"),
    [
        (SIGNALS[SIGNALS["ds"] > "2012-08-01"], "starts on 2012-08-02, after the first window"),
        (pd.DataFrame({"ds": ["2010-01", "2010-02"], "cpi": 1}), "day on which each value was pub"),
        (SIGNALS.assign(regime="calm"), "'regime' is not numbers"),
        (SIGNALS.drop(columns="unique_id"), "two values for 2010-01-04"),
    ],
    ids=["late", "months", "text", "twice"],
)
def test_bad_regressors_are_refused_with_the_fix(carry, regressors, message):
    with pytest.raises(InputError, match=message):
        carry("run", regressors=regressors)


def test_columns_that_no_model_would_see_are_named(tmp_path, caplog):
    sweep(tmp_path, RATES.merge(SIGNALS), models="ewma", windows=1)
    assert "not used: signal" in caplog.text
    with pytest.raises(InputError, match="Only a Model"):
        sweep(tmp_path, RATES, models="ewma", regressors=SIGNALS)


def test_bad_models_fail_with_the_cause_and_the_fix(tmp_path):
    def returning(value):
        return type("Bad", (Model,), {"predict": lambda *_: value})

    class Holding(Model):
        def fit(self, train, horizon, rng):
            self.rows = (row for row in train)

        def predict(self, history, horizon, rng): ...

    models = {"Short": returning(np.ones(3)), "Scalar": returning(1.2), "Holding": Holding}
    run = sweep(tmp_path, walk(400), models="ewma", custom_models=models, windows=1)
    reasons = run.failures().set_index("model")["reason"]
    assert "not 3 days" in reasons["Short"]
    assert "np.full(horizon, value)" in reasons["Scalar"]
    assert "cannot be pickled" in reasons["Holding"]


def test_statsforecasts_models_and_bare_arrays_go_in_as_they_are(tmp_path, caplog):
    rates = walk(400)
    models = {
        "Naive": Naive(),
        "Average": WindowAverage(5),
        "Flat": lambda rates, horizon, rng: np.full(horizon, rates[-1]),
        "Smooth": Tunable(SimpleExponentialSmoothing, {"alpha": tune.uniform(0, 1)}, origins=4),
    }
    options = {"models": "ewma", "windows": 1, "horizon": 7, "evals": 4}
    run = sweep(tmp_path, long(rates), custom_models=models, **options)
    found, known = run.forecasts(), rates.to_numpy()[-307:-7]
    assert (len(found), run.status().failed) == (7, 0)
    assert_allclose(found["Naive-hi-95"], Naive().forecast(known, 7, level=[95])["hi-95"])
    assert_allclose(found["Average"], known[-5:].mean())
    bands = bands_about(np.full(7, known[-1]), known, log=True).quantiles(np.array([0.975]))
    assert_allclose(found["Flat-hi-95"], bands[0])
    assert "Flat: It returns a point forecast" in run.brief() + caplog.text
    assert list(run.parameters("smooth"))[4:] == ["tuned_on", "alpha"]
    assert list(run.trials("Smooth"))[-2:] == ["alpha", "origins"]


def test_a_few_quantiles_are_sorted_joined_as_a_normal_and_given_exponential_tails():
    given, between = np.array([0.9, 0.1, 0.5]), np.array([0.1, 0.3, 0.5, 0.77])
    crossed = stats.norm.ppf([[0.1, 0.9], [0.5, 0.1], [0.9, 0.5]], loc=5)
    found = Distribution.from_quantiles(given, crossed)
    assert_allclose(found.mean, 5)
    assert_allclose(found.quantiles(between)[:, 1], stats.norm.ppf(between, loc=5))
    step = stats.norm.ppf(0.9)  # from 0.5 to 0.1, and so for each fifth again
    assert_allclose(found.quantiles(np.array([0.02, 0.996]))[:, 0], [5 - 2 * step, 5 + 3 * step])
    with pytest.raises(ValueError, match="Transpose"):
        Distribution.from_quantiles(given, crossed.T)
    with pytest.raises(ValueError, match="between 0 and 1"):
        Distribution.from_quantiles([5, 50, 95], crossed)
