"""Sorts a run's rows by their keys: current ones stay or come back, and others are set aside."""

from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Iterable, Mapping
from typing import NamedTuple, TypeVar

import pyarrow as pa

from ...run_folder.manifest import ModelEntry
from ...run_folder.parts import Parts
from ...run_folder.rows import cutoffs_of
from ...run_folder.store import Store
from ...support.stamps import stamps
from .jobs import Parameters

#: A cutoff and a model's key.
Slot = tuple[str, str]
#: A part, and a row's number in it.
_Place = tuple[str, int]


class ResultRow(NamedTuple):
    """What is read of a stored result."""

    cutoff: str
    model: str
    key: str | None
    search: str | None
    error: str | None
    retry: bool


class _SearchRow(NamedTuple):
    cutoff: str
    model: str
    key: str
    objective: str | None
    parameters: str | None
    error: str | None


class Review(NamedTuple):
    """The windows of one pair whose results are current, and those that have become stale."""

    #: The slots that have a current result, and those whose result has just stopped being so.
    done: set[Slot]
    stale: set[Slot]


class Inventory:
    """Decides which stored rows stay, are set aside, or come back.

    It only reads, until `apply` carries out the moves that its reviews have decided on.
    """

    def __init__(self, store: Store, entries: Mapping[str, ModelEntry]) -> None:
        self.store, self._entries = store, entries
        self._key_of = {name: key for key, entry in entries.items() for name in entry.names}
        self._searches: dict[str, list[dict[_Place, _SearchRow]]] = {}
        #: By area and series, the rows to move, each with its key, and those to delete.
        self._leaving: dict[tuple[Parts, str], dict[_Place, str | None]] = defaultdict(dict)
        self._deleted: dict[tuple[Parts, str], set[_Place]] = defaultdict(set)
        self._in_use: set[str | None] = set()
        #: The results that are set aside and taken back, by model name.
        self.set_aside, self.taken_back = Counter[str](), Counter[str]()
        #: The keys of the models that have a current forecast.
        self.have_succeeded: set[str] = set()

    def stored_searches(self, owner: str) -> dict[tuple[str, str], str]:
        """Return the keys of the searches that are not set aside, by model name and cutoff."""
        return {(row.model, row.cutoff): row.key for row in self._read_searches(owner)[0].values()}

    def review_results(
        self,
        pair: str,
        is_current: Callable[[Slot, str | None], bool],
        asked: Collection[Slot],
        owners: Iterable[str],
        stays: Callable[[Slot], bool],
    ) -> Review:
        """Decide which of a pair's results stay, are set aside, or come back.

        `owners` may hold the pair's searches. A row in place that `stays` needs no current key.
        """
        store = self.store
        searches = {r.key for o in owners for area in self._read_searches(o) for r in area.values()}
        done, stale = set[Slot](), set[Slot]()
        for area, parts in (
            (store.result_parts, store.results(pair, ResultRow._fields)),
            (store.results_aside, store.results_aside.read(pair, ResultRow._fields)),
        ):
            is_aside = area is store.results_aside
            slots: dict[Slot, dict[str, tuple[_Place, ResultRow]]] = defaultdict(dict)
            for place, row in _rows(parts, ResultRow).items():
                slot = row.cutoff, self._key_of.get(row.model, "")
                if not (is_current(slot, row.key) or (stays(slot) and not is_aside)):
                    if not is_aside:
                        stale.add(slot)
                        self._leaving[area, pair][place] = row.key
                        self.set_aside[row.model] += 1
                elif (row.retry and slot in asked) or row.model in slots[slot]:
                    if not is_aside:  # a failure that is tried again, or a repeat after a kill
                        self._deleted[area, pair].add(place)
                else:
                    slots[slot][row.model] = place, row
            for slot, found in slots.items():
                rows = [row for _, row in found.values()]
                is_kept = slot not in done and self._is_whole(
                    slot, rows, searches if slot in asked else None
                )
                if is_kept:
                    done.add(slot)
                    self._note_kept(slot, rows, is_aside)
                if is_kept == is_aside:
                    self._leaving[area, pair] |= {place: row.key for place, row in found.values()}
        return Review(done, {slot for slot in stale if slot[1]})

    def review_searches(
        self, owner: str, current: Collection[str], needed: Collection[str]
    ) -> dict[str, Parameters]:
        """Sort an owner's searches after its results. Return the `needed` ones that succeeded."""
        found: dict[str, Parameters] = {}
        kept: set[str] = set()
        areas = self.store.search_parts, self.store.searches_aside
        for area, rows in zip(areas, self._read_searches(owner), strict=True):
            is_aside = area is self.store.searches_aside
            for place, row in sorted(rows.items(), key=lambda item: item[1].error is not None):
                if row.key in kept or (row.error and row.key in needed):
                    if not is_aside:
                        self._deleted[area, owner].add(place)
                    continue
                if is_kept := row.key in current or row.key in self._in_use:
                    kept.add(row.key)
                    if row.parameters and row.key in needed:
                        found[row.key] = Parameters(row.parameters)
                if is_kept == is_aside:
                    self._leaving[area, owner][place] = row.key
        return found

    def records(self, owner: str, objectives: Collection[str]) -> Iterable[tuple[str, str]]:
        """Yield the objective and the JSON of losses of each finished search for `objectives`."""
        areas = self.store.search_parts, self.store.searches_aside
        for area, rows in zip(areas, self._read_searches(owner), strict=True):
            if any(row.objective in objectives and not row.error for row in rows.values()):
                for part in area.read(owner, ["objective", "error", "record"]).values():
                    for row in part.to_pylist():
                        if row["objective"] in objectives and not row["error"]:
                            yield row["objective"], row["record"]

    def apply(self, commit: Callable[[], None]) -> None:
        """Set stale rows aside, `commit` the manifest, and restore rows. A kill loses nothing."""
        store = self.store
        store.clear_debris()
        self._move(
            {store.result_parts: store.results_aside, store.search_parts: store.searches_aside}
        )
        commit()
        self._move(
            {store.searches_aside: store.search_parts, store.results_aside: store.result_parts}
        )

    def _move(self, targets: Mapping[Parts, Parts]) -> None:
        for source, target in targets.items():
            for series in {
                name for area, name in (*self._leaving, *self._deleted) if area is source
            }:
                moved: dict[str, dict[int, str | None]] = defaultdict(dict)
                deleted: dict[str, set[int]] = defaultdict(set)
                for (part, number), key in self._leaving[source, series].items():
                    moved[part][number] = key
                for part, number in self._deleted[source, series]:
                    deleted[part].add(number)
                for part in moved.keys() | deleted.keys():
                    source.take_out(series, part, deleted[part], moved[part], target)

    def _is_whole(self, slot: Slot, rows: list[ResultRow], searches: set[str] | None) -> bool:
        """Say whether a window has all of a model's results, and the search behind them."""
        has_search = searches is None or all(
            r.error or not r.search or r.search in searches for r in rows
        )
        return has_search and len(rows) == len(self._entries[slot[1]].names)

    def _note_kept(self, slot: Slot, rows: list[ResultRow], was_aside: bool) -> None:
        self._in_use.update(row.search for row in rows)
        if not rows[0].error:
            self.have_succeeded.add(slot[1])
        if was_aside:
            self.taken_back.update(row.model for row in rows)

    def _read_searches(self, owner: str) -> list[dict[_Place, _SearchRow]]:
        """Read an owner's searches: first those in place, then those that are set aside."""
        if owner not in self._searches:
            store, columns = self.store, _SearchRow._fields
            areas = store.searches(owner, columns), store.searches_aside.read(owner, columns)
            self._searches[owner] = [_rows(parts, _SearchRow) for parts in areas]
        return self._searches[owner]


_Row = TypeVar("_Row", ResultRow, _SearchRow)


def _rows(parts: Mapping[str, pa.Table], kind: type[_Row]) -> dict[_Place, _Row]:
    found: dict[_Place, _Row] = {}
    for name, part in parts.items():
        others = (part[column].to_pylist() for column in kind._fields[1:])
        rows = map(kind, stamps(cutoffs_of(part)), *others)
        found |= {(name, number): row for number, row in enumerate(rows)}
    return found
