"""Local paths and URIs, through pyarrow.fs, with credentials kept out of anything shown."""

import os
import re
from pathlib import Path
from urllib.parse import parse_qsl, unquote

from pyarrow import ArrowException, fs

from ..errors import InputError
from .deadline import within

Location = str | os.PathLike[str]

_URI = re.compile(r"([a-zA-Z][a-zA-Z0-9+.-]+://)(?:([^?]*)@)?([^?]*)(?:\?(.*))?", re.DOTALL)
#: How long a store may take to answer, besides a second for each megabyte.
STORE_SECONDS = 60
_GCS_RETRY_SECONDS = 20  # by default it is a quarter of an hour
_HARMLESS_KEYS = {"endpoint_override", "scheme", "region", "allow_bucket_creation", "format", "id"}


def is_uri(location: Location) -> bool:
    """Say whether a location starts with a scheme such as ``s3://``."""
    return _URI.fullmatch(os.fspath(location)) is not None


def redact(location: Location) -> str:
    """Strip a location of its user and password, and any query value that could be a token.

    Args:
        location: A path or a URI.

    Returns:
        What is safe to show.

    Examples:
        >>> redact("s3://key:secret@bucket/runs")
        's3://bucket/runs'
    """
    if not (found := _URI.fullmatch(os.fspath(location))):
        return os.fspath(location)
    scheme, user, path, query = found.groups()
    if user and ":" not in user and scheme.startswith("abfs"):  # a container, and no secret
        path = f"{user}@{path}"
    kept = [f"{key}={value}" for key, value in parse_qsl(query or "") if key in _HARMLESS_KEYS]
    return scheme + path + ("?" + "&".join(kept) if kept else "")


def scrub(text: str, location: Location) -> str:
    """Take the secrets of `location` out of a text, such as a library's error message."""
    if not (found := _URI.fullmatch(os.fspath(location))):
        return text
    text = text.replace(found[0], redact(location))
    secrets = [] if "@" in redact(location) else (found[2] or "").split(":", 1)
    for item in (found[4] or "").split("&"):
        if item.partition("=")[0] not in _HARMLESS_KEYS:
            secrets += [item, item.partition("=")[2]]
    for secret in filter(lambda secret: len(secret) > 3, secrets):
        text = text.replace(secret, "***").replace(unquote(secret), "***")
    return text


def resolve(location: Location) -> tuple[fs.FileSystem, str]:
    """Return the file system that holds `location`, and the path on it."""
    if not is_uri(location):
        return fs.LocalFileSystem(), Path(location).expanduser().absolute().as_posix()
    uri = os.fspath(location)
    path = (plain := redact(uri)).partition("://")[2].partition("?")[0]
    if "//" in path.strip("/") and not uri.startswith("file://"):
        raise InputError(f"{plain} has two slashes in a row. Remove one.")
    if uri.startswith(("gs://", "gcs://")) and "retry_limit_seconds" not in uri:
        uri += f"{'&' if '?' in uri else '?'}retry_limit_seconds={_GCS_RETRY_SECONDS}"
    try:
        filesystem, path = within(STORE_SECONDS, lambda: fs.FileSystem.from_uri(uri))
    except (ArrowException, OSError, ValueError) as error:
        raise InputError(
            f"Cannot open {redact(location)}: {scrub(str(error), location)}. "
            "Give a local path, or a URI that pyarrow.fs knows, such as s3://bucket/folder."
        ) from None
    return filesystem, path.rstrip("/")


def join(folder: Location, name: str) -> str:
    """Return the location of a file in a folder."""
    if not is_uri(folder):
        return os.path.join(folder, name)
    path, mark, query = os.fspath(folder).partition("?")
    return f"{path.rstrip('/')}/{name}{mark}{query}"


def split(location: Location) -> tuple[str, str]:
    """Split a path or a URI into its folder and its file's name."""
    if not is_uri(location):
        return str(Path(location).parent), Path(location).name
    path, mark, query = os.fspath(location).partition("?")
    parent, _, name = path.rpartition("/")
    return parent + mark + query, unquote(name)
