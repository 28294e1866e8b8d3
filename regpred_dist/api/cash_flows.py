"""`cash_flow_risk`: from a company's flows to what they could lose."""

import logging

import numpy as np
import pandas as pd

from ..data.frames import Frame
from ..data.naming import currency
from ..data.options import DateOrder, Decimal, ReadOptions
from ..data.reader import Data, open_rates
from ..distribution import Distribution
from ..errors import ForecastError, InputError
from ..forecasters.registry import CustomModel
from ..reporting.risk_report import Risk
from ..risk.checks import check_currencies, check_dates
from ..risk.exposure import Schedule, simulate_losses
from ..risk.ledger.reader import read_flows
from ..risk.measures import LEVELS
from ..risk.replay import forecast_all, replay, replay_shifts
from ..risk.summaries import contributions_frame, hedges_frame, summary_frame
from ..settings.presets import DEFAULT_PRESET, Preset, load_settings
from ..settings.schema import PoolSeries
from ..simulators.backends import Backend
from ..storage.locations import Location
from ..support.progress import Meter
from ..support.seeds import Seeds
from .choosing import make_fitter
from .fitted import MAX_HORIZON
from .pooling import pool_override

log = logging.getLogger(__name__)

_PATHS_RANGE = (1000, 1_000_000)


def cash_flow_risk(
    flows: Location | Frame,
    home: str,
    data: Data = None,
    *,
    paths: int = 20_000,
    replays: int = 100,
    model: str | CustomModel = "regpred",
    preset: Preset = DEFAULT_PRESET,
    pool: PoolSeries | None = None,
    seed: int | None = None,
    backend: Backend = "auto",
    date_order: DateOrder | None = None,
    decimal: Decimal | None = None,
    progress: bool = True,
    timeout: float | None = None,
) -> Risk:
    """What flows in several currencies could lose against their value at the last rates.

    A flow on or before the last rate is valued at that rate, and one on a weekend at the rate
    before it. This runs in the calling process, without Ray.

    Args:
        flows: A CSV file, a workbook or a frame with ``date, currency, amount``. A positive amount
            is received. Home-currency rows are allowed, so a forward contract is two rows.
        home: The currency that losses are measured in.
        data: Rates in either direction, as for `run_sweep`. By default the built-in ECB history.
        paths: Joint scenarios.
        replays: The most past dates to replay the same schedule from. 0 skips that.
        model: Any model of a sweep: a name, a function or a `Tunable`.
        preset: A name, a TOML file or `load_settings`' result.
        pool: The series that the search is scored on.
        seed: Of every random stream.
        backend: "cpu", "gpu", or "auto" for a GPU where one works.
        date_order: "dmy", "mdy" or "ymd", where no flow settles it.
        decimal: "point" or "comma", where no amount settles it.
        progress: Whether to show progress on standard error.
        timeout: The seconds that one call of a user's model may take. By default, any.

    Returns:
        The figures, their parts, what hedges would leave, and the replays.

    Raises:
        InputError: With the row and the fix.

    Examples:
        >>> risk = cash_flow_risk("examples/flows.csv", home="EUR")  # doctest: +SKIP
        >>> risk.write("runs/risk")  # doctest: +SKIP
        'runs/risk/risk.html'
    """
    if not (code := currency(str(home).strip())):
        raise InputError(f"The home currency {home!r} is unknown. Give its ISO code, such as EUR.")
    if not _PATHS_RANGE[0] <= paths <= _PATHS_RANGE[1] or replays < 0:
        raise InputError("Give from 1,000 to 1,000,000 paths, and 0 or more replays.")
    home, settings = code, load_settings(preset, seed=seed, pool=pool_override(pool))
    found = read_flows(flows, ReadOptions(date_order=date_order, decimal=decimal))
    source = open_rates(data)
    fitter = make_fitter(model, settings, backend, source, timeout, None, 100)
    codes = check_currencies(found, home, source.has)
    prices = source.select([f"{code}/{home}" for code in codes], quiet=True).series if codes else {}
    rates = {code: prices[f"{code}/{home}"] for code in codes}
    notices = check_dates(found, rates, MAX_HORIZON, settings.windows.test)
    for notice in notices:
        log.warning("%s", notice)
    is_foreign = found.currencies != home
    schedule = Schedule.of(*(column[is_foreign] for column in found[:3]))

    def forecast(series: pd.Series, horizon: int) -> tuple[pd.Series, Distribution]:
        try:
            fitted = fitter.fit(str(series.name), series)
            return fitted.rates, fitted.distribution(horizon)
        except ForecastError as error:
            raise ForecastError(f"No forecast for {series.name}. {error}") from None

    rng = Seeds(settings.seed, "", "").generator("risk")
    shifts, rows = replay_shifts(schedule, rates, replays), []
    with fitter:
        forecasts = forecast_all(schedule, rates, forecast)
        losses = simulate_losses(schedule, forecasts, paths, rng, warn=True)
        fitter.is_quiet = True
        with Meter(len(shifts), "replays", show=progress and bool(shifts)) as meter:
            for row in replay(schedule, rates, forecast, shifts, settings.seed):
                rows += [row] if row else []
                meter.advance(failed=row is None)
    past = pd.DataFrame(rows[::-1], columns=["cutoff", "loss", *(f"at_risk_{n}" for n in LEVELS)])
    exposures = _exposures(schedule, rates, home, found.amounts[~is_foreign])
    return Risk(
        home=home,
        value=(value := float(exposures["value"].sum())),
        summary=summary_frame(losses, value, past),
        exposures=exposures,
        contributions=contributions_frame(losses, codes),
        hedges=hedges_frame(losses, codes),
        replays=past,
        losses=losses.total,
        model=fitter.model.names[0],
        notices=notices,
    )


def _exposures(
    schedule: Schedule, rates: dict[str, pd.Series], home: str, at_home: np.ndarray
) -> pd.DataFrame:
    nets = zip(schedule.currencies, schedule.amounts.sum(axis=0), strict=True)
    rows = [(code, net, rates[code].iloc[-1], rates[code].index[-1]) for code, net in nets]
    rows += [(home, at_home.sum(), 1.0, pd.NaT)] * bool(len(at_home))
    frame = pd.DataFrame(rows, columns=["currency", "amount", "rate", "date"])
    return frame.assign(value=frame["amount"] * frame["rate"])
