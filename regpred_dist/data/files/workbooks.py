"""xlsx, xls and ods."""

import io
import re
import zipfile
from collections.abc import Iterator

from .grids import Grid, Names, make_grid
from .limits import check_shape, decoding, scan


def is_workbook(archive: zipfile.ZipFile) -> bool:
    """Say whether a zip file is a workbook, and not an archive of tables."""
    return bool({"[Content_Types].xml", "content.xml"} & set(archive.namelist()))


def read_workbook(
    names: Names, content: bytes, archive: zipfile.ZipFile | None = None
) -> Iterator[Grid]:
    """Read each sheet of a workbook as a grid."""
    from python_calamine import CalamineWorkbook

    with decoding("workbook"):
        for member in archive.namelist() if archive else ():
            if archive and re.fullmatch(r"xl/worksheets/[^/]+\.xml", member):
                _check_sheet(archive, member)
        book = CalamineWorkbook.from_filelike(io.BytesIO(content))
        for title in book.sheet_names:
            sheet = book.get_sheet_by_name(title)
            check_shape(sheet.total_height, sheet.total_width)
            yield make_grid((*names, title), enumerate(sheet.to_python(skip_empty_area=False), 1))


def _check_sheet(archive: zipfile.ZipFile, member: str) -> None:
    """Refuse a sheet that is too large, before the library lays it out in full."""
    rows = columns = 0

    def count(chunk: bytes) -> int:
        nonlocal rows, columns
        # Only cells with a value count: formatting often runs to the sheet's edge.
        if places := re.findall(rb'<c r="([A-Z]+)(\d+)"[^>/]*><(?:v|is|f)\b', chunk):
            widest = max((letters for letters, _ in places), key=lambda each: (len(each), each))
            number = sum((code - ord("@")) * 26**at for at, code in enumerate(reversed(widest)))
            rows, columns = max(rows, int(places[-1][1])), max(columns, number)
            check_shape(rows, columns)
        return chunk.count(b"</c>")

    scan(archive.open(member), lambda _: count)
