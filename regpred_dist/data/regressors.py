"""Regressors: dated values that a `Model` sees beside the rates, each from the day it was known."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from ..errors import InputError
from ..settings.frequencies import DAILY, Frequency
from ..support.stamps import ONE_DAY, as_stamps, in_zone, shown, stamp, wall_clock, zone_of
from .calendar import days_after, frequency_of, period_numbers
from .history import History

#: A column's name, and the pair that these values are for. An empty pair stands for all.
RegressorName = tuple[str, str]
#: The share of a daily forecast's dates that may be holidays, for which a file has no row.
_HOLIDAYS = 0.4


@dataclass(frozen=True, eq=False)
class Regressors:
    """The regressors, by column and pair.

    Each is indexed by the day of publication, and has no missing value.
    """

    series: Mapping[RegressorName, pd.Series] = field(default_factory=dict)
    #: The columns that are known in advance. Those are indexed by the time that they are about.
    ahead: frozenset[str] = frozenset()

    @property
    def columns(self) -> list[str]:
        """The regressors' names, in order."""
        return sorted({column for column, _ in self.series})

    def only(self, names: Collection[RegressorName]) -> Regressors:
        """Return only the regressors with these names."""
        kept = {name: values for name, values in self.series.items() if name in names}
        return Regressors(kept, self.ahead & {column for column, _ in kept})

    def beside(self, others: Regressors) -> Regressors:
        """Return these regressors and the others, whose values count where both have a name."""
        if both := (self.ahead ^ others.ahead) & {*self.columns} & {*others.columns}:
            raise InputError(
                f"{min(both)} is given both as a regressor that is published and as one that is "
                "known in advance. Give it with only one of --regressors and --known-ahead, and "
                "always the same one."
            )
        return Regressors({**self.series, **others.series}, self.ahead | others.ahead)

    def attach(self, history: History, steps: int = 0) -> History:
        """Give each row the last value known by then, or the value about it. With none, it is NaN.

        The history also gets a future of so many `steps`.
        """
        columns, future, ahead = {}, {}, tuple(sorted(self.ahead))
        times = in_zone(history.days, history.zone) if steps or ahead else pd.DatetimeIndex([])
        later = days_after(times, steps) if steps else times[:0]
        for column in self.columns:
            values = np.full(len(history) + steps, np.nan)
            if (own := self._of(column, history.name)) is not None and column in ahead:
                values = _about(own, times.append(later), frequency_of(times) or DAILY)
            elif own is not None:
                rows = np.searchsorted(_published(own.index, history), history.days, "right")
                values = np.append(np.nan, own.to_numpy(float))[rows]
            columns[column], future[column] = values[: len(history)], values[len(history) :]
        known = {column: future[column] for column in ahead}
        after = (
            History(history.name, as_stamps(later), np.full(steps, np.nan), known)
            if steps
            else None
        )
        return replace(history, regressors=columns, ahead=ahead, future=after)

    def check_reach(self, pair: str, series: pd.Series, steps: int) -> None:
        """Refuse a forecast from a series' end that lacks a regressor that is known in advance."""
        future = self.attach(History.of(pair, series), steps).future if self.ahead else None
        for column, values in future.regressors.items() if future else ():
            assert future
            if (own := self._of(column, pair)) is None:
                continue
            is_lacking = np.isnan(values)
            if _is_events(own):  # a list has run out once it has been silent longer than ever
                is_lacking = future.days > (times := as_stamps(own.index))[-1] + np.diff(times).max(
                    initial=0
                )
            elif frequency_of(series.index) is DAILY and is_lacking.mean() <= _HOLIDAYS:
                is_lacking &= future.days > as_stamps(own.index)[-1]
            if is_lacking.any():
                raise InputError(
                    f"{column} is declared known in advance, but has no value for "
                    f"{shown(future.days[is_lacking][0], zone_of(series.index))}, which the "
                    f"forecast of {pair} covers. Give its values up to "
                    f"{shown(future.days[-1], zone_of(series.index))} with --known-ahead."
                )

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
            elif column in self.ahead and _is_events(own):
                pass  # before its first event, a list is 0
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
                fate = "it is NaN" if column in self.ahead else "its last value is carried forward"
                fate = "it is 0" if column in self.ahead and _is_events(own) else fate
                notices.append(
                    f"The regressor {column} stops on {shown(own.index[-1])}, so {fate} up to "
                    f"{last_cutoff}. Give its newer values."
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


def _is_events(values: pd.Series) -> bool:
    """Say whether a regressor only lists the times of events, each with a 1."""
    return bool((values == 1).all())


def _about(values: pd.Series, times: pd.Index, frequency: Frequency) -> np.ndarray:
    """Return the value that is about each time: its date's, or the mean within its period."""
    own, local = wall_clock(values.index), wall_clock(times)
    if frequency.minutes and own.dtype != "datetime64[D]":
        if zone_of(values.index) and zone_of(times):
            own, local = as_stamps(values.index), as_stamps(times)
        row = local.searchsorted(own, "right") - 1 if (np.diff(local) > 0).all() else None
        if row is not None:  # finer values belong to the row that they follow
            is_inside = (row >= 0) & (own - local[row] < np.timedelta64(frequency.minutes, "m"))
            own = np.where(is_inside, local[row], own)
        keys, wanted = (x.astype("datetime64[m]").astype(int) for x in (own, local))
    else:
        period = DAILY if frequency.minutes else frequency
        # A week's row is about the seven days up to it.
        middle = pd.Timestamp(local[-1]) - pd.Timedelta(days=3)
        keys, wanted = (period_numbers(pd.DatetimeIndex(x), period, middle) for x in (own, local))
    found = values.groupby(keys).mean().reindex(wanted).to_numpy(float)
    return np.nan_to_num(found) if _is_events(values) else found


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
