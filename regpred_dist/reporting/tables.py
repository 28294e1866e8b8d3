"""The comparison as tables of text, which the terminal, Markdown, LaTeX and HTML all show."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import pandas as pd

from ..scoring.significance import CONFIDENCE
from ..settings.names import RANDOM_WALK
from .verdict import p_text

DASH = "–"
Format = Callable[[float], str]

NOTES = (
    "Ratios are to the random walk; below 1 is better. p is the two-sided Diebold-Mariano test "
    "with the Harvey-Leybourne-Newbold correction, on one loss per window and allowing for "
    f"overlap. MCS says whether a model is in the {CONFIDENCE:.0%} model confidence set on CRPS. "
    "Models are compared on the windows that they share. A dash is an undefined value."
)


@dataclass(frozen=True)
class Table:
    """The first column holds labels, and the others figures."""

    title: str
    header: list[str]
    rows: list[list[str]]


def _fixed(decimals: int) -> Format:
    return lambda x: f"{x:z.{decimals}f}" if abs(x) < 1e6 else f"{x:.2e}"


def _percent(decimals: int) -> Format:
    return lambda x: f"{x:.{decimals}%}"


def _show(value: float, how: Format) -> str:
    return DASH if math.isnan(value) else how(value)


def _spread(row: dict[Any, Any], name: str, how: Format) -> str:
    mean, std = row[f"{name}_mean"], row[f"{name}_std"]
    return _show(mean, how) if math.isnan(std) else f"{how(mean)} ± {how(std)}"


def _against(row: dict[Any, Any]) -> list[str]:
    return [
        cell
        for loss in ("rmse", "crps")
        for cell in (_show(row[f"{loss}_ratio"], _fixed(3)), _show(row[f"{loss}_p"], p_text))
    ]


def metric_table(pair: str, rows: pd.DataFrame) -> Table:
    """Mean and standard deviation over windows."""
    smallest = rows["rmse_mean"].min()
    rate = _fixed(max(0, 2 - math.floor(math.log10(smallest))) if smallest > 0 else 4)
    columns = {
        "Pearson R": ("r", _fixed(2)),
        "R²": ("r2", _fixed(2)),
        "RMSE": ("rmse", rate),
        "MDA": ("mda", _fixed(2)),
        "CRPS": ("crps", rate),
        "95% cover": ("coverage_95", _percent(0)),
    }
    body = [
        [row["model"], *(_spread(row, *column) for column in columns.values())]
        for row in rows.to_dict("records")
    ]
    return Table(f"{pair}: mean ± standard deviation over windows", ["Model", *columns], body)


def ratio_table(pair: str, rows: pd.DataFrame) -> Table:
    """Ratios, tests, bands and failures."""
    header = ["Model", "RMSE ratio", "p", "CRPS ratio", "p", "MCS"]
    header += ["80% cover", "95% width ratio", "Windows", "Failed"]
    body = [
        [
            row["model"],
            *_against(row),
            _show(row["mcs_p"], lambda p: "in" if p > 1 - CONFIDENCE else "out"),
            _show(row["coverage_80_mean"], _percent(0)),
            _show(row["width_95_ratio"], _fixed(2)),
            str(row["windows"]),
            str(row["failed"]),
        ]
        for row in rows.to_dict("records")
    ]
    return Table(f"{pair}: against the random walk", header, body)


def horizon_table(pair: str, rows: pd.DataFrame) -> Table:
    """RMSE and CRPS ratios, a column for each day ahead."""
    body = [
        [f"{model} {loss.upper()}", *(_show(ratio, _fixed(3)) for ratio in each[f"{loss}_ratio"])]
        for model, each in rows[rows["model"] != RANDOM_WALK].groupby("model", sort=False)
        for loss in ("rmse", "crps")
    ]
    header = ["Ratio", *(f"Day {day}" for day in rows["day"].unique())]
    return Table(f"{pair}: by days ahead", header, body)


def overall_table(rows: pd.DataFrame) -> Table:
    """All pairs together."""
    header = ["Model", "RMSE ratio", "p", "CRPS ratio", "p", "Worst CRPS ratio"]
    header += ["95% cover", "80% cover", "Pairs", "Windows"]
    body = [
        [
            row["model"],
            *_against(row),
            _show(row["crps_worst"], _fixed(3)),
            *(_show(row[f"coverage_{level}"], _percent(1)) for level in (95, 80)),
            str(row["pairs"]),
            str(row["windows"]),
        ]
        for row in rows.to_dict("records")
    ]
    return Table("All pairs: geometric means of the ratios, and pooled coverage", header, body)
