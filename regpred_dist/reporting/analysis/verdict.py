"""Is it better than doing nothing, and how sure are we? The answer in plain words."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal

from ...scoring.significance import CONFIDENCE, SIGNIFICANCE
from ...settings.names import RANDOM_WALK, REGPRED1
from ...support.text import count, listed

_NARROW, _WIDE = 0.90, 0.99
_NOTABLE = 0.01

Tone = Literal["better", "worse", "unclear"]
Row = dict[Any, Any]


@dataclass(frozen=True)
class Verdict:
    """A conclusion about one model, in sentences.

    The headline follows the test on CRPS, which scores the central path and the bands.
    """

    tone: Tone
    headline: str
    reasons: list[str]

    def __str__(self) -> str:
        return " ".join([self.headline, *self.reasons])


def contenders(rows: Sequence[Row]) -> list[Row]:
    """Return the rows that get a verdict: all but the random walk and RegPred's layer 1 alone."""
    return [row for row in rows if row["model"] not in (RANDOM_WALK, REGPRED1)]


def pair_verdicts(
    rows: Sequence[Row], tries: int = 1, crps_p: Mapping[str, float] | None = None
) -> dict[str, Verdict]:
    """Judge each model on one series. Its p-values are multiplied by the number of `tries`.

    `crps_p` gives, by model, p-values of the CRPS that already allow for the tries.
    """
    tries = max(tries, 1)
    adjusted = [
        row | {f"{loss}_p": min(row[f"{loss}_p"] * tries, 1) for loss in ("crps", "rmse")}
        for row in rows
    ]
    for row in adjusted:
        row["crps_p"] = (crps_p or {}).get(str(row["model"]), row["crps_p"])
    return {row["model"]: _verdict(row, adjusted, tries) for row in contenders(adjusted)}


def p_clause(p: float) -> str:
    """Write a p-value for a sentence, as ``p = 0.21`` or ``p < 0.001``."""
    return "p < 0.001" if p < 0.001 else f"p = {p_text(p)}"


def p_text(p: float) -> str:
    """Write a p-value, which is never rounded to zero."""
    return "<0.001" if p < 0.001 else f"{p:.3f}" if p < 0.1 else f"{p:.2f}"


def _tone(row: Row, loss: str) -> Tone:
    if not row[f"{loss}_p"] < SIGNIFICANCE:
        return "unclear"
    return "better" if row[f"{loss}_ratio"] < 1 else "worse"


def difference_text(row: Row, loss: str) -> str:
    """Describe a ratio and its test, as in ``2.1% lower (could be chance, p = 0.21)``."""
    ratio, p = row[f"{loss}_ratio"], row[f"{loss}_p"]
    size = f"{abs(ratio - 1):.1%} {'lower' if ratio < 1 else 'higher'}"
    if ratio > 2 or abs(ratio - 1) < 0.0005:
        size = f"{ratio:.3g} times as high" if ratio > 2 else "the same"
    if math.isnan(p):
        return size
    chance = "could be chance" if _tone(row, loss) == "unclear" else "unlikely to be chance"
    return f"{size} ({chance}, {p_clause(p)})"


def _headline(row: Row) -> str:
    model, tone, ratio = row["model"], _tone(row, "crps"), row["crps_ratio"]
    if math.isnan(row["crps_p"]) and ratio != 1:
        return f"Too few windows to tell {model} from the random walk."
    if tone != "unclear":
        return f"{model} is {tone} than the random walk."
    if abs(ratio - 1) < _NOTABLE:
        return f"{model} cannot be told apart from the random walk."
    how = "better" if ratio < 1 else "worse"
    return f"{model} did {how} than the random walk, but that could be chance."


def _verdict(row: Row, rows: Sequence[Row], tries: int) -> Verdict:
    model, failed = row["model"], count(row["failed"], "window")
    if math.isnan(row["crps_ratio"]):
        reason = f"It failed on {failed}." if row["failed"] else "They share no window to compare."
        return Verdict("unclear", f"{model} cannot be compared with the random walk.", [reason])
    coverage = row["coverage_95_mean"]
    remark = ": too narrow" if coverage < _NARROW else ": too wide" if coverage > _WIDE else ""
    reasons = [
        f"Over {count(row['windows'], 'window')}, its overall error (CRPS) is "
        f"{difference_text(row, 'crps')}, and that of its central path (RMSE) is "
        f"{difference_text(row, 'rmse')}.",
        f"The coverage of its 95% band is {coverage:.0%}{remark}.",
    ]
    if row["failed"]:
        reasons.append(f"It failed on {failed}, which no model is scored on.")
    if tries > 1 and not math.isnan(row["crps_p"]):
        reasons.append(f"These p-values allow for {tries:,} tries.")
    others = (other for other in contenders(rows) if other is not row)
    if winners := [other["model"] for other in others if _tone(other, "crps") == "better"]:
        reasons.append(f"Other models that beat the random walk: {listed(winners)}.")
    if best := [r["model"] for r in rows if r["mcs_p"] > 1 - CONFIDENCE]:
        among = f"among {listed(best)}" if len(best) > 1 else best[0]
        reasons.append(f"With {CONFIDENCE:.0%} confidence, the best model is {among}.")
    return Verdict(_tone(row, "crps"), _headline(row), reasons)
