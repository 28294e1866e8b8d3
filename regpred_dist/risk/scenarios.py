"""Paths of several series, in which each keeps the distribution that its own model gave it.

Each series follows a Brownian motion on a clock of its own, its forecast's variance. The motions
are correlated, and one random scale for each whole path multiplies them all, which gives t
distributions and makes large moves come together. On each day a path's rank then picks the
forecast's quantile. For a forecast that is itself a t or a normal distribution of the log rate,
that last step changes nothing.

Forecasts that were made jointly keep their own paths whole, and others' shocks are drawn given
theirs. A single series' own paths stay whole if it is unrelated to the rest. Otherwise no order of
whole paths could correlate every step, so it gets a motion that remembers as much as its paths do.
"""

import logging
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
import pandas as pd
from scipy.special import chdtri, ndtr, ndtri, stdtr, stdtrit

from ..data.calendar import days_after, reaching
from ..data.selection import find_recipe, formula
from ..distribution import Distribution, DrawPaths, own_paths
from ..errors import InputError
from ..model.quantiles import FARTHEST
from ..model.types import Array
from ..support.stamps import as_stamps
from .correlation import correlation_root

log = logging.getLogger(__name__)

_GRID = 256  # intervals between the quantiles that are looked up
_SHAPE = np.array([0.005, 0.25, 0.75, 0.995])
_DEGREES = np.geomspace(60, 2.1, 200)  # with more, a distribution counts as normal
_REACHES = stdtrit(_DEGREES, _SHAPE[-1]) / stdtrit(_DEGREES, _SHAPE[-2])
#: A random walk's variance doubles from half the horizon to the whole. Below this, it levels off.
_LEVELS_OFF = 1.3
_FEWEST_STEPS = 4
_SAMPLE = (400, 2000)  # the paths that a series' memory is measured on: a fifth of all, within this
_UNRELATED = 0.1  # a smaller correlation is not worth breaking up a model's own paths
_NO_SHOCK = 1e-6


@dataclass(frozen=True, eq=False)
class SeriesForecast:
    """A series' known rates, and their distribution on the days after."""

    rates: pd.Series
    distribution: Distribution
    #: Whether the distribution's own paths were drawn together with those of the other joint
    #: forecasts, so that paths with the same index are one scenario.
    is_joint: bool = False
    #: The last time of any of those series. Their steps all follow it, whoever had a holiday then.
    as_of: pd.Timestamp | None = None

    @property
    def known_times(self) -> pd.Index:
        """The times that the forecast's steps follow."""
        return reaching(self.rates.index, self.as_of)

    @cached_property
    def days(self) -> np.ndarray:
        """The last known day, then those of the forecast."""
        times = self.known_times
        return np.append(as_stamps(times[-1:]), days_ahead(times, len(self.distribution.mean)))


def days_ahead(times: pd.Index, count: int) -> np.ndarray:
    """Return a series' next days. Series that share a calendar share the work."""
    if getattr(times, "tz", None):
        return as_stamps(days_after(times, count))
    return _days_ahead(times.to_numpy("datetime64[ns]").tobytes(), count)


