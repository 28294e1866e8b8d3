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

_TAKEN = {*dict(_KEYS), "trial", "loss", "diverged", "tuned_on"}

Description = Mapping[str, Any]


@dataclass(frozen=True, eq=False)
class Stage:
    """One stage of one model, in each of several searches. A choice is its option's index."""

    entry: ModelEntry
    #: The stage's number, from 1.
    number: int
    #: The keys and cutoffs of the searches that reached it.
    keys: list[str]
    cutoffs: np.ndarray
    #: ``[search, trial]``, and that by parameter. A count of origins that is not known is NaN.
    losses: Array
    origins: Array
    trials: Array
    #: The keys and cutoffs of the searches that are forecast with, and ``[search, parameter]``.
    used_keys: list[str]
    used_cutoffs: np.ndarray
    used: Array
    #: The share of the way from the start to the best trial that each of those went, if stored.
    moved: Array
    #: By search and trial, each rung's epochs and loss. It is empty unless the fits have epochs.
    curves: list[list[list[tuple[int, float]]]]

    @property
    def model(self) -> str:
        return self.entry.names[0]

    @property
    def space(self) -> Mapping[str, Description]:
        return self.entry.spaces[self.number - 1]

    def free(self) -> Iterator[tuple[int, str, Description]]:
        """Yield the column, name and range of each parameter that is searched."""
        for column, (name, each) in enumerate(self.space.items()):
            if len(each["options"]) > 1 if "options" in each else each["low"] < each["high"]:
                yield column, name, each

    def is_active(self, name: str, numbers: Array) -> np.ndarray:
        """Say which candidates of ``[..., parameter]`` use a parameter, as their family has it."""
        is_active = np.ones(numbers.shape[:-1], bool)
        while "when" in self.space[name]:
            name, option = self.space[name]["when"]
            is_active &= numbers[..., list(self.space).index(name)] == option
        return is_active

    def label(self, name: str) -> str:
        """Name a parameter for a reader. A family's parameter is followed by that family."""
        if "when" not in (each := self.space[name]):
            return name
        choice, option = each["when"]
        return f"{each['column']} ({self.space[choice]['options'][option]})"

    def best(self) -> Array:
        """Return each search's best trial, ``[search, parameter]``, unless all of them failed."""
        if not self.losses.size:
            return np.empty((0, len(self.space)))
        best = self.trials[np.arange(len(self.losses)), self.losses.argmin(axis=1)]
        return np.asarray(best[np.isfinite(self.losses).any(axis=1)])


def places(values: Array, each: Description) -> Array:
    """Return where numbers lie in their range, from 0 to 1."""
    bound = Bound(**{key: each[key] for key in each.keys() & Bound.model_fields.keys()})
    return np.array([bound.unit(value) for value in values.tolist()])


def stages_of(searches: pa.Table, manifest: Manifest) -> list[Stage]:
    """Read stored searches as the stages of each model."""
    return [stage for entry in manifest.entries() for stage in stages_of_model(searches, entry)]


def stages_of_model(searches: pa.Table, entry: ModelEntry) -> list[Stage]:
    """Read one model's searches. Where a constraint cut some short, a stage comes in parts."""
    own = searches.filter(compute.equal(searches["model"], entry.names[0]))
    stages = []
    for number in range(1, len(entry.spaces) + 1) if len(own) else ():
        lists = own["losses"].to_pylist() if entry.is_users else [None] * len(own)
        sizes = np.array([len(x[number - 1]) if x and len(x) >= number else 0 for x in lists])
        stages += [_stage(own.filter(sizes == size), entry, number) for size in np.unique(sizes)]
    return [stage for stage in stages if stage.keys or stage.used_keys]


def _stage(own: pa.Table, entry: ModelEntry, number: int) -> Stage:
    tried, losses = _entries(own, "losses", number)
    _, trials = _entries(own, "trials", number)
    kept, used = _entries(own, "used", number)
    shape = len(tried), len(losses) // max(len(tried), 1)
    parameters = len(entry.spaces[number - 1])
    return Stage(
        entry,
        number,
        keys=tried["key"].to_pylist(),
        cutoffs=cutoffs_of(tried),
        losses=losses.reshape(shape),
        origins=_origins(own, tried, number, shape),
        trials=trials.reshape(*shape, parameters),
        used_keys=kept["key"].to_pylist(),
        used_cutoffs=cutoffs_of(kept),
        used=used.reshape(-1, parameters),
        moved=_moved(kept, number),
        curves=_curves(own, tried, number),
    )


