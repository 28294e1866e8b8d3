"""A run, one pair at a time, so that memory does not grow with it."""

import io
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property

import pandas as pd
import pyarrow as pa
from pyarrow import compute

from ...run_folder.former_losses import read_losses
from ...run_folder.issued import IssuedFiles
from ...run_folder.manifest import HOLDOUT
from ...run_folder.rows import RESULTS, SEARCHES
from ...run_folder.store import Store, joined
from ...settings.names import POOL
from .live import LiveRecord
from .results import PairResults
from .searches import Stage, stages_of


@dataclass(frozen=True, eq=False)
class PairData:
    """A pair's results, and the searches on it that they were made with."""

    results: PairResults
    stages: list[Stage]
    #: Those on the pool, whether or not they served it.
    pool_stages: list[Stage]
    notices: list[tuple[str, str]]
    #: Each set of package versions that a result was made with, as JSON.
    versions: list[str]


class RunReader:
    """Reads a run's results and searches, one pair at a time.

    A search counts only if a result refers to it.
    """

    def __init__(self, store: Store) -> None:
        self._store, self.manifest = store, store.run
        self._pool_keys: set[str] = set()
        self.live = LiveRecord(IssuedFiles(store))

    def former_tries(self) -> Mapping[tuple[str, str], pd.DataFrame | None]:
        """Return the versions of models that were replaced or dropped, each with its losses."""
        return read_losses(self._store.folder, self.manifest.former_tries)

    def holdout(self) -> pd.DataFrame:
        """Return the leaderboard of the sealed days. It is empty until they have been opened."""
        content = self._store.folder.read(f"{HOLDOUT}.csv") if self.manifest.openings else None
        if not content:
            return pd.DataFrame()
        return pd.read_csv(io.BytesIO(content), keep_default_na=False, na_values=[""])

    def results(self, pair: str) -> PairResults:
        """Return one pair's results."""
        return PairResults.of(pair, self._table(pair), self.manifest.names())

    def _table(self, pair: str) -> pa.Table:
        return joined(self._store.results(pair).values(), RESULTS, ["cutoff", "model"])

    def pairs(self) -> Iterator[PairData]:
        """Yield each pair that has any result."""
        order, pooled = self.manifest.names(), set(self._pool["key"].to_pylist())
        for pair in self.manifest.data:
            if len(table := self._table(pair)):
                keys = set(table["search"].drop_null().to_pylist())
                self._pool_keys |= keys & pooled
                own = _among(self._searches(pair), keys)
                results, versions = PairResults.of(pair, table, order), table["versions"].unique()
                stages = stages_of(own, self.manifest)
                yield PairData(
                    results, stages, self.pool_stages, _notices(own), versions.to_pylist()
                )

    @cached_property
    def pool_stages(self) -> list[Stage]:
        """The stages of every search on the pool."""
        return stages_of(self._pool, self.manifest)

    def pool_in_use(self) -> tuple[list[Stage], list[tuple[str, str]]]:
        """Return the stages and notices of the pool's searches that the pairs so far have used."""
        used = _among(self._pool, self._pool_keys)
        return stages_of(used, self.manifest), _notices(used)

    @cached_property
    def _pool(self) -> pa.Table:
        return self._searches(POOL)

    def _searches(self, owner: str) -> pa.Table:
        return joined(self._store.searches(owner).values(), SEARCHES, ["key"])


def _among(searches: pa.Table, keys: set[str]) -> pa.Table:
    return searches.filter(compute.is_in(searches["key"], pa.array(keys, pa.string())))


def _notices(searches: pa.Table) -> list[tuple[str, str]]:
    pairs = zip(searches["model"].to_pylist(), searches["notice"].to_pylist(), strict=True)
    return [(model, notice) for model, notice in pairs if notice]
