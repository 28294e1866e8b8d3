"""Any model, tuned on a series' latest window in this process."""

from __future__ import annotations

import json
import logging
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import Any, Self

import numpy as np
import pandas as pd

from ..data.builtin import builtin_series
from ..data.calendar import days_a_year, days_after
from ..data.history import History
from ..data.pool import pool_until, search_day, too_little_history
from ..data.regressors import Regressors
from ..data.windows import latest_window, on_calendar
from ..distribution import Distribution
from ..errors import ForecastError, InputError
from ..forecasters.checks import checked_quantiles
from ..forecasters.compiling import NOTICE as COMPILING
from ..forecasters.compiling import compile_groups, uncompiled
from ..forecasters.interface import Context, Forecaster
from ..forecasters.own.runner import failure_of
from ..forecasters.random_walk import randomwalk
from ..pipeline.work.sandbox import Sandbox
from ..run_folder.rows import to_json
from ..search.searchers import CustomSearcher
from ..settings.names import POOL, RANDOM_WALK
from ..settings.schema import Settings
from ..simulators.backends import make_simulator
from ..support.failure import ModelError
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
    known: History
    context: Context
    tell: Callable[[str], None]

    def distribution(self, horizon: int) -> Distribution:
        """The forecast of the next days. Whatever the model raises is a `ForecastError`."""
        model = self.model
        days = max(horizon, self.context.settings.windows.test) if model.is_fitted else horizon
        with _naming_failures(model):
            forecast = model.forecast_main(self.parameters, self.known, days, self.context)
            checked_quantiles(whole := forecast.distribution, days, np.array([0.001, 0.5, 0.999]))
        if forecast.notice:
            self.tell(f"{self.model.names[0]}: {forecast.notice}")
        if days == horizon:
            return whole
        return Distribution(whole.mean[:horizon], lambda p: whole.quantiles(p)[:, :horizon])


@contextmanager
def _naming_failures(model: Forecaster) -> Iterator[None]:
    try:
        yield
    except (InputError, ForecastError):
        raise
    except Exception as error:
        failure = failure_of(error)
        reason = failure.reason if failure.is_final else f"{model.names[0]} failed. {failure}"
        raise ForecastError(reason) from error


class Fitter:
    """Tunes one model on series after series. A pool's search and fit are made once for them all.

    A user's model runs in a process of its own, which ends with the `with` block.
    """

    def __init__(
        self,
        model: Forecaster,
        settings: Settings,
        backend: str = "cpu",
        searcher: CustomSearcher | None = None,
        data: Callable[[], Mapping[str, pd.Series]] | None = None,
        timeout: float | None = None,
        regressors: Regressors | None = None,
    ) -> None:
        """`data` gives all series of the data, where there are more than the one fitted."""
        self.model, self.settings = model, settings
        self._backend, self._searcher = backend, searcher
        self._is_alone = settings.pool.series == "self" or (
            settings.pool.series == "data" and data is None
        )
        self._members = cache(builtin_series if settings.pool.series == "builtin" else data or dict)
        self._regressors = regressors or Regressors()
        self._sandbox = Sandbox(model.resources, timeout)
        self._pooled: dict[str, tuple[dict[str, Any], dict[str, Any]]] = {}
        #: Whether notices are left out, as for the past dates of a replay.
        self.is_quiet = False
        self._told: set[str] = set()
        self._is_compiled = False

    def __enter__(self) -> Self:
        try:
            self.model.check_portable()
        except InputError as error:
            self._tell(f"{error} Here it runs as it is, and keeps any state between its calls.")
        return self

    def __exit__(self, *_: object) -> None:
        self._sandbox.close()

    def fit(self, name: str, series: pd.Series) -> Fitted:
        """On the last `windows.known` days, or on all of a shorter series."""
        known, shrunk = latest_window(name, series, self.settings)
        if len(known) < (wanted := self.settings.windows.known):
            self._tell(
                f"{name} has {len(known):,} days where the preset takes {wanted:,}. Using them "
                "all: expect rougher bands."
            )
        if not self._is_compiled and (groups := uncompiled([self.model], self.settings, "cpu")):
            self._tell(COMPILING)
            compile_groups(groups)
        self._is_compiled = True
        history = self._regressors.attach(History.of(name, known))
        if not self.is_quiet:
            for notice in self._regressors.check_covers(name, *history.days[[0, -1]]):
                self._tell(notice)
        is_pooled = self.model.is_pooled(self.settings)
        context = self._context(self.settings if is_pooled else shrunk, name, history.days[-1])
        context = replace(context, days_a_year=days_a_year(history.days))
        with _naming_failures(self.model):
            if is_pooled:
                parameters, fits = self._on_pool(name, series, history.days[-1])
                context.fits.update(fits)
            else:
                parameters = self._tune([history], context)
        return Fitted(self.model, parameters, known.rename(name), history, context, self._tell)

    def _tell(self, notice: str) -> None:
        if not self.is_quiet and notice not in self._told:
            self._told.add(notice)
            log.warning("%s", notice)

    def _context(self, settings: Settings, owner: str, cutoff: np.datetime64) -> Context:
        seeds, simulator = (
            Seeds(settings.seed, owner, str(cutoff)),
            partial(make_simulator, self._backend),
        )
        return Context(settings, seeds, simulator, self._searcher, runner=self._sandbox)

    def _tune(self, series: Sequence[History], context: Context) -> dict[str, Any]:
        tuned, name = self.model.tune(series, context), self.model.names[0]
        if tuned.failure:
            raise ModelError(tuned.failure)
        if tuned.notice:
            self._tell(f"{name}: {tuned.notice}")
        return dict(json.loads(to_json(tuned.parameters)))

    def _on_pool(
        self, name: str, series: pd.Series, last: np.datetime64
    ) -> tuple[dict[str, Any], dict[str, Any]]:
        """The parameters, and the fits."""
        settings = self.settings
        day = search_day(np.array([last]), settings.pool.months)[0]
        if not self._is_alone and str(day) in self._pooled:
            return self._pooled[str(day)]
        members = (
            {name: on_calendar(series, settings.windows)} if self._is_alone else self._members()
        )
        pool = list(map(self._regressors.attach, pool_until(members, day, settings)))
        parameters = self._tune(pool, context := self._context(settings, POOL, day))
        if not pool:
            self._tell(too_little_history(self.model.names[0], str(day)))
        elif self.model.is_fitted:
            self.model.fit(parameters, pool, context)
        self._pooled[str(day)] = parameters, context.fits
        return parameters, context.fits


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
