"""The data that a run's keys are computed from: its pairs, its pool and its regressors."""

from collections.abc import Iterable, Mapping

import pandas as pd

from ...data.history import History
from ...data.regressors import Regressors, copy_name
from ...data.windows import from_start
from ...errors import InputError
from ...run_folder.manifest import ModelEntry, fingerprint_rates
from ...run_folder.store import Store
from .revisions import Copies


class Inputs:
    """The rates, the pool and the regressors of a sweep.

    What a sweep is given takes the place of the run's copies, which stand in for the rest.
    """

    def __init__(self, store: Store, copies: Copies | None = None) -> None:
        self._run, self.copies = store.manifest, copies or Copies(store.manifest, store.rates)
        #: The members of a pool of the user's own data, where they are known.
        self.pool_names = list(self._run.pool) if self._run else []
        self._others = dict(self._run.copies) if self._run else {}

    def take(
        self,
        pairs: Mapping[str, pd.Series],
        pool: Mapping[str, pd.Series] | None,
        regressors: Regressors,
    ) -> None:
        """Splice the given pairs, pool and regressors into the copies."""
        others = {copy_name(name): series for name, series in regressors.series.items()}
        if pool is not None:
            self.pool_names, others = sorted(pool), {**pool, **others}
        for name, series in {**others, **pairs}.items():
            self.copies.take(name, series)
        for name in (others.keys() | self._others.keys()) & self.copies.given.keys():
            self._others[name] = fingerprint_rates(self.copies.given[name].series)

    def fingerprints(self) -> dict[str, str]:
        """Return the fingerprints of the copies that the pool and the regressors need, by name."""
        return dict(sorted(self._others.items()))

    def pool(self, entries: Iterable[ModelEntry]) -> Mapping[str, pd.Series] | None:
        """Return the user's series by name, if one of these models is pooled on them.

        The result is None if the folder has no copy of them, and none is given.
        """
        if not any(entry.pooled and entry.preset.pool.series == "data" for entry in entries):
            return {}
        found = {
            n: series for n in self.pool_names if (series := self.copies.current(n)) is not None
        }
        return found if found and len(found) == len(self.pool_names) else None

    def regressors(self, entries: Iterable[ModelEntry]) -> Regressors:
        """Return the regressors that any of these models reads."""
        names = dict.fromkeys(name for entry in entries for name in entry.regressors)
        found = ((name, self.copies.current(copy_name(name))) for name in names)
        return Regressors({name: series for name, series in found if series is not None})


def stored_history(store: Store, pair: str) -> History:
    """Return a run's series on its calendar, with all of the run's regressors."""
    if (whole := store.rates(pair)) is None:
        raise InputError("The folder has no copy of its rates. Run its sweep's command once more.")
    regressors = Inputs(store).regressors(store.run.models.values())
    return regressors.attach(History.of(pair, from_start(whole, store.run.settings.windows)))
