"""Paths of several series, in which each keeps the distribution that its own model gave it.

Each series follows a Brownian motion on a clock of its own, its forecast's variance. The motions
are correlated, and one random scale for each whole path multiplies them all, which gives t
distributions and makes large moves come together. On each day a path's rank then picks the
forecast's quantile. For a forecast that is itself a t or a normal distribution of the log rate,
that last step changes nothing.

A model that simulates its own paths keeps them whole. Its motion then only picks among them: the
scenario in which the motion is highest gets the model's highest path, and so on.
"""

import copy
import logging
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache, partial

import numpy as np
import pandas as pd
from scipy.special import chdtri, ndtr, ndtri, stdtr, stdtrit

from ..data.calendar import days_after
from ..data.selection import find_recipe, formula
from ..distribution import Distribution, own_paths
from ..model.quantiles import FARTHEST
from ..model.types import Array
from .correlation import correlation_root

log = logging.getLogger(__name__)

_GRID = 256  # intervals between the quantiles that are looked up
_SHAPE = np.array([0.005, 0.25, 0.75, 0.995])
_DEGREES = np.geomspace(60, 2.1, 200)  # with more, a distribution counts as normal
_REACHES = stdtrit(_DEGREES, _SHAPE[-1]) / stdtrit(_DEGREES, _SHAPE[-2])
#: A random walk's variance doubles from half the horizon to the whole. Below this, it levels off.
_LEVELS_OFF = 1.3
_FEWEST_STEPS = 4
_MOST_KEPT = 2**24  # rates, which take 128 MB


@dataclass(frozen=True, eq=False)
class SeriesForecast:
    """A series' known rates, and their distribution on the days after."""

    rates: pd.Series
    distribution: Distribution

    @cached_property
    def days(self) -> np.ndarray:
        """The last known day, then those of the forecast."""
        ahead = days_after(self.rates.index, len(self.distribution.mean))
        return np.asarray(ahead.insert(0, self.rates.index[-1]).to_numpy("datetime64[D]"))


