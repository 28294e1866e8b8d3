"""A forecast, and the coefficients behind it, in the units of the rates."""

import math
from dataclasses import dataclass

import numpy as np

from ...data.calendar import BUSINESS_DAYS
from ...data.transform import Window
from ...distribution import Distribution
from ...model import OUProcess
from ...model.quantiles import unit_quantiles
from ..interface import Source
from .network import FittedNetwork, LastDay
from .reversion import RETURNS

_BAND = np.array([0.025, 0.975])
_LONGEST_HALF_LIFE = 100 * BUSINESS_DAYS


@dataclass(frozen=True)
class Explanation:
    """What a forecast says, and why. A level and its half-life are None where nothing reverts.

    Attributes:
        drift: The central path's move over `horizon`, as a share of the rate, per year.
        volatility: What the 95% band at `horizon` implies, as a share of the rate, annualised.
        level: The rate that the path is drawn to, before any drift moves it. None too where layer
            2 moves that level.
        half_life: The days that it takes to get half way there.
        volatility_level: The annualised volatility that layer 2 draws today's to.
        volatility_half_life: The days that this takes to get half way.
        volatility_now: What tomorrow's band implies.
        tails: The degrees of freedom of the t distribution, or None for the network's own
            distribution.
        learned_from: What the search was scored on: this "series", a "pool", or nothing, for the
            "start"ing values. That goes for `tails` and the half-lives. The rest always follows
            from this series' own rates.
        horizon: The days ahead that this describes.
        days_a_year: The observations in a year: 252, 365, 52, 12 or 4. Horizons and half-lives
            count observations.
        lasting: The share of a shock that lasts, as the known days show it. Below 1 the series
            reverts, above 1 its moves go on, and 1 says that neither was found. It is None under a
            preset that does not look for either.
        in_levels: Whether `drift` and the volatilities are in the series' own units, and not shares
            of its value.
        season: The observations in its longest season, or None. All other figures describe the
            series without its seasons.
        spike: How much of the last value is a spike that falls back within `horizon`, in the
            series' own units. `drift` includes it.
        widening: The factor by which the misses on the known days have changed the band at
            `horizon`. The volatilities include it.
        of_returns: Whether the series looks like returns. Each is then forecast by their mean,
            which is the `level`, and the volatilities are those of one return, annualised.
    """

    drift: float
    volatility: float
    level: float | None
    half_life: float | None
    volatility_level: float | None
    volatility_half_life: float | None
    volatility_now: float = math.nan
    tails: float | None = None
    learned_from: Source = "series"
    horizon: int = 1
    days_a_year: int = BUSINESS_DAYS
    lasting: float | None = None
    in_levels: bool = False
    season: int | None = None
    spike: float = 0.0
    widening: float = 1.0
    of_returns: bool = False


def explain(
    network: FittedNetwork,
    day: LastDay,
    forecast: Distribution,
    window: Window,
    source: Source,
    days_a_year: int,
) -> Explanation:
    """Read the `forecast` that `network` made from `day`, and its coefficients there."""
    is_log, horizon, shape = network.scaling.transform.log, len(forecast.mean), network.shape

    in_levels, pull = not network.scaling.transform.on_logs, network.pull
    lasting = pull.lasting if pull else 1.0 if network.seeks_pull else None

    def change(rates: np.ndarray) -> np.ndarray:
        if in_levels:
            return np.asarray(rates - day.rate)
        return np.asarray(np.log(rates / day.rate) if is_log else rates / day.rate - 1)

    low, high = change(forecast.quantiles(_BAND))
    deviations = (high - low) / np.ptp(unit_quantiles(_BAND, shape.tails))
    steps = 1 if (of_returns := pull == RETURNS) else np.arange(1, horizon + 1)
    volatilities = deviations * np.sqrt(days_a_year / steps)

    (z,), (a, n, _), *above = (row.tolist() for row in day.rows)
    top = OUProcess.from_state(above[0] if above else np.zeros(21))
    relative = day.unit if is_log or in_levels else day.unit / day.rate
    trend, stretch, spike, fallen = day.correction or ([0.0], [1.0], 0.0, [0.0])
    widening, fall = float(stretch[-1]), float(fallen[-1] * spike)
    level = half_life = volatility_level = volatility_half_life = None
    is_still = not (top.a[:2].any() or top.n[:2].any() or top.sigma[:2].any())
    if is_still and (lasting or 0) <= 1 and (half_life := _half_life(a)):
        distance = (1 - network.shrink) * (-n / a - z) * relative
        distance = (1 - fallen[-1]) * (distance + trend[-1]) - fall
        level = day.rate * (math.exp(min(distance, 50)) if is_log else 1 + distance)
        level = day.rate + distance if in_levels else level
    # Sigma has a level of its own only while A and N do not feed into it.
    if not top.a[2, :2].any() and (volatility_half_life := _half_life(top.a[2, 2])):
        annual = relative * shape.spread * widening * math.sqrt(days_a_year)
        volatility_level = abs(float(top.n[2] / top.a[2, 2])) * annual
    if of_returns:
        level, volatility_level, volatility_half_life = float(forecast.mean[-1]), None, None
    return Explanation(
        drift=0.0 if of_returns else float(change(forecast.mean[-1:])[0]) * days_a_year / horizon,
        volatility=float(volatilities[-1]),
        level=level,
        half_life=half_life,
        volatility_level=volatility_level,
        volatility_half_life=volatility_half_life,
        volatility_now=float(volatilities[0]),
        tails=shape.tails if math.isfinite(shape.tails) else None,
        learned_from=source,
        horizon=horizon,
        days_a_year=days_a_year,
        lasting=lasting,
        in_levels=in_levels,
        season=window.seasons[-1].length if window.seasons else None,
        spike=0.0 if of_returns else -day.rate * math.expm1(-fall) if is_log else fall,
        widening=1.0 if of_returns else widening,
        of_returns=of_returns,
    )


def _half_life(a: float) -> float | None:
    """Return the half-life of a pull, or None if there is none or it is over a century."""
    return math.log(0.5) / math.log1p(a) if -1 < a < -math.log(2) / _LONGEST_HALF_LIFE else None
