"""From a file's bytes to grids: one for each table, sheet or member of an archive.

The kind of file is told from its content, not its name. A new kind is one file and one line here.
"""

import gzip
import io
import re
import zipfile
from collections.abc import Callable, Iterable, Iterator
from pathlib import PurePosixPath

from ...errors import InputError
from .delimited import KINDS, cell_counter, read_delimited
from .grids import Grid, Names
from .html_tables import read_html
from .json_records import read_json
from .limits import check_unpacked, decoding, scan
from .parquet_table import read_parquet
from .workbooks import is_workbook, read_workbook
from .xml_records import read_xml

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
