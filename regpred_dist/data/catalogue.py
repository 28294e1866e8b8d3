"""The series of some data by name, and the pairs that they turn out to be."""

import logging
from collections.abc import Callable, Collection, Sequence
from contextlib import suppress
from functools import cached_property

import pandas as pd

from ..errors import InputError, choices_hint
from .checks import per_unit
from .evidence import Reading, agreeing, compare, inverse, read_table
from .naming import currency, currency_in, is_pair, normalise
from .selection import Recipe, find_recipe

log = logging.getLogger(__name__)

_WIDE = 4  # columns that must agree for a table to be named unasked


class Catalogue:
    """Finds which currency pair each series of some data is.

    A column is a pair by the file's words, by its values, or last by the word of the user.
    """

    def __init__(
        self,
        columns: list[str],
        get: Callable[[str], pd.Series],
        is_file: bool,
        mentioned: Collection[str] = (),
    ) -> None:
        """List the columns. `mentioned` are the currencies that the file names elsewhere."""
        self._columns, self._get, self._is_file = columns, get, is_file
        #: For each pair that no column is called, the column that holds it and what to divide by.
        self._found: dict[str, tuple[str, float]] = {}
        self._mentioned = set(mentioned) - {own[0] for own in map(currency_in, columns) if own}
        self._told: set[str] = set()

    @cached_property
    def names(self) -> list[str]:
        """The names of all series. A wide table of bare currency codes is named by its values."""
        codes = [name for name in self._columns if currency(name)]
        readings = self._read_table(codes, _WIDE) if self._is_file else {}
        return [self._adopt(c, readings[c]) if c in readings else c for c in self._columns]

    def states(self, pairs: Sequence[str]) -> bool:
        """Say whether each of these pairs is in the data by name, or can be derived from it."""
        return all(find_recipe(self.names, normalise(pair)) for pair in pairs)

    def choose(self, pairs: Sequence[str]) -> dict[str, Recipe]:
        """Return how to make each of `pairs`, or every series if none is named."""
        if not pairs:
            return {name: [(name, 1)] for name in self.names}
        chosen = {}
        for pair in dict.fromkeys(p if p in self._columns else normalise(p) for p in pairs):
            recipe = self.find(pair) or self._as_told(pair, alone=len(pairs) == 1)
            if recipe is None:
                crosses = " Or a cross of two of them." if sum(map(is_pair, self.names)) > 1 else ""
                raise InputError(
                    f"Unknown pair {pair!r}. {choices_hint(pair, self.names)}{crosses}"
                )
            chosen[pair] = recipe
        return chosen

    def find(self, pair: str) -> Recipe | None:
        """Find how to make a pair from the columns, by the file's words or else by the values."""
        if (recipe := find_recipe(self._columns, pair)) or not is_pair(pair):
            return recipe
        if recipe := find_recipe([*self.names, *self._table_pairs], pair):
            return recipe
        for column in self._candidates(pair, alone=True):
            reading = agreeing(self._get(column), pair)
            # A power of ten that the column does not state needs a whole table's evidence.
            if (
                reading
                and reading.tracks
                and self._is_allowed(reading)
                and reading.divisor == (currency_in(column) or ("", 1))[1]
            ):
                return find_recipe([self._adopt(column, reading)], pair)
        return None

    def column_of(self, name: str) -> str:
        """Return the column behind a name in a recipe."""
        return self._found[name][0] if name in self._found else name

    def get(self, name: str) -> pd.Series:
        """Return the series that a recipe names. Under a pair's name it is per one unit."""
        if name not in self._found:
            return self._get(name)
        column, divisor = self._found[name]
        if name not in self._told:
            self._told.add(name)
            log.info("%s is taken as %s", column, name)
            if divisor != 1:
                log.warning(
                    "%s is the column %s over %g, so as to be per one unit.", name, column, divisor
                )
        series = self._get(column)
        return pd.Series(per_unit(series.to_numpy(), divisor), series.index)

    @cached_property
    def _table_pairs(self) -> list[str]:
        """Return the pair that each column of a currency stands for, even if there are few."""
        readings = self._read_table([name for name in self._columns if currency_in(name)], 2)
        return [self._adopt(column, reading) for column, reading in readings.items()]

    def _read_table(self, columns: list[str], fewest: int) -> dict[str, Reading]:
        readable = {}
        for name in columns if len(columns) >= fewest else ():
            with suppress(InputError):  # it is refused if it is wanted
                readable[name] = self._get(name)
        readings = read_table(readable, fewest) if readable else {}
        return {
            name: each
            for name, each in readings.items()
            if each.pair not in self._columns and self._is_allowed(each)
        }

    def _is_allowed(self, reading: Reading) -> bool:
        """Say whether a reading agrees with the currencies that the file mentions.

        Values never overrule the file's words, because two currencies that are pegged at par have
        equal values.
        """
        return not self._mentioned or not self._mentioned.isdisjoint(reading.pair.split("/"))

    def _adopt(self, column: str, reading: Reading) -> str:
        self._found[reading.pair] = column, reading.divisor
        return reading.pair

    def _candidates(self, pair: str, *, alone: bool) -> list[str]:
        """Return the columns that name one of the pair's currencies, or else a lone unnamed one."""
        named = {name: currency_in(name) for name in self._columns if not is_pair(name)}
        if alone and len(self._columns) == 1 and list(named.values()) == [None]:
            return self._columns
        return [name for name, found in named.items() if found and found[0] in pair.split("/")]

    def _as_told(self, pair: str, *, alone: bool) -> Recipe | None:
        """Take a column to be the pair that `--pair` names, if nothing else shows what it is."""
        if not is_pair(pair) or len(columns := self._candidates(pair, alone=alone)) != 1:
            return None
        (column,), taken = columns, pair
        code, amount = currency_in(column) or (pair[:3], 1.0)
        if currency_in(column) and not self._is_allowed(Reading(pair)):
            return None
        if column in (name for name, _ in self._found.values()):
            return None  # it is known to be another pair
        if self._found:
            # A column that cannot be checked is quoted as the rest of its table is.
            bases, quotes = (
                {name[side] for name in self._found} for side in (slice(3), slice(4, 7))
            )
            other = pair.replace(code, "").strip("/")
            if {other} in (bases, quotes):
                taken = f"{other}/{code}" if bases == {other} else f"{code}/{other}"
        elif column[0].isdigit() and code != pair[:3]:
            taken = inverse(pair)  # "100 JPY" is the price of yen
        elif currency_in(column) and (near := agreeing(self._get(column), pair)):
            # The user has named both currencies, and only the way round is open.
            is_plain = near.divisor == amount and near.pair != pair
            taken = (
                near.pair
                if is_plain and compare(self._get(column), pair)[1].distance > 0.1
                else pair
            )
        if currency_in(column):
            is_checked = compare(self._get(column), pair)
            why = "though its values are not the ECB's" if is_checked else "which cannot be checked"
            log.warning("The column %s is taken as %s, %s.", column, taken, why)
        return find_recipe([self._adopt(column, Reading(taken, amount))], pair)
