"""What further hedges would cost and leave, and the cheapest ones for each level of risk."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from ..model.types import Array
from .exposure import Losses, Schedule
from .measures import LEVELS, measure

_HEDGED_SHARES = (25, 50, 75)
#: The shares of today's expected shortfall, in percent, that the best hedges may leave.
_TARGETS = (75, 50, 25)
_LEVEL = 95
#: A cost for each unit of value that is hedged, which decides between hedges that cost the same.
_TIE_BREAK = 1e-5
_SLACK = 1e-4  # of today's expected shortfall


def hedge_costs(schedule: Schedule, forwards: Mapping[str, Array]) -> Array:
    """Return the cost of fixing each factor's firm amounts at its curve, or NaN without a curve."""
    costs, factors = np.zeros(len(schedule.last)), schedule.factors
    for leg, amounts in zip(schedule.legs, schedule.amounts.T, strict=True):
        points = schedule.last[leg.factor] - forwards.get(leg.factor, np.nan)
        if amounts.any() or not forwards:
            costs[factors.index(leg.factor)] += np.sum(amounts * points) * schedule.paid_at(leg)
    return costs


def hedges_frame(losses: Losses, schedule: Schedule, costs: Array) -> pd.DataFrame:
    """Tabulate the risk left if one factor, or a share of the whole book, is hedged forward."""
    total, parts = losses.total, schedule.by_factor(losses.by_leg)
    hedges = [
        (factor, 100, total - own, cost)
        for factor, own, cost in zip(schedule.factors, parts, costs, strict=True)
    ]
    hedges += [("all", s, total * (1 - s / 100), costs.sum() * s / 100) for s in _HEDGED_SHARES]
    rows, whole = [], {level: measure(total, level).at_risk for level in LEVELS}
    for hedged, share, rest, cost in hedges:
        for level in LEVELS:
            left, known = measure(rest, level), np.nan_to_num(cost)
            figures = left.at_risk + known, left.shortfall + known, whole[level] - left.at_risk
            rows.append((hedged, share, level, *figures, cost, left.at_risk))
    columns = ["hedged", "share", "level", "at_risk", "shortfall", "removed", "cost", "remaining"]
    return pd.DataFrame(rows, columns=columns)


def best_hedges_frame(
    losses: Losses, fresh: Losses, schedule: Schedule, costs: Array
) -> pd.DataFrame:
    """Tabulate the cheapest ratios for each target, and the risk they leave on `fresh` scenarios.

    If a cost is not known, the smallest value hedged takes the place of the smallest cost.
    """
    rows, parts = [], schedule.by_factor(losses.firm)
    is_open, shortfall = parts.any(axis=1), measure(losses.total, _LEVEL).shortfall
    if is_open.any() and shortfall > schedule.tolerance():
        values = np.abs(schedule.amounts).sum(axis=0) * np.abs(schedule.unit_values)
        sizes, costs = schedule.by_factor(values)[is_open], costs[is_open]
        prices = sizes if np.isnan(costs).any() else costs + _TIE_BREAK * sizes
        with threadpool_limits(1):  # on matrices this small, more threads only wait for each other
            best = _cheapest_ratios(losses.total / shortfall, parts[is_open] / shortfall, prices)
        factors = np.array(schedule.factors)[is_open].tolist()
        for target, ratios in best.items():
            left = measure(fresh.total - ratios @ schedule.by_factor(fresh.firm)[is_open], _LEVEL)
            cost = np.nan if np.isnan(costs).all() else costs[ratios > 0] @ ratios[ratios > 0]
            figures = cost, left.at_risk, left.shortfall
            rows += [(target, *each, *figures) for each in zip(factors, ratios, strict=True)]
    return pd.DataFrame(rows, columns=["target", "factor", "ratio", "cost", "at_risk", "shortfall"])


def _cheapest_ratios(total: Array, parts: Array, prices: Array) -> dict[int, Array]:
    """Return the ratios from 0 to 1 for each target that can be reached. 0 is the least risk.

    Losses are in units of the expected shortfall of `total`. That measure is convex in the ratios,
    and its gradient is the parts' mean over the worst paths.
    """
    from scipy.optimize import minimize

    size, by_path = round(len(total) * (100 - _LEVEL) / 100), np.ascontiguousarray(parts.T)
    prices = prices / (np.abs(prices).sum() or 1)

    def shortfall(ratios: Array) -> tuple[float, Array]:
        left = total - by_path @ ratios
        worst = np.argpartition(left, -size)[-size:]
        return left[worst].mean(), -by_path[worst].mean(axis=0)

    how = {"method": "SLSQP", "jac": True, "bounds": [(0, 1)] * len(parts), "tol": 1e-9}
    solved = minimize(shortfall, np.full(len(parts), 0.5), **how).x
    safest = min(np.ones(len(parts)), np.zeros(len(parts)), solved, key=lambda x: shortfall(x)[0])
    found = {}
    for target in (target for target in _TARGETS if target / 100 > shortfall(safest)[0]):
        limit = {
            "type": "ineq",
            "fun": lambda ratios, most=target / 100: most - shortfall(ratios)[0],
            "jac": lambda ratios: -shortfall(ratios)[1],
        }
        ratios = minimize(lambda x: (prices @ x, prices), safest, constraints=limit, **how).x
        found[target] = ratios if shortfall(ratios)[0] < target / 100 + _SLACK else safest
    return {target: x.clip(0, 1).round(4) + 0.0 for target, x in (found | {0: safest}).items()}
