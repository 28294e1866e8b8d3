"""Which of a block's columns are series, which name their rows, and which give their units."""

import logging
import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ...errors import InputError, choices_hint
from ...model.types import Array
from ..naming import currency, currency_in, find_pair, is_pair, normalise
from .blocks import Block, Column
from .dates import cell_text, clock, fold, is_date
from .headers import Role, has_word, is_only, role_of, spell_out_bars, subject_of
from .numbers import is_missing, rough_numbers

log = logging.getLogger(__name__)
_LARGEST_POWER = 6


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
        if not clock(column.cells[0])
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
    """Return the numeric columns that could hold rates, which counters and dates cannot."""
    found: list[Candidate] = []
    spelled = spell_out_bars([column.name for column in block.columns])
    heading = Role.UNKNOWN
    for column in block.columns:
        if not any(column.cells):
            heading = role_of(column.name)
        if column in keys or not column.is_numeric:
            continue
        # A label that comes again under a heading of traded amounts is no rate there.
        if heading >= Role.OTHER and any(each.column.name == column.name for each in found):
            continue
        if len(block.columns) > 1 and _is_no_rate(
            column, is_first=column.number < block.dates.number
        ):
            continue
        if column.name in spelled:
            found.append(Candidate(column, role_of(spelled[column.name]), None, "", column.name))
            continue
        # A row of units is no name.
        if own := [h for h in column.headers if not re.fullmatch("10*|[-–—]", h)]:
            column = column if own == column.headers else replace(column, headers=own)
        roles = [role_of(header) for header in column.headers[:3]]
        role = next((role for role in roles if role != Role.UNKNOWN), Role.UNKNOWN)
        role = Role.OTHER if role <= Role.SIDE and _is_constant(column, keys) else role
        pair = find_pair(column.headers[:1]) or find_pair(column.headers)
        # In a stack of headers, the one that differs between like columns names the series.
        label = next((h for h in column.headers[:3] if subject_of(h)), column.name)
        label = next((h for h in column.headers[:3] if h[0].isdigit() and currency_in(h)), label)
        if is_date(label):  # when it was last updated, so the rows above the data are its metadata
            label = column.headers[-1]
        if role != Role.UNKNOWN and not subject_of(column.name) and len(column.headers) > 2:
            label = column.name
        subject = pair or (subject_of(label) if column.headers else "")
        if found and not subject and role != Role.UNKNOWN and len(found[-1].column.headers) > 1:
            left = found[-1]  # a merged header stands over its first column only
            pair, subject, label = left.pair, left.subject, left.label
        found.append(Candidate(column, role, pair, subject, label if subject else column.name))
    return found


def _is_constant(column: Column, keys: list[Column]) -> bool:
    """Say whether a column is 1, 100 or such on every day, or a whole number for each series.

    A pegged rate is constant too, but neither of those.
    """
    if len(column.cells) < 2 or (np.nan_to_num(column.values[:200]) % 1).any():
        return False
    values = np.unique(column.values[np.isfinite(column.values)])
    if len(values) == 1 and values[0] in 10.0 ** np.arange(7):
        return True
    if not keys or role_of(column.name) != Role.UNKNOWN:
        return False
    series = list(zip(*(key.cells for key in keys), strict=True))
    return len(set(zip(series, column.cells, strict=True))) == len(set(series)) < len(series)


def _is_no_rate(column: Column, *, is_first: bool) -> bool:
    """Say whether a column counts rows, or holds what its header calls dates or numbers."""
    if is_only(column.name, "date"):
        return True
    is_named = (
        role_of(column.name) != Role.UNKNOWN
        or currency_in(column.name)
        or find_pair(column.headers[:1])
    )
    values = column.values[np.isfinite(column.values)]
    if (is_named and not is_first) or (values % 1).any():
        return False
    steps = np.diff(values)
    # A counter may stand still within a day of a long table, and start again each year.
    counts = steps.any() and abs(np.sum(steps[np.abs(steps) == 1])) >= 0.75 * np.count_nonzero(
        steps
    )
    return bool(counts or (column.headers and not is_named and has_word(column.name, "number")))


