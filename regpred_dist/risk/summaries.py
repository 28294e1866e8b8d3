"""Simulated losses as the tables of a risk report."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from ..model.types import Array
from .exposure import Losses, Schedule
from .ledger.flows import Flows
from .measures import LEVELS, contributions, measure

_HEDGED_SHARES = (25, 50, 75)
_ROUNDING = 1e-12


def summary_frame(
    losses: Losses, value: float, replays: pd.DataFrame, tests: Mapping[int, dict[str, float]]
) -> pd.DataFrame:
    """Tabulate each level's figures for all flows together, with the `tests` of the replays."""
    rows = [
        {"level": level, **measure(losses.total, level)._asdict(), "value": value}
        | {
            "replays": len(replays),
            "breaches": int((replays["loss"] > replays[f"at_risk_{level}"]).sum()),
        }
        | tests[level]
        for level in LEVELS
    ]
    return pd.DataFrame(rows)


def contributions_frame(losses: Losses, currencies: list[str]) -> pd.DataFrame:
    """Tabulate each currency's and each month's part of the figures, which add up to the total."""
    groups = {
        "currency": (currencies, losses.by_currency),
        "month": (losses.months.astype(str).tolist(), losses.by_month),
    }
    rows = [
        (by, name, level, *figures)
        for by, (names, parts) in groups.items()
        for level in (LEVELS if names else ())
        for name, *figures in zip(names, *contributions(parts, level), strict=True)
    ]
    return pd.DataFrame(rows, columns=["by", "name", "level", "at_risk", "shortfall"])


def hedges_frame(losses: Losses, currencies: list[str], costs: Array | None) -> pd.DataFrame:
    """Tabulate the risk left if one currency, or a share of every flow, is hedged forward.

    `costs` has each currency's. Without them, flows are fixed at the last rates.
    """
    total, known = losses.total, np.zeros(len(currencies)) if costs is None else costs
    hedges = [
        (code, 100, total - own, cost)
        for code, own, cost in zip(currencies, losses.by_currency, known, strict=True)
    ]
    hedges += [("all", s, total * (1 - s / 100), known.sum() * s / 100) for s in _HEDGED_SHARES]
    rows = []
    for hedged, share, rest, cost in hedges:
        for level in LEVELS:
            left, whole = measure(rest, level), measure(total, level)
            figures = left.at_risk + cost, left.shortfall + cost, whole.at_risk - left.at_risk
            rows.append(
                (hedged, share, level, *figures, np.nan if costs is None else cost, left.at_risk)
            )
    columns = ["hedged", "share", "level", "at_risk", "shortfall", "removed", "cost", "remaining"]
    return pd.DataFrame(rows, columns=columns)


def budget_frame(
    losses: Losses, exposures: pd.DataFrame, budget: Mapping[str, float]
) -> pd.DataFrame:
    """Tabulate the chance of missing the budget, for all flows and then for each currency.

    A currency with no budget rate takes its last rate.
    """
    prices = exposures["currency"].map(dict(budget)).fillna(exposures["rate"])
    planned, values = (exposures["amount"] * prices).to_numpy(), exposures["value"].to_numpy()
    parts = [("all", np.nan, planned.sum(), values.sum(), losses.total)]
    parts += zip(exposures["currency"], prices, planned, values, losses.by_currency, strict=False)
    rows = []
    for name, price, target, value, lost in parts:
        misses = lost + (target - value)
        missed = misses[misses > _ROUNDING * max(abs(target), abs(value))]
        mean = missed.mean() if len(missed) else 0.0
        worst = max(measure(misses, 95).at_risk, 0.0)
        rows.append((name, price, target, value, len(missed) / len(misses), mean, worst))
    columns = ["currency", "budget_rate", "budget_value", "value", "chance_of_missing"]
    return pd.DataFrame(rows, columns=[*columns, "mean_miss", "miss_95"])


def exposures_frame(
    schedule: Schedule, rates: Mapping[str, pd.Series], flows: Flows, home: str
) -> pd.DataFrame:
    """Tabulate each foreign currency, then the home currency if it has flows.

    A currency's value includes what its options would pay at the last rate.
    """
    nets = zip(schedule.currencies, schedule.amounts.sum(axis=0), strict=True)
    rows = [(code, net, rates[code].iloc[-1], rates[code].index[-1]) for code, net in nets]
    if len(at_home := flows.amounts[flows.currencies == home]):
        rows.append((home, at_home.sum(), 1.0, pd.NaT))
    frame = pd.DataFrame(rows, columns=["currency", "amount", "rate", "date"])
    own = [flows.amounts[flows.currencies == code] for code in frame["currency"]]
    payoffs = [
        sum(float(x.payoff(rate)) for x in schedule.options if x.currency == code)
        for code, rate in zip(frame["currency"], frame["rate"], strict=True)
    ]
    return frame.assign(
        value=frame["amount"] * frame["rate"] + payoffs,
        receipts=[amounts[amounts > 0].sum() for amounts in own],
        payments=[abs(amounts[amounts < 0].sum()) for amounts in own],
    )
