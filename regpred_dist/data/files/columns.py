"""Which of a block's columns are series, which name their rows, and which give their units."""

import logging
import re
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...errors import InputError
from ...model.types import Array
from ..naming import currency, currency_in, find_pair, is_pair, normalise
from .blocks import Block, Column
from .dates import cell_text, fold, is_date, split_clock
from .headers import Role, has_word, is_only, role_of, spell_out_bars, subject_of
from .numbers import is_number, rough_numbers

log = logging.getLogger(__name__)
_LARGEST_POWER = 6
_UNITS = "units"
_DATE_PARTS = ("date", "year", "quarter", "month", "week", "day")


@dataclass(frozen=True, eq=False)
class Candidate:
    """A numeric column, with what its headers say."""

    column: Column
    role: Role
    pair: str | None
    #: What the column is about: its pair, or its header without the role. Empty for "Close".
    subject: str
    #: The header to name the series after, where there is no pair.
    label: str
    #: What the layout shows the column to be, if that is no series.
    left_out_as: str = ""
    #: Whether it stands beside other fields of its subject, and so is no pair's own rate.
    is_field: bool = False


def key_columns(block: Block, told: Sequence[int] = ()) -> list[Column]:
    """Return the columns of a long table that name each row's series. `told` counts from 0."""
    if told:
        return [column for column in block.columns if column.number - 1 in told]
    if exact := [column for column in block.columns if fold(column.name) == "unique_id"]:
        return exact
    texts = [
        column
        for column in block.columns
        if not column.is_numeric and 2 * sum(map(bool, column.cells)) > len(column.cells)
        if not split_clock(column.cells[0])[1]
    ]

    def names_rates(column: Column) -> bool:
        values = [str(cell) for cell in set(column.cells) if cell]
        named = [
            currency(value)
            or (value[0].isdigit() and currency_in(value))
            or is_pair(normalise(value))
            for value in values
        ]
        return (
            all(named) or 2 * sum(map(bool, named)) > len(named) > 2
        )  # an index may be among them

    keys = [c for c in texts if names_rates(c) or (c.headers and has_word(c.name, "key"))]
    days = len(set(block.dates.cells))
    if keys or 3 * days > 2 * len(block.lines):
        return keys
    rows = len(block.lines)
    return [c for c in texts if len(set(zip(c.cells, block.dates.cells, strict=True))) == rows][:1]


def candidates(block: Block, keys: list[Column]) -> list[Candidate]:
    """Describe each column of numbers by its headers."""
    found: list[Candidate] = []
    spelled = spell_out_bars([column.name for column in block.columns])
    heading = Role.UNKNOWN
    for column in block.columns:
        if not any(column.cells):
            heading = role_of(column.name)
        if column in keys or not column.is_numeric:
            continue
        if column.name in spelled:
            found.append(Candidate(column, role_of(spelled[column.name]), None, "", column.name))
            continue
        headers = [text for row, text in column.about if not _is_unit(row, text)]
        headers = headers or column.headers
        name, nearest = headers[0] if headers else column.name, headers[:3]
        role = next((role for role in map(role_of, nearest) if role != Role.UNKNOWN), Role.UNKNOWN)
        pair = find_pair(headers[:1]) or find_pair(column.headers)
        # In a stack of headers, the one that differs between like columns names the series.
        label = next((h for h in nearest if subject_of(h)), name)
        label = next((h for h in nearest if h[0].isdigit() and currency_in(h)), label)
        if is_date(label):  # when it was last updated, so the rows above the data are its metadata
            label = headers[-1]
        if role != Role.UNKNOWN and not subject_of(name) and len(headers) > 2:
            label = name
        subject = pair or (subject_of(label) if headers else "")
        if found and not subject and role != Role.UNKNOWN and len(found[-1].column.headers) > 1:
            left = found[-1]  # a merged header stands over its first column only
            pair, subject, label = left.pair, left.subject, left.label
        is_amount = role == Role.VOLUME or any(x.column.name == column.name for x in found)
        is_traded = heading == Role.VOLUME and is_amount
        why = "traded amounts" if is_traded else _no_series(block, column, keys)
        found.append(Candidate(column, role, pair, subject, label if subject else name, why))
    return found


def _is_unit(row_label: str, text: str) -> bool:
    """Say whether a cell above the data gives a unit, such as ``100`` or ``($/bbl)``."""
    is_bracketed = re.fullmatch(r"[(\[][^()]*[)\]]", text)
    return bool(re.fullmatch("10*|[-–—]", text) or is_bracketed or has_word(row_label, "amount"))


