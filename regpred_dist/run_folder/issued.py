"""The forecasts that were issued from a run. Each file is written once and never changed.

A file has one morning's forecasts by one model, with the baseline's and the random walk's.
"""

import hashlib
import io
import logging
import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pyarrow as pa
from pyarrow import parquet

from ..storage.folder import Folder
from .rows import ISSUED, encode, to_table, with_columns

log = logging.getLogger(__name__)

AREA = "issued"
_NAME = re.compile(rf"{AREA}/([\w-]+/)?\d{{4}}-\d\d-\d\d\.[\w.]+\.parquet")


class IssuedFiles:
    """Reads and adds to the files of a run's live record."""

    def __init__(self, folder: Folder) -> None:
        self._folder = folder

    def names(self) -> list[str]:
        """Return the names of all files."""
        return list(filter(_NAME.fullmatch, self._folder.sizes(AREA, recursive=True)))

    def rows(self, name: str) -> list[dict[str, Any]]:
        """Return a file's rows, with each list as an array. A damaged file has none."""
        try:
            file = parquet.ParquetFile(io.BytesIO(self._folder.read(name) or b""))
            table = with_columns(file.read(use_threads=False), ISSUED, None)
        except (pa.ArrowException, OSError):
            log.warning(
                "%s is damaged, and is left out of the live record.", self._folder.shown(name)
            )
            return []
        columns = (column.to_numpy() for column in table.columns)
        return [dict(zip(ISSUED.names, row, strict=True)) for row in zip(*columns, strict=True)]

    def last_days(self) -> dict[str, np.datetime64]:
        """Return, for each series, the last time that any issued forecast is for."""
        rows = (row for name in self.names() for row in self.rows(name))
        return dict(sorted((row["unique_id"], row["ds"][-1]) for row in rows))

    def add(self, rows: Sequence[Mapping[str, Any]]) -> None:
        """Write one morning's forecasts."""
        content, day = encode(to_table(rows, ISSUED)), max(row["cutoff"] for row in rows)[:10]
        name = f"{day}.{rows[0]['beside']}.{hashlib.sha256(content).hexdigest()[:12]}"
        self._folder.write(f"{AREA}/{name}.parquet", content, durable=True)
