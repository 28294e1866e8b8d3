"""`Predictor`: any model as an estimator, on the same pipeline as a backtest."""

from __future__ import annotations

import json
import logging
import textwrap
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Literal, Self

import pandas as pd

from ..data.fitting_in import main_calendar, usable_series
from ..data.history import History
from ..data.intake import extended, take_in
from ..data.naming import is_pair
from ..data.reader import Data, RateSource, as_tuple, open_rates
from ..data.windows import check_length, on_calendar
from ..distribution import Distribution, first_days
from ..errors import ForecastError, InputError, choices_hint
from ..forecasters.registry import CustomModel, StudyScore
from ..forecasters.regpred.explanation import Explanation
from ..forecasters.regpred.forecaster import RegPredNet
from ..forecasters.regpred.network import FittedNetwork
from ..pipeline.options import Options, check_horizon
from ..pipeline.planning.planner import FittedSeries
from ..reporting.text.notebook import preformatted
from ..reporting.text.outlook import WIDTH, outlook
from ..risk.scenarios import SeriesForecast
from ..search.searchers import CustomSearcher
from ..settings.presets import DEFAULT_PRESET, Preset, for_calendar, load_settings
from ..settings.schema import PoolSeries, Settings, TransformChoice
from ..simulators.backends import Backend
from ..storage.locations import Location
from ..support.stamps import shown, zone_of
from ..support.text import assignments, listed
from ..workflows.frames import band_frame, check_sizes, joint_frame
from ..workflows.latest import LatestForecasts, as_one, forecast_fitted, forecast_latest
from ..workflows.model_spec import ModelSpec, open_regressors
from ..workflows.saved import read_predictor, write_predictor

if TYPE_CHECKING:
    from ..reporting.charts.figure import Picture

log = logging.getLogger(__name__)


