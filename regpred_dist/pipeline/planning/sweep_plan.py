"""What a sweep has to do, worked out and checked before anything is started or written."""

from __future__ import annotations

import logging
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import UTC, datetime

import pandas as pd

from ...data.frames import Rates
from ...data.regressors import RegressorName, Regressors, copy_name
from ...errors import InputError
from ...forecasters.interface import Context, Forecaster
from ...run_folder.manifest import Defaults, Manifest, ModelEntry, SeriesPlan
from ...run_folder.store import Store
from ...settings.names import POOL
from ...settings.schema import Settings
from ...support.seeds import Seeds
from ...support.stamps import stamp
from ...support.text import count, listed
from ...support.versions import installed_versions
from ..options import Options
from .entries import (
    ENSEMBLE_KEY,
    changes,
    check_compatible,
    ensemble_entry,
    has_ensemble,
    is_outdated,
    kept_as_it_was,
    make_entry,
    merged_settings,
    with_regressor_versions,
)
from .inputs import Inputs
from .inventory import Inventory, Slot
from .jobs import ModelJob, WindowJob
from .planner import Planner
from .sealing import before_seal, sealed_from
from .series_windows import SeriesWindows, common_times, cut_windows

log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class Request:
    """What a sweep is asked for."""

    rates: Rates
    settings: Settings
    defaults: Defaults
    models: Mapping[str, Forecaster]
    options: Options
    #: All series of the data, if they are the pool of one of the models.
    pool: Mapping[str, pd.Series] | None = None
    regressors: Regressors = field(default_factory=Regressors)
    #: The settings of each model that has its own. Any other has `settings`.
    by_model: Mapping[str, Settings] = field(default_factory=dict)
    #: The key of the leaderboard's baseline, and the first day to seal, if they are to change.
    baseline: str | None = None
    holdout: str | None = None
    #: The first sealed day of another run, if this is that run's hold-out.
    opens: str | None = None
    #: By key, the versions that those models have in that run.
    versions: Mapping[str, tuple[str, str]] = field(default_factory=dict)
    #: The run whose study this one carries on, with its seal and its tries.
    follows: Store | None = None
    #: The regressors that a user's score is handed.
    for_score: Sequence[RegressorName] = ()


