"""A table whose header changes midway, as several tables."""

from dataclasses import replace
from itertools import pairwise

from ..naming import currency_in, find_pair
from .blocks import Block
from .dates import cell_text, fold
from .grids import Cell, Grid
from .numbers import is_number


def split_at_headers(grid: Grid, block: Block) -> list[Grid]:
    """Split a grid wherever a row between its dates is a header with other columns."""
    place = {line: at for at, line in enumerate(grid.lines)} if block.undated else {}
    first_row = block.header_rows
    headers = grid.rows[:first_row]
    starts, current = [], headers
    for line, (first, *rest) in block.undated.items():
        row = grid.rows[at := place[line]]
        if line < block.lines[-1] and row not in current and _is_header(first, rest, block):
            while grid.lines[at - 1] in block.undated:  # its titles go with it
                at -= 1
            if at in starts:
                current = [*current, row]
            else:
                starts.append(at)
                current = grid.rows[at : place[line] + 1]
    if not starts:
        return [grid]
    # A bare second header stands under the first one's titles.
    titles = [at for at in range(first_row) if sum(cell != "" for cell in grid.rows[at]) == 1]
    parts = []
    for start, end in pairwise([0, *starts, len(grid.rows)]):
        is_bare = start and grid.lines[start + 1] not in block.undated
        rows = [*(titles if is_bare else ()), *range(start, end)]
        own = {"rows": [grid.rows[at] for at in rows], "lines": [grid.lines[at] for at in rows]}
        parts.append(replace(grid, **own))  # type: ignore[arg-type]
    return parts


def _is_header(first: Cell, rest: list[Cell], block: Block) -> bool:
    names = [cell_text(cell) for cell in rest if cell != ""]
    codes = sum(bool(currency_in(name) or find_pair([name])) for name in names)
    if fold(cell_text(first)) in map(fold, block.dates.headers):
        return bool(names) and (bool(codes) or not any(map(is_number, names)))
    return 2 * codes > len(names) > 1
