"""The leaderboard on the page: its table with a bar for each interval, and its losses over time."""

from typing import Any

import numpy as np
import pandas as pd

from ...run_folder.manifest import Manifest
from ..analysis.leaderboard import BETTER, WORSE, Leaderboard
from ..text.leaderboard import (
    NOTE,
    answer,
    baseline_words,
    leaderboard_table,
    release_notes,
    tested_days,
)

_SHOWN = 10  # rows; any more are folded away
_MOST_POINTS = 200
_WIDEST = (0.5, 1.5)  # the ratios that the bars' scale can reach


def board_section(board: pd.DataFrame, manifest: Manifest) -> dict[str, Any] | None:
    """Return what the template needs of a leaderboard, or None if that is empty."""
    if board.empty:
        return None
    table, figures = leaderboard_table(board), board[["crps_ratio", "crps_low", "crps_high"]]
    leading = figures.head(_SHOWN).to_numpy(float)
    low, high = np.clip([min(np.nanmin(leading), 0.99), max(np.nanmax(leading), 1.01)], *_WIDEST)
    places = ((figures.to_numpy(float) - low) / (high - low)).clip(0, 1) * 92 + 4
    is_folded = len(board) > _SHOWN + 2
    rows = [
        {
            "cells": cells,
            "tone": row["verdict"] if row["verdict"] in (BETTER, WORSE) else "",
            "places": [None if np.isnan(x) else round(float(x), 1) for x in own],
            "folded": is_folded and at >= _SHOWN and row["model"] != row["baseline"],
        }
        for at, (cells, own, row) in enumerate(
            zip(table.rows, places, board.to_dict("records"), strict=True)
        )
    ]
    return {
        "verdict": answer(board),
        "days": tested_days(board, manifest),
        "baseline": baseline_words(board),
        "table": table,
        "rows": rows,
        "one": round(float((1 - low) / (high - low) * 92 + 4), 1),
        "releases": release_notes(board),
        "note": NOTE,
    }


def cumulative_gaps(board: Leaderboard) -> dict[str, Any]:
    """Sum each model's loss less the baseline's over time, in percent of the baseline's total."""
    gaps = board.gaps.drop(columns=board.view.baseline, errors="ignore")
    sums = (100 * gaps.fillna(0).cumsum() / gaps.count()).round(3)
    some = np.unique(
        np.linspace(0, len(sums) - 1, min(len(sums), _MOST_POINTS)).round().astype(int)
    )
    curves = {model: sums[model].iloc[some].tolist() for model in sums}
    return {"days": [f"{day:%Y-%m-%d}" for day in sums.index[some]], "curves": curves}
