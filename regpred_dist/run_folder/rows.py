"""The rows of a run's Parquet parts: results and searches. docs/run-folder.md has the columns."""

import json
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pyarrow as pa
from pyarrow import parquet

from ..support.stamps import as_stamps

_NUMBERS, _DATES, _DAY = pa.list_(pa.float64()), pa.list_(pa.timestamp("ms")), pa.timestamp("ms")
_SINGLES = pa.list_(pa.float32())
_ABOUT = [
    ("unique_id", pa.string()),
    ("cutoff", _DAY),
    ("model", pa.string()),
    ("key", pa.string()),
]
_BANDS = ("lo-99", "lo-95", "lo-80", "hi-80", "hi-95", "hi-99")

#: A list for each result: of the test days or, for the last two, of the last known days.
ARRAYS = ("ds", "y", "mean", "median", *_BANDS, "crps", "pit", "history_ds", "history")

RESULTS = pa.schema(
    [
        *_ABOUT,
        ("search", pa.string()),
        ("error", pa.string()),
        ("retry", pa.bool_()),
        ("fallback", pa.string()),
        ("seconds", pa.float64()),
        ("details", pa.string()),
        ("versions", pa.string()),
        *((name, _DATES if name.endswith("ds") else _NUMBERS) for name in ARRAYS),
        ("untuned_crps", pa.float64()),
        ("quantiles", _SINGLES),  # as `pack_quantiles` gives them
        # The study's score, unless that is the CRPS: of each step, or one for the window.
        ("loss", _NUMBERS),
        ("untuned_loss", pa.float64()),
        ("scenarios", _SINGLES),  # a joint model's last step on some paths, less the median
    ]
)
#: The lists have one entry for each stage. `trials` has its parameters trial by trial.
SEARCHES = pa.schema(
    [
        *_ABOUT,
        ("parameters", pa.string()),
        ("error", pa.string()),
        ("notice", pa.string()),
        ("seconds", pa.float64()),
        *((name, pa.list_(_NUMBERS)) for name in ("losses", "trials", "used", "origins")),
        ("objective", pa.string()),
        ("record", pa.string()),
        ("curves", pa.string()),  # as JSON, by stage and trial: each rung's epochs and loss
    ]
)

#: A forecast that was issued from a run. `quantiles` has `KEPT_PROBABILITIES` one after another.
ISSUED = pa.schema(
    [
        *_ABOUT,
        *((name, pa.string()) for name in ("beside", "issued", "parameters", "versions")),
        ("version", pa.string()),
        ("future", pa.string()),  # as JSON, the regressors that were known in advance
        ("last", pa.float64()),  # the value at the cutoff, as it was known then
        ("backdated", pa.bool_()),
        ("ds", _DATES),
        *((name, _NUMBERS) for name in ("mean", "median", *_BANDS, "quantiles")),
    ]
)

_REPETITIVE = ("ds", "y", "history_ds", "history")  # the other lists do not compress


def to_json(values: Mapping[str, Any]) -> str:
    """Write JSON without spaces. Every float reads back as it was."""
    return json.dumps(values, separators=(",", ":"))


def to_table(rows: Sequence[Mapping[str, Any]], schema: pa.Schema) -> pa.Table:
    """Make a table of rows. What a row lacks is null, or an empty list."""
    columns = []
    for name, kind in zip(schema.names, schema.types, strict=True):
        values = [row.get(name) for row in rows]
        if name == "cutoff":
            columns.append(pa.array(np.array(values, "datetime64[ms]")))
        elif kind in (_NUMBERS, _SINGLES, _DATES):
            ends = np.cumsum([0, *(0 if each is None else len(each) for each in values)])
            filled = [each for each in values if each is not None]
            joined = np.concatenate(filled or [[]]).astype(kind.value_type.to_pandas_dtype())
            flat = pa.array(joined, kind.value_type)
            columns.append(pa.ListArray.from_arrays(ends.astype(np.int32), flat))
        else:
            columns.append(pa.array(values, kind))
    return pa.table(columns, schema=schema)


def with_columns(table: pa.Table, schema: pa.Schema, names: Sequence[str] | None) -> pa.Table:
    """Select these columns, or all of the schema's. Any that the table lacks is null."""
    for name in names or schema.names:
        if name not in table.column_names:
            table = table.append_column(
                schema.field(name), pa.nulls(len(table), schema.field(name).type)
            )
    table, wanted = (
        table.select(names or schema.names),
        pa.schema(map(schema.field, names or schema.names)),
    )
    return table if table.schema == wanted else table.cast(wanted)


def encode(table: pa.Table) -> bytes:
    """Write a table as the bytes of a Parquet file."""
    compression = {name: "zstd" for name in table.column_names if name not in ARRAYS}
    compression |= {f"{name}.list.element": "zstd" for name in _REPETITIVE}
    compression |= {"trials.list.element.list.element": "zstd"}
    sink = pa.BufferOutputStream()
    parquet.write_table(
        table, sink, compression=compression, use_dictionary=False, write_statistics=False
    )
    return bytes(sink.getvalue())


def cutoffs_of(table: pa.Table) -> np.ndarray:
    """Return a table's cutoffs as stamps."""
    return as_stamps(table["cutoff"].to_numpy())
