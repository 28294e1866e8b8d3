"""Keeping users' text as text in file names, spreadsheets and sentences."""

import hashlib
import os
import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

_FORMULA_START = ("=", "+", "-", "@")


def slug(name: str) -> str:
    """Make a safe file name that no other series shares, even where letter case is ignored."""
    if re.fullmatch(r"[A-Z]{3}/[A-Z]{3}", name):
        return name.replace("/", "-")
    plain = re.sub(r"[^A-Za-z0-9]+", "-", name).strip("-")[:40]
    return f"{plain}_{hashlib.sha256(name.encode()).hexdigest()[:8]}"


def spreadsheet_text(name: str) -> str:
    """Put an apostrophe before a name that a spreadsheet would take for a formula."""
    return "'" + name if name.startswith(_FORMULA_START) else name


def printable(name: str) -> str:
    """Put a name on one line, without the control characters that a terminal would obey."""
    return " ".join("".join(c if c.isprintable() else " " for c in name).split())


def without_folders(text: str) -> str:
    """Cut each absolute path in a text to its file's name, for a page that will be shared."""
    return re.sub(r"(?<![\w:/.)])(?:~?/[^/\s'\",;()][^/'\",;()]*)+/(?=[\w.-])", "", text)


def program() -> str:
    """Return the name by which the user has called the command."""
    return os.environ.get("REGPRED_COMMAND", "regpred")


def count(number: int, noun: str) -> str:
    """Write a number with its noun, as ``1 window`` or ``2,030 days``."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def listed(items: Sequence[str], separator: str = ", ", most: int = 6) -> str:
    """Write the first few items, and how many more there are."""
    more = f"{separator}and {len(items) - most:,} more" if len(items) > most else ""
    return separator.join(items[:most]) + more


def by_model(counts: Mapping[str, int]) -> str:
    """Write counts by model, as ``Mine 2, GARCH 1``."""
    return listed([f"{name} {number:,}" for name, number in counts.items()])


def flattened(
    values: Mapping[str, Any], prefix: str = "", mark: str = "."
) -> Iterator[tuple[str, Any]]:
    """Yield each value of nested tables, with its name written as ``table.key``."""
    for key, value in values.items():
        if isinstance(value, Mapping):
            yield from flattened(value, prefix + key + mark, mark)
        else:
            yield prefix + key, value


def assignments(values: Mapping[str, object]) -> str:
    """Write parameters as ``days=60, width=1.25``."""
    return ", ".join(
        f"{name}={x:.4g}" if isinstance(x, float) else f"{name}={str(x)[:40]}"
        for name, x in values.items()
    )


def duration(seconds: float) -> str:
    """Write a time as ``42 s``, ``3 min 05 s`` or ``2 h 10 min``."""
    minutes, rest = divmod(round(seconds), 60)
    if minutes >= 60:
        return f"{minutes // 60} h {minutes % 60:02} min"
    return f"{minutes} min {rest:02} s" if minutes else f"{rest} s"