@lru_cache(maxsize=64)
def _days_ahead(known: bytes, count: int) -> np.ndarray:
    return as_stamps(days_after(pd.DatetimeIndex(np.frombuffer(known, "datetime64[ns]")), count))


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
        self.tails = math.inf
        if upper[-1] > lower[-1]:
            self.tails = _tails((high - low)[-1] / (upper - lower)[-1])
        self.limit, probabilities = _grid(self.tails)
        found = forecast.distribution.quantiles(probabilities).T
        #: ``[step, place]``, from the last known day on.
        self.quantiles = np.vstack([np.full(_GRID + 1, float(forecast.rates.iloc[-1])), found])
        self._rises = np.diff(self.quantiles, append=self.quantiles[:, -1:])

    def look_up(self, step: int, places: Array, rates: Array) -> None:
        """Fill `rates` with the quantiles at `places` from the grid's middle. `places` is spent."""
        places += _GRID / 2
        places.clip(0, _GRID, out=places)
        cells = places.astype(np.intp)
        places -= cells
        places *= self._rises[step].take(cells, mode="clip")
        np.add(places, self.quantiles[step].take(cells, mode="clip"), out=rates)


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

    If `mirrored`, half of the paths are the others' opposites, which is quicker. Each day may
    overwrite the array of the day before.
    """
    margins = list(map(_Margin, forecasts))
    root = correlation_root([f.rates for f in forecasts], warn=warn)
    draws = {at: draw for at, f in enumerate(forecasts) if (draw := own_paths(f.distribution))}
    for at, margin in enumerate(margins):
        if warn and margin.levels_off and at not in draws:
            log.warning(
                "%s: the model's bands level off, as those of a series that reverts do, but it "
                "gives no paths. Its scenarios are random walks that slow down, so each day is "
                "right by itself, but days are too alike. Return Distribution.from_paths for "
                "scenarios that revert.",
                forecasts[at].rates.name,
            )
    luck = rng.random(paths)
    # A series that ends earlier moves alone until the next one's last day.
    stops = np.union1d(days, [forecast.days[0] for forecast in forecasts])
    steps = np.array([np.searchsorted(f.days, stops, "right").clip(1) - 1 for f in forecasts])
    is_alone = np.abs(root @ root.T - np.eye(len(root))).max(axis=1) < _UNRELATED
    joint = [at for at in draws if forecasts[at].is_joint]
    kept = {at: draw for at, draw in draws.items() if at in joint or is_alone[at]}
    whole = _whole_paths(forecasts, kept, steps, paths, rng)
    if len(whole) == len(forecasts):
        for stop in np.flatnonzero(np.isin(stops, days)).tolist():
            yield np.array([own[stop] for own in whole.values()])
        return

    clocks = np.array([margin.clock[own] for margin, own in zip(margins, steps, strict=True)])
    strides = np.sqrt(np.diff(clocks, prepend=0))
    moving, sample = strides.max(axis=0) > 0, int(np.clip(paths // 5, *_SAMPLE))
    own_shocks = {at: _memory_and_shocks(whole[at])[1] for at in joint}
    memories = {}
    for at in sorted(draws.keys() - whole.keys()):
        own = _at_steps(forecasts[at], draws[at](sample), steps[at])
        memories[at] = _memory_and_shocks(own)[0]
        strides[at] = np.sqrt(1 - memories[at] ** 2) * (np.diff(steps[at], prepend=0) > 0)
        clocks[at] = 1
    scales = {
        tails: 1.0 if math.isinf(tails) else np.sqrt(tails / chdtri(tails, luck))
        for tails in {margin.tails for margin in margins}
    }
    limits = np.array([[margin.limit] for margin in margins])
    to_places = _GRID / 2 / limits / np.sqrt(np.where(clocks > 0, clocks, 1))
    mirrored &= not joint
    motions, shocks, moves = np.zeros((3, len(margins), paths // 2 if mirrored else paths))
    rates, is_stale = np.empty((len(margins), paths)), True
    for stop, is_wanted in enumerate(np.isin(stops, days)):
        if moving[stop]:
            rng.standard_normal(out=shocks)
            if given := [at for at in joint if own_shocks[at][stop].any()]:
                wanted = np.array([own_shocks[at][stop] for at in given])
                wanted -= root[given] @ shocks
                shocks += np.dot(np.linalg.pinv(root[given], 1e-3), wanted, out=moves)
            for at, memory in memories.items():
                motions[at] *= memory[stop]
            motions += np.dot(strides[:, stop, None] * root, shocks, out=moves)
            is_stale = True
        if is_wanted and is_stale:
            is_stale = False
            # One series at a time stays within the processor's cache.
            for at, margin in enumerate(margins):
                if at in whole:
                    rates[at] = whole[at][stop]
                    continue
                places = motions[at] * to_places[at, stop]
                if joint:  # their shocks need not be normal, and then neither is this motion
                    places[places.argsort()] = _normal_scores(paths) * _GRID / 2 / margin.limit
                places = np.concatenate([places, -places]) if mirrored else places
                places *= scales[margin.tails]
                margin.look_up(steps[at, stop], places, rates[at])
        if is_wanted:
            yield rates


def _whole_paths(
    forecasts: Sequence[SeriesForecast],
    draws: Mapping[int, DrawPaths],
    steps: np.ndarray,
    paths: int,
    rng: np.random.Generator,
) -> dict[int, Array]:
    """Return ``[stop, path]`` for each series whose own paths are the scenarios, by its place."""
    own, found = {at: draw(paths) for at, draw in draws.items()}, {}
    if len(counts := {len(own[at]) for at in own if forecasts[at].is_joint}) > 1:
        raise InputError(
            f"The series of a joint forecast have from {min(counts)} to {max(counts)} paths. "
            "Return the same number of paths for every series."
        )
    for at, each in own.items():
        picks = np.arange(paths) % len(each)
        if not forecasts[at].is_joint:
            lowest_first = np.argsort(each.sum(axis=1), kind="stable")
            picks = lowest_first[((rng.permutation(paths) + 0.5) * len(each) / paths).astype(int)]
        found[at] = _at_steps(forecasts[at], each, steps[at]).take(picks, axis=1)
    return found


@lru_cache(maxsize=4)
def _normal_scores(count: int) -> Array:
    """Return evenly spaced quantiles of the normal distribution, with a deviation of 1."""
    scores = ndtri((np.arange(count) + 0.5) / count)
    return np.asarray(scores / (scores.std() or 1))


def _at_steps(forecast: SeriesForecast, paths: Array, steps: np.ndarray) -> Array:
    """Turn ``[path, day]`` into ``[stop, path]``. Step 0 is the last known rate."""
    last = float(forecast.rates.iloc[-1])
    return np.where(steps[:, None] > 0, paths.T[(steps - 1).clip(0)], last)


def _memory_and_shocks(paths: Array) -> tuple[Array, Array]:
    """Fit an autoregression to the normal scores of ``[stop, path]``.

    Return each stop's correlation with the stop before it, and the standardised residuals.
    """
    count, ranges = paths.shape[1], np.ptp(paths, axis=1, keepdims=True)
    scores = np.empty(paths.shape)
    # Equal values keep one order on every day, so that the scores are normal and still persist.
    order = np.argsort(paths + ranges * np.linspace(0, 1e-8, count), axis=1)
    np.put_along_axis(scores, order, _normal_scores(count), axis=1)
    scores *= ranges > 0
    before = np.vstack([np.zeros(paths.shape[1]), scores[:-1]])
    memory = (scores * before).mean(axis=1).clip(-1, 1)
    sizes = np.sqrt(1 - memory**2)[:, None]
    shocks = (scores - memory[:, None] * before) / sizes.clip(_NO_SHOCK)
    return memory, np.where(sizes > _NO_SHOCK, shocks, 0)


def joint_paths(
    forecasts: Sequence[SeriesForecast], paths: int, rng: np.random.Generator
) -> dict[str, Array]:
    """Simulate all series together, and return each one's ``[path, day]`` on its own days.

    A pair that follows from earlier ones with the same days is their ratio, and says so. A joint
    forecast always keeps its own paths.
    """
    by_name = {str(forecast.rates.name): forecast for forecast in forecasts}
    recipes = {}
    for at, (name, forecast) in enumerate(by_name.items()):
        alike = [n for n in list(by_name)[:at] if np.array_equal(by_name[n].days, forecast.days)]
        if not forecast.is_joint and (recipe := find_recipe(alike, name)):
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
