"""A folder's life, played at random: sweeps, edits, drops, seals, openings, kills and mornings.

The expected state is kept in plain Python. The model's forecast spells out its version and the last
day that it saw, so every figure can be traced.
"""

import itertools
import tempfile
from contextlib import suppress
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pandas as pd
import pytest
from helpers import long, small, snapshot, sweep, walk
from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, invariant, precondition, rule

from regpred_dist import ForecastError, InputError, OtherSettingsError, open_run
from regpred_dist.run_folder.store import Store
from regpred_dist.storage.folder import Folder

pytestmark = pytest.mark.slow

TRUE = {"EUR/USD": walk(700), "EUR/GBP": walk(700, 1, 0.8, "EUR/GBP")}
DAYS = TRUE["EUR/USD"].index
SOURCE = """
import numpy as np
from pathlib import Path
from regpred_dist import Distribution

def Mine(rates, horizon, rng):
    shift = {code} + float(Path(__file__).with_name("shift.txt").read_text())
    return Distribution.normal(np.full(horizon, rates[-1] + shift / 1000), 0.01)
"""
#: Each makes a bad file from a series' history and its next true rows.
FAULTS = {
    "slipped point": lambda old, new: new * 10,
    "gap": lambda old, new: TRUE[old.name][len(old) + 15 :][:2],
    "future": lambda old, new: new[:1].set_axis(pd.DatetimeIndex(["2162-01-04"])),
    "frozen": lambda old, new: pd.Series(old.iloc[-1], DAYS[len(old) :][:6], name=old.name),
    "weekly": lambda old, new: pd.concat([old, new])[::-5][::-1],
    "another series": lambda old, new: pd.concat([old, new]) * 1.05,
    "missing": lambda old, new: new[:0],
}
has_model = precondition(lambda self: self.tested is not None)


