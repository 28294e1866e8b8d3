"""Numbers as people write them. The decimal mark is decided for a whole column."""

import re
from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from ...errors import InputError
from ...model.types import Array
from ..options import Decimal

_WRAPPING = re.compile(r"^(?:'|=|[A-Z]{0,3}[$€£¥]|[A-Z]{3} )\s*|\s*(?:[$€£¥%*]| [A-Z]{3})$")
_NOT_A_MARKER = re.compile(r"\d|^[+-]?(?:inf|infinity|∞)$", re.IGNORECASE)
# Full-width forms and narrow spaces. Not all of NFKC, which makes a footnote's ² one more digit.
_PLAIN = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)} | dict.fromkeys(
    [0xA0, *range(0x2000, 0x200B), 0x202F, 0x3000], ord(" ")
)
_SPACES = str.maketrans({"'": " ", "’": " ", "−": "-", '"': None})


def _pattern(mark: str, group: str) -> re.Pattern[str]:
    grouped = rf"[1-9]\d{{0,2}}(?:[{group} ]\d{{2,3}})*[{group} ]\d{{3}}"
    return re.compile(rf"[+-]?(?:(?:{grouped}|\d+)(?:\{mark}\d*)?|\{mark}\d+)(?:[eE][+-]?\d+)?")


_POINT, _COMMA = _pattern(".", ","), _pattern(",", ".")


@lru_cache(maxsize=1 << 16)
def _readings(cell: str | float) -> tuple[float, float]:
    """The value with a decimal point, and with a decimal comma. NaN where it is no such number."""
    if isinstance(cell, float):
        return cell, cell
    if len(cell) > 40:
        return np.nan, np.nan
    text = _WRAPPING.sub("", cell.translate(_PLAIN)).translate(_SPACES)
    digits = text.replace(" ", "")
    return (
        float(digits.replace(",", "")) if _POINT.fullmatch(text) else np.nan,
        float(digits.replace(".", "").replace(",", ".")) if _COMMA.fullmatch(text) else np.nan,
    )


def is_number(cell: str | float) -> bool:
    """Under either decimal mark."""
    point, comma = _readings(cell)
    return point == point or comma == comma


def is_missing(cell: str | float) -> bool:
    """Empty, or a marker without digits, such as ``.``, ``ND``, ``#N/A N/A`` or ``holiday``."""
    return isinstance(cell, str) and (cell == "#DIV/0!" or not _NOT_A_MARKER.search(cell))


def decimal_mark(cells: Sequence[str | float]) -> Decimal | None:
    """The mark that most of `cells` prove, if any does."""
    point, comma = np.isnan(np.array([_readings(cell) for cell in cells]).reshape(-1, 2)).T
    lead = (comma & ~point).sum() - (point & ~comma).sum()
    return None if lead == 0 else "point" if lead > 0 else "comma"


def rough_numbers(cells: Sequence[str | float]) -> Array:
    """Good enough to tell what a column is: NaN for whatever is no number."""
    side = int(decimal_mark(cells) == "comma")
    return np.array([_readings(cell)[side] for cell in cells])


def read_numbers(
    cells: Sequence[str | float], lines: Sequence[int], given: Decimal | None, usual: Decimal | None
) -> Array:
    """NaN where a rate is missing. `usual` is the mark to assume where the column has no proof."""
    point, comma = np.array([_readings(cell) for cell in cells]).reshape(-1, 2).T
    mark = given or decimal_mark(cells) or _smoother(point, comma) or usual
    if mark is None and (differing := np.flatnonzero(np.abs(point - comma) > 0)).size:
        at = differing[0]
        raise InputError(
            f"line {lines[at]}: {cells[at]!r} could be {point[at]:g} or {comma[at]:g}. "
            "Pass --decimal point or --decimal comma."
        )
    values: Array = comma if mark == "comma" else point
    for at in np.flatnonzero(~np.isfinite(values)).tolist():
        if not is_missing(cells[at]):
            raise InputError(
                f"line {lines[at]}: {cells[at]!r} is not a number with a decimal "
                f"{mark or 'point'}. Mend or empty that cell, or pass --decimal."
            )
    return values


def _smoother(point: Array, comma: Array) -> Decimal | None:
    """Between ``998`` and ``1.002``, only one reading has no thousandfold jump."""
    with np.errstate(all="ignore"):
        jumps = [np.abs(np.diff(np.log(x[x > 0]))).max(initial=0) > 5 for x in (point, comma)]
    return None if jumps[0] == jumps[1] else "comma" if jumps[0] else "point"
