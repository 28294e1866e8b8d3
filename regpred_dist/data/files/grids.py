"""From a file's bytes to grids of cells: one for each table, sheet or member of an archive."""

import gzip
import io
import zipfile
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import date, time
from decimal import Decimal
from pathlib import PurePosixPath

from ...errors import InputError
from .delimited import decode, split

MAX_BYTES = 200 * 2**20
MAX_UNPACKED_BYTES = 500 * 2**20
MAX_COLUMNS = 2000
_MAX_CELLS = 50_000_000
_TABLE_SUFFIXES = {".csv", ".tsv", ".txt", ".dat", ".prn", ".xlsx", ".xls", ".ods", ".parquet", ""}

#: Text as typed, or a number that a workbook or Parquet file stores as one.
Cell = str | float


@dataclass(frozen=True, eq=False)
class Grid:
    """Rows of equal length."""

    #: The file's name, then that of the member or sheet.
    names: tuple[str, ...]
    rows: list[list[Cell]]
    #: Each row's line in the file, from 1.
    lines: list[int]
    separator: str = ""


def check_size(size: int) -> None:
    """Refuse a file that is too large, before it is read."""
    _check_limit(-(-size // 2**20), MAX_BYTES // 2**20, "its size in MB")


def read_grids(name: str, content: bytes, within: tuple[str, ...] = ()) -> Iterator[Grid]:
    """The kind of file is told from its content, not its name."""
    names = (*within, name)
    if not content.strip():
        raise InputError("it is empty. Export the rates again.")
    if len(names) > 3:
        raise InputError("it holds archives within archives. Unpack it first.")
    if content.startswith(b"PK\x03\x04"):
        yield from _zip(names, content)
    elif content.startswith(b"\x1f\x8b"):
        with _library("gzip file"):
            unpacked = gzip.GzipFile(fileobj=io.BytesIO(content)).read(MAX_UNPACKED_BYTES + 1)
        _check_unpacked(len(unpacked))
        yield from read_grids(name.removesuffix(".gz"), unpacked, names)
    elif content.startswith(b"\xd0\xcf\x11\xe0"):
        yield from _workbook(names, content)
    elif content.startswith(b"PAR1"):
        yield _parquet(names, content)
    else:
        separator, numbered = split(decode(content))
        yield _grid(names, numbered, separator)


def _check_limit(found: int, limit: int, what: str) -> None:
    if found > limit:
        raise InputError(
            f"{what} is {found:,} or more, and the limit is {limit:,}. "
            "Export only the daily rates that you need."
        )


def _check_unpacked(size: int) -> None:
    _check_limit(-(-size // 2**20), MAX_UNPACKED_BYTES // 2**20, "its unpacked size in MB")


def _check_shape(rows: int, columns: int) -> None:
    _check_limit(columns, MAX_COLUMNS, "its number of columns")
    _check_limit(rows * columns, _MAX_CELLS, "its number of cells")


@contextmanager
def _library(kind: str) -> Iterator[None]:
    """Decoders fail on damaged bytes in many ways, a Rust panic (no `Exception`) among them."""
    try:
        yield
    except (InputError, KeyboardInterrupt, GeneratorExit):
        raise
    except BaseException as error:
        raise InputError(
            f"this {kind} is damaged or protected by a password ({error}). Export it again."
        ) from None


def _grid(
    names: tuple[str, ...], numbered: Iterable[tuple[int, Sequence[object]]], separator: str = ""
) -> Grid:
    rows, lines, width = [], [], 0
    for line, values in numbered:
        row = [_cell(value) for value in values]
        while row and row[-1] == "":
            row.pop()
        if row:
            rows.append(row)
            lines.append(line)
            width = max(width, len(row))
            _check_shape(len(rows), width)
    for row in rows:
        row += [""] * (width - len(row))
    return Grid(names, rows, lines, separator)


def _cell(value: object) -> Cell:
    if isinstance(value, str):
        return value.strip()
    if value is None or value != value:
        return ""
    if isinstance(value, date | time):
        return value.isoformat()
    if isinstance(value, int | float | Decimal) and not isinstance(value, bool):
        return float(value)
    return str(value)


def _zip(names: tuple[str, ...], content: bytes) -> Iterator[Grid]:
    with _library("zip file"):
        archive = zipfile.ZipFile(io.BytesIO(content))
    # A member is never read past its declared size, so these sizes can be trusted.
    _check_unpacked(sum(member.file_size for member in archive.infolist()))
    if {"[Content_Types].xml", "content.xml"} & set(archive.namelist()):
        yield from _workbook(names, content)
        return
    for member in archive.infolist():
        path = PurePosixPath(member.filename)
        hidden = any(part.startswith((".", "__MACOSX")) for part in path.parts)
        if member.file_size and not hidden and path.suffix.lower() in _TABLE_SUFFIXES:
            with _library("zip file"):
                unpacked = archive.read(member)
            if unpacked.strip():
                yield from read_grids(path.name, unpacked, names)


def _workbook(names: tuple[str, ...], content: bytes) -> Iterator[Grid]:
    from python_calamine import CalamineWorkbook

    with _library("workbook"):
        book = CalamineWorkbook.from_filelike(io.BytesIO(content))
        for title in book.sheet_names:
            sheet = book.get_sheet_by_name(title)
            _check_shape(sheet.total_height, sheet.total_width)
            yield _grid((*names, title), enumerate(sheet.to_python(skip_empty_area=False), 1))


def _parquet(names: tuple[str, ...], content: bytes) -> Grid:
    import pyarrow as pa
    from pyarrow import parquet

    with _library("Parquet file"):
        file = parquet.ParquetFile(io.BytesIO(content))
        meta = file.metadata
        _check_shape(meta.num_rows, meta.num_columns)
        _check_unpacked(sum(meta.row_group(i).total_byte_size for i in range(meta.num_row_groups)))
        table = file.read()
        # Through text, a float32 keeps the digits that it was written with.
        columns = [
            (c.cast(pa.string()).cast(pa.float64()) if c.type == pa.float32() else c).to_pylist()
            for c in table.columns
        ]
        return _grid(names, enumerate([table.column_names, *zip(*columns, strict=True)], 1))
