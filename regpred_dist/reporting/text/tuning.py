"""What tuning bought, as a table and in a sentence."""

import math
from collections.abc import Sequence

from ...run_folder.manifest import ModelEntry
from ...support.text import count
from ..analysis.losses import Terms
from ..analysis.tuning import NOT_TUNED
from ..analysis.verdict import Row, Tone, Verdict, difference_text, p_text
from .tables import Table, figures, fixed, percent, show

_TONES: dict[str, Tone] = {"helped": "better", "hurt": "worse"}


def tuning_table(rows: Sequence[Row], terms: Terms) -> Table:
    """Tabulate tuning's gain on the validation days beside that on the test days."""
    header = ["Model and series", "Validation", "Moved", "Test", "p", "Verdict"]
    header += ["Tuned to random walk", "Untuned to random walk"]
    body = [
        [
            f"{row['model']}, {row['unique_id']}",
            show(row["validation_ratio"], fixed(3)),
            show(row["moved"], percent(0)),
            show(row["figure"], figures(terms)),
            show(row["p"], p_text),
            row["verdict"],
            *(show(row[f"{name}_to_walk"], figures(terms)) for name in ("tuned", "untuned")),
        ]
        for row in rows
        if row["windows"]
    ]
    return Table(
        f"Tuned {'less' if terms.is_signed else 'over'} untuned; below {terms.even}, tuning gained",
        header,
        body,
    )


def tuning_verdict(row: Row, entry: ModelEntry, can_pool: bool, terms: Terms) -> Verdict:
    """Say what tuning bought, from a model's row for all series."""
    model = row["model"]
    headline = f"Tuning {row['verdict']} {model}."
    if row["verdict"] == NOT_TUNED:
        reason = "No search had enough history, or more than one evaluation, to try other values."
        return Verdict("unclear", f"{model} was not tuned, and kept its starting values.", [reason])
    if row["verdict"] not in _TONES:
        headline = f"Tuning made no clear difference to {model}."
    windows = count(row["windows"], "test window")
    change = difference_text(row, terms)
    reasons = [f"On {windows}, against its starting values, its {terms.score.label} is {change}."]
    if entry.has_own_loss and entry.is_users:
        reasons[0] += " It was tuned on another loss. To judge it by that, make it the --score."
    elif can_pool and not (entry.pooled or entry.members) and row["verdict"] != "helped":
        reasons[0] += " One series is often too little to tune on: try --pool builtin or data."
    if not math.isnan(seen := row["validation_ratio"]):
        reasons.append(f"On the validation data, the best trials had gained {1 - seen:.1%}.")
    return Verdict(_TONES.get(row["verdict"], "unclear"), headline, reasons)
