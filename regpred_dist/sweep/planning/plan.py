"""What a sweep has to do, worked out and checked before anything is started or written."""

import logging
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import UTC, datetime

import numpy as np
import pandas as pd

from ...data.frames import Rates
from ...data.pool import too_little_history
from ...data.windows import find_cutoffs, from_start
from ...errors import InputError
from ...forecasters.interface import Forecaster
from ...settings.schema import Settings
from ...store.manifest import Defaults, Manifest, SeriesPlan, fingerprint_rates
from ...store.rows import installed_versions
from ...store.store import OWN_NAMES, Store
from ...store.version1 import UNKNOWN_CODE
from ...support.text import count
from .entries import check_compatible, make_entry, merged_settings
from .inventory import Inventory
from .jobs import SharedSearch, WindowJob
from .keys import Keys
from .revisions import Revision, compare

log = logging.getLogger(__name__)

_SHOWN = 3


@dataclass(frozen=True, eq=False)
class Request:
    """What a sweep is asked for."""

    rates: Rates
    settings: Settings
    defaults: Defaults
    models: Mapping[str, Forecaster]
    #: The user's own searcher, if any, and the series that pooled searches share.
    searcher: object
    pool: list[pd.Series]
    #: Whether results on rates that have been revised may be replaced.
    redo: bool


