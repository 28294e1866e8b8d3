"""Text tables, and their separator."""

import csv
import io
import re
from collections.abc import Callable, Iterator
from itertools import islice
from typing import Any

from ...errors import InputError
from ..calendar import check_rows
from .dates import is_date
from .grids import Grid, Names, make_grid
from .numbers import is_number

KINDS = "Give a CSV, xlsx, Parquet, JSON or XML file."
_ALIGNED = "  "  # columns lined up with runs of spaces
_SEPARATORS = ["\t", ";", "|", ",", _ALIGNED, " "]
_SAMPLE = 200_000
_SAMPLE_ROWS, _SAMPLE_COLUMNS = 300, 50
_MANY_BYTES = 2**20


def read_delimited(names: Names, text: str) -> Iterator[Grid]:
    """Read CSV, or text with another separator, as one grid."""
    separator = _separator(text[:_SAMPLE])
    last = text[-_SAMPLE:].rstrip().rpartition("\n")[2].split(separator)
    # Without a column of names, every row is one of the same series.
    if all(is_date(x) or is_number(x) or not x for x in (cell.strip('" ') for cell in last)):
        check_rows(text.count("\n") - 1)
    if separator not in (_ALIGNED, " "):
        text = text.replace("\N{NO-BREAK SPACE}", " ")
    yield make_grid(names, _rows(text, separator), separator)


def cell_counter(start: bytes) -> Callable[[bytes], int]:
    """Return a function that quickly counts the cells in a chunk of a file that starts so."""
    if len(start) < _MANY_BYTES:
        return lambda chunk: 0
    # Digits and separators are the same in every encoding, but for the zero bytes of UTF-16.
    sample = b"\n".join(start[:_SAMPLE].replace(b"\0", b"").splitlines()).decode("latin-1")
    separator = _separator(sample)
    mark, end = separator.encode(), b"\n" if b"\n" in start else b"\r"
    if separator in (_ALIGNED, " "):  # a run of spaces is one separator
        width = max((len(line.split()) for line in sample.splitlines()[:_SAMPLE_ROWS]), default=1)
        return lambda chunk: chunk.count(end) * width
    return lambda chunk: chunk.count(end) + chunk.count(mark)


def _separator(sample: str) -> str:
    """Return the separator under which most rows hold a date and a number."""

    def score(separator: str) -> int:
        rows = csv.reader(_lines(sample, separator), **_dialect(separator))
        try:
            heads = [
                [c.strip() for c in row[:_SAMPLE_COLUMNS]] for row in islice(rows, _SAMPLE_ROWS)
            ]
        except csv.Error:
            return 0
        dated = [row for row in heads if len(row) > 1 and any(map(is_date, row))]
        full = sum(any(is_number(cell) and not is_date(cell) for cell in row) for row in dated)
        # Dates that are plain numbers, as Excel's are, count for less.
        numeric = sum(len(list(islice(filter(is_number, row), 2))) > 1 for row in heads)
        return 4 * full + len(dated) + numeric

    scores = {separator: score(separator) for separator in _SEPARATORS if separator in sample}
    # A space also splits "2018-03-05 00:00;1,23" into a date and more, so it is the last resort.
    return next((s for s in scores if scores[s] >= 0.7 * max(scores.values())), ",")


def _dialect(separator: str) -> dict[str, Any]:
    return {"delimiter": "\t" if separator == _ALIGNED else separator, "skipinitialspace": True}


def _lines(text: str, separator: str) -> Iterator[str]:
    if separator == _ALIGNED:
        text = re.sub(" {2,}", "\t", re.sub("(?m)^ +", "", text))
    # Not a StringIO, which would take four bytes for each character.
    return io.TextIOWrapper(io.BytesIO(text.encode(errors="replace")), "utf-8", newline="\n")


def _rows(text: str, separator: str) -> Iterator[tuple[int, list[str]]]:
    reader = csv.reader(_lines(text, separator), **_dialect(separator))
    line = 1
    try:
        for row in reader:
            if reader.line_num > line and _swallows_rows(row, separator):
                raise csv.Error("a quotation mark is never closed")
            yield line, row
            line = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"line {line} cannot be split ({error}). Mend that line.") from None


def _swallows_rows(row: list[str], separator: str) -> bool:
    later_lines = (line for cell in row for line in cell.split("\n")[1:])
    return any(
        is_date(part.strip('" '))
        for line in later_lines
        if separator in line or line.endswith('"')
        for part in line.split(separator)
    )
