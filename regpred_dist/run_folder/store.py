"""A run folder of any format version: its manifest, rates, results and searches."""

from __future__ import annotations

import io
import json
import logging
import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from functools import cached_property

import numpy as np
import pandas as pd
import pyarrow as pa
from pyarrow import parquet

from ..errors import InputError
from ..settings.names import POOL
from ..storage.folder import Folder
from ..support.progress import Meter
from ..support.text import slug
from . import former_losses, version1, version2, version3
from .checkpoints import Checkpoints
from .fits import FitFiles
from .manifest import FILE, FORMAT_VERSION, Manifest, ModelEntry, fingerprint_rates
from .parts import Parts
from .rows import RESULTS, SEARCHES, cutoffs_of, encode

log = logging.getLogger(__name__)

_RATES = "rates"
#: What is not current is kept under this folder, until the user drops it.
ASIDE = "aside"
_DAMAGED = f"{ASIDE}/damaged"
_OTHERS_ASIDE = re.compile(
    rf"{_DAMAGED}/part-[0-9a-f-]+\.parquet|{ASIDE}/{_RATES}/[\w-]+\.[0-9a-f]{{8}}\.parquet"
)
#: What a sweep would overwrite or add to, in a folder that is not its own.
_OWN_NAMES = {"results", "searches", "issued", ASIDE, "report.html", "summary.md", "summary.tex"}
_OWN_NAMES |= {
    f"{name}.csv" for name in ("summary", "horizons", "overall", "tuning", "leaderboard")
}
_OWN_NAMES |= {f"{name}.parquet" for name in ("forecasts", "metrics", "trials", "parameters")}


def log_file(model: str) -> str:
    """Return the name of the file that keeps a model's tracebacks and prints."""
    return f"logs/model-{model}.log"


