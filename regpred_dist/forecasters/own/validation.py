"""Rolling-origin validation inside the known days: which origins, in what order, on which fits."""

import hashlib
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import accumulate, groupby
from typing import Any

import numpy as np

from ...data.history import History
from ...model.types import Array
from ...scoring.score import CRPS
from ...search.loop import Ask, Asking, Numbers
from ...search.moving import rests_on_enough_events
from ...search.racing import Curve, bars_from, best_rung, rungs
from ...search.record import Record, candidate_key
from ...settings.schema import Settings
from ...support.failure import Failure
from ...support.stamps import ONE_DAY
from .calls import Origin, Scoring, Values
from .losses import Scorer, usual_move

_FEWEST_PERIODS = 4
_USUAL_ORIGINS, _BREACHES_TO_RACE = 24, 3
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
    #: None if the loss is one that only the `Tunable` has.
    scorer: Scorer | None
    #: Whether a fit that is behind after some epochs is stopped.
    stops_fits: bool

    @classmethod
    def plan(
        cls,
        series: Sequence[History],
        scorer: Scorer | None,
        count: int | None,
        seed: int,
        *,
        relative: bool,
        folds: int | None,
        settings: Settings,
    ) -> "Validation":
        """Place `count` origins in each series, or as many as the score needs.

        `folds` is None for a model without a fit.
        """
        race, choice, horizon = (
            settings.search.race,
            settings.transform.choice,
            settings.windows.test,
        )
        score = scorer.score if scorer else CRPS
        origins = []
        for number, one in enumerate(series):
            # Origins that overlap by more than three quarters add next to nothing.
            room = max(4 * (2 * len(one) // 3) // horizon, _USUAL_ORIGINS)
            own = count or min(score.origins(horizon), room)
            for end in _rolling_origins(one, horizon, own):
                unit = usual_move(one[:end], choice) if relative else 1.0
                origins += [Origin(number, end, unit**score.power)] * (unit > 0)
        until = None
        if not folds or not origins:
            origins = _spread_out(origins) if race else origins
            sizes = rungs(len(origins))
        else:
            # A fold is fitted on the days up to its first origin. The latest fold comes first.
            days = np.array([series[each.series].days[each.end - 1] for each in origins])
            firsts = [part[0] for part in np.array_split(np.unique(days), folds) if len(part)]
            fitted = np.array(firsts)[np.searchsorted(firsts, days, "right") - 1]
            order = np.argsort(-fitted.astype(int), kind="stable")
            origins, until = [origins[i] for i in order], list(fitted[order])
            sizes = list(accumulate(len(list(fold)) for _, fold in groupby(until)))
        # Before its first few breaches, a wider band only seems to be behind.
        fewest = _BREACHES_TO_RACE / score.tail if score.tail else 0
        fewest = max(fewest, len(origins) // 4 if score.is_users else 0)
        sizes = [size for size in sizes[:-1] if race and size >= fewest] + sizes[-1:]
        return cls(series, horizon, seed, origins, until, sizes, choice, scorer, race)

    def periods(self) -> np.ndarray:
        """Number each origin's period, which is one horizon long, back from the latest origin.

        A pool's series move together and neighbouring forecasts overlap, so evidence is counted by
        period. If that leaves too few, each day is one.
        """
        days = np.array([self.series[each.series].days[each.end - 1] for each in self.origins])
        longest = max(self.series, key=len).days
        row_days = (longest[-1] - longest[0]) / ONE_DAY / (len(longest) - 1)
        ago = (days.max() - days) / ONE_DAY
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
        if not (
            until or (self.scorer and self.scorer.code)
        ):  # a function sees only the rates, and dates are slow to pickle
            series = [History(one.name, _NO_DAYS, one.rates, {}, one.is_pair) for one in series]
        numbered = [
            (until[group[0]] if until else None, [(n, ring[n]) for n in group]) for group in groups
        ]
        return Scoring(series, self.horizon, self.seed, self.scorer, self.transform, numbered)


def _spread_out(origins: list[Origin]) -> list[Origin]:
    """Order origins by steps of the golden ratio, so that any few neighbours come from all over."""
    count = len(origins)
    step = next(n for n in range(round(0.382 * count), count + 2) if math.gcd(n, count) == 1)
    return [origins[at * step % count] for at in range(count)]


def _rolling_origins(history: History, horizon: int, count: int) -> list[int]:
    """Space origins evenly, from a third of the way in to the last day with a whole horizon after.

    An origin beside a gap would see, or be scored on, a value that was only filled in.
    """
    first, last, gaps = max(len(history) // 3, 2), len(history) - horizon, history.gaps
    ends = np.unique(np.linspace(last, first, count if last >= first else 0).round()).astype(int)
    return [x for x in ends.tolist() if gaps is None or not gaps[x - 1 : x + horizon].any()]


class StageObjective:
    """One stage's view of a validation: it reads losses from the record, and asks for the rest."""

    def __init__(
        self,
        validation: Validation,
        record: Record,
        complete: Callable[[Numbers], Values],
        describe: Callable[[Values], str],
        has_epochs: bool = False,
    ) -> None:
        """Wrap a validation. `complete` adds the other stages' parameters to a candidate's."""
        self._validation, self._record = validation, record
        self._complete, self._describe = complete, describe
        self.rungs = validation.rungs
        self._has_epochs = has_epochs
        #: By key, in the order of their first asks: each candidate's name in the record, and its
        #: bars.
        self._entered: dict[str, tuple[str, dict[int, float]]] = {}
        #: The candidates that failed, in words, and why.
        self.failures: dict[str, tuple[str, Failure]] = {}

    def losses(self, candidates: Sequence[Numbers], origins: int) -> Asking[list[Array]]:
        """Return each candidate's losses at so many origins, and ask for those that are lacking."""
        values = [self._complete(numbers) for numbers in candidates]
        keys = self._names(values)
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
        gains, scorer = np.bincount(periods, before - after), self._validation.scorer
        if scorer and scorer.score.tail and not rests_on_enough_events(gains, scorer.score.tail):
            return np.zeros_like(gains)
        return np.asarray(gains)

    def curve(self, numbers: Numbers) -> Curve:
        """Return the learning curve of a candidate that has been scored."""
        return self._record.curve(self._names([self._complete(numbers)])[0])

    def _names(self, candidates: Sequence[Values]) -> list[str]:
        """Name candidates in the record. A fit's losses also depend on its bars.

        Those come from the candidates before this batch, so no decision depends on timing.
        """
        keys = [candidate_key(each.values()) for each in candidates]
        if not self._has_epochs:
            return keys
        if new := [key for key in keys if key not in self._entered]:
            curves = [self._record.curve(name) for name, _ in self._entered.values()]
            bars = bars_from(curves) if self._validation.stops_fits else {}
            mark = hashlib.sha256(repr(bars).encode()).hexdigest()[:8]
            self._entered |= {key: (key + mark, bars) for key in new}
        return [self._entered[key][0] for key in keys]

    def _asks(self, candidates: dict[str, Values], origins: int) -> list[Ask]:
        validation, asks = self._validation, []
        for key, values in candidates.items():
            if not (groups := validation.grouped(self._record.missing(key, range(origins)))):
                continue
            training: dict[str, Any] = {}
            # The latest fold finds the best rung, and the other folds are then fitted up to it.
            if (
                self._has_epochs
                and (first := validation.grouped(list(range(origins)))[0])[-1] >= groups[0][0]
            ):
                groups, training = [first], {"bars": dict(self._entered.values())[key]}
            elif self._has_epochs:
                training = {"epochs": best_rung(self._record.curve(key))}
            problem = validation, values, training
            asks.append(Ask(key, self._describe(values), groups, self.rungs[-1], problem))
        return asks
