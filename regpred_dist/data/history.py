"""One series as a model gets it: its days, its rates and any regressors, as plain arrays."""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from ..model.types import Array
from ..settings.names import POOL
from ..support.stamps import as_stamps, in_zone, stamp, zone_of

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False, repr=False)
class History:
    """One series as arrays.

    Oldest day first. Each regressor has, for every day, the last value known by then.
    """

    name: str
    days: np.ndarray
    rates: Array
    regressors: Mapping[str, Array] = field(default_factory=dict)
    #: Whether it is an exchange rate, which stays positive.
    is_pair: bool = False
    #: The zone of its time stamps, which `days` has in UTC.
    zone: str = ""
    #: Marks the periods that it lacks, if any. Their rates lie on a line between their neighbours'.
    gaps: np.ndarray | None = None
    #: The regressors that are known in advance. They are never carried forward.
    ahead: tuple[str, ...] = ()
    #: The times after its last row, with only those regressors. Its rates there are NaN.
    future: History | None = None
    #: The series of a joint model. The other fields are then those of the one that ends last.
    members: tuple[History, ...] = ()

    @classmethod
    def of(cls, name: str, series: pd.Series) -> History:
        """Make the history of a series that is indexed by date, with NaN at its gaps."""
        from .naming import is_pair  # a model's own process has no need of the currencies' names

        is_gap = np.isnan(rates := np.array(series, float))
        gaps = is_gap if is_gap.any() else None
        if gaps is not None:
            rates[gaps] = np.interp(np.flatnonzero(gaps), np.flatnonzero(~gaps), rates[~gaps])
        return cls(
            name, as_stamps(series.index), rates, {}, is_pair(name), zone_of(series.index), gaps
        )

    def __len__(self) -> int:
        return len(self.rates)

    @classmethod
    def joined(cls, members: Sequence[History]) -> History:
        """Make the history of several series that are forecast as a whole."""
        lead = max(members, key=lambda each: (each.days[-1], len(each)))
        return cls(
            POOL, lead.days, lead.rates, zone=lead.zone, gaps=lead.gaps, members=tuple(members)
        )

    def __getitem__(self, rows: slice) -> History:
        """Return a view of some rows, without a future. Pickling it takes only those."""
        regressors = {name: values[rows] for name, values in self.regressors.items()}
        gaps, days = None if self.gaps is None else self.gaps[rows], self.days[rows]
        members = tuple(x for each in self.members if len(days) and len(x := each.until(days[-1])))
        about = self.is_pair, self.zone, gaps, self.ahead, None, members
        return History(self.name, days, self.rates[rows], regressors, *about)

    def window(self, first: int, end: int, steps: int) -> History:
        """Return the rows from `first` up to `end`, with a future of so many `steps`."""
        parts = [self[end : end + steps], *filter(None, [self.future])]
        days = np.concatenate([each.days for each in parts])[:steps]
        values = {
            x: np.concatenate([each.regressors[x] for each in parts])[:steps] for x in self.ahead
        }
        future = History(self.name, days, np.full(len(days), np.nan), values, zone=self.zone)
        return replace(self[first:end], future=future)

    def at(self, time: np.datetime64, first_row: Callable[[int], int], steps: int) -> History:
        """Return the window of each member up to a time. `first_row` is that of `Windows`."""
        windows = []
        for each in self.members:
            if each.future is not None and time > each.days[-1]:  # it had a holiday, or is late
                each = replace(each, future=each.future[len(each.future.until(time)) :])
            if end := int(each.days.searchsorted(time, "right")):
                windows.append(each.window(first_row(end - 1), end, steps))
        return History.joined(windows)

    def only(self, regressors: Collection[str]) -> History:
        """Return the history, and each of its members, with only these regressors."""
        kept = {name: values for name, values in self.regressors.items() if name in regressors}
        ahead = tuple(name for name in self.ahead if name in regressors)
        return replace(
            self,
            regressors=kept,
            ahead=ahead,
            members=tuple(x.only(regressors) for x in self.members),
        )

    @property
    def observed(self) -> Array:
        """The rates, with NaN at the gaps."""
        return self.rates if self.gaps is None else np.where(self.gaps, np.nan, self.rates)

    @property
    def cutoff(self) -> str:
        """The stamp of its last row."""
        return stamp(self.days[-1])

    def until(self, day: np.datetime64) -> History:
        """Return the rows up to and including `day`."""
        return self[: int(np.searchsorted(self.days, day, "right"))]


def to_frame(series: Sequence[History]) -> pd.DataFrame:
    """Make a new frame of ``unique_id, ds, y`` and the regressors, NaN where one is lacking."""
    import pandas as pd

    series = [member for one in series for member in one.members or [one]]
    columns: dict[str, Any] = {
        "unique_id": np.repeat(np.array([one.name for one in series], object), [*map(len, series)]),
        "ds": in_zone(np.concatenate([one.days for one in series]), series[0].zone),
        "y": np.concatenate([one.rates for one in series]),
    }
    for name in dict.fromkeys(name for one in series for name in one.regressors):
        parts = [one.regressors.get(name, np.full(len(one), np.nan)) for one in series]
        columns[name] = np.concatenate(parts)
    return pd.DataFrame(columns)


def future_frame(known: History) -> pd.DataFrame:
    """Make the frame of the times to forecast: ``unique_id, ds`` and what is known of them."""
    futures = [each.future for each in known.members or [known] if each.future is not None]
    return to_frame(futures).drop(columns="y")