def _no_series(block: Block, column: Column, keys: list[Column]) -> str:
    """Say what a column of whole numbers is, if it is no series. Otherwise return nothing."""
    values = column.values[np.isfinite(column.values)]
    if (values % 1).any() or currency(column.name) or find_pair(column.headers[:1]):
        return ""
    if any(is_only(column.name, kind) for kind in _DATE_PARTS):
        return "parts of dates"
    # A yield may stand at 1.00 for days, but a unit is written without decimals.
    is_bare = len(values) > 2 and cell_text(column.cells[0]).isdecimal()
    if _amounts(column.headers[:3], column.values, is_bare) is not None:
        return _UNITS
    # A counter may stand still within a day of a long table, and start again each year.
    steps = np.diff(values)
    counted = abs(steps[np.abs(steps) == 1].sum())
    if counted > 2 and counted >= 0.75 * (len(set(block.dates.cells)) - 1):
        return "running numbers"
    if not keys or role_of(column.name) != Role.UNKNOWN:
        return ""
    series = list(zip(*(key.cells for key in keys), strict=True))
    is_fixed = len(set(zip(series, column.cells, strict=True))) == len(set(series)) < len(series)
    return "codes" if is_fixed else ""


def series_columns(
    block: Block, numeric: list[Candidate], asked: tuple[str, ...]
) -> list[Candidate]:
    """Choose the columns that are `asked` for by header or number, or else all that are series."""
    if asked:
        wanted = {fold(name) for name in asked}
        return _named_apart(
            [x for x in numeric if wanted & {str(x.column.number), *map(fold, x.column.headers)}]
        )
    numeric = [each for each in numeric if not each.left_out_as] or numeric
    if not any(each.column.headers for each in numeric):
        return _without_headers(block, numeric)
    if stray := next((each for each in numeric if not each.column.headers), None):
        at = int(np.flatnonzero(np.isfinite(stray.column.values))[0])
        left = [each for each in numeric if each.column.number == stray.column.number - 1]
        if left and left[0].column.values[at] % 1 == 0 == stray.column.values[at] % 1:
            raise InputError(
                f"line {block.lines[at]} has more fields than the header, as if a comma both "
                "separated fields and stood in a number. Export with semicolons or quotes, or "
                "pass --column."
            )
    numeric = _with_central([each for each in numeric if each.column.headers])
    roles: dict[str, list[Role]] = defaultdict(list)
    for each in numeric:
        roles[each.subject].append(each.role)
    chosen = [each for each in numeric if not _is_other_field(each, roles)]
    kept = Counter(each.subject for each in chosen)
    for at, each in enumerate(chosen if len(chosen) > 1 else ()):
        if each.role > Role.SIDE or (each.role == Role.SIDE and kept[each.subject] > 1):
            chosen[at] = replace(each, pair=None, is_field=True)
    return _named_apart(chosen)


def _is_other_field(each: Candidate, roles: Mapping[str, list[Role]]) -> bool:
    """Say whether a column belongs to a bar or a quote whose main value is in another column.

    `roles` are those of all columns, by subject.
    """
    group = roles[each.subject]
    if each.subject in ("interest", "stock", "capital", "tick"):  # as in "Open Interest"
        group = group + roles.get("", [])
    main = min(group)
    if each.role > Role.SIDE:
        is_bar = main == Role.CLOSE or (main < Role.SIDE and group.count(Role.OTHER) > 2)
        return is_bar or (each.role == Role.VOLUME and main <= Role.RATE)
    return main < each.role and main <= Role.MID and each.role not in (Role.RATE, Role.UNKNOWN)


def _named_apart(chosen: list[Candidate]) -> list[Candidate]:
    """Give each column a name of its own, from the row of headers that tells them all apart."""
    uses = Counter(each.pair or each.label for each in chosen)
    if len(uses) < len(chosen) or any(map(is_number, uses)):
        stacks = [each.column.stack for each in chosen]
        rows = [row for row in zip(*stacks, strict=True) if len(set(row) - {""}) == len(chosen)]
        # A row of codes comes before one of descriptions, and that before one of numbers.
        rows.sort(key=lambda row: (all(map(is_number, row)), " " in "".join(row)))
        for at, label in enumerate(rows[0] if rows else ()):
            if not (each := chosen[at]).pair or uses[each.pair] > 1:
                pair = each.pair if normalise(label) == each.pair else None
                chosen[at] = replace(each, pair=pair, label=label, subject=label)
    alike: dict[str, list[Candidate]] = defaultdict(list)
    for each in chosen:
        alike[each.pair or each.label].append(each)
    apart = (each for twins in alike.values() for each in _apart(twins))
    return sorted(apart, key=lambda each: each.column.number)


def _apart(twins: list[Candidate]) -> list[Candidate]:
    """Give columns of one name labels of their own, if their values differ on some day."""
    if all(each.column.cells == twins[0].column.cells for each in twins[1:]):
        return twins[:1]
    values = np.array([each.column.values for each in twins])
    values[values == 0] = np.nan
    if not (np.fmax.reduce(values) > np.fmin.reduce(values)).any():
        return twins
    labels = [f"{each.pair or each.label}, column {each.column.number}" for each in twins]
    log.warning("Columns with one header differ, so they are kept apart: %s.", "; ".join(labels))
    return [
        replace(each, pair=None, label=label, subject=label)
        for each, label in zip(twins, labels, strict=True)
    ]