class SweepPlan:
    """What a sweep has to do in a run folder.

    It lists the jobs whose results are missing, and the stored results that are to be set aside
    or brought back before those jobs run.
    """

    def __init__(self, request: Request, store: Store) -> None:
        """Plan a request, or raise `InputError` if the run folder cannot take it."""
        self._request, self._store, self._run = request, store, store.manifest
        before = self._run.models if self._run else {}
        self._regressor_versions = dict(self._run.regressor_versions) if self._run else {}
        self._asked = {key: self._entry(key, before.get(key)) for key in request.models}
        self.entries: dict[str, ModelEntry] = before | self._asked
        #: The ensemble is no job. Its results are made afterwards, from those of the others.
        self._ensemble: dict[str, ModelEntry] = {}
        if has_ensemble(self.entries):
            stored = {ENSEMBLE_KEY: before[ENSEMBLE_KEY]} if has_ensemble(before) else {}
            self._ensemble = {ENSEMBLE_KEY: ensemble_entry(self.entries | stored)}
            self.entries |= self._ensemble
            self._asked.pop(ENSEMBLE_KEY, None)
        self._changed = changes(self._run, self._asked | self._ensemble)
        #: The models that have a new revision, or forecast other series as a whole. All their
        #: windows are redone, asked for or not.
        self._revised = {
            key
            for key in self._asked.keys() & before
            if is_outdated(key, before[key]) or before[key].members != self._asked[key].members
        }
        self._seal = sealed_from(store, request.holdout)
        if request.follows:
            self._seal = sealed_from(store, sealed_from(request.follows, self._seal))
        self._inputs = Inputs(store, request.options)
        self._inventory = Inventory(store, self.entries)
        self._data: dict[str, SeriesPlan] = dict(self._run.data) if self._run else {}
        self._notices: list[str] = []
        #: By pair, the windows whose results rest on data that is no longer the run's.
        self._stale = Counter[str]()
        self._grown: dict[str, int] = {}
        self._current_searches: set[str] = set()
        #: How many windows are asked for in all.
        self._windows = 0

        if self._run:
            check_compatible(
                self._run, request.settings, self._asked | self._ensemble, store.folder
            )
        else:
            store.check_unused()
        for name, series in {**(request.pool or {}), **request.rates.series}.items():
            self._inputs.take(name, series)
        self._inputs.take_regressors(request.regressors)
        if request.pool is not None:
            self._inputs.pool_names = sorted(request.pool)
        self._shared = self._shared_windows()
        #: It gets the windows that the store lacks.
        self.planner = self._planner()
        for pair in dict.fromkeys([*request.rates.series, *self._data]):
            self._review_pair(pair)
        self.planner.reuse(self._inventory, request.options.timeout, self._current_searches)
        if self._stale and not request.options.redo:
            raise InputError(
                f"{store.folder} holds a run on other rates: {listed(self._revisions(), '; ', 3)}. "
                "Pass --redo to set those results aside and redo them, or choose another --out."
            )
        # An export from before a morning's correction must not undo that correction unasked.
        for name, revision in self._inputs.revisions().items() if not request.options.redo else ():
            if (
                self._run
                and (plan := self._run.data.get(name))
                and revision.revised_from > plan.last
            ):
                raise InputError(
                    f"{store.folder} has other values of {name} from a later forecast: "
                    f"{revision.difference}. Pass --redo if the data is right, or correct it."
                )

    def commit(self, backend: str = "") -> None:
        """Set stale results aside, bring current ones back, and write the new manifest."""
        request, run = self._request, self._run
        if backend:
            log.warning("Back end: %s.", backend)
        read = {table for model in request.models.values() for table in model.reads}
        settings = merged_settings(
            run.settings if run else request.settings, request.settings, read
        )
        entries, parent = self._with_revised_regressors(), request.follows
        replaced = (
            [x for k, x in run.models.items() if x.version != entries[k].version] if run else []
        )
        tries = [*self._store.record_tries(replaced), *(parent.all_tries() if parent else ())]
        openings = [*(parent.run.openings if parent else ()), *(run.openings if run else ())]
        manifest = Manifest(
            created=run.created if run else datetime.now(UTC).isoformat(timespec="seconds"),
            settings=settings,
            defaults=run.defaults if run else request.defaults,
            models=entries,
            data=self._data,
            shared=self._shared.plan if self._shared else None,
            pool=self._inputs.pool_names,
            copies=self._inputs.fingerprints(),
            backend=backend or (run.backend if run else ""),
            versions=run.versions if run else installed_versions(),
            former_tries=list(dict.fromkeys(tries)),
            score_code=request.options.scorer(settings.score).fingerprint,
            score_regressors=list(request.for_score),
            regressor_versions=self._regressor_versions,
            baseline=request.baseline or (run.baseline if run else "randomwalk"),
            holdout=self._seal,
            withdrawals=run.withdrawals if run else [],
            openings=[each for at, each in enumerate(openings) if each not in openings[:at]],
        )
        copies = self._inputs
        self._inventory.apply(
            lambda: self._store.commit(manifest, copies.changed(), copies.revisions())
        )

    def announce(self) -> None:
        """Log what is kept, added and redone."""
        notices, work = [*self._notices, *self.planner.notices()], self.planner.work
        if self._run and (added := [x for x in self._data if x not in self._run.data]):
            notices.append(f"Adding {listed(added)} to the series of this folder.")
        notices += [f"{self.entries[key].names[0]}: {why}." for key, why in self._changed.items()]
        notices += self._without_regressors()
        notices += [f"Redoing windows: {revision}." for revision in self._revisions()]
        if moved := self._inventory.set_aside:
            notices.append(
                f"Set aside: {_by_model(moved)}. They come back when their code and data do, and "
                "`regpred drop --old` deletes them."
            )
        if moved := self._inventory.taken_back:
            notices.append(f"Taken back from what was set aside: {_by_model(moved)}.")
        if grown := {pair: windows for pair, windows in self._grown.items() if windows}:
            windows = count(sum(grown.values()), "window")
            notices.append(
                f"Newer rates of {listed(list(grown), ', ', 3)} add {windows} to the run."
            )
        elif self._grown:
            notices.append("The rates are newer than the run's, but add no window to it.")
        if records := work.records:
            losses = sum(map(len, records.values()))
            searches = f"{len(records):,} search{'es' * (len(records) > 1)}"
            notices.append(f"Going on from {losses:,} saved losses of {searches}.")
        if done := self._windows - work.asked():
            notices.append(f"Already done: {count(done, 'window')} of {self._windows:,}.")
        for notice in [*notices, *self._planned()]:
            log.warning("%s", notice)

    def _without_regressors(self) -> Iterator[str]:
        """Name each new model that could read the run's regressors, and has been given none."""
        before = self._run.models if self._run else {}
        columns = sorted({name for entry in before.values() for name, _ in entry.regressors})
        for key, entry in self._asked.items():
            model = self._request.models[key]
            is_bare = key not in before and not entry.regressors
            if columns and is_bare and (model.sees_regressors or model.sees_known_ahead):
                yield (
                    f"{entry.names[0]} gets no regressors, and other models have "
                    f"{listed(columns)}. To give it those, repeat --regressors or --known-ahead."
                )

    def _planned(self) -> Iterator[str]:
        """Say how many searches, fits and calls each tuned or fitted model has before it."""
        work = self.planner.work
        for key, model in self.planner.models.items():
            entry = self.entries[key]
            jobs = [
                (pair, x.row, job)
                for pair, each in work.windows.items()
                for x in each
                for job in x.models
                if job.model == key
            ]
            if not jobs or not (entry.spaces or entry.fitted):
                continue
            searches = [task.series for task in work.searches if task.model == key]
            own = [(pair, row, job) for pair, row, job in jobs if job.search and not job.is_shared]
            searches += [
                [work.series[pair][job.first : row + 1]]
                for pair, row, job in own
                if job.search not in work.parameters
            ]
            context = Context(
                entry.preset,
                Seeds(0, "", ""),
                scorer=self._request.options.scorer(entry.preset.score),
            )
            fits, calls = (
                model.search_size(max(searches, key=lambda x: sum(map(len, x))), context)
                if searches
                else (0, 0)
            )
            # A tuned model also forecasts at its starting values, to show what tuning has bought.
            twice = 1 + bool(entry.spaces)
            final = sum(not job.fit for *_, job in jobs) + sum(
                task.model == key for task in work.fits
            )
            yield (
                f"{entry.names[0]}: {len(searches):,} search{'es' * (len(searches) != 1)}, and at "
                "most "
                + f"{count(fits * len(searches) + twice * final, 'fit')} and " * entry.fitted
                + f"{count(calls * len(searches) + twice * len(jobs), 'call')}"
                + (", besides those at rungs of epochs." if model.has_epochs else ".")
            )

    def _entry(self, key: str, old: ModelEntry | None) -> ModelEntry:
        request = self._request
        settings, searcher = (
            request.by_model.get(key, request.settings),
            request.options.custom_searcher,
        )
        new = make_entry(
            key,
            request.models[key],
            settings,
            searcher,
            request.regressors,
            {*request.rates.series, *(self._run.data if self._run else ())},
            request.for_score,
        )
        entry = kept_as_it_was(new, old)
        if key in request.versions:
            return entry.model_copy(update={"version": request.versions[key]})
        return with_regressor_versions(entry, self._regressor_versions)

    def _with_revised_regressors(self) -> dict[str, ModelEntry]:
        """Return the entries, with a new version for each model whose regressor was revised."""
        if not self._stale or self._request.opens:
            return self.entries
        read = {copy_name(name) for entry in self.entries.values() for name in entry.regressors}
        for name in read & self._inputs.revised().keys():
            self._regressor_versions[name] = self._inputs.fingerprints()[name][:12]
        return {
            k: with_regressor_versions(x, self._regressor_versions) for k, x in self.entries.items()
        }

    def _planner(self) -> Planner:
        pool, entries = self._inputs.pool(self.entries.values()), self.entries
        stored = self._inventory.stored_searches(POOL) if pool is None else {}
        models = {key: self._request.models[key] for key in self._asked}
        members = {
            x: before_seal(each, self._seal)
            for x, each in self._inputs.members(entries.values()).items()
        }
        return Planner(
            models,
            entries,
            pool,
            self._inputs.regressors(entries.values()),
            stored,
            members=members,
        )

    def _shared_windows(self) -> SeriesWindows | None:
        """Cut the times that all series have into windows, if the run began with a joint model."""
        old, request = self._run.shared if self._run else None, self._request
        if not (old or (self._run is None and any(x.members for x in self.entries.values()))):
            return None
        every = (self._inputs.current(pair) for pair in {*self._data, *request.rates.series})
        times = common_times([series for series in every if series is not None])
        spans, name = request.settings.windows, "What the series have in common"
        return cut_windows(name, times, spans, old, ["randomwalk"], "", self._seal, request.opens)

    def _review_pair(self, pair: str) -> None:
        """Review a pair's results, asked for or not, since its models may have changed."""
        request, old = self._request, self._data.get(pair)
        if (whole := self._inputs.current(pair)) is None:
            self._review_without_rates(pair)
            return
        models = list(self._asked) if pair in request.rates.series else []
        origin = request.rates.origins[pair] if models or old is None else old.origin
        grid = cut_windows(
            pair,
            whole,
            request.settings.windows,
            old,
            models,
            origin,
            self._seal,
            request.opens,
            list(self._shared.asked) if self._shared else (),
        )
        self._data[pair], self._notices = grid.plan, self._notices + grid.notices
        if models and old and grid.plan.last > old.last:
            self._grown[pair] = sum(day > old.cutoffs[-1] for day in grid.plan.cutoffs)

        jobs = grid.by_slot(self.planner.keys.of_pair(pair, grid.series, grid.rows))
        self._current_searches |= {job.search for job in jobs.values() if job.search}
        asked = {(cutoff, model) for cutoff in grid.asked for model in models}
        asked |= {slot for slot in jobs if slot[1] in self._revised}

        def is_current(slot: Slot, key: str | None) -> bool:
            if slot[1] in self._ensemble:
                return key == self._ensemble[ENSEMBLE_KEY].code
            return slot in jobs and jobs[slot].key == key

        kept = self._kept_unchecked(pair)
        review = self._inventory.review_results(
            pair, is_current, asked, (pair, POOL), lambda slot: slot in jobs and slot[1] in kept
        )
        # Only the data explains why the results of any other model are not current.
        explained = {*self._changed, *self._ensemble}
        explained -= {"randomwalk"} if pair in self._inputs.revised() else set()
        if stale := {cutoff for cutoff, model in review.stale if model not in explained}:
            self._stale[pair] = len(stale)
        if asked:
            self._add_jobs(pair, grid, {slot: jobs[slot] for slot in asked - review.done})

    def _kept_unchecked(self, pair: str) -> set[str]:
        """Return the models of an earlier revision, whose results stay unless the data changes."""
        revised = self._inputs.revised()
        return {
            key
            for key, entry in self.entries.items()
            if is_outdated(key, entry)
            and not (revised if entry.pooled or entry.regressors else pair in revised)
        }

    def _review_without_rates(self, pair: str) -> None:
        """Review a pair whose rates are lost. It has no keys, so only a changed model is seen."""
        kept = self.entries.keys() - self._changed.keys() | {"randomwalk"}
        self._inventory.review_results(pair, lambda *_: False, (), (), lambda s: s[1] in kept)

    def _add_jobs(self, pair: str, grid: SeriesWindows, lacking: Mapping[Slot, ModelJob]) -> None:
        regressors = self._inputs.regressors(self._asked.values())
        if grid.asked:
            first = self._request.settings.windows.first_row(min(grid.asked.values()))
            self._notices += regressors.check_covers(
                pair, stamp(grid.series.index[first]), min(grid.asked), max(grid.asked)
            )
        self._windows += len(grid.asked.keys() | {cutoff for cutoff, _ in lacking})
        windows = [
            WindowJob(row, jobs)
            for cutoff, row in zip(grid.plan.cutoffs, grid.rows, strict=True)
            if (jobs := tuple(lacking[cutoff, m] for m in self._asked if (cutoff, m) in lacking))
        ]
        self.planner.add(pair, grid.series, windows)

    def _revisions(self) -> list[str]:
        revised = self._inputs.revised()
        others = [f"{name}: {difference}" for name, difference in revised.items()]
        found = []
        for pair, windows in self._stale.items():
            what = f"the pool's rates, a regressor or the first day of {pair} differ"
            if pair in revised:
                what = f"the rates of {pair} were revised ({revised[pair]})"
            elif others:
                what = f"the pool's rates or a regressor of {pair} were revised ({others[0]})"
            found.append(f"{what}, which touches {count(windows, 'window')}")
        return found


def _by_model(results: Counter[str]) -> str:
    return listed([f"{count(number, 'result')} of {name}" for name, number in results.items()])
