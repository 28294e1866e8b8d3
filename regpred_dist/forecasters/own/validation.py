"""Rolling-origin validation inside the known days: which origins, in what order, on which fits."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import accumulate, groupby

import numpy as np

from ...data.history import History
from ...data.transform import why_levels
from ...model.types import Array
from ...search.loop import Ask, Asking, Numbers
from ...search.racing import rungs
from ...search.record import Record, candidate_key
from ...settings.schema import Settings
from ...support.failure import Failure
from .calls import Origin, Scoring, Values

_FEWEST_PERIODS = 4
_NO_DAYS = np.empty(0, int)


@dataclass(frozen=True, eq=False)
class Validation:
    """The origins of one search, in the order in which candidates are scored on them."""

    series: Sequence[History]
    horizon: int
    seed: int
    origins: list[Origin]
    #: For each origin, the last day of its fold's fit. None for a model without a fit.
    fitted_until: list[np.datetime64] | None
    #: See `StageLoss.rungs`.
    rungs: list[int]
    transform: str

    @classmethod
    def plan(
        cls,
        series: Sequence[History],
        horizon: int,
        count: int,
        seed: int,
        *,
        relative: bool,
        folds: int | None,
        settings: Settings,
    ) -> "Validation":
        """Place `count` origins in each series. `folds` is None for a model without a fit."""
        race = settings.search.race
        choice = settings.transform.choice
        origins = [
            origin
            for number, one in enumerate(series)
            for origin in _rolling_origins(
                number, one, horizon, count, choice if relative else None
            )
        ]
        if not folds or not origins:
            origins = _spread_out(origins) if race else origins
            sizes = rungs(len(origins)) if race else [len(origins)]
            return cls(series, horizon, seed, origins, None, sizes, choice)
        # A fold is fitted on the days up to its first origin. The latest fold comes first.
        days = np.array([series[each.series].days[each.end - 1] for each in origins])
        firsts = [part[0] for part in np.array_split(np.unique(days), folds) if len(part)]
        until = np.array(firsts)[np.searchsorted(firsts, days, "right") - 1]
        order = np.argsort(-until.astype(int), kind="stable")
        sizes = list(accumulate(len(list(fold)) for _, fold in groupby(until[order])))
        in_order = [origins[i] for i in order]
        sizes = sizes if race else sizes[-1:]
        return cls(series, horizon, seed, in_order, list(until[order]), sizes, choice)

    def periods(self) -> np.ndarray:
        """Number each origin's period, which is one horizon long, back from the latest origin.

        A pool's series move together and neighbouring forecasts overlap, so evidence is counted by
        period. If that leaves too few, each day is one.
        """
        days = np.array([self.series[each.series].days[each.end - 1] for each in self.origins])
        longest = max(self.series, key=len).days
        row_days = (longest[-1] - longest[0]).astype(float) / (len(longest) - 1)
        ago = (days.max() - days).astype(float)
        periods = np.unique(ago // (self.horizon * row_days), return_inverse=True)[1]
        return periods if periods.max() >= _FEWEST_PERIODS - 1 else np.unique(ago, False, True)[1]

    def grouped(self, numbers: list[int]) -> list[list[int]]:
        """Group the origins that share a fit. Without fits, each origin is a group."""
        if self.fitted_until is None:
            return [[number] for number in numbers]
        return [list(fold) for _, fold in groupby(numbers, self.fitted_until.__getitem__)]

    def first_origin(self, candidate: str) -> int:
        """Return the origin at which a candidate starts. It goes round from there, counting from 0.

        If all began at the same few, a race would select for luck on those.
        """
        is_raced = len(self.rungs) > 1 and self.fitted_until is None
        return int(candidate, 16) % len(self.origins) if is_raced else 0

    def scoring(self, candidate: str, groups: list[list[int]]) -> Scoring:
        """Gather what the sandbox needs for these origins. Series that it skips are empty."""
        until, first = self.fitted_until, self.first_origin(candidate)
        ring = self.origins[first:] + self.origins[:first]
        needed = {ring[number].series for group in groups for number in group}
        series = [one if until or at in needed else one[:0] for at, one in enumerate(self.series)]
        if not until:  # a function sees only the rates, and dates are slow to pickle
            series = [History(one.name, _NO_DAYS, one.rates, {}, one.is_pair) for one in series]
        numbered = [
            (until[group[0]] if until else None, [(n, ring[n]) for n in group]) for group in groups
        ]
        return Scoring(series, self.horizon, self.seed, self.transform, numbered)


def _spread_out(origins: list[Origin]) -> list[Origin]:
    """Order origins by steps of the golden ratio, so that any few neighbours come from all over."""
    count = len(origins)
    step = next(n for n in range(round(0.382 * count), count + 2) if math.gcd(n, count) == 1)
    return [origins[at * step % count] for at in range(count)]


def _rolling_origins(
    series: int, history: History, horizon: int, count: int, choice: str | None
) -> list[Origin]:
    """Space origins evenly, from a third of the way in to the last day with a whole horizon after.

    With a `choice` of transform, losses are in deviations up to the origin, so that series compare.
    """
    first, last = max(len(history) // 3, 2), len(history) - horizon
    origins = []
    for end in np.unique(np.linspace(last, first, count if last >= first else 0).round()):
        known, unit = history[: int(end)], 1.0
        if choice and why_levels(known, choice):
            unit = np.sqrt(np.mean(np.diff(known.rates) ** 2))
        elif choice:
            unit = known.rates[-1] * np.sqrt(np.mean(np.diff(np.log(known.rates)) ** 2))
        # An origin beside a gap would see, or be scored on, a value that was only filled in.
        is_whole = history.gaps is None or not history.gaps[int(end) - 1 : int(end) + horizon].any()
        if unit > 0 and is_whole:
            origins.append(Origin(series, int(end), float(unit)))
    return origins


class StageObjective:
    """One stage's view of a validation: it reads losses from the record, and asks for the rest."""

    def __init__(
        self,
        validation: Validation,
        record: Record,
        complete: Callable[[Numbers], Values],
        describe: Callable[[Values], str],
    ) -> None:
        """Wrap a validation. `complete` adds the other stages' parameters to a candidate's."""
        self._validation, self._record = validation, record
        self._complete, self._describe = complete, describe
        self.rungs = validation.rungs
        #: The candidates that failed, in words, and why.
        self.failures: dict[str, tuple[str, Failure]] = {}

    def losses(self, candidates: Sequence[Numbers], origins: int) -> Asking[list[Array]]:
        """Return each candidate's losses at so many origins, and ask for those that are lacking."""
        values = [self._complete(numbers) for numbers in candidates]
        keys = [candidate_key(each.values()) for each in values]
        while asks := self._asks(dict(zip(keys, values, strict=True)), origins):
            yield asks
        for key, own in zip(keys, values, strict=True):
            if failure := self._record.failure(key, origins):
                self.failures[key] = self._describe(own), failure
        found = np.full((len(keys), self.rungs[-1]), np.nan)
        for row, key in zip(found, keys, strict=True):
            places = (self._validation.first_origin(key) + np.arange(origins)) % len(row)
            row[places] = self._record.losses(key, origins)
        return list(found)

    def gains(self, start: Numbers, other: Numbers) -> Asking[Array]:
        """Return by how much `other` beats `start`, in each period of one horizon."""
        before, after = yield from self.losses([start, other], self.rungs[-1])
        periods = self._validation.periods()
        return np.asarray(np.bincount(periods, before - after))

    def _asks(self, candidates: dict[str, Values], origins: int) -> list[Ask]:
        validation = self._validation
        return [
            Ask(
                key,
                self._describe(values),
                validation.grouped(missing),
                self.rungs[-1],
                (validation, values),
            )
            for key, values in candidates.items()
            if (missing := self._record.missing(key, range(origins)))
        ]
