"""Is it better than doing nothing, and how sure are we? The answer in plain words."""

import math
from dataclasses import dataclass
from typing import Any, Literal

import pandas as pd

from ..scoring.significance import CONFIDENCE
from ..settings.names import RANDOM_WALK, REGPRED1
from ..text import count

SIGNIFICANCE = 0.05
_NARROW, _WIDE = 0.90, 0.99
_NOTABLE = 0.01

Tone = Literal["better", "worse", "unclear"]


@dataclass(frozen=True)
class Verdict:
    """The headline follows the test on CRPS, which scores the central path and the bands."""

    pair: str
    tone: Tone
    headline: str
    reasons: list[str]


def verdicts(summary: pd.DataFrame) -> list[Verdict]:
    """One for each pair, about the first model that is not the random walk."""
    return [
        _verdict(str(pair), rows.to_dict("records"))
        for pair, rows in summary.groupby("unique_id", sort=False)
    ]


def overall_verdict(overall: pd.DataFrame) -> str:
    """One sentence on several pairs together, which can show what none shows alone."""
    rows = [row for row in overall.to_dict("records") if row["model"] != RANDOM_WALK]
    if not rows or rows[0]["pairs"] < 2 or math.isnan(rows[0]["crps_p"]):
        return ""
    row, tone = rows[0], _tone(rows[0], "crps")
    claim = "cannot be told apart from" if tone == "unclear" else f"is {tone} than"
    return (
        f"Over {row['pairs']} pairs together, {row['model']} {claim} the random walk: its overall "
        f"error (CRPS) is {_difference(row, 'crps')}."
    )


def p_text(p: float) -> str:
    """A p-value, never rounded to zero."""
    return "<0.001" if p < 0.001 else f"{p:.3f}" if p < 0.1 else f"{p:.2f}"


def _tone(row: dict[Any, Any], loss: str) -> Tone:
    if not row[f"{loss}_p"] < SIGNIFICANCE:
        return "unclear"
    return "better" if row[f"{loss}_ratio"] < 1 else "worse"


def _difference(row: dict[Any, Any], loss: str) -> str:
    ratio, p = row[f"{loss}_ratio"], row[f"{loss}_p"]
    size = f"{abs(ratio - 1):.1%} {'lower' if ratio < 1 else 'higher'}"
    if ratio > 2 or abs(ratio - 1) < 0.0005:
        size = f"{ratio:.3g} times as high" if ratio > 2 else "the same"
    if math.isnan(p):
        return size
    chance = "could be chance" if _tone(row, loss) == "unclear" else "unlikely to be chance"
    return f"{size} ({chance}, p {'= ' * (p >= 0.001)}{p_text(p).replace('<', '< ')})"


def _verdict(pair: str, rows: list[dict[Any, Any]]) -> Verdict:
    row, *others = [row for row in rows if row["model"] != RANDOM_WALK] or rows
    model, failed = row["model"], count(row["failed"], "window")
    if model == RANDOM_WALK:
        return Verdict(pair, "unclear", "Only the random walk has run.", [])
    if math.isnan(row["crps_ratio"]):
        reason = f"It failed on {failed}." if row["failed"] else "They share no window to compare."
        return Verdict(
            pair, "unclear", f"{model} cannot be compared with the random walk.", [reason]
        )

    tone = _tone(row, "crps")
    headline = f"{model} is {tone} than the random walk."
    if math.isnan(row["crps_p"]) and row["crps_ratio"] != 1:
        headline = f"Too few windows to tell {model} from the random walk."
    elif tone == "unclear":
        headline = f"{model} cannot be told apart from the random walk."
        if abs(row["crps_ratio"] - 1) >= _NOTABLE:
            how = "better" if row["crps_ratio"] < 1 else "worse"
            headline = f"{model} did {how} than the random walk, but that could be chance."
    coverage = row["coverage_95_mean"]
    remark = ": too narrow" if coverage < _NARROW else ": too wide" if coverage > _WIDE else ""
    reasons = [
        f"Over {count(row['windows'], 'window')}, its overall error (CRPS) is "
        f"{_difference(row, 'crps')}, and that of its central path (RMSE) is "
        f"{_difference(row, 'rmse')}.",
        f"Its 95% bands held {coverage:.0%} of the real rates{remark}.",
    ]
    if row["failed"]:
        reasons.append(f"It failed on {failed}, which no model is scored on.")
    if winners := [
        r["model"] for r in others if r["model"] != REGPRED1 and _tone(r, "crps") == "better"
    ]:
        reasons.append(f"Other models that beat the random walk: {', '.join(winners)}.")
    if best := [r["model"] for r in rows if r["mcs_p"] > 1 - CONFIDENCE]:
        among = f"among {', '.join(best)}" if len(best) > 1 else best[0]
        reasons.append(f"With {CONFIDENCE:.0%} confidence, the best model is {among}.")
    return Verdict(pair, tone, headline, reasons)
