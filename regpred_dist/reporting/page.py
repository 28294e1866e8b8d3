"""``report.html``: one file that needs no network."""

import json
from importlib.resources import files

import jinja2
from markupsafe import Markup

from ..store.manifest import Manifest, flatten
from ..store.status import Status
from .chart_data import chart_data
from .findings import Findings
from .tables import NOTES

_ASSETS = files(__package__) / "assets"


def render_page(findings: Findings, manifest: Manifest, status: Status) -> str:
    """Everything from the run is escaped; only this package's assets and plotly.js are not."""
    environment = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined)
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    settings = manifest.settings.model_dump(mode="json", exclude={"layer1", "layer2"})
    plotly = files("plotly") / "package_data" / "plotly.min.js"
    return environment.from_string((_ASSETS / "report.html").read_text("utf-8")).render(
        findings=findings,
        manifest=manifest,
        status=status,
        notes=NOTES,
        settings=[
            (name, json.dumps(value, ensure_ascii=False)) for name, value in flatten(settings)
        ],
        charts=[
            {"name": pair, **chart_data(found, manifest.settings)}
            for pair, found in findings.results.items()
        ],
        style=Markup((_ASSETS / "report.css").read_text("utf-8")),
        scripts=[Markup(file.read_text("utf-8")) for file in (plotly, _ASSETS / "report.js")],
    )