class Predictor:
    """Any model of a sweep, tuned and fitted on the latest window of one or more series.

    Its forecast at a backtest's cutoff is the backtest's own, given the same settings. Keywords
    override the preset, as those of `run_sweep` do. `Run.predictor` makes one from a backtest.

    Args:
        model: A built-in model's name, ``FILE.py:NAME``, a function, a `Model`, a `Tunable` or a
            statsforecast model.
        preset: A name, a TOML file or `load_settings`' result.
        name: What the columns of a model that is given as an object are called.
        horizon: The steps ahead that the model is tuned and fitted for.
        known: The latest observations that the model sees, or "all".
        transform: "auto", "log" or "none", as for `run_sweep`.
        season: The observations in a season, as for `run_sweep`.
        pool: The series that the search is scored on, as for `run_sweep`.
        evals: Evaluations for each layer or stage.
        layers: The layers of RegPred Net: 1 or 2.
        searcher: As for `run_sweep`.
        race: Whether a candidate is dropped once it is behind on some origins.
        move: How far a search's result leaves the starting values.
        seed: The seed of every random stream.
        backend: "cpu", "gpu", or "auto" for a GPU where one works.
        timeout: The seconds that one call of a user's model may take.
        workers: If it is given, `fit` runs on a local Ray with this many workers.
        address: If it is given, `fit` runs on this Ray cluster.
        progress: Whether `fit` shows progress on standard error.
        timezone: The zone of time stamps that name none.
        score: What a `Tunable` that states no loss is tuned on, as for `run_sweep`.

    Examples:
        >>> from regpred_dist import read_rates
        >>> predictor = Predictor("ewma", horizon=5).fit(read_rates(pairs="EUR/USD"))
        >>> predictor.predict()[["EWMA-lo-95", "EWMA", "EWMA-hi-95"]].shape
        (5, 3)
    """

    #: By series, why the last `fit` left it out.
    failures: dict[str, str]
    #: By horizon, the forecasts that have been made from the present rates.
    _forecasts: dict[int, dict[str, Distribution]]
    #: The series that a search on the user's own pool is scored on, if not those that are fitted.
    _pool: Mapping[str, pd.Series] | None = None
    #: The settings before the options, unless the predictor was loaded or is a run's.
    _preset: Settings | None = None

    def __init__(
        self,
        model: str | CustomModel = "regpred",
        preset: Preset = DEFAULT_PRESET,
        *,
        name: str = "Model",
        horizon: int | None = None,
        known: int | Literal["all"] | None = None,
        transform: TransformChoice | None = None,
        season: int | None = None,
        pool: PoolSeries | None = None,
        evals: int | None = None,
        layers: int | None = None,
        searcher: str | CustomSearcher | None = None,
        race: bool | None = None,
        move: Literal["evidence", "best"] | float | None = None,
        seed: int | None = None,
        backend: Backend = "auto",
        timeout: float | None = None,
        workers: int | None = None,
        address: str | None = None,
        progress: bool = False,
        timezone: str | None = None,
        score: StudyScore | None = None,
    ) -> None:
        spec = ModelSpec.of(model, Options.among(locals()), name)
        self._begin(lambda: spec, LatestForecasts())
        self._spec = spec
        self._preset = load_settings(preset)

    def fit(
        self,
        rates: Data | RateSource,
        regressors: Data = None,
        *,
        pairs: str | Sequence[str] | None = None,
        skip_failures: bool = False,
        known_ahead: Data = None,
    ) -> Self:
        """Tune and fit on each series' latest window.

        Args:
            rates: A Series, a ``unique_id, ds, y`` frame, or what `read_rates` takes.
            regressors: For a `Model`, as in `run_sweep`.
            pairs: The series to take. By default all. An empty list takes those that a sweep would.
            skip_failures: Whether to go on without a series that has no forecast. `failures` then
                says why.
            known_ahead: As in `run_sweep`. They must reach to the end of the horizon.

        Returns:
            This predictor.
        """
        spec, options = self._spec, self._spec.options
        source = self._open(rates)
        series = source.select(
            as_tuple(pairs or ()), spec.settings.pairs * (pairs is not None)
        ).series
        settings = for_calendar(self._preset or spec.settings, main_calendar(series))
        found = open_regressors(regressors, known_ahead, [spec.model], source)
        spec = replace(spec, settings=options.applied_to(settings), regressors=found, stored=None)
        pool = self._pool or (source.everything() if spec.pools_data else {})
        spans = spec.settings.windows

        def check(name: str, rates: pd.Series) -> object:
            return check_length(name, len(on_calendar(rates, spans)), spans)

        usable = usable_series(series, spec.settings, check)
        if options.progress and spec.entry.spaces:
            log.warning("Tuning %s.", listed(list(usable)))
        latest = forecast_latest(spec, {n: on_calendar(x, spans) for n, x in usable.items()}, pool)
        for pair, failure in latest.failures.items() if not skip_failures else ():
            raise ForecastError(f"No forecast for {pair}. {spec.error(failure)}")
        self._spec = spec
        self._take(latest)
        return self

    def update(
        self,
        rates: Data | RateSource,
        regressors: Data = None,
        *,
        accept_jump: bool = False,
        known_ahead: Data = None,
    ) -> Self:
        """Take in newer rates. Nothing is tuned or fitted again.

        Args:
            rates: Newer rates of some or all of the series. They are checked as a morning's are.
            regressors: Newer values of the regressors.
            accept_jump: Whether to take a jump, a gap or a frozen value in the data as real.
            known_ahead: Newer values of the regressors that are known in advance.

        Returns:
            This predictor.
        """
        spec, learned, source = self._spec, self._series, self._open(rates)
        held = [pair for pair in learned if source.has(pair)]
        given = source.select(held).series if held or len(source.names) == 1 else {}
        if len(given) == len(learned) == 1:
            matches = dict(zip(learned, given, strict=True))
        elif not (matches := {pair: pair for pair in learned if pair in given}):
            raise InputError(
                f"The predictor is for {listed(list(learned))}, but the rates are of "
                f"{listed(source.names)}. Give the same series, or fit a new predictor."
            )
        updated, spans = dict(learned), spec.settings.windows
        for pair, name in matches.items():
            own, new = learned[pair].rates, given[name]
            if is_pair(name) and is_pair(pair) and name != pair:
                raise InputError(
                    f"The model is for {pair}, but the rates are of {name}. Give the same pair."
                )
            taken = take_in(pair, new, own.dropna(), accept_jump=accept_jump)
            if taken.until < own.index[-1]:
                raise InputError(
                    f"The values of {name} end on {shown(taken.until)}, before the model's last, "
                    f"{shown(own.index[-1])}. Give newer ones, or fit a new model on these."
                )
            if taken.difference:
                log.warning("%s was revised: %s.", pair, taken.difference)
            joined = on_calendar(taken.series.loc[own.index[0] :], spans)
            keeps_all = spec.entry.online and not spec.entry.pooled
            known = joined if keeps_all else joined.iloc[spans.first_row(len(joined) - 1) :]
            updated[pair] = replace(learned[pair], rates=known.rename(pair))
        if regressors is not None or known_ahead is not None:
            newer = open_regressors(regressors, known_ahead, [spec.model], source)
            self._spec = replace(spec, regressors=extended(spec.regressors, newer))
        self._fitted, self._forecasts = as_one(updated, spec), {}
        return self

    def predict(
        self, h: int | None = None, level: float | Sequence[float] = (80, 95)
    ) -> pd.DataFrame:
        """Forecast the next steps of every series, with the random walk beside the model.

        Args:
            h: How many steps. By default the `horizon`.
            level: The bands, in percent.

        Returns:
            ``unique_id, ds, cutoff``, then ``M``, ``M-median``, ``M-lo-L`` and ``M-hi-L`` for the
            model and for RandomWalk, at each level L.
        """
        name, settings = self._spec.name, self._spec.settings
        frames = [band_frame(each, settings, name, level) for each in self._forecast(h)]
        return pd.concat(frames, ignore_index=True)

    def simulate(
        self, h: int | None = None, paths: int = 1000, *, seed: int | None = None
    ) -> pd.DataFrame:
        """Draw joint scenarios that agree with `predict`. A model's own paths are kept whole.

        Args:
            h: How many steps. By default the `horizon`.
            paths: How many scenarios.
            seed: The same predictor and seed give the same scenarios.

        Returns:
            ``unique_id, ds, sample_id``, and a column with the model's name.
        """
        check_sizes(self._spec.settings.windows.test if h is None else h, paths)
        return joint_frame(self._forecast(h), self._spec.name, paths, seed)

    def parameters(self) -> pd.DataFrame:
        """Return the parameters that the forecasts are made with.

        Returns:
            A row for each series: ``unique_id``, the search's last day ``tuned_on``, and a column
            for each parameter that was searched.
        """
        model, settings = self._spec.model, self._spec.settings
        rows = [
            {"unique_id": pair, "tuned_on": pd.Timestamp(own.tuned_on or "NaT")}
            | model.describe(json.loads(own.parameters), settings)
            for pair, own in self._series.items()
        ]
        return pd.DataFrame(rows)

    def plot(
        self, h: int | None = None, level: float | Sequence[float] = (80, 95), series: str = ""
    ) -> Picture:
        """Draw a fan chart of one series' recent rates and its next steps.

        Args:
            h: How many steps. By default the `horizon`.
            level: The bands, in percent.
            series: By default the first.

        Returns:
            A Matplotlib figure, which a notebook displays.
        """
        from ..reporting.charts.fan import fan_chart

        if (pair := series or next(iter(self._series))) not in self._series:
            raise InputError(f"There is no series {pair!r}. {choices_hint(pair, self._series)}")
        self._forecast(h)  # a joint model needs all series for that
        return fan_chart(
            self._series[pair].rates, self._only(pair).predict(h, level), self._spec.name
        )

    def save(self, path: Location) -> None:
        """Write the predictor to one JSON file, with the rates that it has seen.

        A model of your own and its fit are pickles inside that file. They are loaded when the
        loaded predictor is first used, so use only a file that you trust.

        Args:
            path: A path or a URI.
        """
        write_predictor(path, self._spec, self._series)

    @classmethod
    def load(cls, path: Location) -> Self:
        """Read what `save` wrote. Nothing is unpickled until the predictor is used.

        Args:
            path: A file of this or an earlier release, as a path or a URI.

        Returns:
            The predictor. It needs no file of the model's code.
        """
        spec, fitted = read_predictor(path)
        return cls._of(spec, LatestForecasts(fitted))

    def __repr__(self) -> str:
        if not self._fitted:
            return f"{type(self).__name__}(not fitted)"
        last = max(own.rates.index[-1] for own in self._fitted.values())
        return f"{type(self).__name__}({listed(list(self._fitted), most=3)}, through {shown(last)})"

    def _repr_html_(self) -> str:
        is_shown = self._fitted and "_spec" in vars(self)  # showing must not unpickle anything
        return preformatted(self._text(None, (80, 95)) if is_shown else repr(self))

    @classmethod
    def _of(cls, spec: Callable[[], ModelSpec], latest: LatestForecasts) -> Self:
        (predictor := cls.__new__(cls))._begin(spec, latest)
        return predictor

    def _begin(self, spec: Callable[[], ModelSpec], latest: LatestForecasts) -> None:
        self._load_spec = spec
        self._take(latest)

    def _take(self, latest: LatestForecasts) -> None:
        self._fitted = dict(latest.fitted)
        self.failures = {pair: str(self._spec.error(x)) for pair, x in latest.failures.items()}
        self._forecasts = (
            {self._spec.settings.windows.test: latest.forecasts} if latest.forecasts else {}
        )

    def _open(self, rates: Data | RateSource) -> RateSource:
        settings = self._spec.settings
        zone = self._spec.options.timezone or settings.windows.timezone
        return open_rates(
            rates,
            zero_is_value=not settings.transform.on_logs,
            timezone=zone,
            is_intraday=bool(settings.windows.a_day),
        )

    @cached_property
    def _spec(self) -> ModelSpec:
        return self._load_spec()

    @property
    def _series(self) -> dict[str, FittedSeries]:
        if not self._fitted:
            raise InputError("This model is not fitted yet. Call fit, or load a saved one.")
        return self._fitted

    def _only(self, *pairs: str) -> Predictor:
        """Return the predictor of some of the series."""
        some = Predictor._of(
            lambda: self._spec, LatestForecasts({x: self._series[x] for x in pairs})
        )
        some._forecasts = {h: {x: each[x] for x in pairs} for h, each in self._forecasts.items()}
        return some

    def _forecast(self, h: int | None) -> list[SeriesForecast]:
        fitted, usual = self._series, self._spec.settings.windows.test
        check_horizon(h := usual if h is None else h)
        if h < usual and (whole := self._forecasts.get(usual)) and self._spec.stored:
            self._forecasts[h] = {pair: first_days(each, h) for pair, each in whole.items()}
        if h not in self._forecasts:
            self._forecasts[h] = forecast_fitted(self._spec, fitted, h)
        return [
            SeriesForecast(own.rates, self._forecasts[h][p], self._spec.model.is_joint, own.as_of)
            for p, own in fitted.items()
        ]

    def _explained(self, pair: str, h: int | None) -> tuple[FittedNetwork, Explanation] | None:
        """Return RegPred's network and what its forecast says. Other models have neither."""
        own, spec = self._series[pair], self._spec
        if not isinstance(spec.model, RegPredNet):
            return None
        check_horizon(h := spec.settings.windows.test if h is None else h)
        known = History.of(pair, own.rates)
        return spec.model.explained(json.loads(own.parameters), known, h, spec.settings)

    def _text(self, h: int | None, level: Sequence[float]) -> str:
        """Describe each series' forecast, and the parameters that it was made with."""
        spec, bands, texts = self._spec, self.predict(h, level), []
        for pair, own in self._series.items():
            explained = self._explained(pair, h)
            frame, why = bands[bands["unique_id"] == pair], explained[1] if explained else None
            values = assignments(spec.model.describe(json.loads(own.parameters), spec.settings))
            until = own.tuned_on and shown(own.tuned_on, zone_of(own.rates.index))
            tuned = f", tuned on the days up to {until}" if until else ""
            sentence = f"Parameters{tuned}: {values}." if values else ""
            wrapped = textwrap.fill(sentence, WIDTH, subsequent_indent="  ")
            texts.append(f"{outlook(own.rates, frame, spec.name, why, level)}\n{wrapped}".rstrip())
        return "\n\n".join(texts)