def column_of(name: str, each: Description) -> str:
    """Return a parameter's column in the tables. A choice called "model" is ``model/choice``."""
    column = str(each.get("column", name))
    return f"{column}/choice" if column in _TAKEN else column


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


def _curves(searches: pa.Table, tried: pa.Table, number: int) -> list[Any]:
    stored = dict(zip(searches["key"].to_pylist(), searches["curves"].to_pylist(), strict=True))
    texts = [stored[key] for key in tried["key"].to_pylist()]
    found = (json.loads(text)[number - 1] for text in texts) if all(texts) else ()
    return [[[(abs(epoch), loss) for epoch, loss in curve] for curve in each] for each in found]


def _entries(searches: pa.Table, column: str, number: int) -> tuple[pa.Table, Array]:
    """Return the rows that have this stage in a column, and its numbers in all of them."""
    rows = searches.select(["key", "cutoff", "parameters", column])
    rows = rows.filter(compute.greater_equal(compute.list_value_length(rows[column]), number))
    return rows, compute.list_flatten(compute.list_element(rows[column], number - 1)).to_numpy()


class SearchTables:
    """Builds the tables of trials and of parameters.

    Models and stages share the columns of the parameters whose names they share.
    """

    def __init__(self, manifest: Manifest, only: ModelEntry | None = None) -> None:
        """Lay out the tables for all of a run's models, or `only` for one of them."""
        self._entries = [only] if only else manifest.entries()
        names = [] if only else [*manifest.settings.bounds(1), *manifest.settings.bounds(2)]
        kinds = dict.fromkeys(names, pa.float64())
        for space in (space for entry in self._entries for space in entry.spaces):
            for name, each in space.items():
                has_text = any(isinstance(option, str) for option in each.get("options", ()))
                column = column_of(name, each)
                kinds[column] = pa.string() if has_text else kinds.get(column, pa.float64())
        outcome = [("trial", pa.int64()), ("loss", pa.float64()), ("diverged", pa.bool_())]
        self._counts_origins = "origins" not in kinds  # a parameter of that name keeps it
        counts = [("origins", pa.int64())] * self._counts_origins
        self.trials_schema = pa.schema(
            [*_KEYS, *outcome, *kinds.items(), *counts, ("epochs_run", pa.int64())]
        )
        self.parameters_schema = pa.schema([*_KEYS, ("tuned_on", DAY), *kinds.items()])

    def trials(self, owner: str, stages: list[Stage]) -> pa.Table:
        """Tabulate every evaluation, by cutoff, model and stage."""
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
            epochs = [curve[-1][0] if curve else None for each in stage.curves for curve in each]
            columns["epochs_run"] = pa.array(epochs or [None] * stage.losses.size, pa.int64())
            numbers = stage.trials.reshape(-1, len(stage.space))
            tables.append(_table(self.trials_schema, owner, stage, columns, numbers))
        return pa.concat_tables(tables).sort_by("cutoff")

    def parameters(self, found: PairResults, stages: list[Stage]) -> pa.Table:
        """Tabulate the parameters that each window's forecast was made with."""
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
    """Return the cutoffs that were forecast with this stage, and each one's row of `used`."""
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
        kind = schema.field(column := column_of(name, each)).type
        if "options" in each:
            is_text = kind == pa.string()
            labels = [
                f"{o:g}" if is_text and not isinstance(o, str) else o for o in each["options"]
            ]
            cells = pa.array(labels).take(values.astype(int))
        else:
            cells = pa.array(values).cast(kind)
        if "when" in each:
            others = columns.get(column, pa.nulls(count, kind))
            cells = compute.if_else(stage.is_active(name, numbers), cells, others)
        columns[column] = cells
    absent = {kind: pa.nulls(count, kind) for kind in (pa.float64(), pa.string())}
    filled = [columns[f.name] if f.name in columns else absent[f.type] for f in schema]
    return pa.table(filled, schema=schema)
