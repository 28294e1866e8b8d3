"""The unit of an index, and whether a strike, a budget or a curve is written in that unit."""

import re

import numpy as np
import pandas as pd

from ..errors import InputError
from .ledger.flows import FlowOptions
from .ledger.questions import QuestionError
from .replay import FEWEST_DAYS

_RATE_NAME = re.compile(
    r"%|percent|yield|rate|sofr|[il]bor|estr|sonia|saron|dgs|\d ?(y|yr|m|mo)\b", re.IGNORECASE
)
_PRICE_NAME = re.compile(r"price|gas|oil|fuel|diesel|brent|wti|henry|\$|\bper\b", re.IGNORECASE)
#: An interest rate stays below this as a fraction, and seldom does in percent.
_LARGEST_FRACTION = 0.3
#: Rates in percent are published in steps of at least 0.001, and fractions usually move by less.
_SMALLEST_STEP = 0.0009
_FARTHEST = 5  # times the last year's highest price, or that share of its lowest
_PERCENT_CELL = "A spreadsheet's cell that shows 2.5% holds 0.025."


def check_unit(name: str, series: pd.Series, options: FlowOptions, where: str) -> None:
    """Ask whether an index is a rate in percent, and refuse a fraction that is called one."""
    recent, last = series.iloc[-5 * FEWEST_DAYS :], series.iloc[-1]
    size, moves = recent.abs().max(), recent.diff().abs()
    is_fraction = size < _LARGEST_FRACTION and moves[moves > 0].median() < _SMALLEST_STEP
    if is_fraction and options.is_percent(name):
        raise InputError(
            f"{where}: {name} is {last:g}, which is a fraction and not in percent. {_PERCENT_CELL} "
            f"Leave out --index-unit {name}=percent."
        )
    is_rate = bool(_RATE_NAME.search(name))
    largest = 100 if is_rate else 0 if _PRICE_NAME.search(name) else 25
    if name.casefold() not in options.units and _LARGEST_FRACTION < size < largest:
        raise QuestionError(
            f"{where}: {name} is {last:g}, which may be a rate in percent. Pass --index-unit "
            f"{name}=percent to multiply amounts by {last / 100:g}, or {name}=price to multiply "
            f"them by {last:g}.",
            index_units=(f"{name}={'price' if not is_rate and series.min() > 1 else 'percent'}",),
        )


def check_value(
    value: float, name: str, series: pd.Series, options: FlowOptions, what: str
) -> None:
    """Refuse a value of an index that is so far from its series that it must have another unit."""
    year = series.iloc[-FEWEST_DAYS:].to_numpy()
    size, fix = np.abs(year).max(), "Check its decimal mark, or pass --decimal."
    is_near = abs(value) <= _FARTHEST * size and (
        year.min() <= 0 or value >= year.min() / _FARTHEST
    )
    if (is_in_percent := options.is_percent(name)) or size < _LARGEST_FRACTION:
        # A cap or a floor may lie far from its rate, or at zero.
        to_percent = 1 if is_in_percent else 100
        given, rate = abs(value) * to_percent, np.abs(year[-20:]).min() * to_percent
        is_a_hundredth = 0 < given < np.clip(0.1, rate / 50, rate / 10)
        is_near = given <= max(_FARTHEST * size * to_percent, 25) and not is_a_hundredth
        fix = _PERCENT_CELL
    if not is_near:
        raise InputError(
            f"{what} {value:g} is far from the last value of {name}, {year[-1]:.6g}. Give it in "
            f"the unit of that series. {fix}"
        )
