"""A run folder: its manifest, rates, results and searches."""

from __future__ import annotations

import io
import json
import logging
import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
from pyarrow import parquet

from .. import migrate
from ..errors import InputError
from ..settings.names import POOL, RANDOM_WALK
from ..storage.folder import Folder
from ..support.stamps import in_zone, stamps
from ..support.text import slug
from . import former_losses
from .checkpoints import Checkpoints
from .fits import FitFiles
from .manifest import FILE, HOLDOUT, Manifest, ModelEntry, fingerprint_rates
from .parts import Parts
from .rows import RESULTS, SEARCHES, cutoffs_of, to_table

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
    f"{name}.csv"
    for name in ("summary", "horizons", "overall", "tuning", "leaderboard", "var", "joint", "live")
}
_OWN_NAMES |= {f"{name}.parquet" for name in ("forecasts", "metrics", "trials", "parameters")}


def log_file(model: str) -> str:
    """Return the name of the file that keeps a model's tracebacks and prints."""
    return f"logs/model-{model}.log"


class Store:
    """Reads and writes a run folder. Reading changes nothing, also in a folder of an older format.

    A store without a manifest is a folder that holds no run yet.
    """

    def __init__(self, folder: Folder) -> None:
        self.folder = folder
        self.manifest: Manifest | None = None
        self.result_parts = Parts(folder, "results", RESULTS)
        self.search_parts = Parts(folder, "searches", SEARCHES)
        self.checkpoints, self.fits = Checkpoints(folder), FitFiles(folder)
        #: The files that `upgrade` replaces. It is None if the folder has today's format.
        self._replaced: list[str] | None = None
        #: The histories that `upgrade` has to write, each with the file that it sets aside then.
        self._held: dict[str, tuple[str, pd.Series]] = {}
        self._content = content = folder.read(FILE)
        if content is None:
            return
        try:
            self._load(json.loads(content))
        except InputError:
            raise
        except (ValueError, LookupError, TypeError, AttributeError):
            raise InputError(
                f"{folder.shown(FILE)} is damaged, or not from regpred. Restore it, or start "
                "again in another folder."
            ) from None

    def _load(self, values: dict[str, Any]) -> None:
        if not migrate.is_old(values, str(self.folder)):
            self.manifest = Manifest(**values)
            return
        self.manifest, self._replaced = Manifest(**migrate.manifest(values, self.folder)), []
        for pair, results, searches in migrate.loose_results(values, self.folder):
            self.result_parts.hold(pair, to_table(results, RESULTS))
            self.search_parts.hold(pair, to_table(searches, SEARCHES))
            self._replaced += [row["file"] for row in results]
        for name, file in migrate.second_copies(values).items():
            later, tested = decode_rates(self.folder.read(file)), self.rates(name)
            if later is not None and tested is not None:
                self._held[name] = file, pd.concat([tested, later[later.index > tested.index[-1]]])
        copies = {name: fingerprint_rates(series) for name, (_, series) in self._held.items()}
        old = self.manifest.fingerprints()
        self._replaced += [
            _rates_file(name, old[name]) for name, x in copies.items() if x != old[name]
        ]
        self.manifest = self.manifest.model_copy(update={"copies": self.manifest.copies | copies})

    @property
    def run(self) -> Manifest:
        """The manifest, of a folder that must hold a run."""
        if self.manifest is None:
            raise InputError(
                f"{self.folder} holds no run: there is no run.json. Give the --out of a sweep."
            )
        return self.manifest

    def upgrade(self) -> None:
        """Write a folder of an older format in today's. The caller holds the folder's lock.

        The older files count until ``run.json`` is replaced, so a kill at any point loses nothing.
        """
        if self._replaced is None:
            return
        log.warning("Converting %s to format version %d.", self.folder, migrate.FORMAT_VERSION)
        if self.run.openings:
            self.holdout().upgrade()
        for parts, name in product(self._areas(), (*self.run.data, POOL)):
            parts.complete(name)
        for name, (_, series) in self._held.items():
            file = _rates_file(name, self.run.copies[name])
            self.folder.write(file, encode_rates(series), durable=True)
        self._content = self.run.write(self.folder)
        for file, _ in self._held.values():
            self.folder.move(file, f"{ASIDE}/{file}")
        for name in self._replaced:
            self.folder.delete(name)
        for area in {name.partition("/")[0] for name in self._replaced}:
            self.folder.remove_empty(area)
        self._replaced, self._held = None, {}

    def _areas(self) -> list[Parts]:
        return [self.result_parts, self.search_parts, self.results_aside, self.searches_aside]

    @cached_property
    def results_aside(self) -> Parts:
        """Results whose keys are not current."""
        return Parts(self.folder, f"{ASIDE}/results", RESULTS)

    @cached_property
    def searches_aside(self) -> Parts:
        """Searches whose keys are not current."""
        return Parts(self.folder, f"{ASIDE}/searches", SEARCHES)

    def record_tries(self, leaving: Iterable[ModelEntry]) -> list[tuple[str, str]]:
        """Keep the losses of the `leaving` models, and return the former tries with those models.

        A model that has no forecast here was no try, and the random walk never is one.
        """
        losses: dict[tuple[str, str], list[pd.DataFrame]] = {
            each.version: [] for each in leaving if each.names[0] != RANDOM_WALK
        }
        for pair in self.manifest.data if self.manifest and losses else ():
            parts = self.results(
                pair, ["cutoff", "model", "error", column := self.run.loss_column]
            ).values()
            for (name, _), frames in losses.items():
                frames += former_losses.window_losses(pair, parts, name, column)
        # A killed sweep may have kept a try's losses and set its results aside already.
        kept = former_losses.read_losses(self.folder, losses)
        scored = [
            version for version, frames in losses.items() if frames or kept[version] is not None
        ]
        for version in scored:
            frames = [*losses[version], *(x for x in [kept[version]] if x is not None)]
            former_losses.write_losses(self.folder, version, frames)
        return list(
            dict.fromkeys([*(self.manifest.former_tries if self.manifest else ()), *scored])
        )

    def holdout(self) -> Store:
        """Return the run inside this one that holds the results on its sealed days, if any."""
        return Store(self.folder.inside(HOLDOUT))

    def versions(self) -> set[tuple[str, str]]:
        """Return the version of each model that the run has now. An unused folder has none."""
        return {entry.version for entry in self.manifest.entries()} if self.manifest else set()

    def is_revised_by(self, name: str, later: pd.Series | None) -> bool:
        """Say whether a `later` history changes or lacks any value of the run's copy."""
        own = self.rates(name)
        return own is not None and later is not None and not later.reindex(own.index).equals(own)

    def all_tries(self) -> list[tuple[str, str]]:
        """Return every version that the run has scored, except the baseline and the walk."""
        run = self.run
        scored = {
            name for pair in run.data for (_, name), has in self.outcomes(pair).items() if has
        }
        entries = (x for key, x in run.models.items() if key not in (run.baseline, "randomwalk"))
        return [*run.former_tries, *(x.version for x in entries if x.names[0] in scored)]

    def check_unused(self) -> None:
        """Refuse a folder without a run in which a sweep would overwrite something."""
        if taken := self.folder.holds(_OWN_NAMES):
            raise InputError(
                f"{self.folder} holds {taken[0]} but no run.json, and a sweep would overwrite it. "
                "Choose another --out."
            )

    def clear_debris(self) -> None:
        """Set damaged parts aside, and delete what a killed write has left."""
        for parts in self._areas():
            parts.clear_debris(_DAMAGED)

    def delete_other_set_aside(self) -> None:
        """Delete damaged parts, and rates from before a revision."""
        for name in filter(_OTHERS_ASIDE.fullmatch, self.folder.sizes(ASIDE, recursive=True)):
            self.folder.delete(name)

    def results(self, pair: str, columns: Sequence[str] | None = None) -> dict[str, pa.Table]:
        """Return a pair's results, by the name of their part. `joined` makes one table of them."""
        return self.result_parts.read(pair, columns)

    def searches(self, owner: str, columns: Sequence[str] | None = None) -> dict[str, pa.Table]:
        """Return the searches on a pair or on the pool, by the name of their part."""
        return self.search_parts.read(owner, columns)

    def outcomes(self, pair: str) -> dict[tuple[str, str], bool]:
        """Say quickly, by cutoff and model, whether a result has a forecast or has failed."""
        found: dict[tuple[str, str], bool] = {}
        for part in self.result_parts.read(
            pair, ["cutoff", "model", "error"], verify=False
        ).values():
            about = zip(stamps(cutoffs_of(part)), part["model"].to_pylist(), strict=True)
            found.update(zip(about, part["error"].is_null().to_pylist(), strict=True))
        return found

    def rates(self, pair: str) -> pd.Series | None:
        """Return the series as the run last saw it, unless that is lost or was never kept."""
        if pair in self._held:
            return self._held[pair][1]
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
        self.upgrade()
        old, fingerprints = self.manifest, manifest.fingerprints()
        if manifest == old and not rates:
            return
        if self.folder.read(FILE) != self._content:  # an object store has no lock
            raise InputError(
                f"Another job has changed {self.folder} since this one began. Finished results are "
                "kept. Wait for that job to end, and run this command again."
            )
        for name, series in rates.items():
            file = _rates_file(name, fingerprints[name])
            self.folder.write(file, encode_rates(series), durable=True)
        self._content = manifest.write(self.folder)
        for name, fingerprint in old.fingerprints().items() if old else ():
            if fingerprint != fingerprints[name] and name in revised:
                self.folder.move(file := _rates_file(name, fingerprint), f"{ASIDE}/{file}")
            elif fingerprint != fingerprints[name]:
                self.folder.delete(_rates_file(name, fingerprint))
        self.manifest = manifest


