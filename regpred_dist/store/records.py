"""One model's result on one window, and its file in ``windows/``."""

import io
import json
import logging
from collections.abc import Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from ..folder import Folder
from ..text import slug

log = logging.getLogger(__name__)

#: The quantiles that are kept, by the name of their array.
QUANTILES = {"lo-95": 0.025, "lo-80": 0.1, "median": 0.5, "hi-80": 0.9, "hi-95": 0.975}

_READ_AT_ONCE = 16


class Key(NamedTuple):
    """What a record is about."""

    pair: str
    cutoff: str
    model: str

    def file(self, *, failed: bool) -> str:
        """The name tells success from failure, so that a listing is enough to count them."""
        return f"windows/{slug(self.pair)}/{self.cutoff}.{self.model}{'.failed' * failed}.npz"


@dataclass(frozen=True, eq=False)
class Record:
    """See "Run folder" in docs/sweeps.md for the arrays."""

    key: Key
    #: Not in the repr: Tune formats every result for its debug log, even when that is off.
    arrays: dict[str, np.ndarray] = field(default_factory=dict, repr=False)
    #: Seconds, worker and back end; for RegPred Net also the coefficients and any fallback.
    details: dict[str, Any] = field(default_factory=dict)
    #: Why there is no forecast.
    error: str | None = None
    #: Whether another attempt may end differently, as after the loss of a worker.
    retry: bool = False


class RecordStore:
    """The records of a run. `names` is listed once and then kept up to date."""

    def __init__(self, folder: Folder) -> None:
        self._folder = folder
        self.names = set(folder.names("windows", recursive=True))

    def write(self, record: Record) -> None:
        """Atomically, replacing an earlier attempt."""
        meta = {"details": record.details, "error": record.error, "retry": record.retry}
        arrays: dict[str, Any] = {"meta": np.array(json.dumps(meta)), **record.arrays}
        np.savez(buffer := io.BytesIO(), allow_pickle=False, **arrays)
        failed = record.error is not None
        self._folder.write(name := record.key.file(failed=failed), buffer.getvalue())
        self.names.add(name)
        if (earlier := record.key.file(failed=not failed)) in self.names:
            self._folder.delete(earlier)
            self.names.remove(earlier)

    def file_of(self, key: Key) -> str | None:
        """The file that holds a key's record, if one does."""
        files = (key.file(failed=False), key.file(failed=True))
        return next((name for name in files if name in self.names), None)

    def read(self, keys: Iterable[Key]) -> Iterator[Record]:
        """The records that exist and are whole, in order, a few in memory at a time."""
        stored = ((key, name) for key in keys if (name := self.file_of(key)))
        with ThreadPoolExecutor(_READ_AT_ONCE) as pool:
            fetch = map if self._folder.is_local else pool.map
            while batch := dict(islice(stored, _READ_AT_ONCE)):
                contents = fetch(self._folder.read, batch.values())
                for (key, name), content in zip(batch.items(), contents, strict=True):
                    if record := self._parse(key, name, content or b""):
                        yield record

    def _parse(self, key: Key, name: str, content: bytes) -> Record | None:
        try:
            with np.load(io.BytesIO(content), allow_pickle=False) as file:
                arrays = dict(file)  # reading a member checks its CRC
            return Record(key, **json.loads(arrays.pop("meta").item()), arrays=arrays)
        except Exception:  # damaged bytes fail in zipfile, NumPy and json in a dozen ways
            log.warning(
                "%s is damaged and counts as not done: the sweep's command redoes it.",
                self._folder.shown(name),
            )
            return None