class FolderLife(RuleBasedStateMachine):
    def __init__(self):
        super().__init__()
        self.scratch = tempfile.TemporaryDirectory()
        self.here = Path(self.scratch.name)
        self.out = self.here / "run"
        self.history = {name: series[:400].copy() for name, series in TRUE.items()}
        #: The model as its files have it, and as it was backtested.
        self.version, self.tested, self.tries = (0, 0), None, set()
        self.seal, self.openings, self.files, self.is_revised = None, 0, {}, False
        self.edit(0, 0)
        self.backtest()

    def teardown(self):
        self.scratch.cleanup()

    def sweep(self, out=None, **options):
        given = {"models": f"{self.here}/mine.py:Mine", "in_process": True, "preset": None}
        given |= {} if self.tries else {"preset": small("robust", windows={"test": 5, "step": 5})}
        return sweep(out or self.out, long(*self.history.values()), **given | options)

    @rule(code=st.integers(0, 1), file=st.sampled_from([0, 2]))
    def edit(self, code, file):
        (self.here / "mine.py").write_text(SOURCE.format(code=code))
        (self.here / "shift.txt").write_text(str(file))
        self.version = code, file

    @rule()
    def backtest(self):
        self.sweep(redo=self.is_revised)
        self.tested, self.is_revised = self.version, False
        self.tries.add(self.version)

    @rule(writes=st.integers(0, 6))
    def killed_backtest(self, writes):
        steps, write = itertools.count(), Folder.write

        def dying(*arguments, **keywords):
            if next(steps) >= writes:
                raise KeyboardInterrupt
            return write(*arguments, **keywords)

        with patch.object(Folder, "write", dying), suppress(KeyboardInterrupt):
            self.sweep(redo=self.is_revised)
        self.backtest()

    @has_model
    @rule()
    def drop(self):
        open_run(self.out).drop("Mine")
        self.tested = None

    @rule()
    def another_setting_is_refused_and_a_new_folder_follows(self):
        before = snapshot(self.out)
        with pytest.raises(OtherSettingsError) as refusal:
            self.sweep(seed=9)
        assert snapshot(self.out) == before
        new = self.sweep(refusal.value.free_folder, seed=9, preset=self.out, models="ewma")
        assert new.settings.seed == 9
        assert new.leaderboard()["tries"].max() == len(self.tries) + 1
        assert self.seal is None or new.forecasts()["ds"].max() < self.seal

    @precondition(lambda self: self.seal is None)
    @rule()
    def seal_the_future(self):
        self.backtest()
        self.seal = DAYS[max(map(len, self.history.values()))]
        self.sweep(holdout=self.seal.date())

    @precondition(lambda self: self.seal is not None and self.tested == self.version)
    @rule()
    def open_holdout(self):
        new = {name: TRUE[name][len(old) : len(old) + 12] for name, old in self.history.items()}
        run = open_run(self.out)
        run.open_holdout("Mine", data=long(*new.values()), progress=False)
        self.history = {name: pd.concat([old, new[name]]) for name, old in self.history.items()}
        self.openings += 1
        self.check_forecasts(run.holdout().forecasts(), self.tested)

    @has_model
    @rule(
        rows=st.integers(1, 3),
        overlap=st.sampled_from([0, 3, 300]),
        fault=st.sampled_from([None, "rounded", "corrected", *FAULTS]),
    )
    def morning(self, rows, overlap, fault):
        end = max(map(len, self.history.values())) + rows
        wanted = {
            name: pd.concat([old, TRUE[name][len(old) : end]]) for name, old in self.history.items()
        }
        old, usd = (
            self.history["EUR/GBP"],
            wanted["EUR/USD"][len(self.history["EUR/USD"]) - overlap :],
        )
        gbp = wanted["EUR/GBP"][len(old) - overlap :]
        if fault in FAULTS:
            gbp, wanted["EUR/GBP"] = FAULTS[fault](old, wanted["EUR/GBP"][len(old) :]), old
        elif fault == "corrected":
            wanted["EUR/GBP"].iloc[len(old) - 1] += 0.001
            gbp = wanted["EUR/GBP"][len(old) - 1 :]
        elif fault == "rounded":
            gbp = pd.concat([old[-50:], wanted["EUR/GBP"][len(old) :]]).round(3)
            wanted["EUR/GBP"] = pd.concat([old, gbp[50:]])
        run, before = open_run(self.out), snapshot(self.out)
        if self.tested != self.version:
            with pytest.raises(InputError, match="changed since its backtest"):
                run.issue("Mine", long(usd, gbp))
            assert snapshot(self.out) == before
            return
        if fault in FAULTS:
            with pytest.raises(ForecastError, match="No forecast for EUR/GBP"):
                run.issue("Mine", long(usd, gbp))
            self.history = wanted
        else:
            issued = run.issue("Mine", long(usd, gbp))
            self.history, self.is_revised = wanted, self.is_revised or fault == "corrected"
            self.check_forecasts(issued, self.tested)

    @precondition(lambda self: self.files)
    @rule()
    def withdraw(self):
        run = open_run(self.out)
        before = run.issued()
        run.withdraw(cutoff := before["cutoff"].max())
        assert (
            run.issued()
            .query("cutoff == @cutoff", local_dict={"cutoff": cutoff})["withdrawn"]
            .all()
        )
        assert len(run.issued()) == len(before)
        assert "Withdrawn" in run.brief()

    def check_forecasts(self, forecasts, version):
        for name, rows in forecasts.groupby("unique_id"):
            last = self.history[name][rows["cutoff"]].to_numpy()
            np.testing.assert_allclose(rows["Mine"], last + sum(version) / 1000, rtol=1e-12)

    @invariant()
    def results_are_the_tested_versions_and_end_before_the_seal(self):
        run = open_run(self.out)
        assert ("Mine" in run.forecasts()) == (self.tested is not None)
        if self.tested is not None:
            self.check_forecasts(run.forecasts(), self.tested)
            assert run.leaderboard()["tries"].max() == len(self.tries)
        assert self.seal is None or run.forecasts()["ds"].max() < self.seal

    @invariant()
    def histories_are_whole_and_nothing_is_lost(self):
        store = Store(Folder(self.out))
        for name, expected in self.history.items():
            pd.testing.assert_series_equal(
                store.rates(name), expected, check_names=False, check_freq=False
            )
        assert len(store.run.openings) == self.openings
        files = snapshot(self.out / "issued", "*.parquet")
        assert self.files.items() <= files.items()
        self.files = files


FolderLife.TestCase.settings = settings(max_examples=6, stateful_step_count=14, phases=["generate"])
TestFolderLife = FolderLife.TestCase
