"""The forecasts behind a risk figure and its replays, as open windows of the one pipeline."""

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from ..data.naming import is_pair, market_quote
from ..data.windows import on_calendar
from ..distribution import first_days, inverted
from ..errors import ForecastError
from ..pipeline.execution import execute
from ..pipeline.work.outcomes import Prediction
from ..risk.scenarios import SeriesForecast
from ..settings.presets import load_settings
from ..support.failure import Failure
from .latest import check_window
from .model_spec import ModelSpec

#: For each currency, its last known day and the steps to forecast from there.
Wanted = Mapping[str, tuple[pd.Timestamp, int]]
#: Takes the place of a request, and each currency's forecast or the reason why one has none.
Ready = Callable[[int, dict[str, SeriesForecast] | ForecastError], None]

_SPARE_DAYS = 10  # holidays can put a replay's flows a few days farther ahead than today's
_DIGITS = 12  # that are kept of a rate, so that the inverse of an inverse is the rate itself


def for_horizon(spec: ModelSpec, horizon: int, days: int) -> ModelSpec:
    """Set a user's model to be tuned for the flows' horizon, if the series are long enough."""
    spans = spec.settings.windows
    if spec.model.is_fitted:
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
    planner = spec.planner(members)
    seen: dict[str, tuple[str, pd.Series]] = {}
    #: By pair and cutoff: the places of the requests that wait for it, each with its steps ahead.
    waiting: dict[tuple[str, pd.Timestamp], list[tuple[int, int]]] = defaultdict(list)
    for code, price in prices.items():
        pair, series = _as_seen(spec, str(price.name), price)
        series, horizons = on_calendar(series, spans), dict[pd.Timestamp, int]()
        seen[pair] = code, on_calendar(price, spans)
        for at, (day, steps) in ((at, r[code]) for at, r in enumerate(requests) if code in r):
            cutoff = series.loc[:day].index[-1]
            horizons[cutoff] = max(horizons.get(cutoff, 0), spec.days_to_ask(steps))
            waiting[pair, cutoff].append((at, steps))
            if at == 0:
                check_window(spec, pair, series.loc[:cutoff])
        if horizons:
            planner.ask(pair, series, horizons)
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
            found[at][code] = SeriesForecast(
                known, forecast if pair == price.name else inverted(forecast)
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
    models treat a pair and its inverse alike.
    """
    if not (is_pair(name) and spec.entry.is_users):
        return name, series
    inverse = f"{name[4:]}/{name[:3]}"
    named = {pair for _, pair in spec.regressors.series}
    wanted = next((each for each in (name, inverse) if each in named), market_quote(name))
    values = series if wanted == name else 1 / series
    scale = 10.0 ** (_DIGITS - 1 - np.floor(np.log10(values)))
    return wanted, (values * scale).round() / scale
