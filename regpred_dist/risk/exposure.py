"""Cash flows summed by day and currency, and what they lose on simulated paths."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..model.types import Array
from .scenarios import SeriesForecast, joint_rates


@dataclass(frozen=True, eq=False)
class Schedule:
    """Foreign flows. However many there were, their cost from here on is that of days."""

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


@dataclass(frozen=True, eq=False)
class Losses:
    """In the home currency, against the last rates. Each of the two adds up to the total."""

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
