"""Cash flows summed by day and currency, and what they lose on simulated paths."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..model.types import Array
from .scenarios import SeriesForecast, joint_rates

_SPACINGS = (28, 14, 7)  # calendar days
_FEW_DAYS = 60
_KEPT_VARIANCE = 0.99


@dataclass(frozen=True, eq=False)
class Schedule:
    """The foreign flows, netted by day and currency."""

    #: Rising.
    days: np.ndarray
    currencies: list[str]
    #: ``[day, currency]``.
    amounts: Array

    @classmethod
    def of(cls, days: np.ndarray, currencies: np.ndarray, amounts: Array) -> "Schedule":
        """From one entry for each flow."""
        (rows, own_days), (columns, codes) = (
            pd.factorize(x, sort=True) for x in (days.astype(int), currencies)
        )
        sums = np.zeros((len(own_days), len(codes)))
        np.add.at(sums, (rows, columns), amounts)
        return cls(own_days.astype("datetime64[D]"), list(map(str, codes)), sums)

    def moved(self, by: np.timedelta64) -> "Schedule":
        """The same flows, all that much later."""
        return Schedule(self.days + by, self.currencies, self.amounts)

    def on_fewer_days(self, start: np.datetime64) -> "Schedule":
        """Each flow shared between the two nearest of fewer days, if that keeps nearly all risk.

        Under a random walk, a currency's variance is the sum of its open exposure's squares over
        the days after `start`. Sharing flows averages that exposure between the days that remain.
        """
        ahead = (self.days - start).astype(int).clip(0)
        for spacing in _SPACINGS if len(self.days) > _FEW_DAYS and ahead[-1] else ():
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
        """For each path."""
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
    """`forecasts` are of each currency's price at home. One that has none does not move."""
    months, month_of = np.unique(schedule.days.astype("datetime64[M]"), return_inverse=True)
    by_month = np.zeros((len(months), paths))
    moving = np.zeros((len(forecasts), paths))
    columns = [schedule.currencies.index(code) for code in forecasts]
    if forecasts:
        last = np.array([[forecast.rates.iloc[-1]] for forecast in forecasts.values()])
        days = joint_rates(
            list(forecasts.values()), schedule.days, paths, rng, warn=warn, mirrored=mirrored
        )
        for rates, amounts, month in zip(days, schedule.amounts[:, columns], month_of, strict=True):
            lost = last - rates
            lost *= amounts[:, None]
            moving += lost
            by_month[month] += lost.sum(axis=0)
    by_currency = np.zeros((len(schedule.currencies), paths))
    by_currency[columns] = moving
    return Losses(by_currency, by_month, months)