def _with_central(numeric: list[Candidate]) -> list[Candidate]:
    """Make a column the mid of a buying and a selling rate, if it alone lies between the two."""
    sides = [each for each in numeric if each.role == Role.SIDE]
    others = [each for each in numeric if Role.RATE <= each.role <= Role.UNKNOWN]
    if len(sides) != 2 or sides[0].subject != sides[1].subject:
        return numeric

    def lies_between(column: Column) -> bool:
        products = (column.values - sides[0].column.values) * (
            sides[1].column.values - column.values
        )
        products = products[np.isfinite(products)]
        return bool(products.size and np.mean(products >= 0) > 0.95 and np.mean(products > 0) > 0.5)

    between = [each for each in others if lies_between(each.column)]
    if len(between) != 1:
        return numeric
    central = replace(between[0], role=Role.MID, subject=sides[0].subject)
    return [central if each is between[0] else each for each in numeric]


def filler_rows(numeric: list[Candidate], own: Candidate) -> np.ndarray:
    """Mark the days without trading that a vendor filled in: no volume, and no move."""
    close, numeric = own.column, [each for each in numeric if each.subject == own.subject]
    volumes = (each.column.values for each in numeric if each.role == Role.VOLUME)
    if not close.headers and len(numeric) > 4:
        volumes = (each.column.values for each in numeric if each.column.number > close.number)
    volume = next((v for v in volumes if 2 * (v > 0).sum() > len(v)), None)
    if volume is None:
        return np.zeros(len(close.cells), bool)
    rate = close.values
    prices = [x.column.values for x in numeric if x.role != Role.VOLUME and _one_rate([x, own])]
    if len(prices) > 2:
        return np.asarray((volume == 0) & (np.ptp(prices, axis=0) == 0))
    return np.asarray((volume == 0) & ((rate == np.roll(rate, 1)) | (rate == np.roll(rate, -1))))


def _without_headers(block: Block, numeric: list[Candidate]) -> list[Candidate]:
    if len(numeric) < 2:
        return numeric
    for first in range(len(numeric) - 3):
        bars = np.array([each.column.values for each in numeric[first : first + 4]])
        bars = bars[:, np.isfinite(bars).all(axis=0)]
        in_range = (bars[1] == bars.max(axis=0)) & (bars[2] == bars.min(axis=0))
        if in_range.size and in_range.mean() > 0.95 and _one_rate(numeric[first : first + 4]):
            return [numeric[first + 3]]  # open, high, low, close
    listed = ", ".join(f"{x.column.number} ({x.column.cells[0]})" for x in numeric[:12])
    raise InputError(
        f"from line {block.lines[0]} on, it has several columns of numbers and no header: "
        f"{listed}. Add a header, or pass --column with a number."
    )


def _one_rate(group: list[Candidate]) -> bool:
    """Whether the columns stay so close together that they quote the same thing."""
    values = np.array([each.column.values for each in group])
    values = values[:, (values > 0).all(axis=0)]
    return bool(values.size and np.quantile(values.max(axis=0) / values.min(axis=0), 0.9) < 1.03)


def stated_amounts(rate: Candidate, numeric: Sequence[Candidate], is_main: bool) -> Array | None:
    """Return how many units each row's rate is for, if a column or a header says so.

    A column of amounts is for the currency that it names; else for all rates of its table if there
    is one such, and else for the next rate. Its empty cells give NaN.
    """
    own, found = currency_in(rate.label), []
    for column in (x.column for x in numeric if x.left_out_as == _UNITS and x is not rate):
        named = currency_in(column.name)
        if not (own and named) or named[0] == own[0]:
            found.append(column)
    if len(found) > 1 and not is_main:
        found = [column for column in found if column.number == rate.column.number - 1]
    amounts = _amounts(found[0].headers[:3], found[0].values, True) if found else None
    for label, cell in rate.column.about if amounts is None else ():
        row = {text for each in numeric for name, text in each.column.about if name == label}
        is_row_of_amounts = {"1"} < row and all(re.fullmatch("10*", text) for text in row)
        is_amount = not label.strip() or (is_row_of_amounts and not has_word(label, "date"))
        if (stated := _amounts([label], rough_numbers([cell]), is_amount)) is not None:
            amounts = np.full(len(rate.column.cells), stated[0])
    if amounts is None or not (several := amounts > 1).any():
        return None
    whole = rate.column.values[several] * amounts[several]
    is_per_unit = any(np.allclose(each.column.values[several], whole, 1e-3) for each in numeric)
    return None if is_per_unit else amounts


def _amounts(headers: Sequence[str], values: Array, is_amount: bool) -> Array | None:
    """Read a column as amounts of currency, if all its values are powers of ten."""
    is_power = any(has_word(header, "power") for header in headers)
    if not (is_power or is_amount or any(has_word(header, "amount") for header in headers)):
        return None
    with np.errstate(all="ignore"):
        powers = values if is_power else np.log10(np.where(values == 0, np.nan, values))
    known = powers[~np.isnan(powers)].round(9)
    is_valid = len(known) and np.isin(known, range(_LARGEST_POWER + 1)).all()
    return np.asarray(10.0 ** powers.round()) if is_valid else None
