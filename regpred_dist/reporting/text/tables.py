"""The comparison as tables of text, which the terminal, Markdown, LaTeX and HTML all show."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from ...scoring.significance import CONFIDENCE
from ...settings.names import RANDOM_WALK
from ...support.text import count
from ..analysis.leaderboard import Leaderboard
from ..analysis.losses import Terms
from ..analysis.verdict import Row, baseline_words, p_text

DASH = "–"
_BRIEF_PAIRS = 8
Format = Callable[[float], str]

NOTES = (
    "Ratios are to the random walk; below 1 is better. p is the two-sided Diebold-Mariano test "
    "on one loss per window, allowing for overlap. A band's p tests how often it was breached. "
    f"MCS is the {CONFIDENCE:.0%} model confidence set: the models that cannot be told from the "
    "best by the study's score. RMSE is the mean of each window's own, and the pooled RMSE is of "
    "all test steps together. MDA, the mean directional accuracy, is the share of moves whose "
    "direction was right. RegPred1 is RegPred Net's first layer alone. "
    "Models are compared on the windows that they share. A dash is an undefined value."
)


@dataclass(frozen=True)
class Table:
    """A table of text. The first column holds labels, and the others figures."""

    title: str
    header: list[str]
    rows: list[list[str]]


def fixed(decimals: int) -> Format:
    """Return a function that writes a number with so many decimals."""
    return lambda x: f"{x:z.{decimals}f}" if abs(x) < 1e6 else f"{x:.2e}"


def percent(decimals: int) -> Format:
    """Return a function that writes a share as a percentage."""
    return lambda x: f"{x:.{decimals}%}"


def figures(terms: Terms) -> Format:
    """Return a function that writes a comparison's ratios or differences."""
    return (lambda x: f"{x:z.3g}") if terms.is_signed else fixed(3)


def show(value: float, how: Format) -> str:
    """Write a value with `how`, and NaN as a dash."""
    return DASH if math.isnan(value) else how(value)


def _spread(row: Row, name: str, how: Format) -> str:
    mean, std = row[f"{name}_mean"], row[f"{name}_std"]
    return show(mean, how) if math.isnan(std) else f"{how(mean)} ± {how(std)}"


def _against(row: Row, losses: Sequence[str] = ("rmse", "crps")) -> list[str]:
    return [
        cell
        for loss in losses
        for cell in (show(row[f"{loss}_ratio"], fixed(3)), show(row[f"{loss}_p"], p_text))
    ]


def metric_table(pair: str, rows: Sequence[Row]) -> Table:
    """Make one pair's table of each score's mean and standard deviation over windows."""
    smallest = min((row["rmse_mean"] for row in rows if row["rmse_mean"] > 0), default=0)
    rate = fixed(max(0, 2 - math.floor(math.log10(smallest))) if smallest > 0 else 4)
    columns = {
        "Pearson R": ("r", fixed(2)),
        "R²": ("r2", fixed(2)),
        "RMSE": ("rmse", rate),
        "MDA": ("mda", fixed(2)),
        "CRPS": ("crps", rate),
        "95% coverage": ("coverage_95", percent(0)),
    }
    body = [
        [
            row["model"],
            *(_spread(row, *x) for x in columns.values()),
            show(row["rmse_pooled"], rate),
        ]
        for row in rows
    ]
    header = ["Model", *columns, "Pooled RMSE"]
    return Table(f"{pair}: mean ± standard deviation over windows", header, body)


def ratio_table(pair: str, rows: Sequence[Row]) -> Table:
    """Make one pair's table of ratios, tests, bands and failures."""
    header = ["Model", "Pooled RMSE ratio", "p", "CRPS ratio", "p", "MCS"]
    header += ["80% coverage", "95% width ratio", "Windows", "Failed"]
    body = [
        [
            row["model"],
            *_against(row, ("rmse_pooled", "crps")),
            show(row["mcs_p"], lambda p: "in" if p > 1 - CONFIDENCE else "out"),
            show(row["coverage_80_mean"], percent(0)),
            show(row["width_95_ratio"], fixed(2)),
            str(row["windows"]),
            str(row["failed"]),
        ]
        for row in rows
    ]
    return Table(f"{pair}: against the random walk", header, body)


