"""A book summed by day and risk factor, and what it loses as the factors move."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..distribution import fixed_paths
from ..model.types import Array
from .scenarios import SeriesForecast, joint_rates

_SPACINGS = (28, 14, 7)  # calendar days
_FEW_DAYS = 60
_KEPT_VARIANCE = 0.99
#: A sum that is below this share of its terms is rounding error.
ROUNDING = 1e-11


class Option(NamedTuple):
    """The right, or the duty, to buy or sell a currency or an index at a fixed price on one day."""

    day: np.datetime64
    currency: str
    #: What is received on exercise. A bought put and a sold call have a negative amount.
    amount: float
    #: The price of one foreign unit in the home currency, or of the index in `currency`.
    strike: float
    is_bought: bool
    line: int
    #: The series that the option is on, if it is not on the currency.
    index: str = ""  # type: ignore[assignment]
    #: What was paid or received for it, and in which currency. NaN if the file does not say.
    premium: float = math.nan
    premium_currency: str = ""

    def payoff(self, price: Array | float) -> Array:
        """Return what the option brings at this price, in the currency of its strike."""
        gain = self.amount * (price - self.strike)
        return np.asarray(np.maximum(gain, 0) if self.is_bought else np.minimum(gain, 0))

    def __str__(self) -> str:
        side, kind = "bought" if self.is_bought else "sold", "put"
        if (self.amount > 0) == self.is_bought:
            kind = "call"
        if self.index:
            return f"a {side} {kind} on {abs(self.amount):,.2f} {self.index} at {self.strike:.6g}"
        return (
            f"a {side} {kind} on {abs(self.amount):,.2f} {self.currency}, struck at "
            f"{self.strike:.6g} for 1 {self.currency} ({1 / self.strike:.6g} the other way)"
        )


class Leg(NamedTuple):
    """What a column of amounts depends on: a currency, or an index that is paid in a currency.

    A row with an index has a part in two legs. Its amount is exposed to the index, and its value
    at the last index is exposed to the currency. The two parts add up to the row's exact loss.
    """

    factor: str
    currency: str


@dataclass(frozen=True, eq=False)
class Schedule:
    """The rows of a book that depend on a risk factor, netted by day and leg."""

    #: In rising order. The options' days of expiry are among them.
    days: np.ndarray
    legs: list[Leg]
    #: ``[day, leg]``, of exposures and firm hedges together.
    amounts: Array
    #: Each factor's last value. A currency's is its price in the home currency.
    last: Mapping[str, float]
    options: Sequence[Option] = ()
    #: ``[day, leg]``, of the exposures alone. None if the book has no hedges.
    unhedged: Array | None = None
    #: The factors whose past moves are applied as differences, such as interest rates.
    additive: frozenset[str] = field(default_factory=frozenset)

    @property
    def factors(self) -> list[str]:
        """The currencies, and then the indexes."""
        return list(self.last)

    @cached_property
    def options_by_day(self) -> dict[int, list[tuple[int, Option]]]:
        """The options by the row of their day, each with the column of its leg."""
        found: dict[int, list[tuple[int, Option]]] = {}
        for option in self.options:
            column = self.legs.index(Leg(option.index or option.currency, option.currency))
            found.setdefault(int(self.days.searchsorted(option.day)), []).append((column, option))
        return found

    @cached_property
    def unit_values(self) -> Array:
        """What one unit of each leg is worth in the home currency, at the last rates."""
        values = [self.last[leg.factor] * self.paid_at(leg) for leg in self.legs]
        return np.array(values)

    def paid_at(self, leg: Leg) -> float:
        """Return the last price of the currency that an index is paid in, and 1 for other legs."""
        return 1.0 if leg.factor == leg.currency else self.last.get(leg.currency, 1.0)

    def by_factor(self, parts: Array) -> Array:
        """Sum ``[leg, ...]`` to ``[factor, ...]``."""
        is_of = [[leg.factor == factor for leg in self.legs] for factor in self.factors]
        return np.asarray(np.reshape(is_of, (len(self.last), len(self.legs))) @ parts)

    def sizes(self) -> Array:
        """Return how much is open on each ``[day, leg]``, in firm amounts and options together."""
        sizes = np.abs(self.amounts)
        for row, options in self.options_by_day.items():
            for column, option in options:
                sizes[row, column] += abs(option.amount)
        return sizes

    def is_needed(self) -> dict[str, np.ndarray]:
        """Say, for each factor, on which days a figure depends on it."""
        is_open = (self.sizes() > 0) | (self.unhedged is not None and self.unhedged != 0)
        return {x: is_open @ np.array([x in leg for leg in self.legs], bool) for x in self.factors}

    def tolerance(self) -> float:
        """Return the loss, in the home currency, below which a figure is rounding error."""
        return ROUNDING * float(self.sizes().sum(axis=0) @ np.abs(self.unit_values))

    def scales(self, starts: Array) -> Array:
        """Return what scales moves from past ``[factor, ...]`` values to today's values."""
        scales = np.ones(starts.shape)
        for at, (factor, last) in enumerate(self.last.items()):
            scales[at] = 1 if factor in self.additive else last / starts[at]
        return scales

    def value_day(self, row: int, falls: Array) -> tuple[Array, dict[int, Array]]:
        """Value one day, given how far each ``[factor, case]`` has fallen from its last value.

        Return the loss on one unit of each ``[leg, case]``, and the options' losses by leg.
        """
        factors, prices = self.factors, dict[int, Array]()
        units = falls
        if self.legs != [(factor, factor) for factor in factors]:
            units = falls[[factors.index(leg.factor) for leg in self.legs]]
            for column, (factor, currency) in enumerate(self.legs):
                if currency != factor and currency in factors:
                    prices[column] = self.last[currency] - falls[factors.index(currency)]
                    units[column] *= prices[column]
        options: dict[int, Array] = {}
        for column, option in self.options_by_day.get(row, ()):
            leg = self.legs[column]
            last, fall = self.last[leg.factor], falls[factors.index(leg.factor)]
            lost = option.payoff(last) * self.paid_at(leg)
            lost = lost - option.payoff(last - fall) * prices.get(column, 1.0)
            options[column] = options.get(column, 0) + lost
        return units, options

    def moved(self, by: np.timedelta64) -> "Schedule":
        """Return the same book that much later."""
        options = [option._replace(day=option.day + by) for option in self.options]
        return replace(self, days=self.days + by, options=options)

    def on_fewer_days(self, start: np.datetime64) -> "Schedule":
        """Share each flow between the two nearest of fewer days, if that keeps nearly all risk.

        Under a random walk, a currency's variance is the sum of its open exposure's squares over
        the days after `start`. Sharing flows averages that exposure between the days that remain.
        """
        ahead = (self.days - start).astype(int).clip(0)
        is_worth_it = len(self.days) > _FEW_DAYS and ahead[-1] and not self.options
        for spacing in _SPACINGS if is_worth_it else ():
            nodes = np.unique(np.append(np.arange(0, ahead[-1], spacing), ahead[-1]))
            shares = np.array([np.interp(ahead, nodes, each) for each in np.eye(len(nodes))])
            amounts = shares @ self.amounts
            if (
                _variances(nodes, amounts) >= _KEPT_VARIANCE * _variances(ahead, self.amounts)
            ).all():
                return replace(self, days=start + nodes, amounts=amounts, unhedged=None)
        return self


