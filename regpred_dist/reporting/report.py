"""Every file that is derived from a run's results, in one pass over them."""

from contextlib import ExitStack

import pyarrow as pa
from pyarrow import parquet

from ..run_folder.status import Status
from ..settings.names import POOL
from ..storage.folder import Folder
from ..support.progress import Meter
from .analysis import exports
from .analysis.leaderboard import View
from .analysis.reader import RunReader
from .analysis.searches import SearchTables
from .charts.chart_data import Charts
from .charts.page import render_page
from .findings import Findings
from .text.formats import as_csv

_QUICK_WINDOWS = 5000  # a report of fewer takes a moment, and shows no progress


def gather(reader: RunReader) -> Findings:
    """Work out a run's findings without writing anything."""
    findings = Findings(reader, View())
    for data in reader.pairs():
        findings.add(data)
    findings.add_searches(*reader.pool_in_use())
    return findings


def write_report(
    reader: RunReader, folder: Folder, status: Status, view: View, *, progress: bool
) -> Findings:
    """Write the tables and the page. Only one pair's results are in memory at a time."""
    manifest, models = reader.manifest, reader.manifest.names()
    findings, searches, charts = (
        Findings(reader, view),
        SearchTables(manifest),
        Charts(manifest),
    )
    schemas = {
        "forecasts": exports.forecasts_schema(models),
        "metrics": exports.METRICS,
        "trials": searches.trials_schema,
        "parameters": searches.parameters_schema,
    }
    drawn = []
    with ExitStack() as stack:
        writers = {
            name: stack.enter_context(
                _writer(stack.enter_context(folder.writing(f"{name}.parquet")), schema)
            )
            for name, schema in schemas.items()
        }

        def write(name: str, table: pa.Table) -> None:
            if len(table):
                writers[name].write_table(table)

        show = progress and status.done > _QUICK_WINDOWS
        meter = stack.enter_context(Meter(len(manifest.data), "series reported", show=show))
        for data in reader.pairs():
            found, by_day = data.results, findings.add(data)
            write("forecasts", exports.forecasts(found, models))
            write("metrics", exports.metrics(found))
            write("trials", searches.trials(found.pair, data.stages))
            write("parameters", searches.parameters(found, data.stages + data.pool_stages))
            drawn.append(charts.of_pair(found, by_day, data.stages, data.pool_stages))
            meter.advance()
        pool, notices = reader.pool_in_use()
        findings.add_searches(pool, notices)
        write("trials", searches.trials(POOL, pool))
    folder.write("leaderboard.csv", as_csv(findings.board.frame))
    folder.write("summary.csv", as_csv(findings.summary))
    folder.write("horizons.csv", as_csv(findings.horizons))
    folder.write("overall.csv", as_csv(findings.overall))
    folder.write("tuning.csv", as_csv(findings.tuning))
    if len(findings.live):
        folder.write("live.csv", as_csv(findings.live))
    folder.write("summary.md", findings.markdown())
    folder.write("summary.tex", findings.latex())
    pooled = [charts.of_stage(stage) for stage in pool if stage.losses.size]
    folder.write("report.html", render_page(findings, drawn, pooled, manifest, status))
    return findings


def _writer(stream: object, schema: pa.Schema) -> parquet.ParquetWriter:
    """Open a Parquet writer that leaves floats uncompressed, since they gain nothing by it."""
    plain = [field.name for field in schema if field.type != pa.float64()]
    compression = dict.fromkeys(plain, "snappy")
    return parquet.ParquetWriter(
        stream, schema, use_dictionary=plain, compression=compression, write_statistics=plain
    )
