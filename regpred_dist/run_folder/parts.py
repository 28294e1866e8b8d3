"""Parquet parts in a folder for each series. A part is never changed, only replaced."""

import logging
import re
import uuid
import zlib
from collections import defaultdict
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any

import pyarrow as pa
from pyarrow import parquet

from ..storage.folder import PARTIAL, Folder
from ..support.text import slug
from .rows import encode, with_columns

log = logging.getLogger(__name__)

_PART = r"part-[0-9a-f]{12}-[0-9a-f]{8}\.parquet"
_NAME = re.compile(rf"([\w-]+)/{_PART}")
_DEBRIS = re.compile(rf"[\w-]+/\.{_PART}\.[0-9a-f]{{8}}{re.escape(PARTIAL)}")
_READ_AT_ONCE = 16
_MOST_SMALL_PARTS = 32
_SMALL_BYTES, _MERGED_BYTES = 2**19, 2**24


class Parts:
    """One area of a run folder, ``AREA/SERIES/part-ID-CHECKSUM.parquet``, listed once."""

    def __init__(self, folder: Folder, area: str, schema: pa.Schema) -> None:
        self._folder, self._area, self.schema = folder, area, schema
        #: Those that could not be read, and count as absent.
        self.damaged: set[str] = set()
        self._held: dict[str, pa.Table] = {}
        self._list()

    def names(self) -> set[str]:
        """Return the file names of all parts."""
        return {name for sizes in self._sizes.values() for name in sizes}

    def write(self, series: str, content: bytes, *, durable: bool = False) -> None:
        """Add a part that `rows.encode` has made. One that replaces another must be `durable`."""
        stem = f"part-{uuid.uuid4().hex[:12]}-{zlib.crc32(content):08x}"
        self._folder.write(
            name := f"{self._area}/{slug(series)}/{stem}.parquet", content, durable=durable
        )
        self._sizes[slug(series)][name] = len(content)

    def read(
        self, series: str, columns: Sequence[str] | None = None, *, verify: bool = True
    ) -> dict[str, pa.Table]:
        """Read a series' parts by name. Unless they are verified, only `columns` are fetched."""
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
        if (held := self._held.get(slug(series))) is not None:
            found[""] = held.select(columns or self.schema.names)
        return found

    def take_out(
        self,
        series: str,
        name: str,
        deleted: Collection[int],
        moved: Mapping[int, str | None],
        target: "Parts",
    ) -> None:
        """Delete some rows of a part, and move others to `target` under the given keys.

        A kill in between leaves rows twice, and none lost.
        """
        sizes = self._sizes[slug(series)]
        if not (deleted or moved) or (table := self._load(sizes, None, True, name)) is None:
            return
        if moved:
            keys, at = pa.array(list(moved.values()), pa.string()), table.column_names.index("key")
            leaving = table.take(list(moved)).set_column(at, "key", keys)
            target.write(series, encode(leaving), durable=True)
        if rest := [row for row in range(len(table)) if row not in deleted and row not in moved]:
            self.write(series, encode(table.take(rest)), durable=True)
        self._delete(series, name)

    def hold(self, series: str, table: pa.Table) -> None:
        """Let rows be read as if they were a part, until `complete` writes them."""
        if len(table):
            self._held[slug(series)] = table

    def complete(self, series: str) -> None:
        """Write the held rows, and replace each part that lacks a column by one that has them all.

        A kill leaves rows twice and none lost, and calling this again removes the repeats.
        """
        sizes = self._sizes[slug(series)]
        tables = {name: self._load(sizes, None, True, name) for name in sizes if self._lacks(name)}
        for name, table in (tables | {"": self._held.pop(slug(series), None)}).items():
            if table is not None:
                ending = f"-{zlib.crc32(content := encode(table)):08x}.parquet"
                if not any(each.endswith(ending) for each in sizes):
                    self.write(series, content, durable=True)
                if name:
                    self._delete(series, name)

    def merge_small(self, series: str) -> None:
        """Merge a series' small parts into one. A kill may leave rows twice, but loses none."""
        sizes = self._sizes[slug(series)]
        small = [name for name, size in sizes.items() if size < _SMALL_BYTES]
        for group in _groups(small if len(small) > _MOST_SMALL_PARTS else [], sizes.__getitem__):
            loaded = {name: self._load(sizes, None, True, name) for name in group}
            if whole := {name: table for name, table in loaded.items() if table is not None}:
                self.write(series, encode(pa.concat_tables(whole.values())), durable=True)
            for name in whole:
                self._delete(series, name)

    def clear_debris(self, damaged_area: str) -> None:
        """Move damaged parts to `damaged_area`, and delete what a killed write has left."""
        for name in self._partial:
            self._folder.delete(name)
        for name in self.damaged:
            self._folder.move(name, f"{damaged_area}/{name.rpartition('/')[2]}")
        for sizes in self._sizes.values():
            for name in self.damaged & sizes.keys():
                del sizes[name]

    def _list(self) -> None:
        self._sizes: dict[str, dict[str, int]] = defaultdict(dict)
        listed = self._folder.sizes(self._area, recursive=True)
        inside = len(self._area) + 1
        self._partial = [name for name in listed if _DEBRIS.fullmatch(name[inside:])]
        for name, size in listed.items():
            if found := _NAME.fullmatch(name[inside:]):
                self._sizes[found[1]][name] = size

    def _lacks(self, name: str) -> bool:
        """Say whether a part lacks one of the schema's columns, or has it in another type."""
        try:
            schema = parquet.read_schema(pa.BufferReader(self._folder.read(name) or b""))
        except (pa.ArrowException, OSError):
            return False  # it is named as damaged when it is read
        return not all(
            each.name in schema.names and schema.field(each.name).type == each.type
            for each in self.schema
        )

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
                table = parquet.ParquetFile(file).read(columns, use_threads=False)
            except (pa.ArrowException, OSError, UnicodeError):
                return self._note_damage(name)
            return with_columns(table, self.schema, columns)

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
