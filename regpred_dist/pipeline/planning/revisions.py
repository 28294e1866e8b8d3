"""The data as it is given now, spliced into the copies that a run keeps of it."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ...run_folder.manifest import Manifest, SeriesPlan, fingerprint_rates

_FEWEST_TO_JUDGE = 20  # shared days; if most of at least this many differ, it is another series


@dataclass(frozen=True, eq=False)
class Revision:
    """The series to go on with, and how it differs from the run's."""

    series: pd.Series
    #: The first difference in words, or nothing if the run's series is part of this one.
    difference: str = ""
    #: Whether most shared days differ, so that it must be another series.
    is_another: bool = False


def splice(new: pd.Series, old: pd.Series | None, plan: SeriesPlan | None) -> Revision:
    """Splice new rates into the run's copy, which supplies the days before and after them."""
    if old is None:
        if plan is None or fingerprint_rates(new.loc[plan.first : plan.last]) == plan.fingerprint:
            return Revision(new)
        return Revision(new, f"it had {plan}, and no copy of them says which differs")
    if new.equals(old):
        return Revision(new)
    start, end = max(old.index[0], new.index[0]), min(old.index[-1], new.index[-1])
    if start > end:
        span = f"{old.index[0]:%Y-%m-%d} to {old.index[-1]:%Y-%m-%d}"
        return Revision(new, f"it ran from {span}, which shares no day with these")
    outside = old[(old.index < new.index[0]) | (old.index > new.index[-1])]
    spliced = pd.concat([outside, new]).sort_index() if len(outside) else new
    before, now = old.loc[start:end].align(new.loc[start:end])
    if not len(differs := before.index[before != now]):
        return Revision(spliced)
    day = differs[0]
    was, is_now = ("missing" if np.isnan(x[day]) else f"{x[day]:.10g}" for x in (before, now))
    others = f", and {len(differs) - 1:,} more differ" if len(differs) > 1 else ""
    # Rates in other units, or another source's, would meet the old ones in a jump.
    shared = (before - now).dropna()
    is_another = len(shared) >= _FEWEST_TO_JUDGE and 2 * np.count_nonzero(shared) > len(shared)
    difference = f"{day:%Y-%m-%d} was {was} and is now {is_now}{others}"
    return Revision(new if is_another else spliced, difference, bool(is_another))


class Copies:
    """One copy of each series by name: a pair, a member of the pool or a regressor."""

    def __init__(self, run: Manifest | None, read: Callable[[str], pd.Series | None]) -> None:
        self._run, self._read = run, read
        self._stored: dict[str, pd.Series | None] = {}
        #: Those that this sweep was given.
        self.given: dict[str, Revision] = {}

    def take(self, name: str, series: pd.Series) -> None:
        """Splice in a series that the sweep was given."""
        if name not in self.given:
            plan = self._run.data.get(name) if self._run else None
            self.given[name] = splice(series, self.stored(name), plan)

    def stored(self, name: str) -> pd.Series | None:
        """Return a series as the run last saw it, or None if that is lost or was never kept."""
        if name not in self._stored:
            self._stored[name] = self._read(name)
        return self._stored[name]

    def current(self, name: str) -> pd.Series | None:
        """Return a series with this sweep's data spliced in, or else the run's stored copy."""
        return self.given[name].series if name in self.given else self.stored(name)

    def changed(self) -> dict[str, pd.Series]:
        """Return the series whose copies have to be written."""
        return {
            name: revision.series
            for name, revision in self.given.items()
            if (old := self.stored(name)) is None
            or fingerprint_rates(old) != fingerprint_rates(revision.series)
        }

    def revised(self) -> dict[str, str]:
        """Describe the first difference of each series that was revised."""
        return {name: each.difference for name, each in self.given.items() if each.difference}
