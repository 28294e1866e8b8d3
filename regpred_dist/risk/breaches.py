"""Whether the replays' losses broke their limits more often, or by more, than chance allows."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
from scipy.special import ndtr

from ..model.types import Array
from .exposure import Schedule
from .measures import LEVELS, measure
from .replay import Outcome

_HISTORIES = 5000


def replays_frame(outcomes: Sequence[Outcome]) -> pd.DataFrame:
    """Tabulate each replay's real loss beside its limits and expected shortfalls."""
    rows = []
    for cutoff, loss, losses in outcomes:
        found = [measure(losses, level) for level in LEVELS]
        rows.append([cutoff, loss, *(x.at_risk for x in found), *(x.shortfall for x in found)])
    named = (f"{name}_{level}" for name in ("at_risk", "shortfall") for level in LEVELS)
    return pd.DataFrame(rows, columns=["cutoff", "loss", *named])


def chance_of_breaches(
    outcomes: Sequence[Outcome], schedule: Schedule, rates: Mapping[str, pd.Series]
) -> dict[int, dict[str, float]]:
    """Test each level's breaches and expected shortfall, and return the columns of the summary.

    Histories are simulated in which every replay's forecast is right, and in which replays that
    overlap share their moves as they would under a random walk. ``breaches_p`` is the share of them
    with at least as many breaches. ``shortfall_ratio`` is the mean of loss over expected shortfall
    among the breaches, which is Acerbi and Szekely's first statistic, and ``shortfall_p`` is the
    share of histories with a breach in which it is at least as high.
    """
    found = {
        level: dict.fromkeys(("breaches_p", "shortfall_ratio", "shortfall_p"), np.nan)
        for level in LEVELS
    }
    if not outcomes:
        return found
    table, rng = replays_frame(outcomes), np.random.default_rng(0)
    days = table["cutoff"].to_numpy("datetime64[D]").astype(int)
    overlaps = _overlaps(schedule, rates, np.abs(days[:, None] - days))
    moves = rng.multivariate_normal(
        np.zeros(len(days)), overlaps, _HISTORIES, check_valid="ignore", method="eigh"
    )
    ordered = np.array([each.losses for each in outcomes])
    places = (ndtr(moves) * ordered.shape[1]).astype(int).clip(0, ordered.shape[1] - 1)
    losses = np.vstack([table["loss"], ordered[np.arange(len(days)), places]])
    for level in LEVELS:
        limits, shortfalls = (table[f"{x}_{level}"].to_numpy() for x in ("at_risk", "shortfall"))
        counts = (is_breach := losses > limits).sum(axis=1)
        found[level]["breaches_p"] = float(np.mean(counts >= counts[0]))
        is_breach &= shortfalls > 0
        if (has_any := np.asarray(is_breach.any(axis=1)))[0]:
            sizes = np.where(is_breach, losses / np.where(shortfalls > 0, shortfalls, 1), 0)
            ratios = sizes[has_any].sum(axis=1) / is_breach[has_any].sum(axis=1)
            found[level]["shortfall_ratio"] = float(ratios[0])
            found[level]["shortfall_p"] = float(np.mean(ratios >= ratios[0]))
    return found


def _overlaps(schedule: Schedule, rates: Mapping[str, pd.Series], gaps: np.ndarray) -> Array:
    """Return the correlation of two replays that are `gaps` days apart.

    It is the autocorrelation of the exposure that is open on each day. An option counts half.
    """
    amounts = schedule.amounts.copy()
    for row, options in schedule.options_by_day.items():
        for column, option in options:
            amounts[row, column] += option.amount / 2
    start = np.datetime64(min(series.index[-1] for series in rates.values()), "D")
    ahead = (schedule.days - start).astype(int)
    is_open = ahead[:, None] > np.arange(max(ahead.max(), 1))
    products = np.zeros(is_open.shape[1] + gaps.max())
    for leg, own in zip(schedule.legs, amounts.T, strict=True):
        recent, last = rates[leg.factor].to_numpy()[-1000:], schedule.last[leg.factor]
        moves = np.diff(recent if leg.factor in schedule.additive else last * np.log(recent))
        exposure = own @ is_open * moves.std() * schedule.paid_at(leg)
        products[: len(exposure)] += np.correlate(exposure, exposure, "full")[len(exposure) - 1 :]
    return products[gaps] / products[0] if products[0] else np.eye(len(gaps))
