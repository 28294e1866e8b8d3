"""From a file's bytes to grids: one for each table, sheet or member of an archive.

The kind of file is told from its content, not its name.
"""

import gzip
import io
import re
import zipfile
from collections.abc import Callable, Iterable, Iterator
from pathlib import PurePosixPath

import pyarrow as pa
from pyarrow import parquet

from ...errors import InputError
from ..calendar import check_rows
from .delimited import KINDS, cell_counter, read_delimited
from .grids import Grid, Names, make_grid
from .html_tables import read_html
from .limits import check_shape, check_unpacked, decoding, scan
from .records import read_json, read_xml

_SUFFIXES = "csv tsv txt dat prn xlsx xls ods parquet json xml html htm gz"
_TABLE_SUFFIXES = {"", *(f".{suffix}" for suffix in _SUFFIXES.split())}
_DEEPEST = 3
#: Those that spreadsheets and banks export in. Among all, a header is too little to go by.
_ENCODINGS = (
    "utf-8 utf-8-sig utf-16 utf-16-le utf-16-be utf-32 "
    "cp1250 cp1251 cp1252 cp1253 cp1254 cp932 cp949 gb18030"
)
#: Dates and amounts, with any £ or ¥ among them. They would mislead a guess from the letters.
_FIGURES = re.compile(rb'[\d\s,;.:/"-][\d\s,;.:/"\xa3\xa5-]{2,}[\d\s,;.:/"-]')


def read_grids(
    name: str, content: bytes, encoding: str | None = None, within: Names = ()
) -> Iterator[Grid]:
    """Read a file of any format as grids. `within` names the archives that it lies in."""
    names = (*within, name)
    if not content or content.isspace():
        raise InputError("it is empty. Export it again.")
    if len(names) > _DEEPEST:
        raise InputError("it holds archives within archives. Unpack it first.")
    for start, unpack in _ARCHIVES.items():
        if content.startswith(start):
            yield from unpack(names, content, encoding)
            return
    for start, read_binary in _BINARY.items():
        if content.startswith(start):
            yield from read_binary(names, content)
            return
    scan(io.BytesIO(content), cell_counter)
    text = decode(content, encoding)
    if text.lstrip().startswith("```"):  # pasted from Markdown
        text = re.sub(r"(?m)^```.*", "", text)
    read = next((read for start, read in _TEXT.items() if re.match(start, text)), read_delimited)
    yield from read(names, text)


def decode(content: bytes, encoding: str | None = None) -> str:
    """Decode a file to text with plain line ends. Without an `encoding`, chardet guesses one."""
    if encoding is None:
        import chardet

        words = _FIGURES.sub(b" ", content)
        guess = chardet.detect(
            words,
            max_bytes=len(content),
            include_encodings=_ENCODINGS.split(),
            prefer_superset=True,
        )
        encoding = guess["encoding"] or "utf-8"
    try:
        text = content.decode(encoding).rstrip("\0\x1a")
    except UnicodeError:
        raise InputError(
            f"it is not {encoding} text. Name its encoding with --encoding, or export it again as "
            "CSV or xlsx."
        ) from None
    if "\r" in text:
        text = re.sub("\r+\n?", lambda found: "\n" * (found[0][-1] == "\n" or len(found[0])), text)
    if found := re.search("[\0-\x08\x0e-\x1a]", text):
        line = text.count("\n", 0, found.start()) + 1
        raise InputError(f"line {line} holds binary data, not text. Export it as CSV or xlsx.")
    return text if text.isascii() else re.sub("[\ufeff\u200b\u200e\u200f]", "", text)


def _gzip(names: Names, content: bytes, encoding: str | None) -> Iterator[Grid]:
    with decoding("gzip file"):
        scan(gzip.GzipFile(fileobj=io.BytesIO(content)), cell_counter)
        unpacked = gzip.decompress(content)
    return read_grids(names[-1].removesuffix(".gz"), unpacked, encoding, names)


def _zip(names: Names, content: bytes, encoding: str | None) -> Iterator[Grid]:
    with decoding("zip file"):
        archive = zipfile.ZipFile(io.BytesIO(content))
    # A member is never read past its declared size, so these sizes can be trusted.
    check_unpacked(sum(member.file_size for member in archive.infolist()))
    if is_workbook(archive):
        yield from read_workbook(names, content, archive)
        return
    for member in archive.infolist():
        path = PurePosixPath(member.filename)
        hidden = any(part.startswith((".", "__MACOSX")) for part in path.parts)
        if member.file_size and not hidden and path.suffix.lower() in _TABLE_SUFFIXES:
            with decoding("zip file"):
                scan(archive.open(member), cell_counter)
                unpacked = archive.read(member)
            if not unpacked.isspace():
                yield from read_grids(path.name, unpacked, encoding, names)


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


def read_parquet(names: Names, content: bytes) -> Iterator[Grid]:
    """Read a Parquet file as one grid, with the column names as its first row."""
    with decoding("Parquet file"):
        file = parquet.ParquetFile(io.BytesIO(content))
        meta = file.metadata
        check_shape(meta.num_rows, meta.num_columns)
        if all(pa.types.is_primitive(kind) for kind in file.schema_arrow.types):  # so no names
            check_rows(meta.num_rows)
        check_unpacked(sum(meta.row_group(i).total_byte_size for i in range(meta.num_row_groups)))
        table = file.read()
        # Through text, a float32 keeps the digits that it was written with.
        columns = [
            (c.cast(pa.string()).cast(pa.float64()) if c.type == pa.float32() else c).to_pylist()
            for c in table.columns
        ]
        yield make_grid(names, enumerate([table.column_names, *zip(*columns, strict=True)], 1))


def _pdf(names: Names, content: bytes) -> Iterator[Grid]:
    raise InputError(f"it is a PDF, not a table. {KINDS}")


_ARCHIVES = {b"PK\x03\x04": _zip, b"\x1f\x8b": _gzip}
_BINARY: dict[bytes, Callable[[Names, bytes], Iterable[Grid]]] = {
    b"\xd0\xcf\x11\xe0": read_workbook,
    b"PAR1": read_parquet,
    b"%PDF": _pdf,
}
_TEXT: dict[str, Callable[[Names, str], Iterable[Grid]]] = {
    r"(?is)\s*(?:<\?xml[^>]*>\s*)?(?:<!--.*?-->\s*)?"
    r"<(?:!doctype html|html|head|body|meta|style|table|div|h\d|p|br|link|title|form)\b": read_html,
    r"\s*<(?:[?!]|[\w:]+(?:\s+[\w:]+=|>\s*<[\w:]+(?:\s|>(?![,;\t]))))": read_xml,
    r"\s*(?:\[\s*)?(?:\{\s*\"|\[\s*[\"\d])": read_json,
}
