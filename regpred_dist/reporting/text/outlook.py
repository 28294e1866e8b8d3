"""A forecast in words and a small table, for the terminal."""

import math
import textwrap
from collections.abc import Sequence

import pandas as pd

from ...data.calendar import frequency_of
from ...data.naming import is_pair
from ...forecasters.regpred.explanation import Explanation
from ...settings.frequencies import DAILY
from ...settings.names import RANDOM_WALK
from ...support.stamps import shown
from ...support.text import count
from ..analysis.comparison import days_shown
from .formats import as_text
from .tables import Table

STALE_DAYS = 7
WIDTH = 88
_MOST_DAYS = 366  # a series with more rows in a year has several a day
_SOURCES = {
    "series": "Everything here was learned from this series.",
    "pool": "Drift and volatility were learned from this series; the tails and half-lives from "
    "the pool of series that it was tuned on.",
    "start": "Drift and volatility were learned from this series. The tails and half-lives are "
    "starting values, since the pool had too little history.",
}


def outlook(
    history: pd.Series,
    forecast: pd.DataFrame,
    model: str,
    why: Explanation | None = None,
    levels: Sequence[float] = (80, 95),
) -> str:
    """Describe a forecast: a few horizons beside the random walk, the data's age, and why."""
    last, day = float(history.iloc[-1]), history.index[-1]
    size = last if is_pair(str(history.name)) else float(history.iloc[-60:].abs().max())
    decimals = max(0, 4 - math.floor(math.log10(size or 1)))
    noun = "rate" if is_pair(str(history.name)) else "value"
    frequency = frequency_of(history.index) or DAILY
    age = (pd.Timestamp.now(day.tz).normalize() - day.normalize()).days
    title = f"{history.name}: last {noun} {last:.{decimals}f} on {shown(day)}, "
    title += f"{count(age, 'day')} old" if age >= 0 else "which lies in the future"
    percents = [f"{level:g}" for level in sorted(set(levels))]

    def row(ahead: int) -> list[str]:
        values = forecast.iloc[ahead - 1]
        bands = [
            " to ".join(
                f"{values[f'{whose}-{side}-{level}']:.{decimals}f}" for side in ("lo", "hi")
            )
            for whose, level in [*((model, level) for level in percents), (RANDOM_WALK, "95")]
        ]
        return [str(ahead), shown(values["ds"]), f"{values[model]:.{decimals}f}", *bands]

    header = [
        frequency.unit.rpartition(" ")[2].title(),
        "Time" if frequency.minutes else "Date",
        model,
        *(f"{level}% band" for level in percents),
        "Random walk's 95%",
    ]
    rows = [row(ahead) for ahead in days_shown(len(forecast))]
    lines = _reasons(why, decimals, frequency.unit) if why else []
    if age > max(STALE_DAYS, 2 * frequency.spacing[0] + STALE_DAYS):
        lines.append(f"The forecast starts from that last {noun}. For today's, pass newer --data.")
    wrapped = (textwrap.fill(line, WIDTH, subsequent_indent="  ") for line in lines)
    return "\n".join([as_text(Table(title, header, rows)), *wrapped])


def _reasons(why: Explanation, decimals: int, unit: str) -> list[str]:
    span, form = count(why.horizon, unit), f".{decimals}f" if why.in_levels else ".2%"
    first = "tomorrow" if unit == "day" else f"next {unit}"
    volatility = (
        f"{why.volatility:{form}} a year over {span}, and {why.volatility_now:{form}} {first}"
    )
    if why.volatility_level is not None and why.volatility_half_life is not None:
        volatility += (
            f". It moves toward {why.volatility_level:{form}} with a half-life of "
            f"{_span(why.volatility_half_life, why, unit)}"
        )
    drift = f"{why.drift:+z{form}} a year"
    if why.days_a_year > _MOST_DAYS:
        drift = f"{why.drift * why.horizon / why.days_a_year:+z{form}}"
    lines = [f"Drift: {drift} over {span}.", f"Volatility: {volatility}."]
    if why.of_returns:
        lines[0] = f"These look like returns, so each is forecast as {why.level:.{decimals}f}."
    elif why.level is not None and why.half_life is not None:
        pull = f"{why.level:.{decimals}f}, with a half-life of {_span(why.half_life, why, unit)}"
        if why.lasting is None:
            lines.append(
                f"Pull toward {pull}. This is not evidence of mean reversion: a search finds such "
                "a pull in random walks too."
            )
        else:
            lines.append(
                f"Reversion: toward {pull}. {why.lasting:.0%} of a shock lasts, and moves that "
                "level, as any drift does."
            )
    elif why.lasting is not None:
        grows = f" Its moves go on: a shock grows to {why.lasting:.1f} times its size."
        lines.append("No reversion was found." + grows * (why.lasting > 1))
    if why.season:
        lines.append(f"Season: {count(why.season, unit)}. The lines above leave it out.")
    if round(why.spike, decimals):
        lines.append(
            f"Spike: {why.spike:+.{decimals}f} of the last value should fall back, as earlier "
            "spikes did."
        )
    if abs(why.widening - 1) >= 0.1:
        lines.append(
            f"Width: the last band is {why.widening:.1f} times the network's own, to fit its "
            "misses on the known days."
        )
    if why.tails is not None:
        lines.append(
            f"Tails: Student's t with {why.tails:.1f} degrees of freedom. The central path is the "
            "median."
        )
    return [*lines, _SOURCES[why.learned_from]]


def _span(days: float, why: Explanation, unit: str) -> str:
    if days > 2 * why.days_a_year:
        return f"{days / why.days_a_year:.1f} years"
    return count(max(1, round(days)), unit)
