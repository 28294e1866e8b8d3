"""One series as a model gets it: its days, its rates and any regressors, as plain arrays."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from ..model.types import Array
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

    def __getitem__(self, rows: slice) -> History:
        """Return a view of some rows. Pickling it, or `to_frame`, takes only those."""
        regressors = {name: values[rows] for name, values in self.regressors.items()}
        gaps = None if self.gaps is None else self.gaps[rows]
        return History(
            self.name, self.days[rows], self.rates[rows], regressors, self.is_pair, self.zone, gaps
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

    columns: dict[str, Any] = {
        "unique_id": np.repeat(np.array([one.name for one in series], object), [*map(len, series)]),
        "ds": in_zone(np.concatenate([one.days for one in series]), series[0].zone),
        "y": np.concatenate([one.rates for one in series]),
    }
    for name in dict.fromkeys(name for one in series for name in one.regressors):
        parts = [one.regressors.get(name, np.full(len(one), np.nan)) for one in series]
        columns[name] = np.concatenate(parts)
    return pd.DataFrame(columns)
