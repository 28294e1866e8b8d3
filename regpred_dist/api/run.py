"""A run folder, opened for reading."""

from collections.abc import Iterator
from functools import cached_property
from itertools import groupby, islice

import pandas as pd
import pyarrow as pa
from pyarrow import parquet

from ..errors import InputError
from ..folder import Folder
from ..locations import Location
from ..reporting import exports
from ..reporting.findings import Findings
from ..reporting.formats import as_csv
from ..reporting.page import render_page
from ..reporting.results import PairResults
from ..reporting.searches import trial_tables, trials_schema
from ..settings.names import REGPRED
from ..settings.schema import Settings
from ..store.manifest import Manifest
from ..store.records import RecordStore
from ..store.status import Status, read_status

_SEARCHES_AT_ONCE = 32


def open_run(location: Location) -> "Run":
    """Open the run in a local folder or at a URI. It need not be finished."""
    return Run(location)


class Run:
    """The results of a sweep. They are read once, on first use; open it again for newer ones."""

    def __init__(self, location: Location) -> None:
        self._folder = Folder(location)
        if (manifest := Manifest.read(self._folder)) is None:
            raise InputError(
                f"{self._folder} holds no run: there is no run.json. Give the --out of a sweep."
            )
        self._manifest = manifest

    def __repr__(self) -> str:
        return f"Run({str(self._folder)!r})"

    def __str__(self) -> str:
        """The tables and verdicts, as `regpred sweep` prints them."""
        return self._findings.text()

    @property
    def settings(self) -> Settings:
        """The resolved preset. It can be passed on as a `preset`."""
        return self._manifest.settings

    def status(self) -> Status:
        """Windows `done`, `failed` and `left`, with `running` and `seconds_left`, as of now."""
        return read_status(self._folder, self._manifest)

    def forecasts(self) -> pd.DataFrame:
        """``unique_id, ds, cutoff, y``, then each model's mean and its 80% and 95% bands."""
        return exports.forecasts(self._findings.results)

    def metrics(self) -> pd.DataFrame:
        """The scores of each pair, cutoff and model."""
        return exports.metrics(self._findings.results)

    def failures(self) -> pd.DataFrame:
        """``unique_id, cutoff, model, reason``."""
        return exports.failures(self._findings.results)

    def summary(self) -> pd.DataFrame:
        """Means, deviations, ratios to the random walk and p-values, by pair and model."""
        return self._findings.summary.copy()

    def trials(self) -> pd.DataFrame:
        """Every evaluation of every search."""
        tables = [trials_schema(self.settings).empty_table(), *self._trial_tables()]
        frame: pd.DataFrame = pa.concat_tables(tables).to_pandas()
        return frame

    def write_report(self) -> str:
        """Rebuild every file that is derived from ``windows/``. Returns the report's address."""
        folder, findings = self._folder, self._findings
        folder.write("forecasts.parquet", self.forecasts().to_parquet(index=False))
        folder.write("metrics.parquet", self.metrics().to_parquet(index=False))
        tables = self._trial_tables()
        with (
            folder.writing("trials.parquet") as stream,
            parquet.ParquetWriter(stream, trials_schema(self.settings)) as writer,
        ):
            while batch := list(islice(tables, _SEARCHES_AT_ONCE)):
                writer.write_table(pa.concat_tables(batch))
        folder.write("summary.csv", as_csv(findings.summary))
        folder.write("horizons.csv", as_csv(findings.horizons))
        folder.write("overall.csv", as_csv(findings.overall))
        folder.write("summary.md", findings.markdown())
        folder.write("summary.tex", findings.latex())
        folder.write("report.html", render_page(findings, self._manifest, self.status()))
        return folder.shown("report.html")

    @cached_property
    def _store(self) -> RecordStore:
        return RecordStore(self._folder)

    @cached_property
    def _findings(self) -> Findings:
        by_pair = groupby(self._store.read(self._manifest.planned()), lambda r: r.key.pair)
        results = {pair: PairResults.collect(records) for pair, records in by_pair}
        return Findings(results, self.settings.windows)

    def _trial_tables(self) -> Iterator[pa.Table]:
        schema = trials_schema(self.settings)
        for record in self._store.read(k for k in self._manifest.planned() if k.model == REGPRED):
            yield from trial_tables(record, schema)