class Plan:
    """The jobs that a store lacks, and the rows that it must lose first."""

    def __init__(self, request: Request, store: Store) -> None:
        self._request, self._store, self._run = request, store, store.manifest
        settings = request.settings
        self._entries = {
            key: make_entry(key, model, settings, request.searcher)
            for key, model in request.models.items()
        }
        self._check_folder()
        old = self._run.models if self._run else {}
        self._changed = {k for k, e in self._entries.items() if k in old and old[k].code != e.code}
        self._inventory = Inventory(store, old | self._entries, self._changed)
        self._keys = Keys(settings, request.models, self._entries, request.pool)
        self._data = dict(self._run.data) if self._run else {}
        self._new_rates: dict[str, pd.Series] = {}
        self._notices: list[str] = []
        self._revised: list[str] = []
        self._grown = Counter[str]()

        #: Each pair's rates on the calendar, and the jobs on them.
        self.series: dict[str, pd.Series] = {}
        self.windows: dict[str, list[WindowJob]] = {}
        self.parameters = self._inventory.parameters
        self.asked = 0
        for pair in request.rates.series:
            self._add_pair(pair)
        for pair in self._data.keys() - request.rates.series.keys() if self._changed else ():
            self._inventory.check(pair, {}, set(), ())
        if self._revised and not request.redo:
            more = len(self._revised) - _SHOWN
            raise InputError(
                f"{store.folder} holds a run on other rates: {'; '.join(self._revised[:_SHOWN])}"
                f"{f'; and {more} more series' if more > 0 else ''}. Pass --redo to redo just "
                "those windows, or choose another --out."
            )

    @property
    def left(self) -> int:
        """How many windows lack a result."""
        return sum(map(len, self.windows.values()))

    def searches(self) -> list[SharedSearch]:
        """The shared searches that those windows wait for, oldest first."""
        jobs = (job for each in self.windows.values() for window in each for job in window.models)
        keys = dict.fromkeys(job.search or "" for job in jobs if job.is_shared)
        searches = [self._keys.searches[key] for key in keys if key not in self.parameters]
        return sorted(searches, key=lambda search: search.cutoff)

    def commit(self, backend: str = "") -> None:
        """Drop what is stale, and only then record what the run is now, so that a kill is safe."""
        self._inventory.prune()
        request, run = self._request, self._run
        read = {table for model in request.models.values() for table in model.reads}
        manifest = Manifest(
            created=run.created if run else datetime.now(UTC).isoformat(timespec="seconds"),
            settings=merged_settings(
                run.settings if run else request.settings, request.settings, read
            ),
            defaults=run.defaults if run else request.defaults,
            models=(run.models if run else {}) | self._entries,
            data=self._data,
            backend=backend or (run.backend if run else ""),
            versions=run.versions if run else installed_versions(),
        )
        if manifest != run or self._new_rates:
            self._store.commit(manifest, self._new_rates)

    def _check_folder(self) -> None:
        folder = self._store.folder
        if self._run:
            check_compatible(self._run, self._request.settings, self._entries, folder)
        elif taken := OWN_NAMES & folder.sizes().keys():
            raise InputError(
                f"{folder} holds {min(taken)} but no run.json, and a sweep would overwrite it. "
                "Choose another --out."
            )

    def announce(self) -> None:
        """Log what is kept, added and redone."""
        for notice in self._notices:
            log.warning("%s", notice)
        lacking = [search for search in self.searches() if not search.series]
        for key in dict.fromkeys(search.model for search in lacking):
            last = max(search.cutoff for search in lacking if search.model == key)
            log.warning("%s", too_little_history(self._entries[key].names[0], last))
        for key in sorted(self._changed):
            was_known = self._run and self._run.models[key].code != UNKNOWN_CODE
            why = "has changed" if was_known else "was not recorded by the release that ran it"
            name = self._entries[key].names[0]
            log.warning("%s: its code, space or searcher %s, so its results are redone.", name, why)
        for revision in self._revised:
            log.warning("Redoing windows: %s.", revision)
        if grown := +self._grown:
            windows, series = count(grown.total(), "window"), ", ".join(list(grown)[:_SHOWN])
            more = f" and {len(grown) - _SHOWN} more" if len(grown) > _SHOWN else ""
            log.warning("Newer rates of %s%s add %s to the run's grid.", series, more, windows)
        elif self._grown:
            log.warning("The rates are newer than the run's, but add no window to its grid.")
        if done := self.asked - self.left:
            log.warning("Already done: %s of %s.", count(done, "window"), f"{self.asked:,}")

    def _add_pair(self, pair: str) -> None:
        spans, plan = self._request.settings.windows, self._data.get(pair)
        stored = self._store.rates(pair)
        revision = compare(self._request.rates.series[pair], stored, plan)
        series = self.series[pair] = from_start(revision.series, spans)
        if spans.start != "latest" and (first := revision.series.index[0].date()) > spans.start:
            self._notices.append(
                f"{pair} starts on {first}, so its windows do too, not on {spans.start}."
            )
        grid = find_cutoffs(pair, series, spans, *((plan.cutoffs, plan.anchor) if plan else ()))
        if spans.count != "all" and len(grid.asked) < spans.count:
            self._notices.append(
                f"{pair} has room for {len(grid.asked)} of the {spans.count} windows."
            )
        days = series.index.to_numpy("datetime64[D]")
        cutoffs, asked = (days[rows].astype(str).tolist() for rows in (grid.rows, grid.asked))
        jobs = dict(zip(asked, self._keys.of_pair(pair, series, grid.asked), strict=True))

        touched = self._touched(revision, days, grid.rows)
        touched |= set(plan.cutoffs) - set(cutoffs) if plan else set()
        wanted = {(cutoff, job.model): job.key for cutoff, each in jobs.items() for job in each}
        done, stale = self._inventory.check(pair, wanted, touched, self._keys.searches)
        if stale:
            cause = revision.first or "the pool's rates, or the series' first day, differ"
            self._revised.append(
                f"the rates of {pair} were revised ({cause}), which touches "
                f"{count(len(stale), 'window')}"
            )
        self.asked += len(asked)
        self.windows[pair] = [
            WindowJob(row, lacking)
            for row, (cutoff, all_jobs) in zip(grid.asked, jobs.items(), strict=True)
            if (lacking := tuple(job for job in all_jobs if (cutoff, job.model) not in done))
        ]

        models = dict(plan.models) if plan else {}
        for key in self._entries:
            ends = (asked[0], asked[-1], *models.get(key, ()))
            models[key] = min(ends), max(ends)
        whole = revision.series
        self._data[pair] = new = SeriesPlan(
            origin=self._request.rates.origins[pair],
            fingerprint=fingerprint_rates(whole),
            first=f"{whole.index[0]:%Y-%m-%d}",
            last=f"{whole.index[-1]:%Y-%m-%d}",
            days=len(whole),
            cutoffs=cutoffs,
            anchor=str(days[grid.anchor]),
            models=models,
        )
        if plan is None or stored is None or plan.fingerprint != new.fingerprint:
            self._new_rates[pair] = whole
        if plan and new.last > plan.last:
            self._grown[pair] = sum(cutoff > plan.cutoffs[-1] for cutoff in cutoffs)

    def _touched(self, revision: Revision, days: np.ndarray, rows: list[int]) -> set[str]:
        """The cutoffs whose known days, test days or search have a revised day among them."""
        settings, at = self._request.settings, np.array(rows)
        spans = settings.windows
        first = at + 1 - spans.known
        first -= first // spans.step % settings.search.retune * spans.step
        since = np.searchsorted(revision.days, days[first])
        until = np.searchsorted(revision.days, days[at + spans.test], "right")
        return set(days[at[until > since]].astype(str).tolist())
