"""``report.html``: one file that needs no network."""

import json
import math
from dataclasses import asdict
from importlib.resources import files
from typing import Any

import jinja2
from markupsafe import Markup

from ...run_folder.manifest import Manifest
from ...run_folder.status import Status
from ...settings.names import RANDOM_WALK, REGPRED1
from ...support.text import without_folders
from ..analysis.comparison import PIT_EDGES, Row
from ..findings import Findings
from ..text.leaderboard import holdout_note
from ..text.live import NOTE as LIVE_NOTE
from ..text.live import live_table, live_warnings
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
    for chart in charts:
        pair, plan = chart["name"], manifest.data[chart["name"]]
        chart["ratios"] = _ratios(findings.rows[pair])
        chart["verdicts"] = {model: asdict(each) for model, each in findings.verdicts[pair].items()}
        chart["tables"] = [vars(table) for table in findings.pair_tables[pair] if table.rows]
        remarks = [*findings.pair_remarks[pair], f"Data: {plan.origin}; {plan}."]
        chart["remarks"] = list(map(without_folders, remarks))
    data = {
        "pairs": charts,
        "pooled": pooled,
        "models": manifest.names(),
        "overall": _ratios(findings.overall.to_dict("records")),
        "pitEdges": PIT_EDGES.tolist(),
        "leaders": findings.leaders(_LEADERS),
        "cumulative": cumulative_gaps(findings.board),
        "unit": manifest.settings.windows.unit,
    }
    settings = manifest.settings.flat().items()
    return render(
        "report.html",
        findings=findings,
        manifest=manifest,
        status=status,
        notes=NOTES,
        remarks=list(map(without_folders, findings.run_remarks())),
        board=board_section(findings.board.frame, manifest),
        view=findings.board.view,
        holdout=board_section(findings.holdout, manifest),
        holdout_note=holdout_note(manifest),
        live={
            "table": live_table(findings.live),
            "warnings": live_warnings(findings.live),
            "note": LIVE_NOTE,
        },
        settings=[(name, json.dumps(value, ensure_ascii=False)) for name, value in settings],
        data=data,
        plotly=Markup((files("plotly") / "package_data" / "plotly.min.js").read_text("utf-8")),
    )


def _ratios(rows: list[Row] | list[Any]) -> dict[str, list[float | None]]:
    """Return each model's CRPS ratio, and the ends of its interval."""
    return {
        row["model"]: [
            round(value, 4) if math.isfinite(value := row[f"crps_{figure}"]) else None
            for figure in ("ratio", "low", "high")
        ]
        for row in rows
        if row["model"] not in (RANDOM_WALK, REGPRED1) and math.isfinite(row["crps_ratio"])
    }
