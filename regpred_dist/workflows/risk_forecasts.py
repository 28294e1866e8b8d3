"""The forecasts behind a risk figure and its replays, as open windows of the one pipeline."""

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from ..data.naming import is_pair, market_quote
from ..data.reader import Data, RateSource
from ..data.selection import derive, find_recipe
from ..data.windows import on_calendar
from ..distribution import first_days, inverted
from ..errors import ForecastError, InputError, choices_hint
from ..forecasters.ensemble import mixed, weights_at
from ..forecasters.registry import CustomModel
from ..pipeline.ensembling import weighing_windows
from ..pipeline.execution import execute
from ..pipeline.options import Options
from ..pipeline.planning.entries import ENSEMBLE_KEY, has_ensemble, members_of
from ..pipeline.work.outcomes import Prediction
from ..risk.scenarios import SeriesForecast
from ..run_folder.removal import find_models
from ..run_folder.store import Store
from ..scoring.scores import WIDE_PROBABILITIES, named_bands, pack_quantiles
from ..settings.presets import load_settings
from ..support.failure import Failure
from ..support.text import listed
from .current_data import CurrentData
from .latest import check_window
from .model_spec import ModelSpec, open_regressors
from .morning import only_model
from .repeating import check_repeats
from .tested import load_tested

#: For each currency, its last known day and the steps to forecast from there.
Wanted = Mapping[str, tuple[pd.Timestamp, int]]
#: Takes the place of a request, and each currency's forecast or the reason why one has none.
Ready = Callable[[int, dict[str, SeriesForecast] | ForecastError], None]

_SPARE_DAYS = 10  # holidays can put a replay's flows a few days farther ahead than today's
_DIGITS = 12  # that are kept of a rate, so that the inverse of an inverse is the rate itself


@dataclass(frozen=True, eq=False)
class GivenModel:
    """The model that a user names, with the series of the user's data."""

    spec: ModelSpec
    source: RateSource
    #: The first day that no replay may be scored on. Only a run has one.
    seal: str | None = None

    @classmethod
    def of(
        cls, model: str | CustomModel, source: RateSource, regressors: Data, options: Options
    ) -> "GivenModel":
        """Choose the model, and read its regressors."""
        spec = ModelSpec.of(model, options)
        found = open_regressors(regressors, options.known_ahead, [spec.model], source)
        return cls(replace(spec, regressors=found), source)

    @property
    def name(self) -> str:
        """The model's name in tables."""
        return self.spec.name

    def series(self, name: str) -> pd.Series:
        """Return a pair, the way round that it is asked for, or an index."""
        if self.source.has(name):
            return next(iter(self.source.select([name], quiet=True).series.values()))
        if is_pair(name):
            raise InputError(
                f"there are no rates of {name[:3]} against {name[4:]}. Pass --data with a column "
                f"named {name[4:]}/{name[:3]} or {name}, and --data builtin for the others."
            )
        names = [each for each in self.source.names if not is_pair(each)] or self.source.names
        raise InputError(
            f"the index {name!r} is no series of the data. Pass --data with a column of that name, "
            f"and --data builtin for the currencies. {choices_hint(name, names)}"
        )

    def forecast(
        self, prices: Mapping[str, pd.Series], requests: Sequence[Wanted], ready: Ready
    ) -> list[str]:
        """Do what `forecast_prices` does, with the model tuned for today's horizon."""
        days = min(map(len, prices.values()), default=0)
        spec = for_horizon(self.spec, _longest(requests[0]), days)
        pool = self.source.everything() if spec.pools_data else {}
        forecast_prices(spec, prices, pool, requests, ready)
        return []


