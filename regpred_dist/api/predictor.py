"""`Predictor`: any model as an estimator, on the same pipeline as a backtest."""

from __future__ import annotations

import json
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Literal, Self

import pandas as pd

from ..data.fitting_in import main_frequency, usable_series
from ..data.frames import Frame, from_frame
from ..data.reader import Data, RateSource, open_rates
from ..data.windows import check_length, on_calendar
from ..distribution import Distribution
from ..errors import ForecastError, InputError
from ..forecasters.registry import CustomModel
from ..pipeline.placement import Placement
from ..risk.scenarios import SeriesForecast
from ..search.searchers import CustomSearcher, searcher_name
from ..settings.frequencies import FREQUENCIES, FrequencyName
from ..settings.presets import DEFAULT_PRESET, Preset, for_frequency, load_settings, with_known
from ..settings.schema import PoolSeries, Settings, TransformChoice
from ..simulators.backends import Backend
from ..storage.locations import Location
from ..support.text import listed
from ..workflows.continuity import check_continues
from ..workflows.frames import band_frame, check_sizes, joint_frame
from ..workflows.latest import Latest, Learned, forecast_again, learn
from ..workflows.model_spec import Chosen, check_settings, choose_one, open_regressors
from ..workflows.saved import read_predictor, write_predictor
from .pooling import pool_override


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

    Examples:
        >>> from regpred_dist import read_rates
        >>> predictor = Predictor("ewma", horizon=5).fit(read_rates(pairs="EUR/USD"))
        >>> predictor.predict()[["EWMA-lo-95", "EWMA", "EWMA-hi-95"]].shape
        (5, 3)
    """

    #: Gives the settings for data of a frequency, unless they are for one frequency already.
    _resolve: Callable[[FrequencyName], Settings] | None
    #: By horizon, the forecasts that have been made from the present rates.
    _forecasts: dict[int, dict[str, Distribution]]

    def __init__(
        self,
        model: str | CustomModel = "regpred",
        preset: Preset = DEFAULT_PRESET,
        *,
        name: str = "Model",
        horizon: int | None = None,
        known: int | Literal["all"] | None = None,
        transform: TransformChoice | None = None,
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
    ) -> None:
        if horizon is not None:
            check_sizes(horizon, 1)
        base = load_settings(preset)

        def resolve(frequency: FrequencyName) -> Settings:
            return load_settings(
                with_known(for_frequency(base, frequency), known),
                seed=seed,
                windows={"test": horizon},
                transform={"choice": transform},
                search={
                    "evals": evals,
                    "searcher": searcher_name(searcher),
                    "race": race,
                    "move": move,
                },
                network={"layers": layers},
                pool=pool_override(pool),
            )

        settings = resolve(base.windows.frequency)
        key, forecaster = choose_one(model, name)
        check_settings(settings, forecaster, timeout)
        where = Placement.of(backend, workers, address, progress=progress)
        custom = None if isinstance(searcher, str) else searcher
        chosen = Chosen(key, forecaster, settings, where, searcher=custom, timeout=timeout)
        self._begin(lambda: chosen, {})
        self._resolve = resolve if base.windows.frequency == "daily" else None

    def fit(self, rates: Data, regressors: Data = None) -> Self:
        """Tune and fit on each series' latest window.

        Args:
            rates: A Series, a ``unique_id, ds, y`` frame, or what `read_rates` takes.
            regressors: For a `Model`, as in `run_sweep`.

        Returns:
            This predictor.
        """
        source = open_rates(rates, zero_is_value=not self._chosen.settings.transform.on_logs)
        latest = self._learn(source, source.select().series, regressors)
        for pair, failure in latest.failures.items():
            raise ForecastError(f"No forecast for {pair}. {self._chosen.error(failure)}")
        return self

    def update(self, rates: Frame, regressors: Data = None, *, accept_jump: bool = False) -> Self:
        """Take in newer rates. Nothing is tuned or fitted again.

        Args:
            rates: Newer rates of some or all of the series. Days that the predictor has are kept.
            regressors: Newer values of the regressors.
            accept_jump: Whether to take a first step far beyond the usual as real, as after a
                devaluation. Without this it is refused, as being of another series.

        Returns:
            This predictor.
        """
        chosen, learned, given = self._chosen, self._fitted, from_frame(rates).series
        if len(given) == len(learned) == 1:
            matches = dict(zip(learned, given, strict=True))
        elif not (matches := {pair: pair for pair in learned if pair in given}):
            raise InputError(
                f"The predictor is for {listed(list(learned))}, but the rates are of "
                f"{listed(list(given))}. Give the same series, or fit a new predictor."
            )
        updated, spans = dict(learned), chosen.settings.windows
        for pair, name in matches.items():
            own, new = learned[pair].rates, given[name]
            check_continues(name, new, own, accept_jump=accept_jump)
            joined = on_calendar(pd.concat([own, new[new.index > own.index[-1]]]), spans)
            keeps_all = chosen.entry.online and not chosen.entry.pooled
            known = joined if keeps_all else joined.iloc[spans.first_row(len(joined) - 1) :]
            updated[pair] = replace(learned[pair], rates=known.rename(pair))
        if regressors is not None:
            newer = open_regressors(regressors, [chosen.model], RateSource(rates))
            self._chosen = replace(chosen, regressors=chosen.regressors.extended(newer))
        self._learned, self._forecasts = updated, {}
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
        name, settings = self._chosen.name, self._chosen.settings
        frames = [
            band_frame(each.rates, settings, {name: each.distribution}, len(each.days) - 1, level)
            for each in self._series_forecasts(h)
        ]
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
        check_sizes(self._chosen.settings.windows.test if h is None else h, paths)
        return joint_frame(self._series_forecasts(h), self._chosen.name, paths, seed)

    def parameters(self) -> pd.DataFrame:
        """Return the parameters that the forecasts are made with.

        Returns:
            A row for each series: ``unique_id``, the search's last day ``tuned_on``, and a column
            for each parameter that was searched.
        """
        model, settings = self._chosen.model, self._chosen.settings
        rows = [
            {"unique_id": pair, "tuned_on": pd.Timestamp(own.tuned_on or "NaT")}
            | model.describe(json.loads(own.parameters), settings)
            for pair, own in self._fitted.items()
        ]
        return pd.DataFrame(rows)

    def save(self, path: Location) -> None:
        """Write the predictor to one JSON file, with the rates that it has seen.

        A model of your own and its fit are pickles inside that file. They are loaded when the
        loaded predictor is first used, so use only a file that you trust.

        Args:
            path: A path or a URI.
        """
        write_predictor(path, self._chosen, self._fitted)

    @classmethod
    def load(cls, path: Location) -> Predictor:
        """Read what `save` wrote. Nothing is unpickled until the predictor is used.

        Args:
            path: A path or a URI.

        Returns:
            The predictor. It needs no file of the model's code.
        """
        return cls._of(*read_predictor(path))

    def __repr__(self) -> str:
        if not self._learned:
            return "Predictor(not fitted)"
        last = max(own.rates.index[-1] for own in self._learned.values())
        return f"Predictor({listed(list(self._learned), most=3)}, through {last:%Y-%m-%d})"

    @classmethod
    def _of(cls, chosen: Callable[[], Chosen], learned: Mapping[str, Learned]) -> Predictor:
        (predictor := cls.__new__(cls))._begin(chosen, learned)
        return predictor

    def _begin(self, chosen: Callable[[], Chosen], learned: Mapping[str, Learned]) -> None:
        self._load_chosen, self._learned = chosen, dict(learned)
        self._forecasts = {}
        self._resolve = None

    @cached_property
    def _chosen(self) -> Chosen:
        return self._load_chosen()

    @property
    def _fitted(self) -> dict[str, Learned]:
        if not self._learned:
            raise InputError("This predictor is not fitted yet. Call fit, or use Predictor.load.")
        return self._learned

    def _learn(
        self,
        source: RateSource,
        series: Mapping[str, pd.Series],
        regressors: Data = None,
        pool: Mapping[str, pd.Series] | None = None,
        *,
        usual_horizon: bool = False,
    ) -> Latest:
        """Do what `fit` does, but keep the series that succeed, and return every outcome.

        With `usual_horizon`, the forecast is of the frequency's usual steps, and not the preset's.
        """
        model, settings = self._chosen.model, self._chosen.settings
        settings = self._resolve(main_frequency(series)) if self._resolve else settings
        spans = settings.windows
        horizon = FREQUENCIES[spans.frequency].horizon if usual_horizon else spans.test
        if model.is_fitted:  # a fit is told its horizon, and serves no other
            settings = load_settings(settings, windows={"test": horizon})
        found = open_regressors(regressors, [model], source)
        chosen = replace(self._chosen, settings=settings, regressors=found, stored=None)
        members = pool or (source.everything() if chosen.pools_data else {})

        def check(name: str, rates: pd.Series) -> object:
            return check_length(name, len(on_calendar(rates, spans)), spans)

        usable = usable_series(series, settings, check)
        known = {pair: on_calendar(rates, spans) for pair, rates in usable.items()}
        latest = learn(chosen, known, members, horizon)
        self._chosen, self._learned = chosen, latest.learned
        self._forecasts = {horizon: latest.forecasts}
        return latest

    def _series_forecasts(self, h: int | None) -> list[SeriesForecast]:
        learned, h = self._fitted, self._chosen.settings.windows.test if h is None else h
        check_sizes(h, 1)
        if h not in self._forecasts:
            self._forecasts[h] = forecast_again(self._chosen, learned, h)
        return [SeriesForecast(own.rates, self._forecasts[h][p]) for p, own in learned.items()]
