"""The bytes behind a path, a URI, a URL or one of the two names for the ECB's history."""

import logging
import os
import time
from collections.abc import Iterable, Mapping
from contextlib import suppress
from pathlib import PurePosixPath
from typing import Any
from urllib.parse import unquote, urlsplit

import platformdirs
from pyarrow import ArrowException, fs
from urllib3 import Retry

from ...errors import InputError
from ...storage.deadline import within
from ...storage.folder import Folder, in_a_ray_job
from ...storage.locations import STORE_SECONDS, Location, is_uri, redact, resolve, scrub
from .. import builtin
from .limits import check_size

log = logging.getLogger(__name__)

BUILTIN, ECB = "builtin", "ecb"
_ECB_URL = f"https://www.ecb.europa.eu/stats/eurofxref/{builtin.FILE}"
_CACHE_SECONDS = 6 * 3600
_TIMEOUT_SECONDS = 20
_DOWNLOAD_SECONDS = 300
_RETRY = Retry(
    total=3,
    backoff_factor=0.5,
    status_forcelist=(429, 500, 502, 503, 504),
    respect_retry_after_header=False,
)


def describe(source: Location) -> str:
    """Name a source of rates in a way that is fit for a log or a report."""
    if source == BUILTIN:
        return builtin.ORIGIN
    return "European Central Bank reference rates (downloaded)" if source == ECB else redact(source)


def fetch(source: Location) -> tuple[str, bytes]:
    """Read or download a file, and return its own name and its content."""
    if source == BUILTIN:
        return builtin.FILE, builtin.builtin_file()
    if source == ECB:
        return builtin.FILE, _ecb_history()
    location = os.fspath(source)
    if location.lower().startswith(("http://", "https://")):
        content = _download(location)
        return unquote(PurePosixPath(urlsplit(location).path).name), content
    filesystem, path = resolve(location)
    try:
        info = within(STORE_SECONDS, lambda: filesystem.get_file_info(path))
        if info.type != fs.FileType.File:
            raise InputError(_no_file(location, is_folder=info.type == fs.FileType.Directory))
        check_size(info.size)

        def read() -> bytes:
            with filesystem.open_input_stream(path, compression=None) as stream:
                return bytes(stream.read())

        return info.base_name, within(_DOWNLOAD_SECONDS, read)
    except (OSError, ArrowException) as error:
        raise InputError(f"it cannot be read ({scrub(str(error), location)}).") from None


def _no_file(location: str, *, is_folder: bool) -> str:
    if not is_folder and in_a_ray_job() and not (is_uri(location) or os.path.isabs(location)):
        return (
            "it was not found. A job's upload leaves out files that git ignores. Submit with "
            "RAY_RUNTIME_ENV_IGNORE_GITIGNORE=1, or give a URI or a path on the head node."
        )
    problem = "is a folder" if is_folder else "was not found"
    return f"it {problem}. Give the path of a file, or a URL. For rates, also {ECB} or {BUILTIN}."


def _download(url: str) -> bytes:
    import requests

    def receive() -> bytes:
        content, deadline = bytearray(), time.monotonic() + _DOWNLOAD_SECONDS
        with requests.Session() as session:
            for scheme in ("http://", "https://"):
                session.mount(scheme, requests.adapters.HTTPAdapter(max_retries=_RETRY))
            with session.get(url, timeout=_TIMEOUT_SECONDS, stream=True) as response:
                response.raise_for_status()
                if (length := response.headers.get("Content-Length", "")).isdigit():
                    check_size(int(length))
                for chunk in response.iter_content(1 << 16):
                    content += chunk
                    check_size(len(content))
                    if time.monotonic() > deadline:
                        raise TimeoutError("timed out")
        return bytes(content)

    try:
        return within(_DOWNLOAD_SECONDS, receive)
    except (requests.RequestException, TimeoutError) as error:
        raise InputError(
            f"the download failed ({scrub(str(error), url)}). Check the address and your "
            "connection, or download the file and give its path."
        ) from None


def _ecb_history() -> bytes:
    """Download the ECB's history. Use the cached copy if it is fresh, or if the download fails."""
    from .formats import read_grids

    cached = platformdirs.user_cache_path("regpred-dist") / builtin.FILE
    age = time.time() - cached.stat().st_mtime if cached.is_file() else None
    if age is not None and age < _CACHE_SECONDS:
        return cached.read_bytes()
    try:
        content = _download(os.environ.get("REGPRED_ECB_URL", _ECB_URL))
        if not content.startswith(b"PK"):
            raise InputError("the server did not send the ECB's zip file. Try again later.")
        list(read_grids(builtin.FILE, content))  # a damaged download must not replace a good copy
    except InputError as error:
        if age is None:
            raise
        log.warning("ecb: %s Using the copy from %.0f hours ago.", error, age / 3600)
        return cached.read_bytes()
    with suppress(OSError):  # a read-only home only costs the next download
        Folder(cached.parent).write(cached.name, content)
    return content


def list_sources(data: Any) -> list[Location]:
    """Return one source or several as a list. None stands for the built-in history."""
    is_several = isinstance(data, Iterable) and not isinstance(data, Mapping | str)
    sources = list(data) if is_several else [data]
    if data is not None and not all(isinstance(each, str | os.PathLike) for each in sources):
        raise InputError(
            "Give paths or URLs, a pandas Series, or a frame of pandas, Polars or Arrow, not a "
            f"{type(data).__name__}."
        )
    return [BUILTIN] if data is None or not sources else sources
