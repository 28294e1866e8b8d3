"""Any model, tuned on a series' latest window in this process."""

from __future__ import annotations

import json
import logging
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from ..data.calendar import days_a_year, days_after
from ..data.pool import pool_members, pool_until, search_day, too_little_history
from ..data.windows import latest_window, on_calendar
from ..distribution import Distribution
from ..errors import ForecastError, InputError
from ..forecasters.interface import Context, Forecaster, checked_quantiles, describe_error
from ..forecasters.random_walk import randomwalk
from ..search.searchers import CustomSearcher
from ..settings.names import POOL, RANDOM_WALK
from ..settings.schema import Settings
from ..simulators.backends import make_simulator
from ..store.rows import to_json
from ..support.seeds import Seeds

log = logging.getLogger(__name__)

MAX_HORIZON = 1260  # five years
MAX_SIMULATED = 50_000_000  # paths times days


@dataclass(frozen=True, eq=False)
class Fitted:
    """A model with its parameters, and the known days that it forecasts from."""

    model: Forecaster
    parameters: dict[str, Any]
    rates: pd.Series
    context: Context

    def distribution(self, horizon: int) -> Distribution:
        """The law of the next days. Whatever the model raises is a `ForecastError`."""
        rates = self.rates.to_numpy(copy=True)
        try:
            law = self.model.forecast(self.parameters, rates, horizon, self.context)[0].distribution
            checked_quantiles(law, horizon, np.array([0.001, 0.5, 0.999]))
        except Exception as error:
            raise ForecastError(describe_error(error)) from error
        return law


class Fitter:
    """Tunes one model on series after series. A pooled search is done once for them all."""

    def __init__(
        self,
        model: Forecaster,
        settings: Settings,
        backend: str = "cpu",
        searcher: CustomSearcher | None = None,
        data: Callable[[], Mapping[str, pd.Series]] | None = None,
    ) -> None:
        """`data` gives all series of the data, where there are more than the one fitted."""
        self.model, self.settings, self._backend, self._searcher = (
            model,
            settings,
            backend,
            searcher,
        )
        self._is_alone = settings.pool.series == "self" or (
            settings.pool.series == "data" and data is None
        )
        self._data = data or dict
        self._members: list[pd.Series] | None = None
        self._pooled: dict[str, dict[str, Any]] = {}
        #: Whether notices are left out, as for the past dates of a replay.
        self.is_quiet = False
        self._told: set[str] = set()

    def fit(self, name: str, series: pd.Series) -> Fitted:
        """On the last `windows.known` days, or on all of a shorter series."""
        known, shrunk = latest_window(name, series, self.settings)
        if len(known) < (wanted := self.settings.windows.known):
            self._tell(
                f"{name} has {len(known):,} days where the preset takes {wanted:,}. Using them "
                "all: expect rougher bands."
            )
        is_pooled = self.model.is_pooled(self.settings)
        context = self._context(
            self.settings if is_pooled else shrunk, name, known.index[-1], known
        )
        if is_pooled:
            parameters = self._pooled_parameters(name, series, known.index[-1])
        else:
            parameters = self._tune([known.to_numpy(copy=True)], context)
        return Fitted(self.model, parameters, known.rename(name), context)

    def _tell(self, notice: str) -> None:
        if not self.is_quiet and notice not in self._told:
            self._told.add(notice)
            log.warning("%s", notice)

    def _context(
        self, settings: Settings, owner: str, cutoff: Any, known: pd.Series | None = None
    ) -> Context:
        seeds = Seeds(settings.seed, owner, f"{pd.Timestamp(cutoff):%Y-%m-%d}")
        year = {} if known is None else {"days_a_year": days_a_year(known.index)}
        simulator = partial(make_simulator, self._backend)
        return Context(settings, seeds, simulator, self._searcher, **year)  # type: ignore[arg-type]

    def _tune(self, series: Sequence[np.ndarray], context: Context) -> dict[str, Any]:
        tuned = self.model.tune(series, context)
        if tuned.failure:
            raise ForecastError(tuned.failure)
        if tuned.notice:
            self._tell(f"{self.model.names[0]}: {tuned.notice}")
        return dict(json.loads(to_json(tuned.parameters)))

    def _pooled_parameters(self, name: str, series: pd.Series, last: Any) -> dict[str, Any]:
        settings = self.settings
        eve = search_day(np.array([last], "datetime64[D]"), settings.pool.months)[0]
        if self._is_alone:
            members = [on_calendar(series, settings.windows)]
        elif str(eve) in self._pooled:
            return self._pooled[str(eve)]
        else:
            members = self._members = self._members or pool_members(settings, self._data)
        pool = pool_until(members, eve, settings)
        found = self._pooled[str(eve)] = self._tune(pool, self._context(settings, POOL, eve))
        if found["source"] == "start":
            self._tell(too_little_history(self.model.names[0], str(eve)))
        return found


def band_frame(
    rates: pd.Series,
    settings: Settings,
    forecasts: Mapping[str, Distribution],
    h: int,
    level: float | Sequence[float],
) -> pd.DataFrame:
    """Each model's mean, median and bands on the next `h` days, then the random walk's."""
    bands = band_probabilities(level)
    walk = randomwalk(rates.to_numpy(), h, settings, np.random.default_rng(0))
    columns: dict[str, Any] = {"unique_id": rates.name, "ds": days_after(rates.index, h)}
    columns["cutoff"] = rates.index[-1]
    for model, forecast in {**forecasts, RANDOM_WALK: walk}.items():
        quantiles = forecast.quantiles(np.array(list(bands.values())))
        columns[model] = forecast.mean
        columns |= {f"{model}-{band}": row for band, row in zip(bands, quantiles, strict=True)}
    return pd.DataFrame(columns)


def path_frame(rates: pd.Series, model: str, paths: np.ndarray) -> pd.DataFrame:
    """``unique_id, ds, sample_id`` and the model's name, from ``[path, day]``."""
    count, h = paths.shape
    days, samples = np.tile(days_after(rates.index, h), count), np.repeat(np.arange(count), h)
    return pd.DataFrame(
        {"unique_id": rates.name, "ds": days, "sample_id": samples, model: paths.ravel()}
    )


def check_sizes(h: int, paths: int) -> None:
    """Refuse a horizon or a number of paths that makes no sense or would not fit in memory."""
    if not (isinstance(h, int | np.integer) and 1 <= h <= MAX_HORIZON):
        raise InputError(f"The horizon must be a whole number from 1 to {MAX_HORIZON}, not {h!r}.")
    if not (isinstance(paths, int | np.integer) and 1 <= paths <= MAX_SIMULATED // h):
        raise InputError(
            f"The number of paths must be from 1 to {MAX_SIMULATED // h:,} at this horizon, "
            f"not {paths!r}."
        )


def band_probabilities(level: float | Sequence[float]) -> dict[str, float]:
    """The median's and the bands' probabilities, by the suffix of their column."""
    levels = sorted({float(each) for each in np.atleast_1d(np.asarray(level, float))})
    for each in levels:
        if not 1 <= each < 100:
            raise InputError(
                f"A level is a percentage from 1 to below 100, such as 95, not {each:g}."
            )
    lows = {f"lo-{each:g}": (100 - each) / 200 for each in reversed(levels)}
    return {"median": 0.5, **lows, **{f"hi-{each:g}": (100 + each) / 200 for each in levels}}
