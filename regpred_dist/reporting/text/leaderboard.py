"""The leaderboard and the hold-out, as a table and in sentences."""

import math
import textwrap

import pandas as pd

from ...run_folder.manifest import Manifest
from ...settings.names import ENSEMBLE
from ...support.stamps import shown
from ...support.text import count, listed
from ..analysis.leaderboard import BETTER, UNCLEAR, UNRANKED, WORSE, Leaderboard
from ..analysis.verdict import Row, Verdict, baseline_words, p_clause, p_text, size_text
from .formats import as_text
from .tables import DASH, Table, figures, percent, show

NOTE = (
    "The interval and p are of each model alone. The verdict allows for every version of every "
    "model that this study has scored."
)
_MOST_ROWS, _MOST_NOTES = 12, 6  # in a terminal
_WIDTH = 100


def tested_days(board: pd.DataFrame, manifest: Manifest) -> str:
    """Say on which days, series and windows the models were tested."""
    spans, series = manifest.settings.windows, int(board["series"].max())
    where = next(iter(manifest.data)) if len(manifest.data) == 1 else f"{series:,} series"
    return (
        f"Tested on {where} from {board['first_day'].min()} to {board['last_day'].max()}: "
        f"{count(int(board['windows'].max()), 'window')} of {count(spans.test, spans.unit)}."
    )


def leaderboard_table(board: Leaderboard) -> Table:
    """Lay out one row for each model, best first."""
    rows, terms, figure = board.rows, board.terms, figures(board.terms)
    is_adjusted, is_uneven = bool((rows["tries"] > 1).any()), rows["windows"].nunique() > 1

    def cells(row: Row) -> list[str]:
        low, high = (show(row[end], figure) for end in ("low", "high"))
        verdict = "the baseline" if row["model"] == row["baseline"] else row["verdict"]
        return [
            row["model"],
            show(row["figure"], figure),
            DASH if low == DASH else f"{low} to {high}",
            show(row["p"], p_text),
            *[show(row["p_adjusted"], p_text)] * is_adjusted,
            show(row["coverage_95"], percent(1)),
            show(row["seconds"], _seconds),
            *[f"{row['windows']:,}"] * is_uneven,
            f"{verdict}; {row['flag']}" if row["flag"] else verdict,
        ]

    header = ["Model", terms.kind.title(), "95% interval", "p", *["Adjusted p"] * is_adjusted]
    header += ["In 95% band", "Time a window", *["Windows"] * is_uneven, "Verdict"]
    how = "less that of" if terms.is_signed else "as a ratio to that of"
    score = terms.score.label + f" at step {board.view.ahead}" * bool(board.view.ahead)
    title = (
        f"The {score} {how} {baseline_words(board.view.baseline)}. Below {terms.even} is better."
    )
    return Table(title, header, [cells(row) for row in rows.to_dict("records")])


def view_note(board: Leaderboard, manifest: Manifest) -> str:
    """Say that a leaderboard is a view, if it is not the one that the run vouches for."""
    view, own = board.view, manifest.models[manifest.baseline].names[0]
    if not (view.score or view.ahead or view.since or view.until or view.baseline != own):
        return ""
    note = (
        f"This is a view. The run vouches only for its verdicts by the {manifest.score.label}, on "
        f"all windows and steps, against {baseline_words(own)}. Views do not count as tries."
    )
    is_rebuilt = view.score and view.score.needs_quantiles and view.score.spec != "crps"
    return note + " This score is worked out from 25 stored quantiles." * bool(is_rebuilt)


