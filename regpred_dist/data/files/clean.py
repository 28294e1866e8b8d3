"""A short path for large tables in which nothing has to be worked out, such as the ECB's own.

It takes only ISO dates and plain numbers under currencies or pairs, and gives up at any doubt.
"""

import io
import logging
import zipfile

import numpy as np
import pyarrow as pa
from pyarrow import csv

from ..naming import currency, is_pair, normalise
from .grids import Names
from .headers import is_only
from .limits import MAX_CELLS, MAX_COLUMNS
from .series import FoundSeries, Rows, file_base

log = logging.getLogger(__name__)

_SIZES = (2**17, MAX_CELLS)  # in bytes, so that no limit can be passed
_PLAIN = b"0123456789.,-N/A\r\n"


def read_clean(name: str, content: bytes) -> tuple[Names, list[FoundSeries]] | None:
    """Read a plain file quickly, to the same series and names that the general reader finds."""
    try:
        names, content = _unzipped(name, content)
        header, _, body = content.partition(b"\n")
        first, *labels = header.decode("utf-8-sig").strip().split(",")
        is_plain = not body.translate(None, _PLAIN) and b"\n\n" not in body.replace(b"\r", b"")
        if not (_SIZES[0] < len(body) < _SIZES[1] and is_plain and is_only(first, "date")):
            return None
        kinds = {first: pa.date32()} | dict.fromkeys(labels, pa.float64())
        table = csv.read_csv(
            io.BytesIO(body),
            csv.ReadOptions(column_names=[first, *labels], use_threads=False),
            convert_options=csv.ConvertOptions(column_types=kinds, null_values=["", "N/A"]),
        )
    except Exception:  # the general reader says what is wrong
        return None
    days, base = table[0].to_numpy().astype("datetime64[D]"), file_base(names)
    steps = np.diff(np.sort(days)).astype(int)
    if table[0].null_count or steps.min() < 1 or np.median(steps) > 1:
        return None
    found = {}
    for label, column in zip(labels, table.columns[1:], strict=True):
        rates = column.to_numpy()
        if not len(rows := np.flatnonzero(~np.isnan(rates))):
            continue
        own = f"{base}/{label}" if base and label != base and currency(label) else normalise(label)
        if not (is_pair(own) or currency(own)) or own in found or not _is_plain(rates[rows]):
            return None
        found[own] = _as_found(own, Rows(days[rows], rates[rows], rows + 2))
    if not (1 < len(found) < MAX_COLUMNS and np.is_busday(days, "Fri").any()):
        return None
    log.info('Dates: "%s". Each other column is a series, and its empty cells are skipped.', first)
    return names, list(found.values())


def _as_found(name: str, rows: Rows) -> FoundSeries:
    return FoundSeries(name, False, lambda _: rows, 1, frozenset())


def _unzipped(name: str, content: bytes) -> tuple[Names, bytes]:
    if not content.startswith(b"PK"):
        return (name,), content
    (member,) = (archive := zipfile.ZipFile(io.BytesIO(content))).infolist()
    is_table = member.filename.endswith(".csv") and "/" not in member.filename
    is_small = member.file_size < _SIZES[1]
    return (name, member.filename), archive.read(member) if is_table and is_small else b""


def _is_plain(rates: np.ndarray) -> bool:
    """Say whether a column's numbers can be taken as they stand, with no further check.

    They cannot if one is 0 or below, or if all are the same whole number, as in a column of units.
    Nor can they if one jumps 150-fold, as when a point that groups thousands was misread.
    """
    return bool(
        rates.min() > 0
        and np.ptp(rates) + rates[0] % 1
        and np.abs(np.diff(np.log(rates))).max(initial=0) < 5
    )