class _Margin:
    """One series' part of a joint simulation: its days, its tails and its grid of quantiles."""

    def __init__(self, forecast: SeriesForecast) -> None:
        shape = forecast.distribution.quantiles(_SHAPE)
        low, lower, upper, high = np.log(shape) if (shape > 0).all() else shape
        spread = np.maximum.accumulate(upper - lower) ** 2
        ticks = spread / spread[-1] if spread[-1] > 0 else spread
        self.levels_off = len(spread) >= _FEWEST_STEPS and bool(
            0 < spread[-1] < _LEVELS_OFF * spread[len(spread) // 2 - 1]
        )
        self.clock = np.append(0, ticks + 1e-12 * np.arange(1, len(ticks) + 1))
        self.tails = (
            _tails((high - low)[-1] / (upper - lower)[-1]) if upper[-1] > lower[-1] else math.inf
        )
        self.limit, probabilities = _grid(self.tails)
        found = forecast.distribution.quantiles(probabilities).T
        #: ``[step, place]``, from the last known day on.
        self.quantiles = np.vstack([np.full(_GRID + 1, float(forecast.rates.iloc[-1])), found])


def _tails(reach: float) -> float:
    """Find the degrees of freedom of the t whose 99% band is `reach` times its 50% band."""
    return (
        math.inf if reach < _REACHES[0] else round(float(np.interp(reach, _REACHES, _DEGREES)), 2)
    )


@lru_cache(maxsize=64)
def _grid(tails: float) -> tuple[float, Array]:
    """Return where the standard distribution is cut, and its probabilities at even steps."""
    limit = -float(ndtri(FARTHEST) if math.isinf(tails) else stdtrit(tails, FARTHEST))
    steps = np.linspace(-limit, limit, _GRID + 1)
    return limit, ndtr(steps) if math.isinf(tails) else stdtr(tails, steps)


def joint_rates(
    forecasts: Sequence[SeriesForecast],
    days: np.ndarray,
    paths: int,
    rng: np.random.Generator,
    *,
    warn: bool = False,
    mirrored: bool = False,
) -> Iterator[Array]:
    """Yield ``[series, path]`` on each of the rising `days`. A day with no rate has the one before.

    If `mirrored`, half of the paths are the others' opposites, which is quicker.
    """
    margins = list(map(_Margin, forecasts))
    root = correlation_root([f.rates for f in forecasts], warn=warn)
    draws = [own_paths(forecast.distribution) for forecast in forecasts]
    own = {at: draw(paths) for at, draw in enumerate(draws) if draw}
    for at, margin in enumerate(margins):
        if warn and margin.levels_off and at not in own:
            log.warning(
                "%s: the model's bands level off, as those of a series that reverts do, but it "
                "gives no paths. Its scenarios are random walks that slow down, so each day is "
                "right by itself, but days are too alike. Return Distribution.from_paths for "
                "scenarios that revert.",
                forecasts[at].rates.name,
            )
    walk = partial(_walks, forecasts, margins, root, days, paths, mirrored)
    if not own:
        yield from walk(rng)
        return
    # The picks depend on every day, so a walk that is too large to keep is made twice.
    kept = list(walk(rng)) if len(days) * len(forecasts) * paths <= _MOST_KEPT else []
    rows, totals = list(own), np.zeros((len(own), paths))
    for rates in (day[rows] for day in kept) if kept else walk(copy.deepcopy(rng), rows):
        totals += rates
    steps = {at: np.searchsorted(forecasts[at].days, days, "right").clip(1) - 1 for at in own}
    picks = {at: _matched(own[at], steps[at], row) for at, row in zip(own, totals, strict=True)}
    for day, rates in enumerate(kept or walk(rng)):
        mixed = rates.copy()
        for at in own:
            if step := steps[at][day]:
                mixed[at] = own[at][:, step - 1][picks[at]]
        yield mixed


def _matched(own: Array, steps: np.ndarray, totals: Array) -> np.ndarray:
    """Give each scenario the model's path that has the same rank by its sum over these `steps`."""
    weights = np.bincount(steps, minlength=own.shape[1] + 1)[1:]
    lowest_first = np.argsort(own @ weights, kind="stable")
    ranks = np.argsort(np.argsort(totals, kind="stable"))
    return np.asarray(lowest_first[((ranks + 0.5) * len(own) / len(totals)).astype(int)])


def _walks(
    forecasts: Sequence[SeriesForecast],
    margins: Sequence[_Margin],
    root: Array,
    days: np.ndarray,
    paths: int,
    mirrored: bool,
    rng: np.random.Generator,
    only: Sequence[int] = (),
) -> Iterator[Array]:
    """Yield the rates of correlated motions. Days with the same rates yield the same array.

    With `only`, those series alone are yielded, and they move as they would among all.
    """
    luck = rng.random(paths)
    # A series that ends earlier moves alone until the next one's last day.
    stops = np.union1d(days, [forecast.days[0] for forecast in forecasts])
    steps = np.array([np.searchsorted(f.days, stops, "right").clip(1) - 1 for f in forecasts])
    clocks = np.array([margin.clock[own] for margin, own in zip(margins, steps, strict=True)])
    moving = np.diff(clocks, prepend=0).max(axis=0) > 0
    if rows := list(only):
        margins, root, steps, clocks = (
            [margins[at] for at in rows],
            root[rows],
            steps[rows],
            clocks[rows],
        )
    scales = {
        tails: 1.0 if math.isinf(tails) else np.sqrt(tails / chdtri(tails, luck))
        for tails in {margin.tails for margin in margins}
    }
    strides = np.sqrt(np.diff(clocks, prepend=0))
    path_scales = np.array([np.broadcast_to(scales[margin.tails], paths) for margin in margins])
    limits = np.array([[margin.limit] for margin in margins])
    to_places = _GRID / 2 / limits / np.sqrt(np.where(clocks > 0, clocks, 1))
    motions, rates = np.zeros((len(margins), paths // 2 if mirrored else paths)), None
    for stop, is_wanted in enumerate(np.isin(stops, days)):
        if moving[stop]:
            shocks = rng.standard_normal((len(forecasts), motions.shape[1]))
            motions += (strides[:, stop, None] * root) @ shocks
            rates = None
        if is_wanted and rates is None:
            places = motions * to_places[:, stop, None]
            places = (np.hstack([places, -places]) if mirrored else places) * path_scales
            rates = _look_up(
                np.array([m.quantiles[n] for m, n in zip(margins, steps[:, stop], strict=True)]),
                places,
            )
        if is_wanted and rates is not None:
            yield rates


def _look_up(quantiles: Array, places: Array) -> Array:
    """Look up each series' quantiles at `places` from its grid's middle. It overwrites `places`."""
    places += _GRID / 2
    np.clip(places, 0, _GRID - 1e-9, out=places)
    cells = places.astype(np.intp)
    places -= cells
    cells += (_GRID + 1) * np.arange(len(cells))[:, None]
    flat = quantiles.ravel()
    places *= np.diff(flat).take(cells)
    places += flat.take(cells)
    return places


def joint_paths(
    forecasts: Sequence[SeriesForecast], paths: int, rng: np.random.Generator
) -> dict[str, Array]:
    """Simulate all series together, and return each one's ``[path, day]`` on its own days.

    A pair that follows from earlier ones with the same days is their ratio, and says so.
    """
    by_name = {str(forecast.rates.name): forecast for forecast in forecasts}
    recipes = {}
    for at, (name, forecast) in enumerate(by_name.items()):
        alike = [n for n in list(by_name)[:at] if np.array_equal(by_name[n].days, forecast.days)]
        if recipe := find_recipe(alike, name):
            recipes[name] = recipe
            log.warning(
                "On every path, %s is %s, and does not follow its own forecast.",
                name,
                formula(recipe),
            )
    own = {name: forecast for name, forecast in by_name.items() if name not in recipes}
    days = np.unique(np.concatenate([forecast.days[1:] for forecast in own.values()]))
    found = {name: np.empty((paths, len(forecast.days) - 1)) for name, forecast in own.items()}
    for day, rates in zip(
        days, joint_rates(list(own.values()), days, paths, rng, warn=True), strict=True
    ):
        for (name, forecast), row in zip(own.items(), rates, strict=True):
            found[name][:, forecast.days[1:] == day] = row[:, None]
    for name, recipe in recipes.items():
        found[name] = math.prod(found[leg] ** power for leg, power in recipe)  # type: ignore[assignment]
    return {name: found[name] for name in by_name}
