"""Stored searches as arrays, and as the tables of trials and of parameters."""

import json
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa
from pyarrow import compute

from ...model.types import Array
from ...run_folder.manifest import Manifest, ModelEntry
from ...run_folder.rows import cutoffs_of
from ...settings.bounds import Bound
from .exports import DAY
from .results import PairResults

_KEYS = [("unique_id", pa.string()), ("cutoff", DAY), ("model", pa.string()), ("layer", pa.int64())]

Description = Mapping[str, Any]


@dataclass(frozen=True, eq=False)
class Stage:
    """One stage of one model, in each of several searches. A choice is its option's index."""

    entry: ModelEntry
    #: From 1.
    number: int
    #: The keys and cutoffs of the searches that reached it.
    keys: list[str]
    cutoffs: np.ndarray
    #: ``[search, trial]``, and that by parameter. Older formats' counts of origins are NaN.
    losses: Array
    origins: Array
    trials: Array
    #: The keys and cutoffs of the searches that are forecast with, and ``[search, parameter]``.
    used_keys: list[str]
    used_cutoffs: np.ndarray
    used: Array
    #: The share of the way from the start to the best trial that each of those went, if stored.
    moved: Array

    @property
    def model(self) -> str:
        return self.entry.names[0]

    @property
    def space(self) -> Mapping[str, Description]:
        return self.entry.spaces[self.number - 1]

    def free(self) -> Iterator[tuple[int, str, Description]]:
        """The column, name and range of each parameter that is searched."""
        for column, (name, each) in enumerate(self.space.items()):
            if len(each["options"]) > 1 if "options" in each else each["low"] < each["high"]:
                yield column, name, each

    def best(self) -> Array:
        """Each search's best trial, ``[search, parameter]``, unless all of its trials failed."""
        if not self.losses.size:
            return np.empty((0, len(self.space)))
        best = self.trials[np.arange(len(self.losses)), self.losses.argmin(axis=1)]
        return np.asarray(best[np.isfinite(self.losses).any(axis=1)])


def places(values: Array, each: Description) -> Array:
    """Where values lie in their range, from 0 to 1."""
    if "options" in each:
        return values / (len(each["options"]) - 1)
    bound = Bound(**each)
    return np.array([bound.unit(value) for value in values.tolist()])


def stages_of(searches: pa.Table, manifest: Manifest) -> list[Stage]:
    """From stored rows."""
    stages = []
    for entry in manifest.entries() if len(searches) else ():
        own = searches.filter(compute.equal(searches["model"], entry.names[0]))
        for number, space in enumerate(entry.spaces if len(own) else (), start=1):
            (tried, losses), (_, trials), (kept, used) = (
                _entries(own, name, number) for name in ("losses", "trials", "used")
            )
            if len(tried) or len(kept):
                shape = len(tried), len(losses) // max(len(tried), 1)
                searched = (
                    tried["key"].to_pylist(),
                    cutoffs_of(tried),
                    losses.reshape(shape),
                    _origins(own, tried, number, shape),
                    trials.reshape(*shape, len(space)),
                )
                final = kept["key"].to_pylist(), cutoffs_of(kept), used.reshape(-1, len(space))
                stages.append(Stage(entry, number, *searched, *final, _moved(kept, number)))
    return stages


def _origins(searches: pa.Table, tried: pa.Table, number: int, shape: tuple[int, int]) -> Array:
    counted, counts = _entries(searches, "origins", number)
    origins = np.full(shape, np.nan)
    is_counted = compute.is_in(tried["key"], counted["key"].combine_chunks()).to_numpy()
    origins[is_counted] = counts.reshape(len(counted), shape[1])
    return origins


def _moved(searches: pa.Table, number: int) -> Array:
    stored = (
        json.loads(text or "{}").get("moved", ()) for text in searches["parameters"].to_pylist()
    )
    return np.array([each[number - 1] if len(each) >= number else np.nan for each in stored])


def _entries(searches: pa.Table, column: str, number: int) -> tuple[pa.Table, Array]:
    """The rows that have this stage in a column, and its numbers in all of them."""
    rows = searches.select(["key", "cutoff", "parameters", column])
    rows = rows.filter(compute.greater_equal(compute.list_value_length(rows[column]), number))
    return rows, compute.list_flatten(compute.list_element(rows[column], number - 1)).to_numpy()


