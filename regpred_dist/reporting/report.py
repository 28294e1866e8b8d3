"""Every file that is derived from a run's results, in one pass over them."""

from contextlib import ExitStack
from functools import cached_property
from typing import Self

import pandas as pd
import pyarrow as pa
from pyarrow import parquet

from ..run_folder.manifest import HOLDOUT, Manifest
from ..run_folder.status import Status, read_status
from ..run_folder.store import Store
from ..settings.names import POOL
from ..storage.folder import Folder
from ..support.progress import Meter
from .analysis import exports
from .analysis.losses import View
from .analysis.reader import RunReader
from .analysis.searches import SearchTables
from .charts.chart_data import Charts
from .charts.page import render_page
from .findings import Findings
from .recap import FILE as RECAP
from .recap import Recap, read_recap, stamp, write_recap
from .text.formats import as_csv

_QUICK_WINDOWS = 5000  # a report of fewer takes a moment, and shows no progress


class Report:
    """A run's findings. They are worked out when first asked for, unless a recap has them."""

    def __init__(self, store: Store, within: Manifest | None = None) -> None:
        """Report on a run, which may be the hold-out `within` another."""
        self.store, self._within = store, within
        self._recap: Recap | None = None

    def reader(self) -> RunReader:
        """Return a new reader of the run."""
        return RunReader(self.store, self._within)

    @cached_property
    def manifest(self) -> Manifest:
        """The run's manifest, with only the models that are shown."""
        return self.reader().manifest

    @cached_property
    def findings(self) -> Findings:
        """All findings, worked out without writing anything."""
        findings = Findings(reader := self.reader(), View())
        for data in reader.pairs():
            findings.add(data)
        findings.add_searches(*reader.pool_in_use())
        return findings

    def leaderboard(self, view: View | None = None) -> pd.DataFrame:
        """Rank the models, by default as the run itself does."""
        if self._recap and view in (None, View()):
            return self._recap.leaderboard.copy()
        return self.findings.board_for(view or View()).frame

    def summary(self) -> pd.DataFrame:
        """Compare each model with the random walk, on each series."""
        return (self._recap or self.findings).summary.copy()

    def text(self, *, whole: bool) -> str:
        """Write the result on one screen, or with every table."""
        if self._recap:
            return self._recap.text if whole else self._recap.brief
        return self.findings.text() if whole else self.findings.brief()

    def write(self, view: View, *, progress: bool) -> None:
        """Write the tables and the page."""
        if view != View():  # so that a view that is refused changes no file
            self.findings.board_for(view)
        self._recap, folder = None, self.store.folder
        folder.delete(RECAP)
        self.findings = _write(self.reader(), folder, read_status(self.store), view, progress)

    def update(self, *, progress: bool) -> Self:
        """Rebuild the report unless it is current. The caller holds the folder's lock."""
        state = self.store, self.store.run, read_status(self.store)
        self._recap = read_recap(self.store.folder, stamp(*state))
        if not self._recap:
            self.write(View(), progress=progress)
            write_recap(self.store.folder, self.findings, stamp(*state))
        return self


def _write(
    reader: RunReader, folder: Folder, status: Status, view: View, progress: bool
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
        "metrics": exports.metrics_schema(manifest.score),
        "trials": searches.trials_schema,
        "parameters": searches.parameters_schema,
    }
    zone = manifest.settings.windows.timezone
    schemas = {name: exports.in_zone(schema, zone) for name, schema in schemas.items()}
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
                writers[name].write_table(table.cast(schemas[name]))

        show = progress and status.done > _QUICK_WINDOWS
        meter = stack.enter_context(Meter(len(manifest.data), "series reported", show=show))
        for data in reader.pairs():
            found, by_day = data.results, findings.add(data)
            write("forecasts", exports.forecasts(found, models))
            write("metrics", exports.metrics(found, manifest.score))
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
    folder.write("var.csv", as_csv(findings.var))
    if len(findings.joint):
        folder.write("joint.csv", as_csv(findings.joint))
    if findings.holdout:
        folder.write(f"{HOLDOUT}.csv", as_csv(findings.holdout.frame))
    if len(findings.live):
        folder.write("live.csv", as_csv(findings.live_frame))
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
