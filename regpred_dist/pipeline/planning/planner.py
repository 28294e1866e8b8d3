"""Planning windows whose test days are not known: a forecast, a risk replay, a window to debug."""

from collections.abc import Mapping, Sequence

import pandas as pd

from ...data.history import History
from ...data.regressors import Regressors
from ...run_folder.manifest import ModelEntry
from ...run_folder.store import Store
from ...settings.names import POOL
from .inventory import Inventory
from .jobs import ModelJob, WindowJob, Work
from .keys import Keys
from .stored import add_stored_fits, saved_losses


class AheadPlan:
    """Gathers open windows. Their jobs come from the same `Keys` as a backtest's."""

    def __init__(
        self,
        entries: Mapping[str, ModelEntry],
        pool: Mapping[str, pd.Series],
        regressors: Regressors,
        place: str = "",
    ) -> None:
        """Begin a plan. `pool` has all series of the user's data, if a model is pooled on them."""
        self._keys, self._regressors = Keys(entries, pool, regressors, place=place), regressors
        self._work = Work(dict(entries))

    def add(self, pair: str, series: pd.Series, horizons: Mapping[int, int]) -> None:
        """Add a window at each of some rows of a series, with its days ahead."""
        jobs = self._keys.of_pair(pair, series, list(horizons))
        self._add(pair, series, [*map(WindowJob, horizons, map(tuple, jobs), horizons.values())])

    def add_latest(
        self, pair: str, series: pd.Series, horizon: int, scheduled: int | None = None
    ) -> None:
        """Add the window at a series' last row, with a search and a fit that can be kept.

        A backtest tunes and fits only at its cutoffs. `scheduled` is the row of the latest of
        those, and the window takes that one's search and fit. A pool has a calendar of its own.
        """
        row, jobs = len(series) - 1, list[ModelJob]()
        rows = [row if scheduled is None else scheduled, row]
        for then, now in zip(*self._keys.of_pair(pair, series, rows, apart=True), strict=True):
            entry = self._work.entries[now.model]
            if entry.pooled:
                jobs.append(now)
            else:
                jobs.append(then._replace(key=now.key, first=(then if entry.online else now).first))
        self._add(pair, series, [WindowJob(row, tuple(jobs), horizon)])

    def take_stored(self, store: Store, timeout: float | None = None) -> dict[str, str]:
        """Use a run's searches, fits and losses. Return what `add_stored_fits` could not use."""
        inventory = self.take_searches(store)
        self._work.records = saved_losses(self._work, store, inventory, timeout)
        return add_stored_fits(self._work, self._keys, store)

    def take_searches(self, store: Store) -> Inventory:
        """Use only a run's finished searches. Nothing is written."""
        work, inventory = self._work, Inventory(store, self._work.entries)
        needed = {job.search for job in work.jobs() if job.search}
        for owner in (*work.series, POOL):
            work.parameters |= inventory.review_searches(owner, needed, needed)
        return inventory

    def tuned_on(self, job: ModelJob) -> str | None:
        """Return the last day that a job's search has seen, if that search is a task."""
        return task.cutoff if (task := self._keys.searches.get(job.search or "")) else None

    def fit_file(self, job: ModelJob) -> str:
        """Return the name of the file that holds a job's fit."""
        return self._keys.fits[job.fit or ""].file

    def work(self) -> Work:
        """Return the windows, with the searches and fits that they wait for."""
        self._keys.add_awaited(self._work)
        return self._work

    def _add(self, pair: str, series: pd.Series, windows: Sequence[WindowJob]) -> None:
        self._work.series[pair] = self._regressors.attach(History.of(pair, series))
        self._work.windows[pair] = list(windows)
