"""The live record: forecasts that were issued from a run, and the rates that came after them.

``issued/SERIES/CUTOFF.MODEL.parquet`` is written once and never changed. The newer rates are kept
apart from the backtest's, so a revision changes what a forecast is scored on and no backtest.
"""

import io
import logging
import re
from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd
import pyarrow as pa
from pyarrow import parquet

from ..support.text import slug
from .rows import ISSUED, encode, to_table, with_columns
from .store import Store, decode_rates, encode_rates

log = logging.getLogger(__name__)

AREA = "issued"
_NAME = re.compile(rf"{AREA}/[\w-]+/\d{{4}}-\d\d-\d\d\.\w+\.parquet")


class IssuedFiles:
    """Reads and adds to a run's live record."""

    def __init__(self, store: Store) -> None:
        self._store, self._folder = store, store.folder

    def read(self) -> pa.Table:
        """Return every issued forecast. Each file has a row for a model, and one for the walk."""
        names = filter(_NAME.fullmatch, self._folder.sizes(AREA, recursive=True))
        tables = (table for name in names if (table := self._load(name)) is not None)
        return pa.concat_tables([ISSUED.empty_table(), *tables])

    def last_days(self) -> dict[str, str]:
        """Return, for each series, the last day that any issued forecast is for."""
        rows = self.read().select(["unique_id", "ds"]).to_pylist()
        return dict(sorted((row["unique_id"], f"{row['ds'][-1]:%Y-%m-%d}") for row in rows))

    def add(self, rows: Sequence[Mapping[str, Any]]) -> dict[str, Any] | None:
        """Record a forecast. If its series, cutoff and model have one, return that one instead."""
        first = rows[0]
        name = f"{AREA}/{slug(first['unique_id'])}/{first['cutoff']}.{first['model']}.parquet"
        if self._folder.read(name) is not None:
            return {} if (table := self._load(name)) is None else table.to_pylist()[0]
        self._folder.write(name, encode(to_table(rows, ISSUED)), durable=True)
        return None

    def rates(self, name: str) -> pd.Series | None:
        """Return a series as a forecast last saw it, with any later days that a sweep has had."""
        live, tested = decode_rates(self._folder.read(_rates_file(name))), self._store.rates(name)
        if live is None or tested is None:
            return tested if live is None else live
        later = tested[tested.index > live.index[-1]]
        return pd.concat([live, later]) if len(later) else live

    def keep_rates(self, series: Mapping[str, pd.Series]) -> None:
        """Replace the live copies of these series."""
        for name, values in series.items():
            self._folder.write(_rates_file(name), encode_rates(values), durable=True)

    def _load(self, name: str) -> pa.Table | None:
        try:
            table = parquet.ParquetFile(io.BytesIO(self._folder.read(name) or b"")).read()
        except (pa.ArrowException, OSError):
            log.warning(
                "%s is damaged, and is left out of the live record.", self._folder.shown(name)
            )
            return None
        return with_columns(table, ISSUED, None)


def _rates_file(name: str) -> str:
    return f"{AREA}/rates/{slug(name)}.parquet"
