"""Doing nothing: the last rate, or that of one season earlier, with the known days' volatility."""

import numpy as np

from ..data.season import Season
from ..data.transform import Window
from ..distribution import Distribution


def randomwalk(window: Window, horizon: int) -> Distribution:
    """Forecast a random walk, in logarithms if RegPred Net works in them, and else in levels."""
    rates, log = window.known.rates, window.settings.transform.log
    variance = np.mean(np.diff(np.log(rates) if log else rates) ** 2)
    sd = np.sqrt(variance * np.arange(1, horizon + 1))
    return Distribution.around(rates[-1], np.zeros(horizon), sd, log=log)


def seasonalnaive(window: Window, horizon: int) -> Distribution:
    """Repeat the last season. Of two that are found, it takes the one that has missed by less.

    With no season, this is the random walk.
    """
    known, log = window.known, window.settings.transform.log
    values, is_observed = np.log(known.rates) if log else known.rates, ~np.isnan(known.observed)

    def repeated(season: Season) -> tuple[np.ndarray, np.ndarray, int]:
        sources = _sources(season.phases(known, horizon), is_observed)
        past, future = np.split(sources, [len(known)])
        return (values - values[past])[(past >= 0) & is_observed], values[future], season.length

    seasons = window.found_seasons()
    seasons = seasons if window.settings.transform.season == "auto" else seasons[-1:]
    if not (choices := list(map(repeated, seasons))):
        return randomwalk(window, horizon)
    misses, ahead, length = min(choices, key=lambda choice: np.abs(choice[0]).mean())
    sd = np.sqrt(np.mean(misses**2) * (np.arange(horizon) // length + 1))
    return Distribution.around(known.rates[-1], ahead - values[-1], sd, log=log)


def _sources(phases: np.ndarray, is_observed: np.ndarray) -> np.ndarray:
    """Return, for each row, the latest observed row before it that has its phase, or else -1."""
    order = np.argsort(phases, kind="stable")
    is_source = np.pad(is_observed, (0, len(phases) - len(is_observed)))[order]
    latest = np.maximum.accumulate(np.where(is_source, np.arange(len(order)), -1))
    before, sources = np.append(-1, latest[:-1]), np.empty_like(order)
    is_alike = (before >= 0) & (phases[order[before]] == phases[order])
    sources[order] = np.where(is_alike, order[before], -1)
    return sources
