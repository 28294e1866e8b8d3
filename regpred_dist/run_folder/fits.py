"""The stored fits of users' models: ``fits/MODEL.CODE.KEY.fit``.

A file is one line of JSON and then pickles. This module reads only the JSON. The pickles are
loaded in the model's own process, and only by a command that runs that model.
"""

import json
import re
import zlib
from collections.abc import Callable, Mapping
from typing import Any

from ..storage.folder import Folder

AREA = "fits"
_NAME = re.compile(rf"{AREA}/(?P<model>\w+)\.(?P<code>\w*)\.[0-9a-f]{{24}}\.fit")
_LONGEST_HEADER = 2**16


def fit_file(model: str, code: str, key: str) -> str:
    """Name the file of a fit. `model` and `code` are as in the manifest."""
    return f"{AREA}/{model}.{code}.{key}.fit"


def encode_fits(pickles: Mapping[str, bytes], versions: Mapping[str, str]) -> bytes:
    """Join the pickles, one for each set of parameters, with the versions that they need."""
    sizes = {candidate: [len(each), zlib.crc32(each)] for candidate, each in pickles.items()}
    header = json.dumps({"format_version": 4, "versions": dict(versions), "pickles": sizes})
    return b"".join([header.encode(), b"\n", *pickles.values()])


def decode_fits(content: bytes) -> dict[str, bytes]:
    """Split a file into its pickles, without loading any. Raise `ValueError` if it is damaged."""
    at, pickles = content.index(b"\n") + 1, {}
    for candidate, (size, checksum) in json.loads(content[:at])["pickles"].items():
        pickles[candidate], at = content[at : at + size], at + size
        if zlib.crc32(pickles[candidate]) != checksum:
            raise ValueError("its checksum is wrong")
    return pickles


def fit_versions(content: bytes) -> dict[str, str]:
    """Return the versions of Python and of the libraries that a fit was saved under."""
    return dict(json.loads(content[: content.index(b"\n")])["versions"])


class FitFiles:
    """The fits in one folder."""

    def __init__(self, folder: Folder) -> None:
        self._folder = folder

    def versions(self, file: str) -> dict[str, str] | None:
        """Return what a fit was saved under, or None if its file is missing or cut short."""

        def read(opened: Any) -> dict[str, str] | None:
            line = bytes(opened.read(_LONGEST_HEADER)).partition(b"\n")[0]
            try:
                header = json.loads(line)
                size = len(line) + 1 + sum(size for size, _ in header["pickles"].values())
                return dict(header["versions"]) if size == opened.size() else None
            except (ValueError, LookupError, TypeError):
                return None

        return self._folder.scan(file, read)

    def delete(self, is_chosen: Callable[[str, str], bool]) -> None:
        """Delete the fits that `is_chosen` picks by their model and code."""
        for found in map(_NAME.fullmatch, self._folder.sizes(AREA, recursive=True)):
            if found and is_chosen(found["model"], found["code"]):
                self._folder.delete(found[0])
