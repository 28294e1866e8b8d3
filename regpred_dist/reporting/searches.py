"""A window's trials: as rows, and as a summary whose size does not grow with their number."""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from ..model.types import Array
from ..settings.schema import Settings
from ..store.records import Record

_CHECKPOINTS = 50


@dataclass(frozen=True, eq=False)
class SearchSummary:
    """One layer's search in one window."""

    #: Numbers of evaluations, the last being all of them, and the best loss after each.
    after: np.ndarray
    best: Array
    diverged: float
    #: The best trial's parameters, unless all diverged.
    values: dict[str, float]


def _trials(record: Record) -> dict[int, dict[str, np.ndarray]]:
    layers: dict[int, dict[str, np.ndarray]] = {}
    for name, column in record.arrays.items():
        layer, _, parameter = name.removeprefix("layer").partition("/")
        if parameter:
            layers.setdefault(int(layer), {})[parameter] = column
    return layers


def summarise_searches(record: Record) -> dict[int, SearchSummary]:
    """By layer. Empty for a record without trials."""
    summaries = {}
    for layer, columns in _trials(record).items():
        losses = columns.pop("loss")
        after = np.unique(np.linspace(1, len(losses), _CHECKPOINTS).round().astype(int))
        best = np.minimum.accumulate(losses)[after - 1]
        at = losses.argmin()
        values = {name: float(x[at]) for name, x in columns.items() if np.isfinite(losses[at])}
        summaries[layer] = SearchSummary(after, best, float(np.isinf(losses).mean()), values)
    return summaries


def trials_schema(settings: Settings) -> pa.Schema:
    """The layers share the columns of the parameters that they share."""
    parameters = dict.fromkeys([*settings.bounds(1), *settings.bounds(2)])
    return pa.schema(
        [
            ("unique_id", pa.string()),
            ("cutoff", pa.timestamp("ns")),
            ("layer", pa.int64()),
            ("trial", pa.int64()),
            ("loss", pa.float64()),
            ("diverged", pa.bool_()),
            *((name, pa.float64()) for name in parameters),
        ]
    )


def trial_tables(record: Record, schema: pa.Schema) -> list[pa.Table]:
    """One table for each layer that was searched."""
    tables = []
    for layer, columns in _trials(record).items():
        count = len(columns["loss"])
        columns |= {
            "unique_id": pa.repeat(record.key.pair, count),
            "cutoff": np.full(count, np.datetime64(record.key.cutoff, "ns")),
            "layer": np.full(count, layer),
            "trial": np.arange(count),
            "diverged": np.isinf(columns["loss"]),
        }
        absent = pa.nulls(count, pa.float64())
        tables.append(pa.table([columns.get(name, absent) for name in schema.names], schema=schema))
    return tables
