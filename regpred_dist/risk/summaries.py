"""Simulated losses as the tables of a risk report."""

import numpy as np
import pandas as pd

from .exposure import Losses
from .measures import LEVELS, contributions, measure

_HEDGED_SHARES = (25, 50, 75)


def summary_frame(losses: Losses, value: float, replays: pd.DataFrame) -> pd.DataFrame:
    """One row for each level, for all flows together."""
    rows = [
        {"level": level, **measure(losses.total, level)._asdict(), "value": value}
        | {
            "replays": len(replays),
            "breaches": int((replays["loss"] > replays[f"at_risk_{level}"]).sum()),
        }
        for level in LEVELS
    ]
    return pd.DataFrame(rows)


def contributions_frame(losses: Losses, currencies: list[str]) -> pd.DataFrame:
    """For each level, the rows by currency add up to the total, and so do those by month."""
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


def hedges_frame(losses: Losses, currencies: list[str]) -> pd.DataFrame:
    """What is left if one currency, or a share of every flow, is fixed at the last rate."""
    total = losses.total
    left = {
        (code, 100): total - own for code, own in zip(currencies, losses.by_currency, strict=True)
    }
    left |= {("all", share): total * (1 - share / 100) for share in _HEDGED_SHARES}
    rows = [
        (*hedge, level, *measure(np.asarray(rest), level)[:2])
        for hedge, rest in left.items()
        for level in LEVELS
    ]
    return pd.DataFrame(rows, columns=["hedged", "share", "level", "at_risk", "shortfall"])
