"""Currencies and percent signs that a workbook shows, and keeps only in its number formats."""

import html
import io
import re
import zipfile
from collections import defaultdict
from functools import lru_cache

from ...data.files.grids import Grid
from ...data.files.limits import decoding
from . import words
from .cells import Money, Percent, take_apart

_STYLES = "xl/styles.xml"
#: Colours, locales, padding and quotes. The group is the currency in one such as ``[$€-407]``.
_MARKUP = re.compile(r'\[\$([^\]-]*)[^\]]*\]|\[[^\]]*\]|[_*].|["\\]')
_BUILT_IN_PERCENT = re.compile('numFmtId="(9|10)"')
#: Signs that several currencies share, with the locales that settle them.
_BY_LOCALE = {"$-409": "USD", "$-1009": "CAD", "$-C09": "AUD", "¥-411": "JPY", "¥-804": "CNY"}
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
            units = defaultdict[int, dict[int, str]](dict)
            for cell in (x for row in sheet.iter_rows() for x in row if x.value is not None):
                if unit := _unit(cell.number_format):
                    units[cell.column - 1][cell.row] = unit
            for at, by_line in units.items():
                own = {n: x for n, x in by_line.items() if n in rows and at < len(rows[n])}
                own = {n: x for n, x in own.items() if isinstance(rows[n][at], float)}
                for line in [line for line, unit in own.items() if unit == "%"]:
                    rows[line][at] = Percent(rows[line][at])
                    del own[line]
                texts = (row[at] for row in grid.rows if at < len(row))
                is_premium = any(isinstance(x, str) and words.has(x, "premium") for x in texts)
                is_usual = not is_premium and len({*own.values()}) == 1
                for line, unit in own.items():
                    rows[line][at] = Money.of(rows[line][at], unit, is_usual=is_usual)


def _has_such_formats(content: bytes) -> bool:
    if not content.startswith(b"PK"):
        return False
    archive = zipfile.ZipFile(io.BytesIO(content))
    styles = archive.read(_STYLES).decode(errors="replace") if _STYLES in archive.namelist() else ""
    formats = map(html.unescape, re.findall(r'formatCode="([^"]*)"', styles))
    return any(map(_unit, formats)) or bool(_BUILT_IN_PERCENT.search(styles))


@lru_cache
def _unit(number_format: str) -> str:
    if "%" in re.sub(r'"[^"]*"|\\.', "", number_format):  # in quotes, it scales nothing
        return "%"
    for sign, code in _BY_LOCALE.items():
        if f"[${sign}]" in number_format:
            return code
    shown = _MARKUP.sub(r"\1", number_format.partition(";")[0])
    return take_apart(_DIGITS.sub("1", shown).strip()).unit
