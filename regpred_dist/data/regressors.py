"""Regressors: dated values that a `Model` sees beside the rates, each from the day it was known."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from ..errors import InputError
from ..support.stamps import ONE_DAY, as_stamps, shown, stamp, wall_clock, zone_of
from .history import History

#: A column's name, and the pair that these values are for. An empty pair stands for all.
RegressorName = tuple[str, str]


@dataclass(frozen=True, eq=False)
class Regressors:
    """The regressors, by column and pair.

    Each is indexed by the day of publication, and has no missing value.
    """

    series: Mapping[RegressorName, pd.Series] = field(default_factory=dict)

    @property
    def columns(self) -> list[str]:
        """The regressors' names, in order."""
        return sorted({column for column, _ in self.series})

    def only(self, names: Collection[RegressorName]) -> Regressors:
        """Return only the regressors with these names."""
        return Regressors({name: values for name, values in self.series.items() if name in names})

    def attach(self, history: History) -> History:
        """Give each day the last value known by then. Before the first, or with none, it is NaN."""
        columns = {}
        for column in self.columns:
            columns[column] = np.full(len(history), np.nan)
            if (own := self._of(column, history.name)) is not None:
                rows = np.searchsorted(_published(own.index, history), history.days, "right")
                columns[column] = np.append(np.nan, own.to_numpy(float))[rows]
        return replace(history, regressors=columns) if columns else history

    def check_covers(
        self, pair: str, first_day: object, cutoff: str, last_cutoff: str
    ) -> list[str]:
        """Refuse a regressor that starts after the first cutoff. Return notices of lesser gaps."""
        notices = []
        for column in self.columns:
            if (own := self._of(column, pair)) is None:
                notices.append(
                    f"The regressor {column} has no values for {pair}, so it is NaN there."
                )
            elif (start := stamp(own.index[0])) > str(cutoff):
                raise InputError(
                    f"The regressor {column} starts on {start}, after the first window of {pair}, "
                    f"which ends on {cutoff}. Give a longer history of it, or ask for fewer or "
                    "later --windows."
                )
            elif start > str(first_day):
                notices.append(
                    f"The regressor {column} starts on {start}, so it is NaN on the known days of "
                    f"{pair} from {first_day} until then."
                )
            if own is not None and _has_stopped(own, np.datetime64(last_cutoff)):
                notices.append(
                    f"The regressor {column} stops on {shown(own.index[-1])}, so its last value "
                    f"is carried forward to {last_cutoff}. Give its newer values."
                )
        return notices

    def _of(self, column: str, pair: str) -> pd.Series | None:
        own = self.series.get((column, pair))
        return self.series.get((column, "")) if own is None else own


def _has_stopped(values: pd.Series, day: np.datetime64) -> bool:
    """Say whether a regressor has been silent until `day` for much longer than its usual gap."""
    gaps = np.diff(times := as_stamps(values.index)) / ONE_DAY
    usual = np.quantile(gaps, 0.95) if len(gaps) else np.inf
    return bool((day - times[-1]) / ONE_DAY > max(3 * usual, 14 if usual >= 1 else 2))


def _published(times: pd.Index, history: History) -> np.ndarray:
    """Return, as the series stamps its rows, the time from which each value may be seen.

    Within a day, a value that has only a date is seen once that day is over.
    """
    if history.days.dtype == "datetime64[D]":
        return wall_clock(times).astype("datetime64[D]")
    if zone_of(times):
        return as_stamps(times) if history.zone else wall_clock(times)
    local = as_stamps(times)
    local = local + ONE_DAY if local.dtype == "datetime64[D]" else local
    later = np.zeros(len(local), bool)  # of an hour that comes twice
    index = pd.DatetimeIndex(local).tz_localize(history.zone or None, later, "shift_forward")
    return as_stamps(index)


def copy_name(name: RegressorName) -> str:
    """Return the name that a run keeps its copy of a regressor under."""
    column, pair = name
    return f"the regressor {column}" + f" of {pair}" * bool(pair)
