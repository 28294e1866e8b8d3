"""A run, one pair at a time, so that memory does not grow with it."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property

import pandas as pd
import pyarrow as pa
from pyarrow import compute

from ...errors import InputError
from ...run_folder.former_losses import read_losses
from ...run_folder.manifest import Manifest
from ...run_folder.removal import find_models
from ...run_folder.rows import RESULTS, SEARCHES
from ...run_folder.store import Store, joined
from ...settings.names import POOL, RANDOM_WALK
from .leaderboard import Leaderboard
from .live import LiveRecord
from .losses import View, WindowLosses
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

    def __init__(self, store: Store, within: Manifest | None = None) -> None:
        """Read a run. A hold-out shows only the versions of the run that it is `within`."""
        self._store, self.manifest = store, store.run
        if within:
            current = {entry.version for entry in within.models.values()}
            old = {k: x.version for k, x in store.run.models.items() if x.version not in current}
            old.pop("randomwalk", None)
            shown = store.run.without(old)
            baseline = within.baseline if within.baseline in shown.models else shown.baseline
            # A study's openings include those of any folder that it was made from.
            opened = (x for each in within.openings for x in each.models if x[0] != RANDOM_WALK)
            tries = list(dict.fromkeys([*shown.former_tries, *old.values(), *opened]))
            self.manifest = shown.model_copy(update={"former_tries": tries, "baseline": baseline})
        self._pool_keys: set[str] = set()
        self.live, self.history = LiveRecord(store), store.rates

    @cached_property
    def _former_tries(self) -> Mapping[tuple[str, str], pd.DataFrame | None]:
        """The versions of models that were replaced or dropped, each with its losses."""
        return read_losses(self._store.folder, self.manifest.former_tries)

    def holdout(self) -> "RunReader | None":
        """Return a reader of the results on the sealed days, once those have been opened."""
        inner = self._store.holdout() if self.manifest.openings else None
        return RunReader(inner, self.manifest) if inner and inner.manifest else None

    def revised_since_holdout(self) -> list[str]:
        """Name the histories that differ from those that the hold-out's results were made from."""
        if (sealed := self.holdout()) is None:
            return []
        fingerprints = self.manifest.fingerprints()
        changed = [
            x for x, own in sealed.manifest.fingerprints().items() if own != fingerprints.get(x)
        ]
        return [name for name in changed if sealed._store.is_revised_by(name, self.history(name))]

    def leaderboard(self, view: View, losses: WindowLosses | None = None) -> Leaderboard:
        """Rank the models. The `losses` by the run's own score save reading its results again."""
        run, is_rescored = self.manifest, view.score or view.ahead
        if view.ahead is not None and view.ahead not in range(1, run.settings.windows.test + 1):
            raise InputError(
                f"--ahead is a step from 1 to {run.settings.windows.test}, not {view.ahead}."
            )
        (key,) = find_models(run, [view.baseline or run.baseline])
        if losses is None or is_rescored:
            losses = WindowLosses(run, view)
            for pair in run.data:
                losses.add(self.results(pair))
        former = dict.fromkeys(run.former_tries) if is_rescored else self._former_tries
        return Leaderboard.of(losses, run, former, view._replace(baseline=run.models[key].names[0]))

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
