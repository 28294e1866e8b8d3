"""Parquet."""

import io
from collections.abc import Iterator

import pyarrow as pa
from pyarrow import parquet

from .grids import Grid, Names, make_grid
from .limits import check_shape, check_unpacked, decoding


def read_parquet(names: Names, content: bytes) -> Iterator[Grid]:
    """Read a Parquet file as one grid, with the column names as its first row."""
    with decoding("Parquet file"):
        file = parquet.ParquetFile(io.BytesIO(content))
        meta = file.metadata
        check_shape(meta.num_rows, meta.num_columns)
        check_unpacked(sum(meta.row_group(i).total_byte_size for i in range(meta.num_row_groups)))
        table = file.read()
        # Through text, a float32 keeps the digits that it was written with.
        columns = [
            (c.cast(pa.string()).cast(pa.float64()) if c.type == pa.float32() else c).to_pylist()
            for c in table.columns
        ]
        yield make_grid(names, enumerate([table.column_names, *zip(*columns, strict=True)], 1))
