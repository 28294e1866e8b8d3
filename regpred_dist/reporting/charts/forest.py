"""A run as one picture: each pair's and model's ratio, with its interval."""

from typing import Any

import numpy as np

from ..findings import Findings
from ..text.leaderboard import leaderboard_table
from .figure import GREY, PALETTE, Picture, new_picture

_MOST_PAIRS = 40


def ratio_chart(findings: Findings) -> Picture:
    """Draw each model's ratio on each series. All series together come first."""
    board, groups = findings.board, dict(list(findings.board.by_series.items())[:_MOST_PAIRS])
    title = leaderboard_table(board).title
    if len(groups) > 1:
        every: Any = board.rows.set_index("model").to_dict("index")
        groups = {f"All {len(board.by_series)} series": every, **groups}
    models = [model for model in board.rows["model"] if model != board.view.baseline]
    figure, axes = new_picture(title, 1.4 + len(groups) * (0.2 + 0.12 * len(models)))
    for lane, model in enumerate(models):
        found = [(at, rows[model]) for at, rows in enumerate(groups.values()) if model in rows]
        heights = np.array([at for at, _ in found]) + 0.7 * ((lane + 0.5) / len(models) - 0.5)
        ratio, low, high = ([row[x] for _, row in found] for x in ("figure", "low", "high"))
        colour = PALETTE[lane % len(PALETTE)]
        axes.hlines(heights, low, high, color=colour)
        axes.plot(ratio, heights, "o", color=colour, label=model)
    axes.axvline(board.terms.even, color=GREY)
    axes.set_yticks(range(len(groups)), list(groups), parse_math=False)
    axes.set_ylim(len(groups) - 0.5, -0.5)
    if models:
        figure.legend(loc="outside lower center", ncols=6, frameon=False)
    return figure
