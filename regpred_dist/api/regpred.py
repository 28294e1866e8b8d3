"""`RegPred`: tune on a series' latest window, and forecast the days after it."""

from __future__ import annotations

import json
import logging
from collections.abc import Sequence
from typing import TYPE_CHECKING, Self

import numpy as np
import pandas as pd

from ..data.calendar import days_a_year
from ..data.frames import Frame, extra_columns, from_frame, to_pandas
from ..data.history import History
from ..data.reader import RateSource
from ..data.windows import on_calendar
from ..distribution import Distribution
from ..errors import ForecastError, InputError
from ..forecasters.interface import Context
from ..forecasters.regpred.explanation import Explanation, explain
from ..forecasters.regpred.forecaster import RegPredNet
from ..forecasters.regpred.saved import SavedModel
from ..model.types import Array
from ..reporting.text.notebook import preformatted
from ..reporting.text.outlook import outlook
from ..search.searchers import CustomSearcher, searcher_name
from ..settings.names import REGPRED
from ..settings.presets import DEFAULT_PRESET, Preset, load_settings
from ..settings.schema import PoolSeries, Settings
from ..simulators.backends import Backend, check_backend
from ..storage.locations import Location
from ..support.seeds import Seeds
from ..support.text import listed
from ..workflows.continuity import check_continues
from ..workflows.frames import band_frame, check_sizes, path_frame
from ..workflows.latest import Learned
from ..workflows.saved import by_date
from .pooling import check_pooling, pool_override
from .predictor import Predictor

if TYPE_CHECKING:
    from matplotlib.figure import Figure

log = logging.getLogger(__name__)


