"""A forecast in words and a small table, for the terminal."""

import math
import textwrap
from collections.abc import Sequence

import pandas as pd

from ...forecasters.regpred.explanation import Explanation
from ...settings.names import RANDOM_WALK
from ...support.text import count
from ..analysis.comparison import days_shown
from .formats import as_text
from .tables import Table

STALE_DAYS = 7
WIDTH = 88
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
    """A few horizons beside the random walk's band, the age of the data, and the reasons."""
    last, day = float(history.iloc[-1]), history.index[-1]
    decimals = max(0, 4 - math.floor(math.log10(last)))
    age = (pd.Timestamp.today().normalize() - day).days
    title = f"{history.name}: last rate {last:.{decimals}f} on {day:%Y-%m-%d}, "
    title += f"{count(age, 'day')} old" if age >= 0 else "which lies in the future"
    shown = [f"{level:g}" for level in sorted(set(levels))]

    def row(ahead: int) -> list[str]:
        values = forecast.iloc[ahead - 1]
        bands = [
            " to ".join(
                f"{values[f'{whose}-{side}-{level}']:.{decimals}f}" for side in ("lo", "hi")
            )
            for whose, level in [*((model, level) for level in shown), (RANDOM_WALK, "95")]
        ]
        return [str(ahead), f"{values['ds']:%Y-%m-%d}", f"{values[model]:.{decimals}f}", *bands]

    header = ["Day", "Date", model, *(f"{level}% band" for level in shown), "Random walk's 95%"]
    rows = [row(ahead) for ahead in days_shown(len(forecast))]
    lines = _reasons(why, decimals) if why else []
    if age > STALE_DAYS:
        lines.append("The forecast starts from that last rate. For today's, pass newer --data.")
    wrapped = (textwrap.fill(line, WIDTH, subsequent_indent="  ") for line in lines)
    return "\n".join([as_text(Table(title, header, rows)), *wrapped])


def _reasons(why: Explanation, decimals: int) -> list[str]:
    span = count(why.horizon, "day")
    volatility = f"{why.volatility:.2%} a year over {span}, and {why.volatility_now:.2%} tomorrow"
    if why.volatility_level is not None and why.volatility_half_life is not None:
        volatility += (
            f". It moves toward {why.volatility_level:.2%} with a half-life of "
            f"{_span(why.volatility_half_life, why)}"
        )
    lines = [f"Drift: {why.drift:+z.2%} a year over {span}.", f"Volatility: {volatility}."]
    if why.level is not None and why.half_life is not None:
        lines.append(
            f"Pull toward {why.level:.{decimals}f}, with a half-life of "
            f"{_span(why.half_life, why)}. This is not evidence of mean reversion: a search finds "
            "such a pull in random walks too."
        )
    if why.tails is not None:
        lines.append(
            f"Tails: Student's t with {why.tails:.1f} degrees of freedom. The central path is the "
            "median."
        )
    return [*lines, _SOURCES[why.learned_from]]


def _span(days: float, why: Explanation) -> str:
    if days > 2 * why.days_a_year:
        return f"{days / why.days_a_year:.1f} years"
    return count(max(1, round(days)), "day")
