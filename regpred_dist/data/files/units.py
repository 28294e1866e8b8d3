"""How many units of the base currency a rate is quoted for."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from ...model.types import Array
from ..naming import currency_in
from .blocks import Column
from .columns import Candidate
from .dates import cell_text
from .headers import Role, has_word
from .numbers import rough_numbers

_LARGEST_POWER = 6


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
