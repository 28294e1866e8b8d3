"""Numbers as people write them. The decimal mark is decided for a whole column."""

import re
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import pyarrow as pa
from pyarrow import compute

from ...errors import InputError
from ...model.types import Array
from ..options import Decimal

_WRAPPING = re.compile(r"^(?:'|=|[A-Z]{0,3}[$€£¥]|[A-Z]{3} )\s*|\s*(?:[$€£¥%*]| [A-Z]{3})$")
_ERROR = re.compile(r"#DIV/0!|Err:\d+")  # a spreadsheet's
_SIGNED_OTHERWISE = re.compile(r"\([\d.,]+\)|[\d.,]+-")
_FEW = 50  # cells, which are quicker one by one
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
    """Read a cell with a decimal point, and with a decimal comma. A failed reading is NaN."""
    if isinstance(cell, float):
        return cell, cell
    if len(cell) > 40 or not cell:
        return np.nan, np.nan
    text = _WRAPPING.sub("", cell.translate(_PLAIN)).translate(_SPACES)
    digits = text.replace(" ", "")
    return (
        float(digits.replace(",", "")) if _POINT.fullmatch(text) else np.nan,
        float(digits.replace(".", "").replace(",", ".")) if _COMMA.fullmatch(text) else np.nan,
    )


def is_number(cell: str | float) -> bool:
    """Say whether a cell is a number, under either decimal mark."""
    point, comma = _readings(cell)
    return point == point or comma == comma


def is_missing(cell: str | float) -> bool:
    """Say whether a cell is empty, or a marker with no digit, such as ``ND`` or ``holiday``."""
    return isinstance(cell, str) and (
        bool(_ERROR.fullmatch(cell)) or not _NOT_A_MARKER.search(cell)
    )


class Numbers(NamedTuple):
    """Cells as read with a decimal point, and with a decimal comma. NaN where one is no number."""

    point: Array
    comma: Array

    @classmethod
    def of(cls, cells: Sequence[str | float]) -> "Numbers":
        """Read cells under both decimal marks. Plain numbers take a quicker way than the others."""
        readings = np.full((2, len(cells)), np.nan)
        rest = np.arange(len(cells))
        if len(cells) > _FEW and set(map(type, cells)) == {str}:
            text = pa.array(cells, pa.string())
            has_digits = compute.match_substring_regex(text, r"\p{Nd}").to_numpy(False)
            for side, (pattern, mark, group) in enumerate([(_POINT, ".", ","), (_COMMA, ",", ".")]):
                # Without spaces or a plus sign, which Arrow would not read.
                plain = pattern.pattern.replace(" ", "").replace("[+-]?", "-?", 1)
                fits = compute.match_substring_regex(text, f"^(?:{plain})$")
                digits = compute.replace_substring(text.filter(fits), group, "")
                values = compute.replace_substring(digits, mark, ".").cast(pa.float64())
                readings[side, fits.to_numpy(False)] = values
            rest = rest[has_digits & np.isnan(readings).all(axis=0)]
        if len(rest):
            readings[:, rest] = np.array([_readings(cells[at]) for at in rest.tolist()]).T
        return cls(*readings)

    def at(self, rows: np.ndarray | slice) -> "Numbers":
        """Return both readings of some rows."""
        return Numbers(self.point[rows], self.comma[rows])

    def mark(self) -> Decimal | None:
        """Return the decimal mark that most of the cells prove, if any does."""
        lead = np.isnan(self.comma).sum() - np.isnan(self.point).sum()
        return None if lead == 0 else "point" if lead > 0 else "comma"

    def under_either_mark(self) -> "Numbers | None":
        """Merge the two readings of a column that has both marks, if no cell is in doubt.

        No cell may have two readings, and the merged values must have no jump.
        """
        lacks_point, lacks_comma = np.isnan(self.point), np.isnan(self.comma)
        has_both = (lacks_point & ~lacks_comma).any() and (lacks_comma & ~lacks_point).any()
        if not has_both or (np.abs(self.point - self.comma) > 0).any():
            return None
        merged = np.fmax(self.point, self.comma)
        is_smooth = np.abs(np.diff(np.log(merged[merged > 0]))).max(initial=0) < 0.5
        return Numbers(merged, merged) if is_smooth else None

    def rough(self) -> Array:
        """Return the likelier reading, which is good enough to tell what a column is."""
        return self.comma if self.mark() == "comma" else self.point


def rough_numbers(cells: Sequence[str | float]) -> Array:
    """Read cells under their likelier decimal mark, with NaN for those that are no number."""
    return Numbers.of(cells).rough()


def read_numbers(
    cells: Sequence[str | float], numbers: Numbers, lines: Sequence[int], mark: Decimal | None
) -> Array:
    """Read a column's numbers, with NaN for missing cells.

    Without a `mark`, both decimal marks must give the same values.
    """
    point, comma = numbers
    if mark is None and (differing := np.flatnonzero(np.abs(point - comma) > 0)).size:
        at = differing[0]
        raise InputError(
            f"line {lines[at]}: {cells[at]!r} could be {point[at]:g} or {comma[at]:g}. "
            "Pass --decimal point or --decimal comma."
        )
    values: Array = comma if mark == "comma" else point
    unread = np.flatnonzero(~np.isfinite(values)).tolist()
    if damaged := {cell for cell in {cells[at] for at in unread} if not is_missing(cell)}:
        at = next(at for at in unread if cells[at] in damaged)
        if _SIGNED_OTHERWISE.fullmatch(str(cells[at])):
            raise InputError(
                f"line {lines[at]}: {cells[at]!r} could be a negative value, or a marked one. "
                "Write negative values with a minus sign in front, and others without a mark."
            )
        raise InputError(
            f"line {lines[at]}: {cells[at]!r} is not a number with a decimal "
            f"{mark or 'point'}. Mend or empty that cell, or pass --decimal."
        )
    return values


def smoother_mark(numbers: Numbers) -> Decimal | None:
    """Return the decimal mark under which a column has no thousandfold jump, if only one is so."""
    with np.errstate(all="ignore"):
        jumps = [np.abs(np.diff(np.log(x[x > 0]))).max(initial=0) > 5 for x in numbers]
    return None if jumps[0] == jumps[1] else "comma" if jumps[0] else "point"