class RunModel:
    """A run's tested model or its ensemble, with the run's latest rates. Nothing is written."""

    def __init__(
        self,
        store: Store,
        model: str | CustomModel | None,
        source: RateSource | None,
        regressors: Data,
        options: Options,
    ) -> None:
        run, self._store = store.run, store
        name, code = (model, None) if isinstance(model, str) else (only_model(run), model)
        (key,) = find_models(run, [name])
        self.name = run.models[key].names[0]
        self.seal = None if run.openings else run.holdout
        self._is_ensemble = key == ENSEMBLE_KEY and has_ensemble(run.models)
        keys = members_of(run.models) if self._is_ensemble else [name]
        specs = [load_tested(store, each, code, options) for each in keys]
        now = CurrentData(store, specs, source, (), regressors).whole()
        for spec in now.specs:
            check_repeats(store, spec, afresh=True)
        self._members, self._pool, self.spec = now.specs, now.pool, now.specs[0]
        self._series = {pair: series.rename(pair) for pair, series in now.series.items()}

    def series(self, name: str) -> pd.Series:
        """Return a pair, the way round that it is asked for, or an index."""
        recipe = find_recipe(self._series, name)
        if recipe is None or len(recipe) > 1:
            raise InputError(
                f"{self.name} was not backtested on {name} in {self._store.folder}, only on "
                f"{listed(list(self._series))}. Add that series to the run's sweep, or leave out "
                "--from."
            )
        return derive(name, recipe, self._series.__getitem__)

    def forecast(
        self, prices: Mapping[str, pd.Series], requests: Sequence[Wanted], ready: Ready
    ) -> list[str]:
        """Do what `forecast_prices` does, with each series quoted as the run has it.

        An ensemble has the weights of each request's cutoff. Return the notices.
        """
        longest, tested = _longest(requests[0]), self.spec.settings.windows.test
        beyond = f"The run was backtested {tested} steps ahead, and the book needs {longest}."
        if longest > tested and any(each.model.has_one_horizon for each in self._members):
            raise InputError(
                f"{beyond} A fitted model serves only its own horizon, so backtest it in another "
                f"folder with --horizon {longest}."
            )
        recipes = {x: (find_recipe(self._series, str(s.name)) or [])[0] for x, s in prices.items()}
        own = {factor: self._series[pair] for factor, (pair, _) in recipes.items()}

        def as_prices(at: int, found: dict[str, SeriesForecast] | ForecastError) -> None:
            if not isinstance(found, ForecastError):
                for factor, each in list(found.items()):
                    if recipes[factor][1] < 0:
                        known = prices[factor].loc[each.rates.index]
                        distribution = inverted(each.distribution)
                        found[factor] = replace(each, rates=known, distribution=distribution)
            ready(at, found)

        if self._is_ensemble:
            self._combine(own, requests, as_prices)
        else:
            forecast_prices(self.spec, own, self._pool, requests, as_prices)
        return [f"{beyond} The model is untested that far."] * (longest > tested)

    def _combine(
        self, series: Mapping[str, pd.Series], requests: Sequence[Wanted], ready: Ready
    ) -> None:
        """Mix the members' forecasts, rounded as the backtest's stored results are."""
        scored = weighing_windows(self._store)
        rows: dict[tuple[int, str], list[dict[str, Any]]] = defaultdict(list)
        failed: set[int] = set()

        def take(is_last: bool, at: int, found: dict[str, SeriesForecast] | ForecastError) -> None:
            if at in failed:
                return
            if isinstance(found, ForecastError):
                failed.add(at)
                return ready(at, found)
            for factor, each in list(found.items()):
                wide = np.asarray(each.distribution.quantiles(WIDE_PROBABILITIES.copy()), float)
                stored = {"mean": each.distribution.mean, "quantiles": pack_quantiles(wide)}
                rows[at, factor].append(stored | {"median": named_bands(wide)["median"]})
                if is_last:
                    pair, cutoff = str(each.rates.name), np.datetime64(each.rates.index[-1], "D")
                    weights = weights_at(scored, cutoff, [pair])[pair]
                    found[factor] = SeriesForecast(
                        each.rates, mixed(weights, rows.pop((at, factor)))
                    )
            if is_last:
                ready(at, found)

        for member in self._members:
            receive = partial(take, member is self._members[-1])
            forecast_prices(member, series, self._pool, requests, receive)


def _longest(request: Wanted) -> int:
    return max((steps for _, steps in request.values()), default=0)


