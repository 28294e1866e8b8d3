"""The one question that every command asks: what do these models forecast at these cutoffs?"""

from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ...data.fitting_in import transform_notices
from ...data.history import History
from ...data.pool import too_little_history
from ...data.regressors import Regressors
from ...forecasters.interface import Forecaster
from ...run_folder.manifest import ModelEntry
from ...run_folder.store import Store
from ...search.record import Record
from ...settings.names import POOL
from ...support.stamps import as_stamps, stamp
from ...support.versions import other_versions
from .inventory import Inventory
from .jobs import Fit, ModelJob, Parameters, WindowJob, Work
from .keys import Keys


@dataclass(frozen=True, eq=False)
class FittedSeries:
    """What a model has learned for one series, and the rates that it forecasts from."""

    rates: pd.Series
    #: What its search found, as JSON, and the last day that the search saw.
    parameters: str
    tuned_on: str | None = None
    #: The content of its fit's file, if it has a fit.
    fit: bytes | None = None
    #: For a joint model, the last time of any of its series.
    as_of: pd.Timestamp | None = None


class Planner:
    """Gathers windows, and works out the searches and fits that they need. `execute` runs them.

    Every series that it is given must be on its calendar already.
    """

    def __init__(
        self,
        models: Mapping[str, Forecaster],
        entries: Mapping[str, ModelEntry],
        pool: Mapping[str, pd.Series] | None,
        regressors: Regressors,
        stored_searches: Mapping[tuple[str, str], str] | None = None,
        place: str = "",
        members: Mapping[str, pd.Series] | None = None,
    ) -> None:
        """Begin a plan for `models`. `entries` may describe others too, whose keys are wanted.

        `Keys` explains the remaining arguments.
        """
        self.models, self.keys = (
            models,
            Keys(entries, pool, regressors, stored_searches, place, members),
        )
        self._regressors, self._work = regressors, Work(dict(entries))
        #: By series, its windows as they were asked for, before joint models' calls are gathered.
        self.windows: dict[str, Sequence[WindowJob]] = {}

    def add(self, pair: str, series: pd.Series, windows: Sequence[WindowJob]) -> None:
        """Add windows whose jobs have been made by `keys`."""
        beyond = max([0, *(x.row + 1 + x.ahead - len(series) for x in windows)])
        if beyond:
            self._regressors.check_reach(pair, series, beyond)
        self._work.series[pair] = self._regressors.attach(History.of(pair, series), beyond)
        self.windows[pair] = windows
        own = (x._replace(models=tuple(job for job in x.models if not job.as_of)) for x in windows)
        self._work.windows[pair] = [window for window in own if window.models]
        self._work.windows.pop(POOL, None)

    def _gather_joint_calls(self) -> None:
        """Give the work one window under `POOL` for each time at which joint models are called."""
        calls: dict[str, dict[str, ModelJob]] = defaultdict(dict)
        steps: dict[str, int] = defaultdict(int)
        for pair, window in ((pair, x) for pair, each in self.windows.items() for x in each):
            for job in (job for job in window.models if job.as_of):
                call = calls[job.as_of].get(job.model, job)
                calls[job.as_of][job.model] = call._replace(
                    parts=(*call.parts, (pair, window.row, job.key))
                )
                steps[job.as_of] = max(steps[job.as_of], window.ahead)
        if times := sorted(calls):
            # A series that ends early needs more steps, since its future too begins after the call.
            members = tuple(
                self._regressors.attach(x, 2 * max(steps.values()) + 10 * any(steps.values()))
                for x in self.keys.members
            )
            days = as_stamps(np.array(times, "datetime64[m]"))
            self._work.series[POOL] = History(
                POOL, days, np.zeros(len(days)), zone=members[0].zone, members=members
            )
            self._work.windows[POOL] = [
                WindowJob(row, tuple(calls[x].values()), steps[x]) for row, x in enumerate(times)
            ]

    def ask(
        self,
        pair: str,
        series: pd.Series,
        steps: Mapping[pd.Timestamp, int],
        *,
        apart: bool = False,
        as_of: Sequence[pd.Timestamp] = (),
    ) -> None:
        """Ask for a forecast from each of some cutoffs, with its steps ahead."""
        rows = series.index.get_indexer(pd.Index(steps)).tolist()
        jobs = map(tuple, self.keys.of_pair(pair, series, rows, apart=apart, as_of=as_of))
        self.add(pair, series, [*map(WindowJob, rows, jobs, steps.values())])

    def ask_latest(
        self,
        pair: str,
        series: pd.Series,
        steps: int,
        scheduled: pd.Timestamp | None = None,
        as_of: Sequence[pd.Timestamp] = (),
    ) -> None:
        """Ask for the forecast from a series' end, with a search and a fit that can be kept.

        A backtest tunes and fits only at its cutoffs. `scheduled` is the latest of those, and the
        window takes that one's search and fit. A pool has a calendar of its own. `as_of` has the
        times of both for a joint model.
        """
        row, jobs = len(series) - 1, list[ModelJob]()
        rows = [row if scheduled is None else int(series.index.searchsorted(scheduled)), row]
        for then, now in zip(
            *self.keys.of_pair(pair, series, rows, apart=True, as_of=as_of), strict=True
        ):
            entry = self._work.entries[now.model]
            if entry.pooled:
                jobs.append(now)
            else:
                first = (then if entry.online else now).first
                jobs.append(then._replace(key=now.key, first=first, as_of=now.as_of))
        self.add(pair, series, [WindowJob(row, tuple(jobs), steps)])

    def ask_fitted(self, model: str, pair: str, fitted: FittedSeries, steps: int) -> None:
        """Ask for the forecast from a series' end, with what the model has learned already."""
        as_of = stamp(max(x.days[-1] for x in self.keys.members)) if self.keys.members else ""
        job = ModelJob(model, "", 0, pair, pair, True, pair if fitted.fit else None, as_of)
        self.add(pair, fitted.rates, [WindowJob(len(fitted.rates) - 1, (job,), steps)])
        self._work.parameters[pair] = Parameters(fitted.parameters)
        self._work.stored_fits[pair] = Fit("of this predictor", content=fitted.fit)

    def assume(self, parameters: str) -> None:
        """Let every window so far take these parameters, in place of its search's."""
        searches = (job.search for job in self.work.jobs() if job.search)
        self._work.parameters |= dict.fromkeys(searches, Parameters(parameters))

    def reuse(
        self, inventory: Inventory, timeout: float | None, current: Collection[str] = ()
    ) -> dict[str, str]:
        """Use a run's searches and losses, then `reuse_fits`. `current` searches stay in place."""
        work, store = self.work, inventory.store
        needed, owners = {job.search for job in work.jobs() if job.search}, (*self.windows, POOL)
        work.have_succeeded = inventory.have_succeeded
        for owner in dict.fromkeys([*owners, *(store.run.data if store.manifest else ())]):
            work.parameters |= inventory.review_searches(owner, {*needed, *current}, needed)
        lacking = {
            x.objective for x in work.jobs() if x.objective and x.search not in work.parameters
        }
        saved = [each for owner in owners for each in inventory.records(owner, lacking)]
        records: dict[str, Record] = defaultdict(Record)
        for objective, text in (*saved, *store.checkpoints.read(lacking)):
            records[objective].update(Record.from_json(text, timeout))
        work.records = dict(records)
        return self.reuse_fits(store)

    def reuse_fits(self, store: Store) -> dict[str, str]:
        """Use a run's fits, except those that were saved under other library versions.

        Return those, each as its file and the differences in words.
        """
        unusable = {}
        for key in {job.fit for job in self.work.jobs() if job.fit}:
            if (versions := store.fits.versions(file := self.keys.fits[key].file)) is None:
                continue
            if differences := other_versions(versions):
                unusable[file] = differences
            else:
                self._work.stored_fits[key] = Fit(file)
        return unusable

    def borrow_fits(self, store: Store) -> None:
        """Read the reused fits, so that the work can run without their run folder."""
        fits = self._work.stored_fits
        fits |= {
            key: fit._replace(content=store.folder.read(fit.file)) for key, fit in fits.items()
        }

    @property
    def work(self) -> Work:
        """The windows, with the searches and fits that they still wait for."""
        if POOL not in self._work.windows:
            self._gather_joint_calls()
        self.keys.add_awaited(self._work)
        return self._work

    def notices(self) -> list[str]:
        """Name the searches that have no history to tune on, and the series modelled in levels."""
        work = self.work
        last = {search.model: search.cutoff for search in work.searches if not search.series}
        notices = [too_little_history(work.entries[key].names[0], x) for key, x in last.items()]
        settings = work.entries[next(iter(self.models))].preset
        known = {
            pair: [
                series[settings.windows.first_row(x.row) : x.row + 1] for x in self.windows[pair]
            ]
            for pair, series in work.series.items()
            if not series.is_pair and pair != POOL
        }
        return notices + transform_notices(known, settings)
