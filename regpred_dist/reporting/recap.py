"""What a sweep prints at its end, kept so that a resume with nothing to do reads no forecast."""

import hashlib
import io
from dataclasses import dataclass

import pandas as pd
import pyarrow as pa
from pyarrow import parquet

from .. import __version__
from ..run_folder.issued import AREA as ISSUED
from ..run_folder.manifest import HOLDOUT, Manifest
from ..run_folder.status import Status
from ..run_folder.store import Store
from ..storage.folder import Folder
from .findings import Findings

FILE = ".recap"
_DERIVED = (".parquet", ".csv", ".md", ".tex", ".html")


@dataclass(frozen=True, eq=False)
class Recap:
    """The summary table and the terminal's texts, as the last sweep made them."""

    summary: pd.DataFrame
    leaderboard: pd.DataFrame
    brief: str
    text: str


def stamp(store: Store, manifest: Manifest, status: Status) -> bytes:
    """Hash all that a report is made from, and its files. A part's name holds its checksum."""
    parts = sorted(store.result_parts.names() | store.search_parts.names())
    derived = sorted(file for file in store.folder.sizes().items() if file[0].endswith(_DERIVED))
    issued = store.folder.sizes(ISSUED, recursive=True)
    sealed = store.folder.sizes(f"{HOLDOUT}/results", recursive=True) if manifest.openings else {}
    state = __version__, sealed, manifest.model_dump_json(), str(status), parts, derived, issued
    return hashlib.sha256(repr(state).encode()).hexdigest().encode()


def write_recap(folder: Folder, findings: Findings, made_from: bytes) -> None:
    """Write the recap. Call it after the report's files, so that a kill leaves no stale one."""
    table = pa.Table.from_pandas(findings.summary)
    notes = {b"stamp": made_from, b"brief": findings.brief(), b"text": findings.text()}
    notes[b"leaderboard"] = findings.board.frame.to_parquet()
    table = table.replace_schema_metadata(table.schema.metadata | notes)
    parquet.write_table(table, buffer := io.BytesIO(), write_page_checksum=True)
    folder.write(FILE, buffer.getvalue())


def read_recap(folder: Folder, made_from: bytes) -> Recap | None:
    """Read the recap. Return None unless the report in the folder has this stamp."""
    try:
        content = io.BytesIO(folder.read(FILE) or b"")
        table = parquet.ParquetFile(content, page_checksum_verification=True).read()
        notes = table.schema.metadata or {}
        if notes[b"stamp"] != made_from:
            return None
        return Recap(
            table.to_pandas(),
            pd.read_parquet(io.BytesIO(notes[b"leaderboard"])),
            notes[b"brief"].decode(),
            notes[b"text"].decode(),
        )
    except (pa.ArrowException, OSError, KeyError, ValueError):
        return None
