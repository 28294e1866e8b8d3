"""Parquet parts in a folder for each series. A part is never changed, only replaced."""

import logging
import re
import uuid
import zlib
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any

import pyarrow as pa
from pyarrow import parquet

from ..storage.folder import PARTIAL, Folder
from ..support.text import slug
from .rows import encode

log = logging.getLogger(__name__)

_NAME = re.compile(r"\w+/([\w-]+)/part-[0-9a-f]{12}-([0-9a-f]{8})\.parquet")
_READ_AT_ONCE = 16
_MOST_SMALL_PARTS = 32
_SMALL_BYTES, _MERGED_BYTES = 2**19, 2**24


class Parts:
    """One area of a run folder, ``AREA/SERIES/part-ID-CHECKSUM.parquet``, listed once."""

    def __init__(self, folder: Folder, area: str, schema: pa.Schema) -> None:
        self._folder, self._area, self.schema = folder, area, schema
        #: Those that could not be read, and count as absent.
        self.damaged: set[str] = set()
        self._list()

    def names(self) -> set[str]:
        """Of all parts."""
        return {name for sizes in self._sizes.values() for name in sizes}

    def write(self, series: str, content: bytes) -> None:
        """Add a part that `rows.encode` has made."""
        stem = f"part-{uuid.uuid4().hex[:12]}-{zlib.crc32(content):08x}"
        self._folder.write(name := f"{self._area}/{slug(series)}/{stem}.parquet", content)
        self._sizes[slug(series)][name] = len(content)

    def read(
        self, series: str, columns: Sequence[str] | None = None, *, verify: bool = True
    ) -> dict[str, pa.Table]:
        """A series' parts by name. Unless they are verified, only the `columns` are fetched."""
        load = partial(self._load, self._sizes[slug(series)], columns, verify)
        names = [name for name in self._sizes[slug(series)] if name not in self.damaged]
        if self._folder.is_local:
            tables = list(map(load, names))
        else:
            with ThreadPoolExecutor(_READ_AT_ONCE) as pool:
                tables = list(pool.map(load, names))
        found = {
            name: table for name, table in zip(names, tables, strict=True) if table is not None
        }
        if gone := set(names) - found.keys() - self.damaged:  # a running sweep has merged them
            self._list()
            if not gone & self.names():
                return self.read(series, columns, verify=verify)
        return found

    def keep(self, series: str, name: str, rows: Sequence[bool]) -> None:
        """Replace a part by one with these rows only."""
        if all(rows):
            return
        sizes = self._sizes[slug(series)]
        if any(rows) and (table := self._load(sizes, None, True, name)) is not None:
            self.write(series, encode(table.filter(pa.array(rows))))
        self._delete(series, name)

    def merge_small(self, series: str) -> None:
        """Keep the number of files down. A kill in between leaves rows twice, and none lost."""
        sizes = self._sizes[slug(series)]
        small = [name for name, size in sizes.items() if size < _SMALL_BYTES]
        for group in _groups(small if len(small) > _MOST_SMALL_PARTS else [], sizes.__getitem__):
            loaded = {name: self._load(sizes, None, True, name) for name in group}
            if whole := {name: table for name, table in loaded.items() if table is not None}:
                self.write(series, encode(pa.concat_tables(whole.values())))
            for name in whole:
                self._delete(series, name)

    def clear_debris(self) -> None:
        """Delete damaged parts, and what a killed write has left."""
        for name in (*self.damaged, *self._partial):
            self._folder.delete(name)
        for sizes in self._sizes.values():
            for name in self.damaged & sizes.keys():
                del sizes[name]

    def _list(self) -> None:
        self._sizes: dict[str, dict[str, int]] = defaultdict(dict)
        listed = self._folder.sizes(self._area, recursive=True)
        self._partial = [name for name in listed if name.endswith(PARTIAL)]
        for name, size in listed.items():
            if found := _NAME.fullmatch(name):
                self._sizes[found[1]][name] = size

    def _delete(self, series: str, name: str) -> None:
        self._folder.delete(name)
        del self._sizes[slug(series)][name]

    def _load(
        self, sizes: dict[str, int], columns: Sequence[str] | None, verify: bool, name: str
    ) -> pa.Table | None:
        def parse(file: Any) -> pa.Table | None:
            if verify:
                content = file.read_buffer()
                if not name.endswith(f"-{zlib.crc32(content):08x}.parquet"):
                    return self._note_damage(name)
                file = pa.BufferReader(content)
            try:
                return parquet.ParquetFile(file).read(columns, use_threads=False)
            except (pa.ArrowException, OSError, UnicodeError):
                return self._note_damage(name)

        return self._folder.scan(name, parse, sizes[name])

    def _note_damage(self, name: str) -> Any:
        self.damaged.add(name)
        log.warning(
            "%s is damaged and counts as not done: the sweep's command redoes it.",
            self._folder.shown(name),
        )


def _groups(names: list[str], size: Callable[[str], int]) -> Iterator[list[str]]:
    group, total = [], 0
    for name in names:
        group.append(name)
        if (total := total + size(name)) >= _MERGED_BYTES:
            yield group
            group, total = [], 0
    if len(group) > 1:
        yield group
