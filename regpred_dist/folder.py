"""A folder of outputs, local or remote, in which a file is either whole or absent."""

import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import filelock
from pyarrow import fs

from .errors import InputError, StorageError
from .locations import Location, is_uri, join, redact, resolve, scrub


class Folder:
    """Names are relative to the folder, with forward slashes."""

    def __init__(self, location: Location) -> None:
        self._location = location
        self._filesystem, self._root = resolve(location)
        self.is_local = isinstance(self._filesystem, fs.LocalFileSystem)

    def __str__(self) -> str:
        return redact(self._location)

    def shown(self, name: str) -> str:
        """A file's address, for messages."""
        return join(str(self), name)

    def local_path(self, name: str) -> Path | None:
        """None if the folder is remote."""
        return Path(self._root, name) if self.is_local else None

    def read(self, name: str) -> bytes | None:
        """None if there is no such file."""
        with self._errors("read", name):
            try:
                with self._filesystem.open_input_stream(self._path(name)) as stream:
                    return bytes(stream.read())
            except (FileNotFoundError, NotADirectoryError):
                return None

    def names(self, under: str = "", *, recursive: bool = False) -> list[str]:
        """What is in the folder, or in one inside it."""
        selector = fs.FileSelector(self._path(under), allow_not_found=True, recursive=recursive)
        with self._errors("list", under):
            found = self._filesystem.get_file_info(selector)
        return sorted(info.path.removeprefix(self._root).lstrip("/") for info in found)

    def write(self, name: str, content: bytes | str) -> None:
        """Replace a file in one step."""
        with self.writing(name) as stream:
            stream.write(content.encode() if isinstance(content, str) else content)

    @contextmanager
    def writing(self, name: str) -> Iterator[Any]:
        """A binary stream. The file takes its name only if the block ends well."""
        path = self._path(name)
        # An object store shows an upload only when it is closed; a disk needs a rename.
        if not self.is_local:
            with self._errors("write", name), self._filesystem.open_output_stream(path) as stream:
                yield stream
            return
        partial = f"{path}.{uuid.uuid4().hex[:8]}.partial"
        try:
            with self._errors("write", name):
                os.makedirs(os.path.dirname(path), exist_ok=True)
                with open(partial, "wb") as file:
                    yield file
                os.replace(partial, path)
        except BaseException:
            with suppress(OSError):
                os.remove(partial)
            raise

    def delete(self, name: str) -> None:
        """Remove a file, if it is there."""
        with self._errors("delete", name), suppress(FileNotFoundError):
            self._filesystem.delete_file(self._path(name))

    @contextmanager
    def locked(self) -> Iterator[None]:
        """Keep other sweeps out of a local folder. The system frees a dead process's lock."""
        if not self.is_local:
            yield
            return
        lock = filelock.FileLock(self._path(".lock"), blocking=False)
        with self._errors("write", ".lock"):
            try:
                lock.acquire()
            except filelock.Timeout:
                raise InputError(
                    f"Another sweep is running in {self}. Wait for it (see `regpred status`), "
                    "or choose another --out."
                ) from None
        try:
            yield
        finally:
            lock.release()

    def _path(self, name: str) -> str:
        return f"{self._root}/{name}".rstrip("/")

    @contextmanager
    def _errors(self, verb: str, name: str) -> Iterator[None]:
        try:
            yield
        except StorageError:
            raise
        except OSError as error:
            reason = os.strerror(error.errno) if error.errno else scrub(str(error), self._location)
            raise StorageError(
                f"Cannot {verb} {self.shown(name)}: {reason}. Check the path, the free space and "
                "your access, then run the same command again. Finished work is kept."
            ) from None


def in_a_ray_job() -> bool:
    """Whether `ray job submit` started this process."""
    return "RAY_JOB_CONFIG_JSON_ENV_VAR" in os.environ


def output_folder(location: Location) -> Folder:
    """The folder for `--out`, unless what is written there would be lost."""
    if not os.fspath(location):
        raise InputError("--out is empty. Give the folder to write to.")
    lasting = is_uri(location) or Path(location).expanduser().is_absolute()
    if in_a_ray_job() and not lasting:
        raise InputError(
            f"--out {location} is relative, and a Ray job's working folder is temporary. Use an "
            "absolute path on a lasting disk, or a URI such as s3://bucket/runs/name."
        )
    folder = Folder(location)
    if (path := folder.local_path("")) and path.is_file():
        raise InputError(f"--out {location} is a file. Give a folder.")
    return folder
