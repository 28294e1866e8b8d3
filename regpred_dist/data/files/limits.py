"""How large a file may be. Each limit is checked before the memory that it guards is taken."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Protocol

from ...errors import InputError

MAX_BYTES = 200 * 2**20
MAX_UNPACKED_BYTES = 500 * 2**20
MAX_COLUMNS = 2000
MAX_CELLS = 50_000_000
_CHUNK = 2**22


class _Stream(Protocol):
    def read(self, size: int, /) -> bytes: ...


def check_size(size: int) -> None:
    """Refuse a file that is too large as it is stored."""
    _check(-(-size // 2**20), MAX_BYTES // 2**20, "its size in MB")


def check_unpacked(size: int) -> None:
    """Refuse an archive whose contents are too large."""
    _check(-(-size // 2**20), MAX_UNPACKED_BYTES // 2**20, "its unpacked size in MB")


def check_shape(rows: int, columns: int) -> None:
    """Refuse a table that has too many columns or cells."""
    _check(columns, MAX_COLUMNS, "its number of columns")
    _check(rows * columns, MAX_CELLS, "its number of cells")


def scan(stream: _Stream, counter: Callable[[bytes], Callable[[bytes], int]]) -> None:
    """Read through a stream without keeping it, and refuse it once it is beyond a limit.

    From the first chunk, `counter` makes the function that counts the cells in each.
    """
    chunk, size, cells = stream.read(_CHUNK), 0, 0
    count = counter(chunk)
    while chunk:
        size, cells = size + len(chunk), cells + count(chunk)
        check_unpacked(size)
        check_shape(cells, 1)
        chunk = stream.read(_CHUNK)


def _check(found: int, limit: int, what: str) -> None:
    if found > limit:
        raise InputError(
            f"{what} is {found:,} or more, and the limit is {limit:,}. "
            "Export only the series that you need."
        )


@contextmanager
def decoding(kind: str) -> Iterator[None]:
    """Turn any failure of a decoder into a refusal of the file.

    Decoders fail on damaged bytes in many ways, a Rust panic (no `Exception`) among them.
    """
    try:
        yield
    except (InputError, KeyboardInterrupt, GeneratorExit):
        raise
    except BaseException as error:
        raise InputError(
            f"this {kind} is damaged or protected by a password ({error}). Export it again."
        ) from None
