"""Simulated losses as the tables of a risk report."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from .book import looked_up, row_values
from .exposure import Leg, Losses, Schedule
from .ledger.flows import Flows
from .measures import LEVELS, contributions, measure

_ROUNDING = 1e-12


def summary_frame(
    losses: Losses, value: float, replays: pd.DataFrame, tests: Mapping[int, dict[str, float]]
) -> pd.DataFrame:
    """Tabulate each level's figures for all flows together, with the `tests` of the replays."""
    rows = [
        {"level": level, **measure(losses.total, level, losses.distinct)._asdict(), "value": value}
        | {
            "replays": len(replays),
            "breaches": int((replays["loss"] > replays[f"at_risk_{level}"]).sum()),
        }
        | tests[level]
        | {
            "at_risk_before_hedges": (before := measure(losses.before_hedges, level)).at_risk,
            "shortfall_before_hedges": before.shortfall,
        }
        for level in LEVELS
    ]
    return pd.DataFrame(rows)


def contributions_frame(losses: Losses, schedule: Schedule) -> pd.DataFrame:
    """Tabulate each factor's and each month's part of the figures, which add up to the total."""
    groups = {
        "currency": (schedule.factors, schedule.by_factor(losses.by_leg)),
        "month": (losses.months.astype(str).tolist(), losses.by_month),
    }
    rows = [
        (by, name, level, *figures)
        for by, (names, parts) in groups.items()
        for level in (LEVELS if names else ())
        for name, *figures in zip(names, *contributions(parts, level), strict=True)
    ]
    return pd.DataFrame(rows, columns=["by", "name", "level", "at_risk", "shortfall"])


def budget_frame(
    losses: Losses,
    schedule: Schedule,
    flows: Flows,
    budget: Mapping[str, float],
    hedges: Mapping[str, float],
) -> pd.DataFrame:
    """Tabulate the chance of missing the budget, for the book and then for each currency.

    The budget is of the exposures, and a factor with no budget rate takes its last rate. The
    outcome includes what the `hedges` of each currency bring.
    """
    prices = {**schedule.last, **budget}
    planned = row_values(flows, prices) * ~flows.is_hedge
    values = row_values(flows, schedule.last) * ~flows.is_hedge
    parts = [("all", np.nan, planned.sum(), values.sum() + sum(hedges.values()), losses.total)]
    for code in dict.fromkeys(leg.currency for leg in schedule.legs):
        own = flows.currencies == code
        lost = losses.by_leg[[leg.currency == code for leg in schedule.legs]].sum(axis=0)
        value = values[own].sum() + hedges[code]
        parts.append((code, prices.get(code, 1.0), planned[own].sum(), value, lost))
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

    An amount with an index counts at the last index. A currency's value includes what its options
    would pay at the last rates.
    """
    amounts, rows = flows.amounts * looked_up(flows.indexes, schedule.last), []
    nets = dict(zip(schedule.legs, schedule.amounts.sum(axis=0), strict=True))
    for code in [*(leg.factor for leg in nets if leg.factor == leg.currency), home]:
        if not len(own := amounts[flows.currencies == code]):
            continue
        net, rate = nets.get(Leg(code, code), own.sum()), schedule.last.get(code, 1.0)
        value = net * rate + sum(
            x.payoff(schedule.last[x.index]) * rate if x.index else x.payoff(rate)
            for x in schedule.options
            if x.currency == code
        )
        day = rates[code].index[-1] if code in rates else pd.NaT
        rows.append((code, net, rate, day, value, own[own > 0].sum(), abs(own[own < 0].sum())))
    columns = ["currency", "amount", "rate", "date", "value", "receipts", "payments"]
    return pd.DataFrame(rows, columns=columns)
