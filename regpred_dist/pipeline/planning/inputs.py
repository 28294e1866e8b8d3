"""The data that a run's keys are computed from: its pairs, its pool and its regressors."""

from collections.abc import Collection, Iterable, Mapping
from functools import cache
from typing import Any

import pandas as pd

from ...data.history import History
from ...data.intake import Intake, take_in
from ...data.regressors import Regressors, copy_name
from ...data.windows import from_start
from ...errors import InputError
from ...run_folder.manifest import ModelEntry, fingerprint_rates
from ...run_folder.store import Store
from ..options import Options


class Inputs:
    """A run's histories by name: its series, the members of its pool, and its regressors.

    What a command is given is checked and joined to the stored copies. Nothing is written here,
    except by `commit`.
    """

    def __init__(self, store: Store, options: Options | None = None) -> None:
        self._store, self._run = store, store.manifest
        options = options or Options()
        self._leave = {"accept_jump": options.accept_jump, "redo": options.redo}
        self.stored = cache(store.rates)
        self._given: dict[str, Intake] = {}
        #: The members of a pool of the user's own data, where they are known.
        self.pool_names = list(self._run.pool) if self._run else []

    def take(self, name: str, series: pd.Series, **kind: bool) -> None:
        """Join new rows to a history, or raise `InputError`. `kind` is as for `take_in`."""
        if name in self._given:
            return
        old, plan = self.stored(name), self._run and self._run.data.get(name)
        found = take_in(name, series, old, **kind, **self._leave)
        if (
            old is None
            and plan
            and fingerprint_rates(series.loc[plan.first : plan.last]) != plan.fingerprint
        ):
            difference = f"it had {plan}, and no copy of them says which differs"
            found = found._replace(revised_from=plan.first, difference=difference)
        self._given[name] = found

    def take_regressors(self, regressors: Regressors) -> None:
        """Join new values to the regressors' histories."""
        if self._run and regressors.series:
            self.regressors(self._run.models.values()).beside(regressors)  # refuses the other kind
        for name, series in regressors.series.items():
            self.take(
                copy_name(name), series, is_regressor=True, is_ahead=name[0] in regressors.ahead
            )

    def forget(self, name: str) -> None:
        """Leave a history as it is stored, whatever was taken in."""
        self._given.pop(name, None)

    def current(self, name: str) -> pd.Series | None:
        """Return a history as it now stands, or None if it is lost or was never kept."""
        return self._given[name].series if name in self._given else self.stored(name)

    def given_until(self, name: str) -> pd.Timestamp:
        """Return the time of the last row that a series was given, as its history dates that."""
        return self._given[name].until

    def changed(self) -> dict[str, pd.Series]:
        """Return the histories whose copies have to be written."""
        return {
            name: each.series
            for name, each in self._given.items()
            if (old := self.stored(name)) is None or not old.equals(each.series)
        }

    def revisions(self) -> dict[str, Intake]:
        """Return the histories in which this command's data has revised a value."""
        return {name: each for name, each in self._given.items() if each.difference}

    def revised(self) -> dict[str, str]:
        """Describe the first difference of each history that was revised since the last sweep."""
        now = {name: each.difference for name, each in self.revisions().items()}
        return (self._run.revised if self._run else {}) | now

    def fingerprints(self) -> dict[str, str]:
        """Return the fingerprint of every history, by name."""
        given = {name: fingerprint_rates(each.series) for name, each in self._given.items()}
        return dict(sorted(((self._run.copies if self._run else {}) | given).items()))

    def commit(self, **changes: Any) -> None:
        """Store the histories, and these changes to the manifest, without redoing any result.

        A revision of an unsealed day that a sweep has had is noted for the next sweep.
        """
        run, revisions = self._store.run, self.revisions()
        swept = max(plan.last for plan in run.data.values())
        tested = {
            name: x.difference
            for name, x in revisions.items()
            if x.revised_from <= swept and not (run.holdout and x.revised_from >= run.holdout)
        }
        changes |= {"copies": self.fingerprints(), "revised": tested | run.revised}
        self._store.commit(run.model_copy(update=changes), self.changed(), revisions)

    def pool(self, entries: Iterable[ModelEntry]) -> Mapping[str, pd.Series] | None:
        """Return the user's series by name, if one of these models is pooled on them.

        The result is None if the folder has no copy of them, and none is given.
        """
        if not any(entry.pooled and entry.preset.pool.series == "data" for entry in entries):
            return {}
        found = {n: series for n in self.pool_names if (series := self.current(n)) is not None}
        return found if found and len(found) == len(self.pool_names) else None

    def regressors(self, entries: Collection[ModelEntry]) -> Regressors:
        """Return the regressors that any of these models reads."""
        names = dict.fromkeys(name for entry in entries for name in entry.regressors)
        found = ((name, self.current(copy_name(name))) for name in names)
        ahead = frozenset(column for entry in entries for column in entry.known_ahead)
        return Regressors({name: series for name, series in found if series is not None}, ahead)

    def members(self, entries: Collection[ModelEntry]) -> dict[str, pd.Series]:
        """Return, on their calendar, the series that any of these models forecasts as a whole."""
        found = ((x, name, self.current(name)) for x in entries for name in x.members)
        return {
            name: from_start(whole, x.preset.windows)
            for x, name, whole in found
            if whole is not None
        }


def stored_history(store: Store, pair: str) -> History:
    """Return a run's series on its calendar, with all of the run's regressors."""
    if (whole := store.rates(pair)) is None:
        raise InputError("The folder has no copy of its rates. Run its sweep's command once more.")
    regressors = Inputs(store).regressors(store.run.models.values())
    return regressors.attach(History.of(pair, from_start(whole, store.run.settings.windows)))
