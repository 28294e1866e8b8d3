"""A network's state on the last day, in the units of the rates."""

import math
from dataclasses import dataclass

from ...model import OUProcess
from ...model.types import Array
from .network import FittedNetwork

DAYS_A_YEAR = 252


@dataclass(frozen=True)
class Explanation:
    """What drives the forecast. A level and its half-life are None where nothing reverts."""

    #: The expected move, as a share of the rate, per year at today's pace.
    drift: float
    #: Annualised, as a share of the rate.
    volatility: float
    #: The rate that the path is drawn to, and the business days it takes to get half way.
    level: float | None
    half_life: float | None
    #: The same for the volatility, from layer 2.
    volatility_level: float | None
    volatility_half_life: float | None


def explain(network: FittedNetwork, rates: Array) -> Explanation:
    """Read the coefficients at the last of `rates`."""
    (z,), (a, n, sigma), *above = (states[-1].tolist() for states in network.states(rates))
    scaling, last = network.scaling, float(rates[-1])
    relative = scaling.unit if scaling.transform.log else scaling.unit / last
    pull = 1 - network.shrink
    annual = relative * network.spread * math.sqrt(DAYS_A_YEAR)

    level = volatility_level = volatility_half_life = None
    if half_life := _half_life(a):
        distance = pull * (-n / a - z) * relative
        level = last * (math.exp(min(distance, 50)) if scaling.transform.log else 1 + distance)
    if above:
        top = OUProcess.from_state(above[0])
        # Sigma has a level of its own only while A and N do not feed into it.
        if not top.a[2, :2].any() and (volatility_half_life := _half_life(top.a[2, 2])):
            volatility_level = abs(float(top.n[2] / top.a[2, 2])) * annual
    drift = pull * (a * z + n) * relative * DAYS_A_YEAR
    return Explanation(
        drift, abs(sigma) * annual, level, half_life, volatility_level, volatility_half_life
    )


def _half_life(a: float) -> float | None:
    """None too where it would be over a century."""
    return math.log(0.5) / math.log1p(a) if -1 < a < -math.log(2) / (100 * DAYS_A_YEAR) else None
