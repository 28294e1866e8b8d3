"""Which pair a series is, going by how its values agree with the built-in rates."""

from collections.abc import Mapping
from functools import cache
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..model.types import Array
from .builtin import builtin_table
from .naming import currency_in, is_pair

_CLOSE = 0.03  # the median log distance within which a series has the size of a rate
#: Two sources of one rate differ only by the hour of their fixing. So the gap between them centres
#: on zero, is no larger than a day's move, and is small beside the rate's own wandering.
_LARGEST_BIAS = 0.003
_IN_DAILY_MOVES, _IN_WANDERING = 1.5, 0.5
_ROUNDING = 3e-4
_FEWEST_DAYS = 20  # on fewer, the gap must be far smaller still
_CLEARLY_BETTER = 2  # times closer than the next reading
_MOST = 0.75  # of a table's columns
_DEAREST = 5  # dollars, euros or pounds for one unit; only metals and cryptocurrencies cost more
_SAMPLE = 200  # days


class Reading(NamedTuple):
    """One way to read a series: divided by `divisor`, it is `pair`."""

    pair: str
    divisor: float = 1.0
    distance: float = 0.0
    #: Whether it follows that pair day by day, and is not just of its size.
    tracks: bool = False


@cache
def _logs() -> pd.DataFrame:
    return pd.DataFrame(np.log(builtin_table())).assign(EUR=0.0)


def _shared(series: pd.Series, code: str) -> tuple[Array, pd.DataFrame]:
    """Return the logarithms of a series and of each currency per `code`, on some shared days."""
    logs = _logs()
    rows = logs.index.get_indexer(series.index)
    own = np.flatnonzero((rows >= 0) & (series.to_numpy() > 0))
    own = own[np.isfinite(logs[code].to_numpy()[rows[own]])] if code in logs else own[:0]
    own = own[:: len(own) // _SAMPLE + 1]
    table = logs.iloc[rows[own]]
    return np.log(series.to_numpy()[own]), table.sub(table.get(code, 0), axis=0)


def _fits(values: Array, reference: Array, pair: str) -> list[Reading]:
    """Fit the values as `pair` and as its inverse, up to a power of ten. The closest is first."""
    fits = []
    if (known := np.isfinite(reference)).any():
        for name, sign in ((pair, 1), (inverse(pair), -1)):
            gaps = values[known] - sign * reference[known]
            power = round(np.median(gaps) / np.log(10))
            distance = np.median(np.abs(gaps := gaps - power * np.log(10)))
            tracks = distance < _CLOSE and _tracks(gaps, reference[known], pair)
            fits.append(Reading(name, 10.0**power, distance, tracks))
    # Of two that agree, the one without a power of ten is the likelier.
    return sorted(
        fits,
        key=lambda fit: (not fit.tracks, fit.distance > _CLOSE, fit.divisor != 1, fit.distance),
    )


def _tracks(gaps: Array, reference: Array, pair: str) -> bool:
    bias = np.median(gaps)
    scatter, wandering = (np.abs(x - np.median(x)).mean() for x in (gaps, reference))
    if abs(bias) + scatter < _ROUNDING or abs(bias) > _LARGEST_BIAS:
        return bool(abs(bias) < _ROUNDING)
    if len(gaps) < _FEWEST_DAYS:
        return bool(len(gaps) > 3 and scatter < _IN_WANDERING / 4 * wandering)
    daily = (_logs()[pair[4:]] - _logs()[pair[:3]]).diff().abs().mean()
    return bool(scatter < min(_IN_DAILY_MOVES * daily, _IN_WANDERING * wandering))


def inverse(pair: str) -> str:
    """Return the inverse quote of a pair, such as USD/EUR for EUR/USD."""
    return f"{pair[4:]}/{pair[:3]}"


def compare(series: pd.Series, pair: str) -> list[Reading]:
    """Measure how a series fits the built-in `pair` and its inverse, the better fit first.

    The result is empty if no built-in rate shares a day with the series.
    """
    values, table = _shared(series, pair[:3])
    return _fits(values, table[pair[4:]].to_numpy(), pair) if pair[4:] in table else []


def agreeing(series: pd.Series, pair: str) -> Reading | None:
    """Read a series as `pair` or as its inverse, if its values are of that size."""
    return next((fit for fit in compare(series, pair) if fit.distance < _CLOSE), None)


def read_table(
    columns: Mapping[str, pd.Series], fewest: int, by_size: bool = False
) -> dict[str, Reading]:
    """Name the pairs of columns headed by currencies, if most are quoted against one other.

    A column that cannot be checked, or does not follow its pair, is left out. Agreeing `by_size`
    is enough to place a decimal mark, but never to name a series.
    """
    found: dict[str, dict[str, Reading]] = {counter: {} for counter in _logs().columns}
    checked = 0
    for name, series in columns.items():
        if (named := currency_in(name)) and len((shared := _shared(series, named[0]))[0]):
            checked += 1
            for counter, reference in zip(shared[1].columns, shared[1].to_numpy().T, strict=True):
                fits = _fits(shared[0], reference, f"{named[0]}/{counter}")
                if (
                    counter != named[0]
                    and fits
                    and (fits[0].tracks or (by_size and fits[0].distance < _CLOSE))
                ):
                    found[counter][name] = fits[0]

    def distance(readings: dict[str, Reading]) -> float:
        return float(np.median([reading.distance for reading in readings.values()]))

    enough = max(fewest, _MOST * checked)
    best = sorted((each for each in found.values() if len(each) >= enough), key=distance)
    is_clear = len(best) == 1 or (best and distance(best[1]) > _CLEARLY_BETTER * distance(best[0]))
    return best[0] if is_clear else {}


def doubt(series: pd.Series, pair: str) -> str | None:
    """Say in words if a series looks like the inverse of `pair`, or a power of ten times it."""
    fit = agreeing(series, pair)
    is_dear = pair[4:] in ("USD", "EUR", "GBP") and series.median() > _DEAREST
    if fit is None and is_dear and pair[:3] not in ("BTC", "ETH") and not pair.startswith("X"):
        return (
            f"no currency is worth {series.median():.4g} {pair[4:]}, so its values look like the "
            f"inverse, {inverse(pair)}. They are read as they are"
        )
    if fit is None or (fit.pair == pair and fit.divisor == 1):
        return None
    times = "" if fit.divisor == 1 else f"{fit.divisor:g} times "
    what = f"the inverse, {fit.pair}" if fit.pair != pair else "that pair"
    return f"by the ECB's rates its values look like {times}{what}. They are read as they are"


def is_as_labelled(columns: Mapping[str, pd.Series]) -> bool:
    """Say whether most columns match the built-in rates in the units that their names state."""
    usable = {name: series[series > 0] for name, series in columns.items()}
    found = [agreeing(series, name) for name, series in usable.items() if is_pair(name)]
    fits = [reading.divisor == 1 for reading in found if reading]
    for name, reading in read_table(usable, 2, by_size=True).items():
        fits.append(reading.divisor == (currency_in(name) or ("", 1))[1])
    return 2 * sum(fits) > len(fits)
