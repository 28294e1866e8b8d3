"""Which of a store's rows still hold, and which must go before a sweep adds to it."""

from collections.abc import Collection, Mapping
from typing import NamedTuple

from ...settings.names import POOL
from ...store.manifest import ModelEntry
from ...store.parts import Parts
from ...store.rows import cutoffs_of
from ...store.store import Store
from .jobs import Parameters

#: A cutoff and a model's key.
Slot = tuple[str, str]


class _Result(NamedTuple):
    cutoff: str
    model: str
    key: str | None  # version 1 had none
    search: str | None
    error: str | None
    retry: bool


class Inventory:
    """Only `prune` changes the store. `changed` are the models whose code is not the run's."""

    def __init__(
        self, store: Store, models: Mapping[str, ModelEntry], changed: Collection[str]
    ) -> None:
        self._store, self._models, self._changed = store, models, changed
        self._key_of = {name: key for key, entry in models.items() for name in entry.names}
        self._kept: list[tuple[Parts, str, str, list[bool]]] = []
        #: What shared searches have found already, by key.
        self.parameters: dict[str, Parameters] = {}
        self._pool = self._keep_searches(POOL, self._read_searches(POOL), set(), None)

    def check(
        self, pair: str, wanted: Mapping[Slot, str], touched: set[str], shared: Collection[str]
    ) -> tuple[set[Slot], set[str]]:
        """The slots that are done, and the cutoffs that are stale because rates were revised.

        `wanted` has the keys of the results that are asked for, `touched` the cutoffs with a
        revised day, and `shared` the keys of the shared searches that they need.
        """
        parts, searches = self._read_results(pair), self._read_searches(pair)
        rows = [row for part in parts.values() for row in part]
        found = {(row.cutoff, row.model) for row in rows}
        known = self._pool | {key for part in searches.values() for key, *_ in part}
        lost, stale = set[Slot](), set[Slot]()
        for row in rows:
            _, model = slot = self._slot(row)
            if model in self._changed or (row.retry and slot in wanted):
                lost.add(slot)
            elif row.cutoff in touched or (row.key and wanted.get(slot, row.key) != row.key):
                stale.add(slot)
            elif (row.search and not row.error and row.search not in known) or not all(
                (row.cutoff, name) in found for name in self._models[model].names
            ):
                lost.add(slot)
        done = {self._slot(row) for row in rows} - lost - stale
        for name, part in parts.items():
            keep = []
            for row in part:
                keep.append(self._slot(row) in done and (row.cutoff, row.model) in found)
                found.discard((row.cutoff, row.model))  # a repeat goes
            self._note(self._store.result_parts, pair, name, keep)
        in_use = {row.search for row in rows if self._slot(row) in done}
        self._keep_searches(pair, searches, in_use, shared)
        return done, {cutoff for cutoff, _ in stale}

    def prune(self) -> None:
        """Delete what `check` has found wanting, and damaged parts."""
        for parts in (self._store.result_parts, self._store.search_parts):
            parts.clear_debris()
        for parts, series, name, rows in self._kept:
            parts.keep(series, name, rows)

    def _slot(self, row: _Result) -> Slot:
        return row.cutoff, self._key_of[row.model]

    def _note(self, parts: Parts, series: str, name: str, keep: list[bool]) -> None:
        if not all(keep):
            self._kept.append((parts, series, name, keep))

    def _read_results(self, pair: str) -> dict[str, list[_Result]]:
        found = {}
        for name, part in self._store.results(pair, _Result._fields).items():
            others = (part[column].to_pylist() for column in _Result._fields[1:])
            found[name] = list(map(_Result, cutoffs_of(part).astype(str).tolist(), *others))
        return found

    def _read_searches(self, owner: str) -> dict[str, list[tuple[str, str, str | None]]]:
        columns = ["key", "model", "parameters"]
        return {
            name: list(zip(*(part[column].to_pylist() for column in columns), strict=True))
            for name, part in self._store.searches(owner, columns).items()
        }

    def _keep_searches(
        self,
        owner: str,
        parts: dict[str, list[tuple[str, str, str | None]]],
        in_use: Collection[str | None],
        shared: Collection[str] | None,
    ) -> set[str]:
        """Those that results refer to, and good `shared` ones, which for the pool are all."""
        kept: set[str] = set()
        for name, part in parts.items():
            keep = []
            for key, model, parameters in part:
                is_shared = parameters is not None and (shared is None or key in shared)
                is_current = self._key_of[model] not in self._changed and key not in kept
                keep.append(is_current and (is_shared or key in in_use))
                if keep[-1]:
                    kept.add(key)
                    if is_shared:
                        self.parameters[key] = Parameters(parameters)
            self._note(self._store.search_parts, owner, name, keep)
        return kept
