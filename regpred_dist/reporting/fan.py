"""A forecast as a picture."""

import io

import pandas as pd
from matplotlib import dates
from matplotlib.figure import Figure

from ..settings.names import RANDOM_WALK, REGPRED

_BLUE, _INK, _GREY = "#0072b2", "#1c2430", "#7b8794"


def fan_chart(history: pd.Series, forecast: pd.DataFrame) -> bytes:
    """A PNG of the recent rates and every band in `forecast`, which `RegPred.predict` made."""
    figure = Figure(figsize=(9, 4.8), dpi=130, layout="constrained")
    axes = figure.subplots()
    recent = history.iloc[-max(2 * len(forecast), 60) :]
    days = pd.DatetimeIndex([recent.index[-1], *forecast["ds"]])

    def curve(column: str) -> list[float]:
        return [recent.iloc[-1], *forecast[column]]

    axes.plot(recent.index, recent, color=_INK, linewidth=1.2, label="Rate")
    axes.plot(days, curve(REGPRED), color=_BLUE, label="Mean")
    prefix = f"{REGPRED}-lo-"
    levels = [name.removeprefix(prefix) for name in forecast.columns if name.startswith(prefix)]
    for rank, level in enumerate(levels, start=1):
        edges = curve(prefix + level), curve(f"{REGPRED}-hi-{level}")
        shade = 1 - 0.4 * rank / len(levels)
        axes.fill_between(days, *edges, color=(shade**3, shade, shade**0.4), label=f"{level}% band")
    for side, label in (("lo", "Random walk's 95%"), ("hi", None)):
        axes.plot(
            days, curve(f"{RANDOM_WALK}-{side}-95"), "--", color=_GREY, linewidth=1, label=label
        )

    title = f"{history.name}: {len(forecast)} days from {recent.index[-1]:%Y-%m-%d}"
    axes.set_title(title, loc="left", parse_math=False)
    axes.xaxis.set_major_formatter(dates.ConciseDateFormatter(axes.xaxis.get_major_locator()))
    axes.ticklabel_format(axis="y", useOffset=False)
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(alpha=0.25)
    axes.margins(x=0.01)
    figure.legend(loc="outside lower center", ncols=6, frameon=False)
    figure.savefig(buffer := io.BytesIO(), format="png")
    return buffer.getvalue()
