"""A run as one picture: each pair's and model's ratio, with its interval."""

import numpy as np

from ..analysis.verdict import contenders
from ..findings import Findings
from .figure import GREY, PALETTE, Picture, new_picture

_MOST_PAIRS = 40


def ratio_chart(findings: Findings) -> Picture:
    """Draw each model's ratio on each series. All series together come first."""
    groups = dict(list(findings.rows.items())[:_MOST_PAIRS])
    title = "Error (CRPS) as a ratio to the random walk's, with 95% intervals. Below 1 is better"
    if len(findings.rows) > 1:
        groups = {f"All {len(findings.rows)} series": findings.overall.to_dict("records"), **groups}  # type: ignore[dict-item]
    models = list(
        dict.fromkeys(row["model"] for rows in groups.values() for row in contenders(rows))
    )
    figure, axes = new_picture(title, 1.4 + len(groups) * (0.2 + 0.12 * len(models)))
    for lane, model in enumerate(models):
        found = [
            (at, row)
            for at, rows in enumerate(groups.values())
            for row in rows
            if row["model"] == model
        ]
        heights = np.array([at for at, _ in found]) + 0.7 * ((lane + 0.5) / len(models) - 0.5)
        ratio, low, high = (
            [row[f"crps_{x}"] for _, row in found] for x in ("ratio", "low", "high")
        )
        colour = PALETTE[lane % len(PALETTE)]
        axes.hlines(heights, low, high, color=colour)
        axes.plot(ratio, heights, "o", color=colour, label=model)
    axes.axvline(1, color=GREY)
    axes.set_yticks(range(len(groups)), list(groups), parse_math=False)
    axes.set_ylim(len(groups) - 0.5, -0.5)
    if models:
        figure.legend(loc="outside lower center", ncols=6, frameon=False)
    return figure
