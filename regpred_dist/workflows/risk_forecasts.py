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
from ..pipeline.execution import scratch_store
from ..pipeline.work.outcomes import Made
from ..risk.scenarios import SeriesForecast
from ..settings.presets import load_settings
from ..support.failure import Failure
from .latest import check_window
from .model_spec import Chosen

#: For each currency, its last known day and the steps to forecast from there.
Wanted = Mapping[str, tuple[pd.Timestamp, int]]
#: Takes the place of a request, and each currency's forecast or the reason why one has none.
Ready = Callable[[int, dict[str, SeriesForecast] | ForecastError], None]

_SPARE_DAYS = 10  # holidays can put a replay's flows a few days farther ahead than today's
_DIGITS = 12  # that are kept of a rate, so that the inverse of an inverse is the rate itself


def for_horizon(chosen: Chosen, horizon: int, days: int) -> Chosen:
    """Set a user's model to be tuned for the flows' horizon, if the series are long enough."""
    spans = chosen.settings.windows
    if chosen.model.is_fitted:
        test = horizon + _SPARE_DAYS
    elif chosen.entry.is_users:
        test = max(min(horizon, max(spans.test, min(days, spans.known) // 3)), 1)
    else:
        return chosen
    return replace(chosen, settings=load_settings(chosen.settings, windows={"test": test}))


def forecast_prices(
    chosen: Chosen,
    prices: Mapping[str, pd.Series],
    pool: Mapping[str, pd.Series],
    requests: Sequence[Wanted],
    ready: Ready,
) -> None:
    """Forecast each currency's price at home, and call `ready` as each request becomes whole.

    The first request is today's. Only that one gets notices.
    """
    spans = chosen.settings.windows
    members = dict(_as_seen(chosen, name, series) for name, series in pool.items())
    plan = chosen.plan(members)
    seen: dict[str, tuple[str, pd.Series]] = {}
    #: By pair and row: the places of the requests that wait for it, each with its steps ahead.
    waiting: dict[tuple[str, int], list[tuple[int, int]]] = defaultdict(list)
    for code, price in prices.items():
        pair, series = _as_seen(chosen, str(price.name), price)
        series, horizons = on_calendar(series, spans), dict[int, int]()
        seen[pair] = code, on_calendar(price, spans)
        for at, (day, steps) in ((at, r[code]) for at, r in enumerate(requests) if code in r):
            row = int(series.index.searchsorted(day, "right")) - 1
            horizons[row] = max(horizons.get(row, 0), chosen.days_to_ask(steps))
            waiting[pair, row].append((at, steps))
            if at == 0:
                check_window(chosen, pair, series.iloc[: row + 1])
        if horizons:
            plan.add(pair, series, horizons)
    found: dict[int, dict[str, SeriesForecast]] = {at: {} for at in range(len(requests))}

    def receive(pair: str, row: int, model: str, outcome: Made | Failure) -> None:
        code, price = seen[pair]
        for at, steps in (each for each in waiting[pair, row] if each[0] in found):
            if isinstance(outcome, Failure):
                del found[at]
                ready(at, ForecastError(f"No forecast for {pair}. {chosen.error(outcome)}"))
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
    if len(work := plan.work()):
        with scratch_store() as store:
            chosen.run(work, store, receive)


def _as_seen(chosen: Chosen, name: str, series: pd.Series) -> tuple[str, pd.Series]:
    """Quote a pair the way round that a user's model gets it, however the data quotes it.

    That is the way round that the regressors name it, and otherwise the market's way. The built-in
    models treat a pair and its inverse alike.
    """
    if not (is_pair(name) and chosen.entry.is_users):
        return name, series
    inverse = f"{name[4:]}/{name[:3]}"
    named = {pair for _, pair in chosen.regressors.series}
    wanted = next((each for each in (name, inverse) if each in named), market_quote(name))
    values = series if wanted == name else 1 / series
    scale = 10.0 ** (_DIGITS - 1 - np.floor(np.log10(values)))
    return wanted, (values * scale).round() / scale