def _apart(twins: list[Candidate]) -> list[Candidate]:
    """Give columns under one header labels of their own, if their values differ on some day."""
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


def rate_columns(block: Block, numeric: list[Candidate], asked: tuple[str, ...]) -> list[Candidate]:
    """Choose the columns that are `asked` for by header or number, or else each rate's close."""
    if asked:
        wanted = {fold(name) for name in asked}
        return [
            each
            for each in numeric
            if wanted & {str(each.column.number), *map(fold, each.column.headers)}
        ]
    if len(block.columns) == 1 or _stands_beside_remarks(block, numeric):  # whatever it is called
        return numeric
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
        numeric = [each for each in numeric if each.column.headers]

    numeric = _with_central(numeric)
    groups: dict[str, list[Candidate]] = defaultdict(list)
    for each in numeric:
        if each.role <= Role.SIDE:
            groups[each.subject].append(each)
    chosen: list[Candidate] = []
    twins: list[Candidate] = []
    for group in groups.values():
        lowest = min(each.role for each in group)
        best = [each for each in group if each.role == lowest]
        if all(each.column.cells == best[0].column.cells for each in best[1:]):
            chosen.append(best[0])
        elif (
            len(groups) > 1
            and len({each.column.name for each in best}) == 1
            and lowest != Role.SIDE
        ):
            twins += _apart(best)
        else:
            raise _ambiguous(block, best)
    # Beside a plain "Close" or "Rate", a column that names no currency is some other figure.
    if any(each.role <= Role.RATE and not each.subject for each in chosen):
        chosen = [c for c in chosen if c.pair or currency_in(c.label) or c.role <= Role.RATE]
        if closes := [c for c in chosen if c.role == Role.CLOSE]:
            chosen = closes + [c for c in chosen if c.pair and c not in closes]
    unnamed = [each for each in chosen if not each.pair and not currency_in(each.label)]
    if not (chosen or twins) or (len(unnamed) > 1 and _one_rate(unnamed)):
        raise _ambiguous(block, unnamed or numeric)
    return sorted(chosen + twins, key=lambda each: each.column.number)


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


def _stands_beside_remarks(block: Block, numeric: list[Candidate]) -> bool:
    """Say whether one column has all of a block's digits, and the others do not name series."""
    if len(numeric) != 1 or key_columns(block):
        return False
    others = (column for column in block.columns if column.number != numeric[0].column.number)
    return all(
        role_of(column.name) == Role.UNKNOWN
        and any(column.cells)
        and all(map(is_missing, set(column.cells)))
        for column in others
    )


def unknown_column(asked: tuple[str, ...], blocks: list[Block]) -> InputError:
    """Make the error for a `--column` that no block has."""
    names = [column.name for block in blocks for column in block.columns if column.is_numeric]
    return InputError(f"it has no numeric column {asked[0]!r}. {choices_hint(asked[0], names)}")


def filler_rows(numeric: list[Candidate], close: Column) -> np.ndarray:
    """Mark the days without trading that a vendor filled in: no volume, and no move."""
    volumes = (each.column.values for each in numeric if each.role == Role.VOLUME)
    if not close.headers and len(numeric) > 4:
        volumes = (each.column.values for each in numeric if each.column.number > close.number)
    volume = next((v for v in volumes if 2 * (v > 0).sum() > len(v)), None)
    if volume is None:
        return np.zeros(len(close.cells), bool)
    rate = close.values
    prices = [
        each.column.values
        for each in numeric
        if each.role != Role.VOLUME and _one_rate([each], rate)
    ]
    if len(prices) > 2:
        return np.asarray((volume == 0) & (np.ptp(prices, axis=0) == 0))
    return np.asarray((volume == 0) & ((rate == np.roll(rate, 1)) | (rate == np.roll(rate, -1))))


