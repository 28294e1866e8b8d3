"""A run folder of any format version: its manifest, rates, results and searches."""

from __future__ import annotations

import io
import json
import logging
from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd
import pyarrow as pa
from pyarrow import parquet

from ..errors import InputError
from ..storage.folder import Folder
from ..support.progress import Meter
from ..support.text import slug
from . import version1
from .manifest import FILE, FORMAT_VERSION, Manifest, fingerprint_rates
from .parts import Parts
from .rows import RESULTS, SEARCHES, cutoffs_of, encode

log = logging.getLogger(__name__)

_RATES = "rates"
#: What a sweep would overwrite or add to, in a folder that is not its own.
OWN_NAMES = {"results", "searches", version1.AREA, "summary.csv", "report.html"}
OWN_NAMES |= {"forecasts.parquet", "metrics.parquet"}


def read_manifest(folder: Folder) -> Manifest | None:
    """None if the folder holds no run."""
    if (content := folder.read(FILE)) is None:
        return None
    try:
        values = json.loads(content)
        if (version := values["format_version"]) in (1, FORMAT_VERSION):
            return version1.convert_manifest(values) if version == 1 else Manifest(**values)
    except (ValueError, LookupError, TypeError):
        raise InputError(
            f"{folder.shown(FILE)} is damaged, or not from regpred. Restore it, or start "
            "again in another folder."
        ) from None
    raise InputError(
        f"{folder} has format version {version}, and this release reads up to {FORMAT_VERSION}. "
        "Upgrade regpred-dist."
    )


class Store:
    """Reading changes nothing, also in a folder of an older version."""

    def __init__(self, folder: Folder, manifest: Manifest | None) -> None:
        self.folder, self.manifest = folder, manifest
        self.result_parts = Parts(folder, "results", RESULTS)
        self.search_parts = Parts(folder, "searches", SEARCHES)
        is_old = manifest is not None and manifest.format_version == 1
        self._old = version1.OldFiles(folder, manifest) if manifest and is_old else None

    def results(self, pair: str, columns: Sequence[str] | None = None) -> dict[str, pa.Table]:
        """A pair's results, by the name of their part. `joined` makes one table of them."""
        if self._old:
            return {"": self._old.tables(pair)[0].select(columns or RESULTS.names)}
        return self.result_parts.read(pair, columns)

    def searches(self, owner: str, columns: Sequence[str] | None = None) -> dict[str, pa.Table]:
        """The same for the searches on a pair, or on the pool."""
        if self._old:
            return {"": self._old.tables(owner)[1].select(columns or SEARCHES.names)}
        return self.search_parts.read(owner, columns)

    def outcomes(self, pair: str) -> dict[tuple[str, str], bool]:
        """By cutoff and model, whether there is a forecast. It reads no forecast, so is quick."""
        if self._old:
            return {about: ".failed." not in name for about, name in self._old.files(pair).items()}
        found: dict[tuple[str, str], bool] = {}
        for part in self.result_parts.read(
            pair, ["cutoff", "model", "error"], verify=False
        ).values():
            about = zip(
                cutoffs_of(part).astype(str).tolist(), part["model"].to_pylist(), strict=True
            )
            found.update(zip(about, part["error"].is_null().to_pylist(), strict=True))
        return found

    def rates(self, pair: str) -> pd.Series | None:
        """The series as the run last saw it, unless that is lost or was never kept."""
        if not (self.manifest and (plan := self.manifest.data.get(pair))):
            return None
        try:
            content = self.folder.read(_rates_file(pair, plan.fingerprint)) or b""
            table = parquet.ParquetFile(io.BytesIO(content)).read(use_threads=False)
            series = pd.Series(table["y"].to_numpy(), pd.DatetimeIndex(table["ds"].to_numpy()))
        except (pa.ArrowException, OSError, KeyError):
            return None
        return series if fingerprint_rates(series) == plan.fingerprint else None

    def commit(self, manifest: Manifest, rates: dict[str, pd.Series]) -> None:
        """Write `rates`, then the manifest that names them, then delete what it no longer names."""
        for pair, series in rates.items():
            table = pa.table({"ds": series.index.to_numpy(), "y": series.to_numpy()})
            parquet.write_table(table, buffer := io.BytesIO(), use_dictionary=False)
            self.folder.write(_rates_file(pair, manifest.data[pair].fingerprint), buffer.getvalue())
        manifest.write(self.folder)
        for pair, plan in self.manifest.data.items() if self.manifest else ():
            if plan.fingerprint != manifest.data[pair].fingerprint:
                self.folder.delete(_rates_file(pair, plan.fingerprint))
        self.manifest = manifest

    def migrate(self, *, progress: bool) -> Store:
        """In today's format. Until ``run.json`` is replaced, the old files are the truth."""
        if not (self._old and self.manifest):
            if self.manifest:
                self.folder.delete_folder(version1.AREA)  # a kill may have left some
            return self
        log.warning("Converting %s to format version %d.", self.folder, FORMAT_VERSION)
        for area in ("results", "searches"):
            self.folder.delete_folder(area)  # of an earlier attempt
        new = Store(
            self.folder, self.manifest.model_copy(update={"format_version": FORMAT_VERSION})
        )
        with Meter(len(self.manifest.data), "series", show=progress) as meter:
            for pair in self.manifest.data:
                areas = new.result_parts, new.search_parts
                for parts, table in zip(areas, self._old.tables(pair), strict=True):
                    if len(table):
                        parts.write(pair, encode(table))
                meter.advance()
        new.commit(self.manifest.model_copy(update={"format_version": FORMAT_VERSION}), {})
        return new.migrate(progress=progress)


def joined(parts: Iterable[pa.Table], schema: pa.Schema, unique: Sequence[str]) -> pa.Table:
    """One table in order of cutoff, with one row for each value of the columns `unique`."""
    table = pa.concat_tables(list(parts) or [schema.empty_table()])
    is_repeat = table.select(unique).to_pandas().duplicated().to_numpy()
    order = np.lexsort((table["model"].to_numpy(), cutoffs_of(table)))
    return table.take(order[~is_repeat[order]])


def _rates_file(pair: str, fingerprint: str) -> str:
    return f"{_RATES}/{slug(pair)}.{fingerprint[:8]}.parquet"
