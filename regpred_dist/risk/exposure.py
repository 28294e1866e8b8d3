"""Cash flows summed by day and currency, and what they lose on simulated paths."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..model.types import Array
from .scenarios import SeriesForecast, joint_rates

_SPACINGS = (28, 14, 7)  # calendar days
_FEW_DAYS = 60
_KEPT_VARIANCE = 0.99
#: A sum that is below this share of its terms is rounding error.
ROUNDING = 1e-11


class Option(NamedTuple):
    """The right, or the duty, to exchange a foreign amount at a fixed price on one day."""

    day: np.datetime64
    currency: str
    #: What is received on exercise. A bought put and a sold call have a negative amount.
    amount: float
    #: The price of one foreign unit, in the home currency.
    strike: float
    is_bought: bool
    line: int

    def payoff(self, price: Array | float) -> Array:
        """Return what the option brings, in the home currency, if it expires at this price."""
        gain = self.amount * (price - self.strike)
        return np.asarray(np.maximum(gain, 0) if self.is_bought else np.minimum(gain, 0))

    def __str__(self) -> str:
        side, kind = "bought" if self.is_bought else "sold", "put"
        if (self.amount > 0) == self.is_bought:
            kind = "call"
        return (
            f"a {side} {kind} on {abs(self.amount):,.2f} {self.currency}, struck at "
            f"{self.strike:.6g} for 1 {self.currency} ({1 / self.strike:.6g} the other way)"
        )


@dataclass(frozen=True, eq=False)
class Schedule:
    """The foreign flows, netted by day and currency."""

    #: In rising order. The options' days of expiry are among them.
    days: np.ndarray
    currencies: list[str]
    #: ``[day, currency]``.
    amounts: Array
    options: Sequence[Option] = ()

    @classmethod
    def of(
        cls,
        days: np.ndarray,
        currencies: np.ndarray,
        amounts: Array,
        options: Sequence[Option] = (),
    ) -> "Schedule":
        """Net flows by day and currency. Each array has one entry for each flow."""
        rows, own_days = pd.factorize(days.astype(int), sort=True)
        columns, codes = pd.factorize(currencies, sort=True)
        sums, sizes = np.zeros((2, len(own_days), len(codes)))
        np.add.at(sums, (rows, columns), amounts)
        np.add.at(sizes, (rows, columns), np.abs(amounts))
        sums[np.abs(sums) < ROUNDING * sizes] = 0
        return cls(own_days.astype("datetime64[D]"), list(map(str, codes)), sums, options)

    def placed_options(self) -> list[tuple[int, int, Option]]:
        """Return each option with the row of its day and the column of its currency."""
        return [
            (
                int(self.days.searchsorted(option.day)),
                self.currencies.index(option.currency),
                option,
            )
            for option in self.options
        ]

    def sizes(self) -> Array:
        """Return how much is open on each ``[day, currency]``, in flows and options together."""
        sizes = np.abs(self.amounts)
        for row, column, option in self.placed_options():
            sizes[row, column] += abs(option.amount)
        return sizes

    def tolerance(self, prices: Mapping[str, float]) -> float:
        """Return the loss, in the home currency, below which a figure is rounding error."""
        return ROUNDING * float(self.sizes().sum(axis=0) @ [prices[x] for x in self.currencies])

    def moved(self, by: np.timedelta64, rises: Mapping[str, float]) -> "Schedule":
        """Return the same flows that much later. Strikes rise as their currencies' prices do."""
        options = [
            option._replace(day=option.day + by, strike=option.strike * rises[option.currency])
            for option in self.options
        ]
        return Schedule(self.days + by, self.currencies, self.amounts, options)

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
                return Schedule(start + nodes, self.currencies, amounts)
        return self


def _variances(ahead: np.ndarray, amounts: Array) -> Array:
    return np.asarray(np.diff(ahead, prepend=0) @ np.cumsum(amounts[::-1], axis=0)[::-1] ** 2)


@dataclass(frozen=True, eq=False)
class Losses:
    """Simulated losses, by currency and by month.

    In the home currency, against the last rates. Each of the two adds up to the total.
    """

    #: ``[currency, path]`` and ``[month, path]``.
    by_currency: Array
    by_month: Array
    months: np.ndarray

    @property
    def total(self) -> Array:
        """The loss of all currencies together, on each path."""
        return np.asarray(self.by_currency.sum(axis=0))


def simulate_losses(
    schedule: Schedule,
    forecasts: Mapping[str, SeriesForecast],
    paths: int,
    rng: np.random.Generator,
    *,
    warn: bool = False,
    mirrored: bool = False,
) -> Losses:
    """Simulate a schedule's losses from the forecast of each currency's price at home.

    A currency that has no forecast does not move.
    """
    months, month_of = np.unique(schedule.days.astype("datetime64[M]"), return_inverse=True)
    by_month = np.zeros((len(months), paths))
    moving = np.zeros((len(forecasts), paths))
    columns = [schedule.currencies.index(code) for code in forecasts]
    if forecasts:
        last = np.array([[forecast.rates.iloc[-1]] for forecast in forecasts.values()])
        days = joint_rates(
            list(forecasts.values()), schedule.days, paths, rng, warn=warn, mirrored=mirrored
        )
        expiring: dict[int, list[tuple[int, Option]]] = defaultdict(list)
        for row, column, option in schedule.placed_options():
            expiring[row] += [(columns.index(column), option)] if column in columns else []
        for row, (rates, month) in enumerate(zip(days, month_of, strict=True)):
            lost = last - rates
            lost *= schedule.amounts[row, columns, None]
            for at, option in expiring[row]:
                lost[at] += option.payoff(last[at]) - option.payoff(rates[at])
            moving += lost
            by_month[month] += lost.sum(axis=0)
    by_currency = np.zeros((len(schedule.currencies), paths))
    by_currency[columns] = moving
    return Losses(by_currency, by_month, months)
