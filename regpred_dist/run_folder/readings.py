"""The files that each version of a user's model has read: ``inputs/MODEL.CODE.READING.json``."""

import json
import re
from collections.abc import Mapping, Sequence
from typing import Any

from ..storage.folder import Folder
from .manifest import ModelEntry

AREA = "inputs"


def recorded_files(folder: Folder, entry: ModelEntry) -> dict[str, dict[str, list[Any]]]:
    """Return what this model's code has read, by `ModelEntry.reading` and by file."""
    pattern = re.compile(rf"{AREA}/{entry.names[0]}\.{entry.code}\.(\w*)\.json")
    found = filter(None, map(pattern.fullmatch, folder.sizes(AREA)))
    return {each[1]: json.loads(folder.read(each[0]) or "{}") for each in found}


def record_files(folder: Folder, entry: ModelEntry, files: Mapping[str, Sequence[Any]]) -> None:
    """Add to a version's files. One that is on record keeps the state that it had first."""
    name = f"{AREA}/{entry.names[0]}.{entry.code}.{entry.reading}.json"
    if files.keys() - (known := json.loads(folder.read(name) or "{}")).keys():
        folder.write(name, json.dumps({**files, **known}, indent=1), durable=True)
