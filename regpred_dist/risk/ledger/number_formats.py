"""Currencies and percent signs that a workbook shows, and keeps only in its number formats."""

import html
import io
import re
import zipfile
from collections import defaultdict
from collections.abc import Mapping
from functools import lru_cache

from ...data.files.grids import Cell, Grid
from ...data.files.limits import decoding
from . import words
from .cells import Money, Percent, take_apart

_STYLES = "xl/styles.xml"
#: Colours, locales, padding and quotes. The group is the currency in one such as ``[$€-407]``.
_MARKUP = re.compile(r'\[\$([^\]-]*)[^\]]*\]|\[[^\]]*\]|[_*].|["\\]')
_BUILT_IN_PERCENT = re.compile('numFmtId="(9|10)"')
#: Signs that several currencies share, with the locales that settle them.
_BY_LOCALE = {"$-409": "USD", "$-1009": "CAD", "$-C09": "AUD", "¥-411": "JPY", "¥-804": "CNY"}
_SHORTENED = re.compile(r"[0#],+(?![0#?,])")  # each such comma divides what is shown by 1,000
_DIGITS = re.compile(r"[#0?][#0?,. ]*")


def apply_formats(grids: list[Grid], content: bytes) -> None:
    """Mark the numbers that are shown in percent, and give amounts their formats' currencies."""
    if not _has_such_formats(content):
        return
    from openpyxl import load_workbook

    with decoding("workbook"):
        book = load_workbook(io.BytesIO(content), read_only=True)
        for grid in grids:
            (sheet := book[grid.names[-1]]).reset_dimensions()
            rows = dict(zip(grid.lines, grid.rows, strict=True))
            columns: dict[int, dict[int, str]] = defaultdict(dict)
            for cell in (x for row in sheet.iter_rows() for x in row if x.value is not None):
                held = rows.get(cell.row, [])[cell.column - 1 : cell.column]
                if held and isinstance(held[0], float) and _matters(cell.number_format):
                    columns[cell.column - 1][cell.row] = cell.number_format
            for at, formats in columns.items():
                _mark_column(rows, at, formats)


def _mark_column(rows: Mapping[int, list[Cell]], at: int, formats: Mapping[int, str]) -> None:
    """Mark the numbers of one column, whose `formats` are given by line."""
    texts = (row[at] for row in rows.values() if isinstance(row[at], str))
    is_premium = any(words.has(str(text), "premium") for text in texts)
    is_usual = not is_premium and len({*map(_unit, formats.values())} - {"", "%"}) == 1
    for line, shown in formats.items():
        if (unit := _unit(shown)) == "%":
            rows[line][at] = Percent(rows[line][at])
        else:
            rows[line][at] = Money.of(
                rows[line][at],
                unit,
                is_usual=is_usual and bool(unit),
                is_shortened=bool(_SHORTENED.search(shown)),
            )


def _matters(number_format: str) -> bool:
    return bool(_unit(number_format) or _SHORTENED.search(number_format))


def _has_such_formats(content: bytes) -> bool:
    if not content.startswith(b"PK"):
        return False
    archive = zipfile.ZipFile(io.BytesIO(content))
    styles = archive.read(_STYLES).decode(errors="replace") if _STYLES in archive.namelist() else ""
    formats = map(html.unescape, re.findall(r'formatCode="([^"]*)"', styles))
    return any(map(_matters, formats)) or bool(_BUILT_IN_PERCENT.search(styles))


@lru_cache
def _unit(number_format: str) -> str:
    if "%" in re.sub(r'"[^"]*"|\\.', "", number_format):  # in quotes, it scales nothing
        return "%"
    for sign, code in _BY_LOCALE.items():
        if f"[${sign}]" in number_format:
            return code
    shown = _MARKUP.sub(r"\1", number_format.partition(";")[0])
    return take_apart(_DIGITS.sub("1", shown).strip()).unit
