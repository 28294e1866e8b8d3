"""A folder of outputs, local or remote, in which a file is either whole or absent."""

import os
import tempfile
import uuid
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, TypeVar

import filelock
import pyarrow as pa
from pyarrow import fs

from ..errors import InputError, StorageError
from .deadline import within
from .locations import STORE_SECONDS, Location, is_uri, join, redact, resolve, scrub

Result = TypeVar("Result")

#: A file has this ending, and a dot in front that makes Parquet readers skip it, until it is whole.
PARTIAL = ".partial"
_LARGEST_MOVE = 5 * 10**9  # bytes that S3 will copy in one request


class Folder:
    """A folder on a disk or in an object store.

    Names are relative to the folder, with forward slashes.
    """

    def __init__(self, location: Location) -> None:
        self._location = location
        self._filesystem, self._root = resolve(location)
        self.is_local = isinstance(self._filesystem, fs.LocalFileSystem)

    def __str__(self) -> str:
        return redact(self._location)

    def shown(self, name: str) -> str:
        """Return a file's address, for messages."""
        return join(str(self), name)

    def inside(self, name: str) -> "Folder":
        """Return a folder within this one."""
        return Folder(join(self._location, name))

    def local_path(self, name: str) -> Path | None:
        """Return a file's path on this machine, or None if the folder is remote."""
        return Path(self._root, name) if self.is_local else None

    def read(self, name: str) -> bytes | None:
        """Return a file's content, or None if there is no such file."""
        return self.scan(name, lambda file: bytes(file.read()))

    def scan(self, name: str, reader: Callable[[Any], Result], size: int = 0) -> Result | None:
        """Return what `reader` makes of the open file, of which it reads about `size` bytes."""

        def read() -> Result:
            with self._filesystem.open_input_file(self._path(name)) as file:
                return reader(file)

        with self._errors("read", name), suppress(FileNotFoundError, NotADirectoryError):
            return self._ask(read, size)
        return None

    def sizes(self, under: str = "", *, recursive: bool = False) -> dict[str, int]:
        """List what is in the folder, or in one inside it, with sizes. A folder's size is 0."""
        selector = fs.FileSelector(self._path(under), allow_not_found=True, recursive=recursive)
        with self._errors("list", under):
            found = self._ask(lambda: self._filesystem.get_file_info(selector))
        named = ((i.path.removeprefix(self._root).lstrip("/"), i.size or 0) for i in found)
        return dict(sorted(named))

    def holds(self, names: Collection[str]) -> list[str]:
        """Return the `names` that exist here, as a file or as a folder with files in it.

        Google Cloud Storage leaves a folder out of a listing unless a marker was made for it, so
        each possible folder is listed by itself.
        """
        listed = self.sizes()
        return sorted(
            name
            for name in names
            if name in listed or ("." not in name and self.sizes(name, recursive=True))
        )

    def write(self, name: str, content: bytes | str, *, durable: bool = False) -> None:
        """Replace a file in one step. A `durable` one is on the disk when this returns."""
        with self.writing(name, durable=durable) as stream:
            stream.write(content.encode() if isinstance(content, str) else content)

    @contextmanager
    def writing(self, name: str, *, durable: bool = False) -> Iterator[Any]:
        """Open a binary stream. The file takes its name only if the block ends well."""
        path = self._path(name)
        parent, _, base = path.rpartition("/")
        partial = f"{parent}/.{base}.{uuid.uuid4().hex[:8]}{PARTIAL}"
        if not self.is_local:
            # An upload is committed when its stream closes, even after an exception.
            with self._errors("write", name), tempfile.NamedTemporaryFile() as spool:
                yield spool
                spool.flush()
                content = pa.memory_map(spool.name).read_buffer()
                self._ask(lambda: self._upload(content, partial, path), content.size)
            return
        try:
            with self._errors("write", name):
                os.makedirs(parent, exist_ok=True)
                with open(partial, "wb") as file:
                    yield file
                    if durable:
                        file.flush()
                        os.fsync(file.fileno())
                os.replace(partial, path)
                if durable:
                    _sync_folder(parent)
        except BaseException:
            with suppress(OSError):
                os.remove(partial)
            raise

    def delete(self, name: str) -> None:
        """Remove a file, if it is there."""
        with self._errors("delete", name), suppress(FileNotFoundError):
            self._ask(lambda: self._filesystem.delete_file(self._path(name)))

    def move(self, name: str, new_name: str) -> None:
        """Rename a file, if it is there. A kill in between leaves both, and never neither."""
        if (content := self.read(name)) is not None:
            self.write(new_name, content, durable=True)
            self.delete(name)

    def remove_empty(self, name: str) -> None:
        """Remove a local folder and those inside it, as far as they hold no file."""
        if path := self.local_path(name):
            for inner, _, _ in os.walk(path, topdown=False):
                with suppress(OSError):
                    os.rmdir(inner)

    @contextmanager
    def locked(self) -> Iterator[None]:
        """Keep other jobs out of a local folder. The system frees a dead process's lock."""
        if not self.is_local:
            yield
            return
        lock = filelock.FileLock(self._path(".lock"), blocking=False)
        with self._errors("write", ".lock"):
            try:
                lock.acquire()
            except filelock.Timeout:
                raise InputError(
                    f"Another sweep is running in {self}, or a forecast is being issued from it. "
                    "Nothing was changed. Wait for that job to end (see `regpred status`), and "
                    "run this command again."
                ) from None
        try:
            yield
        finally:
            lock.release()

    def _upload(self, content: pa.Buffer, partial: str, path: str) -> None:
        # Azure Blob cannot move a file. It shows none until the whole upload has been committed.
        can_move = content.size < _LARGEST_MOVE and self._filesystem.type_name != "abfs"
        target = partial if can_move else path
        with self._filesystem.open_output_stream(target, compression=None) as stream:
            stream.write(content)
        if target != path:
            self._filesystem.move(partial, path)

    def _ask(self, request: Callable[[], Result], size: int = 0) -> Result:
        return request() if self.is_local else within(STORE_SECONDS + size / 2**20, request)

    def _path(self, name: str) -> str:
        return f"{self._root}/{name}".rstrip("/")

    @contextmanager
    def _errors(self, verb: str, name: str) -> Iterator[None]:
        try:
            yield
        except StorageError:
            raise
        except (OSError, pa.ArrowException) as error:
            number = getattr(error, "errno", None)
            reason = os.strerror(number) if number else scrub(str(error), self._location)
            raise StorageError(
                f"Cannot {verb} {self.shown(name)}: {reason}. Check the path, the free space and "
                "your access, then run the same command again. Finished work is kept."
            ) from None


def _sync_folder(path: str) -> None:
    """Put a rename on the disk, where the file system can be asked to."""
    with suppress(OSError):
        descriptor = os.open(path, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


def in_a_ray_job() -> bool:
    """Whether `ray job submit` started this process."""
    return "RAY_JOB_CONFIG_JSON_ENV_VAR" in os.environ


def output_folder(location: Location) -> Folder:
    """Open the folder for `--out`, and refuse one where what is written would be lost."""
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
