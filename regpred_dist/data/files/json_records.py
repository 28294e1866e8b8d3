"""JSON: rates by date, or records, in one document or one to a line."""

import json
from collections.abc import Iterator

from ...errors import InputError
from .grids import Grid, Names
from .limits import decoding
from .records import records_grid


def read_json(names: Names, text: str) -> Iterator[Grid]:
    """Read JSON records as one grid."""
    with decoding("JSON file"):
        try:
            root = json.loads(text)
        except json.JSONDecodeError as error:
            if error.msg != "Extra data":
                raise InputError(
                    f"line {error.lineno} is not JSON ({error.msg}). Mend it."
                ) from None
            root = [json.loads(line) for line in text.splitlines() if line.strip()]
        yield records_grid(names, root)
