"""``report.html``: one file that needs no network."""

import json
import math
from collections.abc import Mapping
from dataclasses import asdict
from importlib.resources import files
from typing import Any

import jinja2
from markupsafe import Markup

from ...run_folder.manifest import Manifest
from ...run_folder.status import Status
from ...support.text import without_folders
from ..analysis.comparison import PIT_EDGES
from ..analysis.leaderboard import Leaderboard
from ..findings import Findings
from ..text.live import NOTE as LIVE_NOTE
from ..text.live import live_warnings
from ..text.tables import NOTES
from .board import board_section, cumulative_gaps

_LEADERS = 5  # the models that are drawn in colour
_ASSETS = files(__package__) / "assets"


def render(template: str, **values: Any) -> str:
    """Render a template, escaping every value. It can include other assets with `asset`."""
    environment = jinja2.Environment(
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        loader=jinja2.FunctionLoader(lambda name: (_ASSETS / name).read_text("utf-8")),
        trim_blocks=True,
    )
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    environment.globals["asset"] = lambda name: Markup((_ASSETS / name).read_text("utf-8"))
    return environment.get_template(template).render(**values)


def render_page(
    findings: Findings,
    charts: list[dict[str, Any]],
    pooled: list[dict[str, Any]],
    manifest: Manifest,
    status: Status,
) -> str:
    """Render report.html. `charts` has an entry for each pair, and `pooled` for each stage."""
    board = findings.board
    for chart in charts:
        pair, plan = chart["name"], manifest.data[chart["name"]]
        chart["ratios"] = _figures(board.by_series.get(pair, {}), board)
        chart["verdicts"] = {model: asdict(each) for model, each in findings.verdicts[pair].items()}
        chart["tables"] = [vars(table) for table in findings.pair_tables[pair] if table.rows]
        remarks = [*findings.pair_remarks[pair], f"Data: {plan.origin}; {plan}."]
        chart["remarks"] = list(map(without_folders, remarks))
    data = {
        "pairs": charts,
        "pooled": pooled,
        "models": manifest.names(),
        "overall": _figures(board.rows.set_index("model").to_dict("index"), board),
        "even": board.terms.even,
        "pitEdges": PIT_EDGES.tolist(),
        "leaders": findings.leaders(_LEADERS),
        "cumulative": cumulative_gaps(board, manifest.settings.windows.timezone),
        "unit": manifest.settings.windows.unit,
    }
    settings, sealed = manifest.settings.flat().items(), findings.holdout
    return render(
        "report.html",
        findings=findings,
        manifest=manifest,
        status=status,
        notes=NOTES,
        remarks=list(map(without_folders, findings.run_remarks())),
        board=board_section(board, manifest),
        terms=board.terms,
        holdout=board_section(sealed if sealed and len(sealed.rows) > 1 else None, manifest),
        holdout_note=findings.holdout_note,
        live={
            "table": findings.live_table,
            "warnings": live_warnings(findings.live),
            "note": LIVE_NOTE,
        },
        settings=[
            (name, without_folders(json.dumps(value, ensure_ascii=False)))
            for name, value in settings
        ],
        data=data,
        plotly=Markup((files("plotly") / "package_data" / "plotly.min.js").read_text("utf-8")),
    )


def _figures(rows: Mapping[Any, Any], board: Leaderboard) -> dict[str, list[float | None]]:
    """Return each model's ratio or difference, and the ends of its interval."""
    return {
        model: [
            float(f"{row[name]:.5g}") if math.isfinite(row[name]) else None
            for name in ("figure", "low", "high")
        ]
        for model, row in rows.items()
        if model != board.view.baseline and math.isfinite(row["figure"])
    }
