"""`RegPred`: tune on a series' latest window, and forecast the days after it."""

from __future__ import annotations

import logging
from collections.abc import Sequence
from typing import Self

import numpy as np
import pandas as pd

from ..data.frames import from_pandas
from ..data.naming import is_pair
from ..data.windows import latest_window, on_calendar
from ..errors import ForecastError, InputError
from ..forecasters.random_walk import randomwalk
from ..forecasters.regpred.explanation import Explanation, explain
from ..forecasters.regpred.layerwise import LayerwiseSearch
from ..forecasters.regpred.saved import SavedModel
from ..locations import Location
from ..model.types import Array
from ..search.searchers import CustomSearcher, check_searcher, searcher_name
from ..seeds import Seeds
from ..settings.names import RANDOM_WALK, REGPRED
from ..settings.presets import DEFAULT_PRESET, Preset, load_settings
from ..simulators.backends import Backend, check_backend, make_simulator

log = logging.getLogger(__name__)

MAX_HORIZON = 1260  # five years
MAX_SIMULATED = 50_000_000  # paths times days
_SAME_RATE = 0.005  # two sources' fixings of one day differ by about this much
_LARGEST_STEP = 1.5


class RegPred:
    """RegPred Net for one series. It runs in this process and never starts or touches Ray.

    Keywords override the preset. Rates are a Series indexed by date, or a ``unique_id, ds, y``
    frame with one series.
    """

    def __init__(
        self,
        preset: Preset = DEFAULT_PRESET,
        *,
        evals: int | None = None,
        layers: int | None = None,
        searcher: str | CustomSearcher | None = None,
        seed: int | None = None,
        backend: Backend = "auto",
    ) -> None:
        search = {"evals": evals, "searcher": searcher_name(searcher)}
        self._settings = load_settings(preset, seed=seed, search=search, network={"layers": layers})
        self._searcher = None if isinstance(searcher, str) else searcher
        check_backend(backend)
        self._backend = backend
        self._saved: SavedModel | None = None

    def fit(self, rates: pd.Series | pd.DataFrame) -> Self:
        """Tune on the last `windows.known` days, or on all of a shorter series."""
        if self._searcher is None:
            check_searcher(self._settings.search.searcher)
        name, series = _one_series(rates)
        known, settings = latest_window(name, series, self._settings)
        seeds = Seeds(settings.seed, name, f"{known.index[-1]:%Y-%m-%d}")
        simulator = make_simulator(self._backend)
        tuned = LayerwiseSearch(known.to_numpy(), settings, seeds, simulator, self._searcher).run()
        if tuned.final is None:
            raise ForecastError(tuned.failure)
        self._saved = SavedModel(
            unique_id=name,
            tuned_on=known.index[-1].date(),
            fallback=tuned.fallback,
            network=tuned.final,
            settings=settings,
            rates={day.date(): rate for day, rate in zip(known.index, known, strict=True)},
        )
        return self

    def update(self, rates: pd.Series | pd.DataFrame) -> Self:
        """Take in newer rates without tuning: the coefficients go on learning from them.

        The rates may overlap with those that the model has, which are kept.
        """
        name, series = _one_series(rates, wanted=self.name)
        own = self.rates
        _check_continues(name, series, own)
        newer = series[series.index > own.index[-1]]
        joined = on_calendar(pd.concat([own, newer]), self._fitted.settings.windows)
        days = {day.date(): rate for day, rate in zip(joined.index, joined, strict=True)}
        self._saved = self._fitted.model_copy(update={"rates": days})
        return self

    def predict(self, h: int, level: float | Sequence[float] = (80, 95)) -> pd.DataFrame:
        """The next `h` business days: mean, median and bands, with the random walk's beside them.

        The columns are ``unique_id, ds, cutoff``, then ``M``, ``M-median``, ``M-lo-L`` and
        ``M-hi-L`` for the models RegPred and RandomWalk and each level L, in percent.
        """
        frame, rates = self._future(h), self._values
        bands = band_probabilities(level)
        rng = self._generator()
        forecasts = {
            REGPRED: self._fitted.network.forecast(rates, h, rng),
            RANDOM_WALK: randomwalk(rates, h, self._fitted.settings, rng),
        }
        for model, forecast in forecasts.items():
            if not forecast.is_finite():
                raise self._diverged(h)
            quantiles = forecast.quantiles(np.array(list(bands.values())))
            frame[model] = forecast.mean
            frame[[f"{model}-{band}" for band in bands]] = quantiles.T
        return frame

    def simulate(self, h: int, paths: int = 1000, *, seed: int | None = None) -> pd.DataFrame:
        """Scenarios from the law that `predict` describes: ``unique_id, ds, sample_id, RegPred``.

        The same model and `seed` give the same paths.
        """
        check_sizes(h, paths)
        future = self._future(h)
        purpose = "scenarios" if seed is None else f"scenarios {seed}"
        with np.errstate(all="ignore"):
            values = self._fitted.network.simulate(
                self._values, h, paths, self._generator(), self._generator(purpose)
            )
        if not np.isfinite(values).all():
            raise self._diverged(h)
        return pd.DataFrame(
            {
                "unique_id": self.name,
                "ds": np.tile(future["ds"], paths),
                "sample_id": np.repeat(np.arange(paths), h),
                REGPRED: values.ravel(),
            }
        )

    def parameter_history(self) -> pd.DataFrame:
        """Layer 1's ``a``, ``n`` and ``sigma`` on each day, in the units of the scaled series."""
        states = self._fitted.network.states(self._values)[1]
        return pd.DataFrame(states, self.rates.index, ["a", "n", "sigma"])

    def explain(self) -> Explanation:
        """Drift, volatility, and the levels that they revert to, in the units of the rates."""
        return explain(self._fitted.network, self._values)

    def save(self, path: Location) -> None:
        """As JSON, with the rates that it was fitted on."""
        self._fitted.write(path)

    @classmethod
    def load(cls, path: Location) -> RegPred:
        """The inverse of `save`."""
        saved = SavedModel.read(path)
        model = cls(saved.settings)
        model._saved = saved
        return model

    @property
    def name(self) -> str:
        """The series' ``unique_id``."""
        return self._fitted.unique_id

    @property
    def rates(self) -> pd.Series:
        """The rates that the model has seen."""
        days = pd.DatetimeIndex(list(self._fitted.rates), name="ds").as_unit("ns")
        return pd.Series(self._values, days, name=self.name)

    @property
    def _fitted(self) -> SavedModel:
        if self._saved is None:
            raise InputError("This model is not fitted yet. Call fit, or use RegPred.load.")
        return self._saved

    @property
    def _values(self) -> Array:
        return np.array(list(self._fitted.rates.values()))

    def _generator(self, purpose: str = "forecast") -> np.random.Generator:
        cutoff = str(max(self._fitted.rates))
        return Seeds(self._fitted.settings.seed, self.name, cutoff).generator(purpose)

    def _future(self, h: int) -> pd.DataFrame:
        check_sizes(h, 1)
        days = self.rates.index
        # A row is a step of the model, so a series quoted seven days a week goes on that way.
        every_day = np.mean(pd.DatetimeIndex(days).dayofweek >= 5) > 0.25
        ahead = pd.date_range(
            days[-1] + pd.Timedelta(days=1), periods=h, freq="D" if every_day else "B"
        )
        return pd.DataFrame({"unique_id": self.name, "ds": ahead, "cutoff": days[-1]})

    def _diverged(self, h: int) -> ForecastError:
        return ForecastError(
            f"The model diverges within {h} days. Shorten the horizon, or fit it again with the "
            "calibrated preset."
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


def _one_series(rates: pd.Series | pd.DataFrame, wanted: str = "") -> tuple[str, pd.Series]:
    found = from_pandas(rates).series
    if wanted in found:
        return wanted, found[wanted]
    if len(found) > 1:
        raise InputError(
            f"A RegPred takes one series, and these rates hold {', '.join(list(found)[:5])}. "
            f"Select {wanted or 'one'}, as with read_rates(..., pairs=...)."
        )
    return next(iter(found.items()))


def _check_continues(name: str, series: pd.Series, own: pd.Series) -> None:
    """A model fed another pair, or the inverse quote, would forecast nonsense without a sign."""
    fix = "Give the same pair, quoted the same way round, or tune a new model."
    if is_pair(name) and is_pair(str(own.name)) and name != own.name:
        raise InputError(f"The model is for {own.name}, but the rates are of {name}. {fix}")
    last = own.index[-1]
    if series.index[-1] < last:
        raise InputError(
            f"The rates end on {series.index[-1]:%Y-%m-%d}, before the model's last day, "
            f"{last:%Y-%m-%d}. Give newer rates, or tune a new model on these."
        )
    shared = np.abs(np.log(series / own)).dropna()
    step = abs(np.log(series.iloc[0] / own.iloc[-1]))
    if shared.median() > _SAME_RATE or (shared.empty and step > np.log(_LARGEST_STEP)):
        raise InputError(
            f"The rates do not continue the model's, which end at {own.iloc[-1]:g}. {fix}"
        )
    if (gap := (series.index[0] - last).days) > 7:
        log.warning("%s: the %d days after the model's last rate count as one step.", own.name, gap)