class RegPred:
    """RegPred Net for one series. It runs in this process, and neither starts nor imports Ray.

    Rates are a pandas Series indexed by date, or a ``unique_id, ds, y`` frame of pandas, Polars or
    Arrow with one series. Keywords override the preset.

    Args:
        preset: A name, a TOML file or `load_settings`' result.
        evals: Evaluations for each layer.
        layers: 1 or 2.
        searcher: As for `run_sweep`.
        seed: Of every random stream.
        backend: "cpu", "gpu", or "auto" for a GPU where one works.
        pool: The series that the search is scored on: the "builtin" currencies, the series
            it"self" (which is all the "data" that `fit` gets), or those of a frame.

    Examples:
        >>> from regpred_dist import read_rates
        >>> model = RegPred(evals=8).fit(read_rates(pairs="EUR/USD"))
        >>> model.predict(h=20)[["RegPred-lo-95", "RegPred", "RegPred-hi-95"]].shape
        (20, 3)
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
        pool: PoolSeries | Frame | None = None,
    ) -> None:
        self._pool = None if pool is None or isinstance(pool, str) else from_frame(pool).series
        self._settings = load_settings(
            preset,
            seed=seed,
            search={
                "evals": evals,
                "searcher": searcher_name(searcher),
            },
            network={"layers": layers},
            pool=pool_override(pool if pool is None or isinstance(pool, str) else "data"),
        )
        check_pooling(self._settings, [RegPredNet()])
        self._searcher = None if isinstance(searcher, str) else searcher
        check_backend(backend)
        self._backend = backend
        self._saved: SavedModel | None = None

    def fit(self, rates: Frame) -> Self:
        """Tune, and learn the coefficients on the last `windows.known` days, or on all there are.

        Args:
            rates: One series.

        Returns:
            This model.
        """
        name, series = _one_series(rates)
        predictor = Predictor(
            "regpred", self._settings, searcher=self._searcher, backend=self._backend
        )
        source = RateSource(series.rename(name))
        latest = predictor._learn(source, {name: series}, pool=self._pool)
        if failure := latest.failures.get(name):
            raise predictor._chosen.error(failure)
        self._saved = self._of(latest.learned[name], predictor._chosen.settings)._saved
        return self

    def update(self, rates: Frame, *, accept_jump: bool = False) -> Self:
        """Take in newer rates without tuning: the coefficients go on learning from them.

        Args:
            rates: They may overlap with those that the model has, which are kept. If they do not,
                a first step far beyond the model's volatility is refused, as being of another
                pair or the inverse quote.
            accept_jump: Take that step as real, as after a devaluation.

        Returns:
            This model.
        """
        name, series = _one_series(rates, wanted=self.name)
        own = self.rates
        check_continues(name, series, own, accept_jump=accept_jump)
        newer = series[series.index > own.index[-1]]
        if self._fitted.network.scaling.transform.log and (newer <= 0).any():
            raise InputError(
                f"The model works on logarithms, and {name} has fallen to {newer.min():g}. Fit it "
                "again, and it will work on levels."
            )
        joined = on_calendar(pd.concat([own, newer]), self._fitted.settings.windows)
        self._saved = self._fitted.model_copy(update={"rates": by_date(joined)})
        return self

    def predict(self, h: int, level: float | Sequence[float] = (80, 95)) -> pd.DataFrame:
        """Forecast the next days' central path and bands, with the random walk's beside them.

        Args:
            h: How many business days; or calendar days, for a series that is quoted on all.
            level: The bands, in percent.

        Returns:
            ``unique_id, ds, cutoff``, then ``M``, ``M-median``, ``M-lo-L`` and ``M-hi-L`` for the
            models RegPred and RandomWalk and each level L. ``M`` is the mean; under a t
            distribution, which has none, it is the median.
        """
        forecasts = {REGPRED: self._distribution(h)}
        return band_frame(self.rates, self._fitted.settings, forecasts, h, level)

    def simulate(self, h: int, paths: int = 1000, *, seed: int | None = None) -> pd.DataFrame:
        """Draw scenarios that agree with `predict`. For several pairs, use `simulate_jointly`.

        Args:
            h: Days ahead.
            paths: How many.
            seed: The same model and seed give the same paths.

        Returns:
            ``unique_id, ds, sample_id, RegPred``.
        """
        check_sizes(h, paths)
        purpose = "scenarios" if seed is None else f"scenarios {seed}"
        network, rngs = self._fitted.network, (self._generator(), self._generator(purpose))
        with np.errstate(all="ignore"):
            values = network.simulate(network.last_day(self._values), h, paths, *rngs)
        if not np.isfinite(values).all():
            raise _diverged(h)
        return path_frame(self.rates, REGPRED, values)

    def parameter_history(self) -> pd.DataFrame:
        """Return layer 1's coefficients on each known day.

        Returns:
            ``a``, ``n`` and ``sigma`` by date, in the units of the scaled series.
        """
        states = self._fitted.network.states(self._values)[1]
        return pd.DataFrame(states, self.rates.index, ["a", "n", "sigma"])

    def explain(self, h: int | None = None) -> Explanation:
        """Explain what the forecast says, in the units of the rates.

        Args:
            h: The days ahead to describe. By default the preset's `windows.test`.

        Returns:
            Its `drift` and `volatility`, any `level` and `half_life` that they revert to, its
            `tails`, and what those were `learned_from`.
        """
        saved = self._fitted
        forecast = self._distribution(saved.settings.windows.test if h is None else h)
        day, year = saved.network.last_day(self._values), days_a_year(self.rates.index)
        return explain(saved.network, day, forecast, saved.learned_from, year)

    def plot(self, h: int = 100, level: float | Sequence[float] = (80, 95)) -> Figure:
        """Draw a fan chart of the recent rates and the next days.

        Args:
            h: Days ahead.
            level: The bands, in percent.

        Returns:
            A Matplotlib figure, which a notebook displays.
        """
        from ..reporting.charts.fan import fan_chart

        return fan_chart(self.rates, self.predict(h, level), REGPRED)

    def save(self, path: Location) -> None:
        """Write the model as JSON, with the rates that it has seen.

        Args:
            path: A path or a URI.
        """
        self._fitted.write(path)

    @classmethod
    def load(cls, path: Location) -> RegPred:
        """Read a model that `save` has written.

        Args:
            path: A file of this or an earlier release.

        Returns:
            The model, under the preset that it was made with.
        """
        saved = SavedModel.read(path)
        model = cls(saved.preset())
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

    def __repr__(self) -> str:
        if self._saved is None:
            return "RegPred(not fitted)"
        return f"RegPred({self.name}, through {max(self._saved.rates)})"

    def _repr_html_(self) -> str:
        if self._saved is None:
            return preformatted(repr(self))
        h = self._saved.settings.windows.test
        return preformatted(outlook(self.rates, self.predict(h), REGPRED, self.explain(h)))

    @classmethod
    def _of(cls, learned: Learned, settings: Settings) -> RegPred:
        """Make the estimator that forecasts with what the pipeline has learned."""
        known, parameters = learned.rates, json.loads(learned.parameters)
        context = Context(settings, Seeds(settings.seed, str(known.name), f"{known.index[-1]:%F}"))
        network, _, fallback = RegPredNet().networks(
            parameters, History.of(str(known.name), known), context
        )
        model = cls(settings)
        model._saved = SavedModel(
            unique_id=str(known.name),
            tuned_on=known.index[-1].date(),
            fallback=fallback,
            learned_from=parameters["source"],
            network=network,
            settings=settings,
            rates=by_date(known),
        )
        return model

    def _distribution(self, h: int) -> Distribution:
        check_sizes(h, 1)
        network = self._fitted.network
        forecast = network.forecast(network.last_day(self._values), h, self._generator())
        if not forecast.is_finite():
            raise _diverged(h)
        return network.with_paths(
            forecast, network.last_day(self._values), self._generator("paths")
        )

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


def _diverged(h: int) -> ForecastError:
    return ForecastError(
        f"The model diverges within {h} days. Shorten the horizon, or fit it again with the "
        "robust preset."
    )


def _one_series(rates: Frame, wanted: str = "") -> tuple[str, pd.Series]:
    found = from_frame(frame := to_pandas(rates)).series
    if unused := extra_columns(frame):
        log.warning("RegPred reads only the rates. These columns are not used: %s.", listed(unused))
    if wanted in found:
        return wanted, found[wanted]
    if len(found) > 1:
        raise InputError(
            f"A RegPred takes one series, and these rates hold {', '.join(list(found)[:5])}. "
            f"Select {wanted or 'one'}, as with read_rates(..., pairs=...)."
        )
    return next(iter(found.items()))