def answer(board: Leaderboard) -> Verdict:
    """Say whether any model is better than the baseline, allowing for every try."""
    rows, terms, baseline = board.rows, board.terms, baseline_words(board.view.baseline)
    rows = rows[(rows["model"] != rows["baseline"]) & (rows["verdict"] != UNRANKED)]
    if rows.empty:
        return Verdict("unclear", f"No model can be compared with {baseline} yet.", [])
    winners = rows[rows["verdict"] == BETTER].sort_values(
        "flag", key=lambda x: x != "", kind="stable"
    )
    best: Row = dict((winners if len(winners) else rows).iloc[0])
    name, tries, p = best["model"], int(best["tries"]), best["p_adjusted"]
    which = "the best" if name == rows["model"].iloc[0] else "one"
    subject = f"{name} is {which} of {tries:,} tries, and its" if tries > 1 else "Its"
    reason = f"{subject} {terms.score.label} is {size_text(best['figure'], terms)}"
    if math.isnan(p):
        headline = (
            f"Too few windows to tell {'any model' if len(rows) > 1 else name} from {baseline}."
        )
        if best["figure"] == terms.even:
            headline = f"No model differs from {baseline} by this score."
        return Verdict("unclear", headline, [f"{reason}."])
    allowing = " after allowing for those tries" * (tries > 1)
    chance = "could be chance" if best["verdict"] == UNCLEAR else "is unlikely to be chance"
    reasons = [f"{reason}. That {chance} ({p_clause(p)}{allowing})."]
    if len(winners):
        if 2 * best["series_ahead"] <= best["series"]:
            reasons.append(
                f"But it is ahead on only {best['series_ahead']} of {best['series']} series."
            )
        others = list(winners["model"][1:])
        reasons += [f"Also better: {listed(others, most=5)}."] * bool(others)
        if best["flag"]:
            return Verdict(
                "unclear", f"{name} scores better than {baseline}, but is flagged.", reasons
            )
        return Verdict("better", f"{name} is better than {baseline}.", reasons)
    if (rows["verdict"] == WORSE).all():
        who = "Every model" if len(rows) > 1 else name
        return Verdict("worse", f"{who} is worse than {baseline}.", reasons)
    gain = f"{best['detectable']:.3g}" if terms.is_signed else f"{best['detectable']:.1%}"
    reasons.append(f"This study would have found a true gain of {gain} four times in five.")
    who = "No model is" if len(rows) > 1 else f"{name} is not"
    return Verdict("unclear", f"{who} clearly better than {baseline}.", reasons)


def board_notes(board: Leaderboard) -> list[str]:
    """Explain each flag, and say which test days a pretrained model may have been trained on."""
    notes = list(board.notes)
    for row in board.rows.dropna(subset="windows_before_release").to_dict("records"):
        if before := int(row["windows_before_release"]):
            later, ratio = row["windows"] - before, row["after_release"]
            rest = (
                f"On the {later:,} later ones its {board.terms.kind} is {ratio:.3f}."
                if later
                else "None begins later."
            )
            who, whose = row["model"], "its"
            if who == ENSEMBLE:
                who, whose = f"{ENSEMBLE} has a member that", "that member's"
            notes.append(
                f"{who} may have been trained on the test data: {before:,} of its "
                f"{count(row['windows'], 'window')} begin before {whose} release. {rest}"
            )
    return notes


def holdout_note(manifest: Manifest, seen_live: bool) -> str:
    """Say whether a run has a hold-out, and how much of a secret that still is."""
    if manifest.holdout is None:
        return ""
    day = shown(manifest.holdout, manifest.settings.windows.timezone)
    live = " The live record has scores from those days, so they are no secret." * seen_live
    if not (seen := {model for each in manifest.openings for model in each.models}):
        untested = "." if seen_live else ", and no model has been tested on them."
        return f"The days from {day} on are sealed{untested}{live}"
    times = "" if len(manifest.openings) == 1 else f"{len(manifest.openings)} times, first "
    note = (
        f"The hold-out from {day} has been seen, by {count(len(seen), 'model')}. It was opened "
        f"{times}on {manifest.openings[0].when[:10]}.{live}"
    )
    if gone := sorted({name for name, _ in seen - {x.version for x in manifest.models.values()}}):
        note += f" Its scores of earlier versions are not shown: {listed(gone)}."
    return note


def leaderboard_text(board: Leaderboard | None, manifest: Manifest, *, whole: bool = False) -> str:
    """Write the dates, the table and the answer for a terminal.

    A long table keeps its best rows.
    """
    if board is None or (rows := board.rows).empty:
        return ""
    table = leaderboard_table(board)
    if not whole and len(table.rows) > _MOST_ROWS + 2:
        is_kept = (rows.index < _MOST_ROWS) | (rows["model"] == rows["baseline"])
        rest = [f"{(~is_kept).sum()} more", *[""] * (len(table.header) - 1)]
        kept = [row for row, keep in zip(table.rows, is_kept, strict=True) if keep]
        table = Table(table.title, table.header, [*kept[:_MOST_ROWS], rest, *kept[_MOST_ROWS:]])
    verdict, notes = answer(board), board_notes(board)
    sentences = [
        *verdict.reasons,
        *notes[: None if whole else _MOST_NOTES],
        view_note(board, manifest),
    ]
    reasons = [textwrap.indent(textwrap.fill(each, _WIDTH - 2), "  ") for each in sentences if each]
    return "\n".join([tested_days(rows, manifest), as_text(table), "", verdict.headline, *reasons])


def _seconds(seconds: float) -> str:
    return f"{seconds:.2f} s" if seconds >= 0.1 else f"{max(1000 * seconds, 1):.0f} ms"