def joined(parts: Iterable[pa.Table], schema: pa.Schema, unique: Sequence[str]) -> pa.Table:
    """Join parts into one table in order of cutoff, with one row for each value of `unique`."""
    table = pa.concat_tables(list(parts) or [schema.empty_table()])
    is_repeat = table.select(unique).to_pandas().duplicated().to_numpy()
    order = np.lexsort((table["model"].to_numpy(), cutoffs_of(table)))
    return table.take(order[~is_repeat[order]])


def encode_rates(series: pd.Series) -> bytes:
    """Write a series as a Parquet file with the columns ``ds`` and ``y``."""
    table = pa.table({"ds": pa.array(series.index), "y": series.to_numpy()})
    parquet.write_table(table, buffer := io.BytesIO(), use_dictionary=False)
    return buffer.getvalue()


def decode_rates(content: bytes | None) -> pd.Series | None:
    """Read what `encode_rates` wrote. Return None for a file that is missing or damaged."""
    try:
        table = parquet.ParquetFile(io.BytesIO(content or b"")).read(use_threads=False)
        return pd.Series(
            table["y"].to_numpy(), in_zone(table["ds"].to_numpy(), table["ds"].type.tz or "")
        )
    except (pa.ArrowException, OSError, KeyError):
        return None


def _rates_file(pair: str, fingerprint: str) -> str:
    return f"{_RATES}/{slug(pair)}.{fingerprint[:8]}.parquet"
