"""Text tables: their encoding and their separator."""

import codecs
import csv
import io
import re
from collections.abc import Iterator
from itertools import islice
from typing import Any

import charset_normalizer

from ...errors import InputError
from .dates import is_date
from .numbers import is_number

_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
_CODE_PAGES = ["cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp932", "gb18030", "mac_roman"]
_ALIGNED = "  "  # columns lined up with runs of spaces
_SEPARATORS = ["\t", ";", "|", ",", _ALIGNED, " "]
_SAMPLE = 200_000
_SAMPLE_ROWS = 300
_KINDS = "Give a CSV, TSV, zip, xlsx or Parquet file."


def decode(content: bytes) -> str:
    """The text, with plain line ends."""
    encoding = next((name for mark, name in _MARKS if content.startswith(mark)), "utf-8")
    if encoding == "utf-8" and content[:200].count(0) > len(content[:200]) // 3:
        encoding = "utf-16-le" if content[0] else "utf-16-be"
    try:
        text = content.decode(encoding)
    except UnicodeDecodeError:
        if encoding != "utf-8":
            raise InputError(f"its {encoding} text is damaged. Export it again.") from None
        text = content.decode(_code_page(content), errors="replace")
    text = re.sub("\r*\n|\r", "\n", text.rstrip("\0\x1a"))
    if found := re.search("[\0-\x08\x0e-\x1a]", text):
        line = text.count("\n", 0, found.start()) + 1
        raise InputError(f"line {line} holds binary data, not text. {_KINDS}")
    text = re.sub("[\ufeff\u200b\u200e\u200f]", "", text)
    if re.match(r"\s*(<!doctype|<html|<\?xml|<table|%PDF|\[?\s*\{\s*\")", text, re.IGNORECASE):
        raise InputError(f"it is a web page, XML, JSON or PDF, not a table. {_KINDS}")
    return text


def split(text: str) -> tuple[str, Iterator[tuple[int, list[str]]]]:
    """The separator under which most rows hold a date and a number, and the numbered rows."""

    def score(separator: str) -> int:
        rows = csv.reader(_lines(text[:_SAMPLE], separator), **_dialect(separator))
        try:
            heads = [[cell.strip() for cell in row[:50]] for row in islice(rows, _SAMPLE_ROWS)]
        except csv.Error:
            return 0
        dated = [row for row in heads if len(row) > 1 and any(map(is_date, row))]
        full = sum(any(is_number(cell) and not is_date(cell) for cell in row) for row in dated)
        # Dates that are plain numbers, as Excel's are, count for less.
        return 4 * full + len(dated) + sum(sum(map(is_number, row)) > 1 for row in heads)

    scores = {separator: score(separator) for separator in _SEPARATORS}
    # A space also splits "2018-03-05 00:00;1,23" into a date and more, so it is the last resort.
    separator = next(s for s in _SEPARATORS if scores[s] >= 0.7 * max(scores.values()))
    return separator, _rows(text, separator)


def _code_page(content: bytes) -> str:
    """Only names depend on this guess: digits and separators are the same in all of them."""
    unusual = b"\n".join(line for line in content[:_SAMPLE].splitlines() if not line.isascii())
    if not re.search(b"[\x80-\xff]{3}|[\x81\x8d\x8f\x90\x9d]", unusual):
        return "cp1252"  # scattered accents are too little for statistics
    best = charset_normalizer.from_bytes(unusual, cp_isolation=_CODE_PAGES).best()
    return best.encoding if best else "cp1252"


def _dialect(separator: str) -> dict[str, Any]:
    return {"delimiter": "\t" if separator == _ALIGNED else separator, "skipinitialspace": True}


def _lines(text: str, separator: str) -> io.StringIO:
    if separator == _ALIGNED:
        text = re.sub(" {2,}", "\t", re.sub("(?m)^ +", "", text))
    return io.StringIO(text)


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
