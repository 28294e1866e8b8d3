"""A forecast in words and a small table, for the terminal."""

import math
import textwrap

import pandas as pd

from ..forecasters.regpred.explanation import DAYS_A_YEAR, Explanation
from ..settings.names import RANDOM_WALK, REGPRED
from ..text import count
from .comparison import days_shown
from .formats import as_text
from .tables import Table

_STALE_DAYS = 7


def outlook(history: pd.Series, forecast: pd.DataFrame, why: Explanation) -> str:
    """A few horizons beside the random walk's band, the age of the data, and the reasons."""
    last, day = float(history.iloc[-1]), history.index[-1]
    decimals = max(0, 4 - math.floor(math.log10(last)))
    age = (pd.Timestamp.today().normalize() - day).days
    title = f"{history.name}: last rate {last:.{decimals}f} on {day:%Y-%m-%d}, "
    title += f"{count(age, 'day')} old" if age >= 0 else "which lies in the future"

    def row(ahead: int) -> list[str]:
        values = forecast.iloc[ahead - 1]
        bands = [
            " to ".join(
                f"{values[f'{model}-{side}-{level}']:.{decimals}f}" for side in ("lo", "hi")
            )
            for model, level in ((REGPRED, 80), (REGPRED, 95), (RANDOM_WALK, 95))
        ]
        return [str(ahead), f"{values['ds']:%Y-%m-%d}", f"{values[REGPRED]:.{decimals}f}", *bands]

    header = ["Day", "Date", "Mean", "80% band", "95% band", "Random walk's 95%"]
    rows = [row(ahead) for ahead in days_shown(len(forecast))]
    lines = _reasons(why, decimals)
    if age > _STALE_DAYS:
        lines.append("The forecast starts from that last rate. For today's, pass newer --data.")
    wrapped = (textwrap.fill(line, 88, subsequent_indent="  ") for line in lines)
    return "\n".join([as_text(Table(title, header, rows)), *wrapped])


def _reasons(why: Explanation, decimals: int) -> list[str]:
    reversion = "none."
    if why.level is not None and why.half_life is not None:
        reversion = f"toward {why.level:.{decimals}f}, with a half-life of {_span(why.half_life)}."
    volatility = f"{why.volatility:.2%} a year"
    if why.volatility_level is not None and why.volatility_half_life is not None:
        volatility += (
            f", moving toward {why.volatility_level:.2%} with a half-life of "
            f"{_span(why.volatility_half_life)}"
        )
    return [
        f"Drift: {why.drift:+z.2%} a year at today's rate.",
        f"Mean reversion: {reversion}",
        f"Volatility: {volatility}.",
    ]


def _span(days: float) -> str:
    if days > 2 * DAYS_A_YEAR:
        return f"{days / DAYS_A_YEAR:.1f} years"
    return count(max(1, round(days)), "business day")