def for_horizon(spec: ModelSpec, horizon: int, days: int) -> ModelSpec:
    """Set a user's model to be tuned for the flows' horizon, if the series are long enough."""
    spans = spec.settings.windows
    if spec.model.has_one_horizon:
        test = horizon + _SPARE_DAYS
    elif spec.entry.is_users:
        test = max(min(horizon, max(spans.test, min(days, spans.known) // 3)), 1)
    else:
        return spec
    return replace(spec, settings=load_settings(spec.settings, windows={"test": test}))


def forecast_prices(
    spec: ModelSpec,
    prices: Mapping[str, pd.Series],
    pool: Mapping[str, pd.Series],
    requests: Sequence[Wanted],
    ready: Ready,
) -> None:
    """Forecast each currency's price at home, and call `ready` as each request becomes whole.

    The first request is today's. Only that one gets notices.
    """
    spans = spec.settings.windows
    members = dict(_as_seen(spec, name, series) for name, series in pool.items())
    book = (_as_seen(spec, str(price.name), price) for price in prices.values())
    together = spec.members or {
        pair: on_calendar(series, spans) for pair, series in book if spec.model.is_joint
    }
    planner = replace(spec, members=together).planner(members)
    seen: dict[str, tuple[str, pd.Series]] = {}
    #: By pair and cutoff: the places of the requests that wait for it, each with its steps ahead.
    waiting: dict[tuple[str, pd.Timestamp], list[tuple[int, int]]] = defaultdict(list)
    for code, price in prices.items():
        pair, series = _as_seen(spec, str(price.name), price)
        series, horizons = on_calendar(series, spans), dict[pd.Timestamp, int]()
        as_of = {}
        seen[pair] = code, on_calendar(price, spans)
        for at, (day, steps) in ((at, r[code]) for at, r in enumerate(requests) if code in r):
            cutoff = series.loc[:day].index[-1]
            horizons[cutoff] = max(horizons.get(cutoff, 0), spec.days_to_ask(steps))
            waiting[pair, cutoff].append((at, steps))
            as_of[cutoff] = max(time for time, _ in requests[at].values())
            if at == 0:
                check_window(spec, pair, series.loc[:cutoff])
        if horizons:
            planner.ask(pair, series, horizons, as_of=list(as_of.values()))
    found: dict[int, dict[str, SeriesForecast]] = {at: {} for at in range(len(requests))}

    def receive(pair: str, cutoff: pd.Timestamp, outcome: Prediction | Failure) -> None:
        code, price = seen[pair]
        row = int(price.index.searchsorted(cutoff))
        for at, steps in (each for each in waiting[pair, cutoff] if each[0] in found):
            if isinstance(outcome, Failure):
                del found[at]
                ready(at, ForecastError(f"No forecast for {pair}. {spec.error(outcome)}"))
                continue
            forecast = first_days(outcome.distribution, steps)
            known = price.iloc[spans.first_row(row) : row + 1]
            as_of = max(time for time, _ in requests[at].values()) if spec.model.is_joint else None
            found[at][code] = SeriesForecast(
                known,
                forecast if pair == price.name else inverted(forecast),
                spec.model.is_joint,
                as_of,
            )
            if len(found[at]) == len(requests[at]):
                whole = found.pop(at)
                ready(at, {code: whole[code] for code in requests[at]})

    for at in (at for at, request in enumerate(requests) if not request):
        ready(at, found.pop(at))
    if len(planner.work):
        execute(planner, spec.options, receive=receive)


def _as_seen(spec: ModelSpec, name: str, series: pd.Series) -> tuple[str, pd.Series]:
    """Quote a pair the way round that a user's model gets it, however the data quotes it.

    That is the way round that the regressors name it, and otherwise the market's way. The built-in
    models treat a pair and its inverse alike, and a run's model gets the run's own quote.
    """
    if spec.stored or not (is_pair(name) and spec.entry.is_users):
        return name, series
    inverse = f"{name[4:]}/{name[:3]}"
    named = {pair for _, pair in spec.regressors.series}
    wanted = next((each for each in (name, inverse) if each in named), market_quote(name))
    values = series if wanted == name else 1 / series
    scale = 10.0 ** (_DIGITS - 1 - np.floor(np.log10(values)))
    return wanted, (values * scale).round() / scale
