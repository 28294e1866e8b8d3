"""A forecast as a picture."""

import numpy as np
import pandas as pd
from matplotlib import dates

from ...data.calendar import frequency_of
from ...data.naming import is_pair
from ...errors import InputError
from ...settings.frequencies import DAILY
from ...settings.names import RANDOM_WALK
from ...support.stamps import in_zone, shown, wall_clock
from ...support.text import count
from ..analysis import exports
from ..analysis.results import PairResults
from .figure import BLUE, GREY, INK, Picture, new_picture


def fan_chart(history: pd.Series, forecast: pd.DataFrame, model: str) -> Picture:
    """Draw the recent rates, and every band of `model` in a frame like `Predictor.predict`'s."""
    ahead = count(len(forecast), (frequency_of(history.index) or DAILY).unit)
    title = f"{history.name}: {model}, {ahead} from {shown(history.index[-1])}"
    figure, axes = new_picture(title)
    recent = history.iloc[-max(2 * len(forecast), 60) :]
    days = wall_clock(pd.DatetimeIndex([recent.index[-1], *forecast["ds"]]))

    def curve(column: str) -> list[float]:
        return [recent.iloc[-1], *forecast[column]]

    axes.plot(
        wall_clock(recent.index),
        recent,
        color=INK,
        linewidth=1.2,
        label="Rate" if is_pair(str(history.name)) else "Value",
    )
    axes.plot(days, curve(model), color=BLUE, label="Forecast")
    if "y" in forecast:
        axes.plot(days, curve("y"), color=INK, linewidth=0.8, linestyle=":", label="What happened")
    prefix = f"{model}-lo-"
    levels = [name.removeprefix(prefix) for name in forecast.columns if name.startswith(prefix)]
    for rank, level in enumerate(sorted(levels, key=float, reverse=True), start=1):
        edges = curve(prefix + level), curve(f"{model}-hi-{level}")
        shade = 1 - 0.4 * rank / len(levels)
        axes.fill_between(days, *edges, color=(shade**3, shade, shade**0.4), label=f"{level}% band")
    # The random walk's band can be many times as wide, and must not squeeze the model's.
    low, high = axes.get_ylim()
    edges_shown = (("lo", "Random walk's 95%"), ("hi", None)) if "95" in levels else ()
    for side, label in edges_shown:
        axes.plot(
            days, curve(f"{RANDOM_WALK}-{side}-95"), "--", color=GREY, linewidth=1, label=label
        )
    bottom, top = axes.get_ylim()
    axes.set_ylim(max(bottom, low - (high - low) / 4), min(top, high + (high - low) / 4))

    axes.xaxis.set_major_formatter(dates.ConciseDateFormatter(axes.xaxis.get_major_locator()))
    axes.ticklabel_format(axis="y", useOffset=False)
    axes.margins(x=0.01)
    figure.legend(loc="outside lower center", ncols=7, frameon=False)
    return figure


def window_chart(found: PairResults, model: str, until: str | None, zone: str) -> Picture:
    """Draw a model's latest window up to a day, beside what happened."""
    track = found.tracks.get(model)
    if not (track and len(rows := np.flatnonzero(track.cutoffs <= np.datetime64(until or "9999")))):
        raise InputError(f"{model} has no forecast of {found.pair} from that day or before it.")
    days, values = (track.arrays[name][rows[-1]] for name in ("history_ds", "history"))
    history = pd.Series(values, in_zone(days, zone), name=found.pair)
    table = exports.forecasts(found, list(dict.fromkeys([model, RANDOM_WALK])))
    frame = table.cast(exports.in_zone(table.schema, zone)).to_pandas()
    return fan_chart(history, frame[frame["cutoff"] == history.index[-1]], model)
