"""Is it better than the baseline, and how sure are we? The answer in plain words."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal

from ...scoring.significance import CONFIDENCE, SIGNIFICANCE
from ...settings.names import RANDOM_WALK
from ...support.text import count, listed
from .leaderboard import Leaderboard
from .losses import Terms

_NARROW, _WIDE = 0.90, 0.99
_NOTABLE = 0.01

Tone = Literal["better", "worse", "unclear"]
Row = dict[Any, Any]


@dataclass(frozen=True)
class Verdict:
    """A conclusion about one model, in sentences."""

    tone: Tone
    headline: str
    reasons: list[str]

    def __str__(self) -> str:
        return " ".join([self.headline, *self.reasons])


def baseline_words(name: str | None) -> str:
    """Name a baseline as a sentence does."""
    return "the random walk" if name in (RANDOM_WALK, None) else str(name)


def series_verdicts(board: Leaderboard, pair: str, summary: Sequence[Row]) -> dict[str, Verdict]:
    """Judge each ranked model on one series, allowing for every try on every series."""
    overall = board.rows.set_index("model").to_dict("index")
    rows, series = {row["model"]: row for row in summary}, len(board.by_series)
    best = [model for model, row in rows.items() if row["mcs_p"] > 1 - CONFIDENCE]
    verdicts = {}
    for model, found in board.by_series.get(pair, {}).items():
        if model == board.view.baseline or model not in overall:
            continue
        tries = int(overall[model]["tries"])
        p = overall[model]["p_adjusted"] if series == 1 else min(found["p"] * tries * series, 1)
        allowed = [f"{tries:,} tries"] * (tries > 1) + [f"{series:,} series"] * (series > 1)
        verdict = verdicts[model] = model_verdict(
            rows[model] | found | {"p": p}, board.terms, baseline_words(board.view.baseline)
        )
        if allowed and not math.isnan(p):
            verdict.reasons.append(f"That p-value allows for {' and '.join(allowed)}.")
        if best:
            among = f"among {listed(best)}" if len(best) > 1 else best[0]
            verdict.reasons.append(f"With {CONFIDENCE:.0%} confidence, the best model is {among}.")
    return verdicts


def model_verdict(row: Mapping[str, Any], terms: Terms, baseline: str) -> Verdict:
    """Put one model's comparison on one series in words."""
    model, figure, tone = row["model"], row["figure"], _tone(row, terms)
    if math.isnan(figure):
        return Verdict("unclear", f"{model} cannot be compared with {baseline}.", [])
    how = "better" if figure < terms.even else "worse"
    headline = f"{model} did {how} than {baseline}, but that could be chance."
    if math.isnan(row["p"]) and figure != terms.even:
        headline = f"Too few windows to tell {model} from {baseline}."
    elif tone != "unclear":
        headline = f"{model} is {tone} than {baseline}."
    elif figure == terms.even or (abs(figure - 1) < _NOTABLE and not terms.is_signed):
        headline = f"{model} cannot be told apart from {baseline}."
    coverage, windows = row["coverage_95_mean"], count(row["windows"], "window")
    remark = ": too narrow" if coverage < _NARROW else ": too wide" if coverage > _WIDE else ""
    reasons = [f"Over {windows}, its {terms.score.label} is {difference_text(row, terms)}."]
    reasons.append(f"The coverage of its 95% band is {coverage:.0%}{remark}.")
    if row["failed"]:
        reasons.append(f"It failed on {count(row['failed'], 'window')}.")
    return Verdict(tone, headline, reasons)


def p_clause(p: float) -> str:
    """Write a p-value for a sentence, as ``p = 0.21`` or ``p < 0.001``."""
    return "p < 0.001" if p < 0.001 else f"p = {p_text(p)}"


def p_text(p: float) -> str:
    """Write a p-value, which is never rounded to zero."""
    return "<0.001" if p < 0.001 else f"{p:.3f}" if p < 0.1 else f"{p:.2f}"


def size_text(figure: float, terms: Terms) -> str:
    """Describe a ratio or a difference, as in ``2.1% lower``."""
    side = "lower" if figure < terms.even else "higher"
    if terms.is_signed:
        return f"{abs(figure):.3g} {side}" if figure else "the same"
    if figure > 2:
        return f"{figure:.3g} times as high"
    return "the same" if abs(figure - 1) < 0.0005 else f"{abs(figure - 1):.1%} {side}"


def difference_text(row: Mapping[str, Any], terms: Terms) -> str:
    """Describe a figure and its test, as in ``2.1% lower (could be chance, p = 0.21)``."""
    size = size_text(row["figure"], terms)
    chance = "could be chance" if _tone(row, terms) == "unclear" else "unlikely to be chance"
    return size if math.isnan(row["p"]) else f"{size} ({chance}, {p_clause(row['p'])})"


def _tone(row: Mapping[str, Any], terms: Terms) -> Tone:
    if not row["p"] < SIGNIFICANCE:
        return "unclear"
    return "better" if row["figure"] < terms.even else "worse"