def read_manifest(folder: Folder) -> Manifest | None:
    """Read ``run.json`` of any format version. Return None if the folder holds no run."""
    if (content := folder.read(FILE)) is None:
        return None
    try:
        values = json.loads(content)
        if (version := values["format_version"]) in range(1, FORMAT_VERSION + 1):
            found = version1.convert_manifest(values) if version == 1 else Manifest(**values)
            found = version2.complete_manifest(found) if version <= 2 else found
            return version3.complete_manifest(found) if version <= 3 else found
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
    """Reads and writes a run folder.

    Reading changes nothing, also in a folder of an older version.
    """

    def __init__(self, folder: Folder, manifest: Manifest | None) -> None:
        self.folder, self.manifest = folder, manifest
        self.result_parts = Parts(folder, "results", RESULTS)
        self.search_parts = Parts(folder, "searches", SEARCHES)
        self.checkpoints, self.fits = Checkpoints(folder), FitFiles(folder)
        is_old = manifest is not None and manifest.format_version == 1
        self._old = version1.OldFiles(folder, manifest) if manifest and is_old else None

    @cached_property
    def results_aside(self) -> Parts:
        """Results whose keys are not current."""
        return Parts(self.folder, f"{ASIDE}/results", RESULTS)

    @cached_property
    def searches_aside(self) -> Parts:
        """Searches whose keys are not current."""
        return Parts(self.folder, f"{ASIDE}/searches", SEARCHES)

    def former_tries(self) -> list[tuple[str, str]]:
        """Return each version of a model that was scored here, and was then replaced or dropped."""
        if self.manifest and self.manifest.format_version <= 3:
            return version3.former_tries(self.results_aside, self.manifest.data)
        return self.manifest.former_tries if self.manifest else []

    def record_tries(self, leaving: Iterable[ModelEntry]) -> list[tuple[str, str]]:
        """Keep the losses of the `leaving` models, and return `former_tries` with those models.

        A model that has no forecast here was no try.
        """
        losses: dict[tuple[str, str], list[pd.DataFrame]] = {each.version: [] for each in leaving}
        for pair in self.manifest.data if self.manifest and losses else ():
            parts = self.results(pair, former_losses.COLUMNS).values()
            for (name, _), frames in losses.items():
                frames += former_losses.window_losses(pair, parts, name)
        scored = [version for version, frames in losses.items() if frames]
        for version in scored:
            former_losses.write_losses(self.folder, version, losses[version])
        return list(dict.fromkeys([*self.former_tries(), *scored]))

    def check_unused(self) -> None:
        """Refuse a folder without a run in which a sweep would overwrite something."""
        if taken := self.folder.holds(_OWN_NAMES):
            raise InputError(
                f"{self.folder} holds {taken[0]} but no run.json, and a sweep would overwrite it. "
                "Choose another --out."
            )

    def clear_debris(self) -> None:
        """Set damaged parts aside, and delete what a killed write has left."""
        for parts in (
            self.result_parts,
            self.search_parts,
            self.results_aside,
            self.searches_aside,
        ):
            parts.clear_debris(_DAMAGED)

    def delete_other_set_aside(self) -> None:
        """Delete damaged parts, and rates from before a revision."""
        for name in filter(_OTHERS_ASIDE.fullmatch, self.folder.sizes(ASIDE, recursive=True)):
            self.folder.delete(name)

    def results(self, pair: str, columns: Sequence[str] | None = None) -> dict[str, pa.Table]:
        """Return a pair's results, by the name of their part. `joined` makes one table of them."""
        if self._old:
            return {"": self._old.tables(pair)[0].select(columns or RESULTS.names)}
        return self.result_parts.read(pair, columns)

    def searches(self, owner: str, columns: Sequence[str] | None = None) -> dict[str, pa.Table]:
        """Return the searches on a pair or on the pool, by the name of their part."""
        if self._old:
            return {"": self._old.tables(owner)[1].select(columns or SEARCHES.names)}
        return self.search_parts.read(owner, columns)

    def outcomes(self, pair: str) -> dict[tuple[str, str], bool]:
        """Say quickly, by cutoff and model, whether a result has a forecast or has failed."""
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
        """Return the series as the run last saw it, unless that is lost or was never kept."""
        if not (self.manifest and (fingerprint := self.manifest.fingerprints().get(pair))):
            return None
        series = decode_rates(self.folder.read(_rates_file(pair, fingerprint)))
        return series if series is not None and fingerprint_rates(series) == fingerprint else None

    def commit(
        self, manifest: Manifest, rates: Mapping[str, pd.Series], revised: Collection[str]
    ) -> None:
        """Write `rates`, then the manifest that names them, then clear away their former copies.

        A copy that has only grown is deleted, and one that was `revised` is set aside.
        """
        old, fingerprints = self.manifest, manifest.fingerprints()
        if manifest == old and not rates:
            return
        for name, series in rates.items():
            file = _rates_file(name, fingerprints[name])
            self.folder.write(file, encode_rates(series), durable=True)
        for name in (*old.data, POOL) if old and old.format_version == 2 else ():
            self.result_parts.rewrite(name)
            self.search_parts.rewrite(name)
        manifest.write(self.folder)
        for name, fingerprint in old.fingerprints().items() if old else ():
            if fingerprint != fingerprints[name] and name in revised:
                self.folder.move(file := _rates_file(name, fingerprint), f"{ASIDE}/{file}")
            elif fingerprint != fingerprints[name]:
                self.folder.delete(_rates_file(name, fingerprint))
        self.manifest = manifest

    def migrate(self, *, progress: bool) -> Store:
        """Convert format version 1's files to parts. They count until ``run.json`` is replaced.

        Parts of an attempt that was killed are then repeats, which the next sweep removes.
        """
        if not (self._old and self.manifest):
            return self
        log.warning("Converting %s to format version %d.", self.folder, FORMAT_VERSION)
        converted: list[str] = []
        with Meter(len(self.manifest.data), "series", show=progress) as meter:
            for pair in self.manifest.data:
                results, searches = self._old.tables(pair)
                for parts, table in ((self.result_parts, results), (self.search_parts, searches)):
                    if len(table):
                        parts.write(pair, encode(table), durable=True)
                files, days = self._old.files(pair), cutoffs_of(results).astype(str).tolist()
                converted += map(
                    files.__getitem__, zip(days, results["model"].to_pylist(), strict=True)
                )
                meter.advance()
        manifest = self.manifest.model_copy(update={"format_version": FORMAT_VERSION})
        manifest.write(self.folder)
        for name in converted:
            self.folder.delete(name)
        self.folder.remove_empty(version1.AREA)
        return Store(self.folder, manifest)


def joined(parts: Iterable[pa.Table], schema: pa.Schema, unique: Sequence[str]) -> pa.Table:
    """Join parts into one table in order of cutoff, with one row for each value of `unique`."""
    table = pa.concat_tables(list(parts) or [schema.empty_table()])
    is_repeat = table.select(unique).to_pandas().duplicated().to_numpy()
    order = np.lexsort((table["model"].to_numpy(), cutoffs_of(table)))
    return table.take(order[~is_repeat[order]])


def encode_rates(series: pd.Series) -> bytes:
    """Write a series as a Parquet file with the columns ``ds`` and ``y``."""
    table = pa.table({"ds": series.index.to_numpy(), "y": series.to_numpy()})
    parquet.write_table(table, buffer := io.BytesIO(), use_dictionary=False)
    return buffer.getvalue()


def decode_rates(content: bytes | None) -> pd.Series | None:
    """Read what `encode_rates` wrote. Return None for a file that is missing or damaged."""
    try:
        table = parquet.ParquetFile(io.BytesIO(content or b"")).read(use_threads=False)
        return pd.Series(table["y"].to_numpy(), pd.DatetimeIndex(table["ds"].to_numpy()))
    except (pa.ArrowException, OSError, KeyError):
        return None


def _rates_file(pair: str, fingerprint: str) -> str:
    return f"{_RATES}/{slug(pair)}.{fingerprint[:8]}.parquet"
