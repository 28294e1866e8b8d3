"""The leaderboard on the page: its table with a bar for each interval, and its losses over time."""

from typing import Any

import numpy as np

from ...run_folder.manifest import Manifest
from ...support.stamps import shown
from ..analysis.leaderboard import BETTER, WORSE, Leaderboard
from ..analysis.verdict import baseline_words
from ..text.leaderboard import NOTE, answer, board_notes, leaderboard_table, tested_days, view_note

_SHOWN = 10  # rows; any more are folded away
_MOST_POINTS = 200
_WIDEST = (0.5, 1.5)  # the ratios that the bars' scale can reach


def board_section(found: Leaderboard | None, manifest: Manifest) -> dict[str, Any] | None:
    """Return what the template needs of a leaderboard, or None if that is empty."""
    if found is None or (board := found.rows).empty:
        return None
    table, figures = leaderboard_table(found), board[["figure", "low", "high"]].to_numpy(float)
    low, high = np.nanmin(figures[:_SHOWN]), np.nanmax(figures[:_SHOWN])
    if found.terms.is_signed:
        low, high = min(low, -1e-12), max(high, 1e-12)
    else:
        low, high = np.clip([min(low, 0.99), max(high, 1.01)], *_WIDEST)
    places = ((figures - low) / (high - low)).clip(0, 1) * 92 + 4
    is_folded = len(board) > _SHOWN + 2
    rows = [
        {
            "cells": cells,
            "tone": WORSE if row["flag"] else row["verdict"] * (row["verdict"] in (BETTER, WORSE)),
            "places": [None if np.isnan(x) else round(float(x), 1) for x in own],
            "folded": is_folded and at >= _SHOWN and row["model"] != row["baseline"],
        }
        for at, (cells, own, row) in enumerate(
            zip(table.rows, places, board.to_dict("records"), strict=True)
        )
    ]
    return {
        "verdict": answer(found),
        "days": tested_days(board, manifest),
        "baseline": baseline_words(found.view.baseline),
        "table": table,
        "rows": rows,
        "one": round(float((found.terms.even - low) / (high - low) * 92 + 4), 1),
        "notices": board_notes(found),
        "view": view_note(found, manifest),
        "note": NOTE,
    }


def cumulative_gaps(board: Leaderboard, zone: str) -> dict[str, Any]:
    """Sum each model's loss less the baseline's over time. For a ratio that is in percent."""
    gaps = board.gaps.drop(columns=board.view.baseline, errors="ignore")
    sums = (1 if board.terms.is_signed else 100) * gaps.fillna(0).cumsum() / gaps.count()
    some = np.unique(
        np.linspace(0, len(sums) - 1, min(len(sums), _MOST_POINTS)).round().astype(int)
    )
    curves = {model: [float(f"{x:.4g}") for x in sums[model].iloc[some]] for model in sums}
    return {"days": [shown(day, zone) for day in sums.index[some]], "curves": curves}