def tail_table(pair: str, rows: Sequence[Row]) -> Table:
    """Tabulate the breaches of each side of the wide bands, and their edges' pinball loss."""
    header = ["Model", "Below 95%", "Above", "p", "Below 99%", "Above", "p", "Tail loss ratio", "p"]

    def band(row: Row, level: int) -> list[str]:
        sides = (show(row[f"{side}_{level}_mean"], percent(1)) for side in ("below", "above"))
        return [*sides, show(row[f"coverage_{level}_p"], p_text)]

    body = [
        [row["model"], *band(row, 95), *band(row, 99), *_against(row, ["tail_pinball"])]
        for row in rows
    ]
    return Table(f"{pair}: values outside the bands", header, body)


def horizon_table(pair: str, rows: Sequence[Row], unit: str) -> Table:
    """Make one pair's table of RMSE and CRPS ratios, with a column for each day ahead."""
    models = dict.fromkeys(row["model"] for row in rows if row["model"] != RANDOM_WALK)
    body = [
        [f"{model} {loss.upper()}"]
        + [show(row[f"{loss}_ratio"], fixed(3)) for row in rows if row["model"] == model]
        for model in models
        for loss in ("rmse", "crps")
    ]
    header = [
        "Ratio",
        *dict.fromkeys(f"{unit.rpartition(' ')[2].title()} {row['day']}" for row in rows),
    ]
    return Table(f"{pair}: by {unit}s ahead", header, body)


def var_table(pair: str, rows: Sequence[Row], unit: str) -> Table:
    """Tabulate the tests of each model's value at risk, at one level and step."""
    header = ["Model", "Breaches", "Due", "Kupiec p", "Christoffersen p", "Shortfall p", "Zone"]
    body = [
        [
            row["model"],
            f"{row['breaches']:,}",
            f"{row['expected']:,.1f}",
            *(show(row[f"{x}_p"], p_text) for x in ("kupiec", "christoffersen", "shortfall")),
            row["traffic_light"],
        ]
        for row in rows
        if "kupiec_p" in row
    ]
    what = f"{100 * rows[0]['level']:g}% quantile, {count(rows[0]['ahead'], unit)}" if rows else ""
    return Table(f"{pair}: the {what} ahead", header, body)


def series_table(board: Leaderboard, models: Sequence[str]) -> Table:
    """Lay out a few models' figures on each series."""
    rows, terms = [], board.terms
    for label, own in list(board.by_series.items())[:_BRIEF_PAIRS]:
        cells = (show(own[m]["figure"], figures(terms)) if m in own else DASH for m in models)
        rows.append([label, f"{own[str(board.view.baseline)]['windows']:,}", *cells])
    if (more := len(board.by_series) - _BRIEF_PAIRS) > 0:
        rows.append([f"{more} more", *[""] * (len(models) + 1)])
    how = "less" if terms.is_signed else "as a ratio to"
    title = f"On each series, {how} {baseline_words(board.view.baseline)}"
    return Table(title, ["Series", "Windows", *models], rows)


def overall_table(rows: Sequence[Row]) -> Table:
    """Lay out the table of all series together."""
    header = ["Model", "RMSE ratio", "p", "CRPS ratio", "p", "Worst CRPS ratio"]
    header += ["99% coverage", "95% coverage", "80% coverage", "Series", "Windows"]
    body = [
        [
            row["model"],
            *_against(row),
            show(row["crps_worst"], fixed(3)),
            *(show(row[f"coverage_{level}"], percent(1)) for level in (99, 95, 80)),
            str(row["pairs"]),
            str(row["windows"]),
        ]
        for row in rows
    ]
    return Table("All series: geometric means of the ratios, and pooled coverage", header, body)


def joint_table(rows: Sequence[Row]) -> Table:
    """Lay out each model's scores on all series together, as ratios to the baseline's."""
    cells = [
        [
            row["model"],
            *(
                show(row[name + end], how)
                for name in ("energy", "variogram")
                for end, how in (("_ratio", fixed(3)), ("_p", p_text))
            ),
        ]
        for row in rows
    ]
    title = f"All series as one forecast, at the last step of {count(rows[0]['windows'], 'window')}"
    return Table(title, ["Model", "Energy ratio", "p", "Variogram ratio", "p"], cells)
