"""How many units of the base currency a rate is quoted for."""

from collections.abc import Sequence

import numpy as np

from ...model.types import Array
from .blocks import Column
from .columns import Candidate
from .headers import has_word
from .numbers import rough_numbers

_LARGEST_POWER = 6


def stated_amounts(rate: Candidate, numeric: Sequence[Candidate], is_only: bool) -> Array | None:
    """For each row, from a column or a header row that says so; None if that is always one.

    A column of amounts is for all rates of its table if there is one such, else for the next rate.
    """
    others = [each.column for each in numeric if each is not rate]
    columns = [(each, _amounts(each.headers[:3], each.values)) for each in others]
    found = [(column, amounts) for column, amounts in columns if amounts is not None]
    amounts = _pick(found, rate.column, is_only)
    for label, cell in rate.column.about if amounts is None else ():
        if (stated := _amounts([label], rough_numbers([cell]))) is not None:
            amounts = np.full(len(rate.column.cells), stated[0])
    return None if amounts is None or (amounts == 1).all() else amounts


def _pick(found: list[tuple[Column, Array]], rate: Column, is_only: bool) -> Array | None:
    if len(found) == 1 or (found and is_only):
        return found[0][1]
    return next((amounts for column, amounts in found if column.number == rate.number - 1), None)


def _amounts(headers: Sequence[str], values: Array) -> Array | None:
    """Only powers of ten are taken for amounts. An empty cell has that of the row above."""
    is_power = any(has_word(header, "power") for header in headers)
    is_amount = any(has_word(header, "amount") for header in headers)
    if not (is_power or is_amount) or np.isnan(values).all():
        return None
    with np.errstate(all="ignore"):
        powers = values if is_power else np.log10(values)
    is_known = ~np.isnan(values) & (is_power | (values != 0))
    if (
        not is_known.any()
        or not np.isin(powers[is_known].round(9), range(_LARGEST_POWER + 1)).all()
    ):
        return None
    above = np.maximum.accumulate(np.where(is_known, np.arange(len(values)), is_known.argmax()))
    return np.asarray(10.0 ** powers[above].round())