def _variances(ahead: np.ndarray, amounts: Array) -> Array:
    return np.asarray(np.diff(ahead, prepend=0) @ np.cumsum(amounts[::-1], axis=0)[::-1] ** 2)


@dataclass(frozen=True, eq=False)
class Losses:
    """Simulated losses in the home currency, against the last rates."""

    #: ``[leg, path]``: of the firm amounts, and of those and the options together.
    firm: Array
    by_leg: Array
    #: ``[month, path]``.
    by_month: Array
    months: np.ndarray
    #: Of the exposures alone, on each path.
    before_hedges: Array
    #: The paths that differ. A model that returns fewer paths than are asked for sets this.
    distinct: int | None = None

    @cached_property
    def total(self) -> Array:
        """The loss of the whole book, on each path."""
        return np.asarray(self.by_leg.sum(axis=0))


def simulate_losses(
    schedule: Schedule,
    forecasts: Mapping[str, SeriesForecast],
    paths: int,
    rng: np.random.Generator,
    *,
    centres: Mapping[str, Array] | None = None,
    warn: bool = False,
    mirrored: bool = False,
) -> Losses:
    """Simulate a schedule's losses. A factor that has no forecast does not move.

    The moves of a forecast from a past date are applied to today's values. `centres` has the mean
    that a factor's scenarios are to have on each day, in place of the forecast's.
    """
    months, month_of = np.unique(schedule.days.astype("datetime64[M]"), return_inverse=True)
    by_month, before = np.zeros((len(months), paths)), np.zeros(paths)
    firm, optional = np.zeros((2, len(schedule.legs), paths))
    rows = [at for at, factor in enumerate(schedule.factors) if factor in forecasts]
    moving = [forecasts[schedule.factors[at]] for at in rows]
    starts = np.array(list(schedule.last.values()))[:, None]
    starts[rows, 0] = [forecast.rates.iloc[-1] for forecast in moving]
    scales, falls = schedule.scales(starts), np.zeros((len(starts), paths))
    is_past = bool((scales != 1).any())
    days = joint_rates(moving, schedule.days, paths, rng, warn=warn, mirrored=mirrored)
    for row, rates in enumerate(days if moving else ()):
        if len(rows) == len(falls):
            np.subtract(starts, rates, out=falls)
        else:
            falls[rows] = starts[rows] - rates
        if is_past:
            falls *= scales
        for at, (factor, last) in enumerate(schedule.last.items()):
            if centres and factor in centres and factor in forecasts:
                values, centre = last - falls[at], centres[factor][row]
                if factor in schedule.additive:
                    falls[at] += values.mean() - centre
                else:
                    falls[at] = last - values * centre / values.mean()
        units, options = schedule.value_day(row, falls)
        if schedule.unhedged is not None:
            before += np.einsum("l,lp->p", schedule.unhedged[row], units)
        for column in np.flatnonzero(schedule.amounts[row]).tolist():
            lost = units[column] * schedule.amounts[row, column]
            firm[column] += lost
            by_month[month_of[row]] += lost
        for column, lost in options.items():
            optional[column] += lost
            by_month[month_of[row]] += lost
    before = firm.sum(axis=0) if schedule.unhedged is None else before
    distinct = min([paths, *(fixed_paths(x.distribution) or paths for x in moving if warn)])
    return Losses(firm, firm + optional, by_month, months, before, distinct)