def _without_headers(block: Block, numeric: list[Candidate]) -> list[Candidate]:
    if len(numeric) == 1:
        return numeric
    for first in range(len(numeric) - 3):
        bars = np.array([each.column.values for each in numeric[first : first + 4]])
        bars = bars[:, np.isfinite(bars).all(axis=0)]
        in_range = (bars[1] == bars.max(axis=0)) & (bars[2] == bars.min(axis=0))
        if in_range.size and in_range.mean() > 0.95 and _one_rate(numeric[first : first + 4]):
            return [numeric[first + 3]]  # open, high, low, close
    raise _ambiguous(block, numeric)


def _one_rate(group: list[Candidate], like: np.ndarray | None = None) -> bool:
    """Whether the columns stay so close together that they quote the same thing."""
    values = np.array([each.column.values for each in group] + ([] if like is None else [like]))
    values = values[:, (values > 0).all(axis=0)]
    return bool(values.size and np.quantile(values.max(axis=0) / values.min(axis=0), 0.9) < 1.03)


def _ambiguous(block: Block, among: list[Candidate]) -> InputError:
    columns = (each.column for each in among[:12])
    listed = ", ".join(f"{c.number} ({c.name if c.headers else c.cells[0]})" for c in columns)
    return InputError(
        f"from line {block.lines[0]} on, it is not clear which column holds the rate: {listed}. "
        "Pass --column with its header or number."
    )


def stated_amounts(rate: Candidate, numeric: Sequence[Candidate], is_only: bool) -> Array | None:
    """Return how many units each row's rate is for, if a column or a header says so.

    An empty cell gives NaN.

    A column of amounts is for the currency that it names; else for all rates of its table if there
    is one such, and else for the next rate.
    """
    own, found = currency_in(rate.label), []
    for each in (each for each in numeric if each is not rate):
        named = currency_in(each.column.name)
        is_its_own = bool(own and named and named[0] == own[0] and each.role == Role.OTHER)
        values = each.column.values
        is_mixed = each.role != Role.VOLUME and 1 in values and bool((values > 1).any())
        amounts = _amounts(each.column.headers[:3], values, is_its_own or is_mixed)
        if amounts is not None and (is_its_own or not (own and named)):
            found.append((each.column, amounts))
    amounts = _pick(found, rate.column, is_only)
    for label, cell in rate.column.about if amounts is None else ():
        is_amount = not label.strip() or _is_row_of_amounts(label, numeric)
        if (stated := _amounts([label], rough_numbers([cell]), is_amount)) is not None:
            amounts = np.full(len(rate.column.cells), stated[0])
    if amounts is None or not (several := amounts > 1).any():
        return None
    whole = rate.column.values[several] * amounts[several]
    is_per_unit = any(np.allclose(each.column.values[several], whole, 1e-3) for each in numeric)
    return None if is_per_unit else amounts


def amount_for_all(titles: Sequence[str]) -> float:
    """Return the 100 of a title such as "per 100 units of foreign currency"; otherwise 1."""
    found = re.search(r"per (10+) (?:units of )?foreign", " ".join(titles), re.IGNORECASE)
    return float(found[1]) if found else 1.0


def filled(amounts: Array) -> Array:
    """Give each empty cell of one series the amount of the row above, or 1 if it has none."""
    return pd.Series(amounts).ffill().bfill().fillna(1.0).to_numpy()


def _is_row_of_amounts(label: str, numeric: Sequence[Candidate]) -> bool:
    """Say whether a header row holds only amounts such as 1 and 100."""
    cells = {cell_text(c) for each in numeric for name, c in each.column.about if name == label}
    return {"1"} < cells and all(re.fullmatch("10*", cell) for cell in cells)


def _pick(found: list[tuple[Column, Array]], rate: Column, is_only: bool) -> Array | None:
    if len(found) == 1 or (found and is_only):
        return found[0][1]
    return next((amounts for column, amounts in found if column.number == rate.number - 1), None)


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