class SearchTables:
    """Builds the tables of trials and of parameters.

    Models and stages share the columns of the parameters whose names they share.
    """

    def __init__(self, manifest: Manifest, only: ModelEntry | None = None) -> None:
        """With `only`, they have the rows and columns of that model alone."""
        self._entries = [only] if only else manifest.entries()
        names = [] if only else [*manifest.settings.bounds(1), *manifest.settings.bounds(2)]
        kinds = dict.fromkeys(names, pa.float64())
        for space in (space for entry in self._entries for space in entry.spaces):
            for name, each in space.items():
                has_text = any(isinstance(option, str) for option in each.get("options", ()))
                kinds[name] = pa.string() if has_text else kinds.get(name, pa.float64())
        outcome = [("trial", pa.int64()), ("loss", pa.float64()), ("diverged", pa.bool_())]
        self._counts_origins = "origins" not in kinds  # a parameter of that name keeps it
        counts = [("origins", pa.int64())] * self._counts_origins
        self.trials_schema = pa.schema([*_KEYS, *outcome, *kinds.items(), *counts])
        self.parameters_schema = pa.schema([*_KEYS, ("tuned_on", DAY), *kinds.items()])

    def trials(self, owner: str, stages: list[Stage]) -> pa.Table:
        """Every evaluation, by cutoff, model and stage."""
        tables = [self.trials_schema.empty_table()]
        for stage in self._own(stages):
            searches, count = stage.losses.shape
            columns = {
                "cutoff": np.repeat(stage.cutoffs, count),
                "trial": np.tile(np.arange(count), searches),
                "loss": stage.losses.ravel(),
                "diverged": np.isinf(stage.losses).ravel(),
            }
            if self._counts_origins:
                columns["origins"] = pa.array(stage.origins.ravel(), from_pandas=True).cast("int64")
            numbers = stage.trials.reshape(-1, len(stage.space))
            tables.append(_table(self.trials_schema, owner, stage, columns, numbers))
        return pa.concat_tables(tables).sort_by("cutoff")

    def parameters(self, found: PairResults, stages: list[Stage]) -> pa.Table:
        """What each window's forecast was made with."""
        tables = [self.parameters_schema.empty_table()]
        for stage in self._own(stages):
            cutoffs, rows = served(found, stage)
            columns = {"cutoff": cutoffs, "tuned_on": stage.used_cutoffs[rows]}
            tables.append(
                _table(self.parameters_schema, found.pair, stage, columns, stage.used[rows])
            )
        return pa.concat_tables(tables).sort_by("cutoff")

    def _own(self, stages: list[Stage]) -> list[Stage]:
        names = {entry.names[0] for entry in self._entries}
        return [stage for stage in stages if stage.model in names]


def served(found: PairResults, stage: Stage) -> tuple[np.ndarray, np.ndarray]:
    """The pair's cutoffs that were forecast with this stage, and for each its row of `used`."""
    if not (track := found.tracks.get(stage.model)):
        return found.cutoffs[:0], np.array([], int)
    row_of = {key: row for row, key in enumerate(stage.used_keys)}
    rows = np.array([row_of.get(key, -1) for key in track.rows["search"].to_pylist()])
    if stage.number > 1:
        rows[track.rows["fallback"].is_valid().to_numpy()] = -1
    return track.cutoffs[rows >= 0], rows[rows >= 0]


def _table(
    schema: pa.Schema, owner: str, stage: Stage, given: dict[str, Any], numbers: Array
) -> pa.Table:
    count = len(numbers)
    columns: dict[str, Any] = {
        name: x.astype("datetime64[ns]") if schema.field(name).type == DAY else x
        for name, x in given.items()
    }
    about = {"unique_id": owner, "model": stage.model, "layer": stage.number}
    columns |= {name: pa.repeat(value, count) for name, value in about.items()}
    for values, (name, each) in zip(numbers.T, stage.space.items(), strict=True):
        is_text = schema.field(name).type == pa.string()
        if "options" in each:
            labels = [
                f"{o:g}" if is_text and not isinstance(o, str) else o for o in each["options"]
            ]
            columns[name] = pa.array(labels).take(values.astype(int))
        else:
            columns[name] = pa.array(values).cast(schema.field(name).type)
    absent = {kind: pa.nulls(count, kind) for kind in (pa.float64(), pa.string())}
    filled = [columns[f.name] if f.name in columns else absent[f.type] for f in schema]
    return pa.table(filled, schema=schema)
