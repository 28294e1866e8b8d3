"""The leaderboard and the hold-out, as a table and in sentences."""

import math
import textwrap

import pandas as pd

from ...run_folder.manifest import Manifest
from ...settings.names import ENSEMBLE, RANDOM_WALK
from ...support.text import count, listed
from ..analysis.leaderboard import BETTER, WORSE
from ..analysis.verdict import Row, Verdict, p_clause, p_text
from .formats import as_text
from .tables import DASH, Table, fixed, percent, show

NOTE = (
    "The ratio is of the error of the whole forecast distribution (CRPS) to the baseline's. Below "
    "1 is better. The interval and p are of each model alone. The verdict allows "
    "for every version of every model that this folder has scored."
)
_MOST_ROWS = 12  # in a terminal
_WIDTH = 100


def baseline_words(board: pd.DataFrame) -> str:
    """Name the baseline as a sentence does."""
    name = str(board["baseline"].iloc[0]) if len(board) else RANDOM_WALK
    return "the random walk" if name == RANDOM_WALK else name


def tested_days(board: pd.DataFrame, manifest: Manifest) -> str:
    """Say on which days, series and windows the models were tested."""
    spans, series = manifest.settings.windows, int(board["series"].max())
    where = next(iter(manifest.data)) if len(manifest.data) == 1 else f"{series:,} series"
    return (
        f"Tested on {where} from {board['first_day'].min()} to {board['last_day'].max()}: "
        f"{count(int(board['windows'].max()), 'window')} of {count(spans.test, spans.unit)}."
    )


def leaderboard_table(board: pd.DataFrame) -> Table:
    """Lay out one row for each model, best first."""
    is_adjusted = bool((board["tries"] > 1).any())
    is_uneven = board["windows"].nunique() > 1

    def cells(row: Row) -> list[str]:
        low, high = (show(row[f"crps_{end}"], fixed(3)) for end in ("low", "high"))
        return [
            row["model"],
            show(row["crps_ratio"], fixed(3)),
            DASH if low == DASH else f"{low} to {high}",
            show(row["crps_p"], p_text),
            *[show(row["crps_p_adjusted"], p_text)] * is_adjusted,
            show(row["coverage_95"], percent(1)),
            show(row["seconds"], _seconds),
            *[f"{row['windows']:,}"] * is_uneven,
            "the baseline" if row["model"] == row["baseline"] else row["verdict"],
        ]

    header = ["Model", "CRPS ratio", "95% interval", "p", *["Adjusted p"] * is_adjusted]
    header += ["In 95% band", "Time a window", *["Windows"] * is_uneven, "Verdict"]
    title = f"Error as a ratio to that of {baseline_words(board)}. Below 1 is better."
    return Table(title, header, [cells(row) for row in board.to_dict("records")])


def answer(board: pd.DataFrame) -> Verdict:
    """Say whether any model is better than the baseline, allowing for every try."""
    rows, baseline = board[board["model"] != board["baseline"]], baseline_words(board)
    if rows.empty:
        return Verdict("unclear", f"No model can be compared with {baseline} yet.", [])
    winners = rows[rows["verdict"] == BETTER]
    best: Row = dict((winners if len(winners) else rows).iloc[0])
    name, tries, ratio, p = (
        best["model"],
        int(best["tries"]),
        best["crps_ratio"],
        best["crps_p_adjusted"],
    )
    size = f"{abs(ratio - 1):.1%} {'lower' if ratio < 1 else 'higher'}"
    size = f"{ratio:.3g} times as high" if ratio > 2 else size
    which = "the best" if name == rows["model"].iloc[0] else "one"
    subject = f"{name} is {which} of {tries:,} tries, and its" if tries > 1 else "Its"
    reason = f"{subject} error (CRPS) is {size}"
    if math.isnan(p):
        headline = (
            f"Too few windows to tell {'any model' if len(rows) > 1 else name} from {baseline}."
        )
        return Verdict("unclear", headline, [f"{reason}."])
    allowing = " after allowing for those tries" * (tries > 1)
    chance = (
        "could be chance" if best["verdict"] not in (BETTER, WORSE) else "is unlikely to be chance"
    )
    reasons = [f"{reason}. That {chance} ({p_clause(p)}{allowing})."]
    if len(winners):
        others = list(winners["model"][1:])
        reasons += [f"Also better: {listed(others, most=5)}."] * bool(others)
        return Verdict("better", f"{name} is better than {baseline}.", reasons)
    if (rows["verdict"] == WORSE).all():
        who = "Every model" if len(rows) > 1 else name
        return Verdict("worse", f"{who} is worse than {baseline}.", reasons)
    who = "No model is" if len(rows) > 1 else f"{name} is not"
    return Verdict("unclear", f"{who} clearly better than {baseline}.", reasons)


def release_notes(board: pd.DataFrame) -> list[str]:
    """Say how many of each pretrained model's test days it may have been trained on."""
    notes = []
    for row in board.dropna(subset="windows_before_release").to_dict("records"):
        if before := int(row["windows_before_release"]):
            later, ratio = row["windows"] - before, row["crps_ratio_after_release"]
            rest = (
                f"On the {later:,} later ones its ratio is {ratio:.3f}."
                if later
                else "None ends later."
            )
            who, whose = row["model"], "its"
            if who == ENSEMBLE:
                who, whose = f"{ENSEMBLE} has a member that", "that member's"
            notes.append(
                f"{who} may have been trained on the test days: {before:,} of its "
                f"{count(row['windows'], 'window')} end before {whose} release. {rest}"
            )
    return notes


def holdout_note(manifest: Manifest) -> str:
    """Say whether a run has a hold-out, and how much of a secret that still is."""
    if manifest.holdout is None:
        return ""
    if not (seen := {model for each in manifest.openings for model in each.models}):
        return (
            f"The days from {manifest.holdout} on are sealed, and no model has been tested on them."
        )
    times = "" if len(manifest.openings) == 1 else f"{len(manifest.openings)} times, first "
    return (
        f"The hold-out from {manifest.holdout} has been seen, by {count(len(seen), 'model')}. It "
        f"was opened {times}on {manifest.openings[0].when[:10]}."
    )


def leaderboard_text(board: pd.DataFrame, manifest: Manifest, *, whole: bool = False) -> str:
    """Write the dates, the table and the answer for a terminal.

    A long table keeps its best rows.
    """
    if board.empty:
        return ""
    table = leaderboard_table(board)
    if not whole and len(table.rows) > _MOST_ROWS + 2:
        is_kept = (board.index < _MOST_ROWS) | (board["model"] == board["baseline"])
        rest = [f"{(~is_kept).sum()} more", *[""] * (len(table.header) - 1)]
        kept = [row for row, keep in zip(table.rows, is_kept, strict=True) if keep]
        table = Table(table.title, table.header, [*kept[:_MOST_ROWS], rest, *kept[_MOST_ROWS:]])
    verdict = answer(board)
    indented = {"width": _WIDTH, "initial_indent": "  ", "subsequent_indent": "  "}
    reasons = [textwrap.fill(x, **indented) for x in (*verdict.reasons, *release_notes(board))]  # type: ignore[arg-type]
    return "\n".join([tested_days(board, manifest), as_text(table), "", verdict.headline, *reasons])


def _seconds(seconds: float) -> str:
    return f"{seconds:.2f} s" if seconds >= 0.1 else f"{max(1000 * seconds, 1):.0f} ms"
