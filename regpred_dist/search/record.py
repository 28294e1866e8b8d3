"""Every loss that a search has been told. Replaying it brings the search back, so it is saved."""

from __future__ import annotations

import hashlib
import json
from collections.abc import Iterable, Sequence

import numpy as np

from ..model.types import Array
from ..support.failure import Failure


def candidate_key(numbers: Iterable[float]) -> str:
    """Name a candidate in a record, from all of its parameters."""
    return hashlib.blake2b(np.fromiter(numbers, float).tobytes(), digest_size=8).hexdigest()


class Record:
    """Losses by candidate and origin. Origins are numbered in the order that they are scored in.

    Only a candidate's failure at the lowest origin counts, so the order in which workers report
    changes nothing.
    """

    def __init__(self) -> None:
        self._losses: dict[str, dict[int, float]] = {}
        self._failures: dict[str, tuple[int, Failure]] = {}

    def __len__(self) -> int:
        return sum(map(len, self._losses.values())) + len(self._failures)

    def add(self, candidate: str, origin: int, outcome: float | Failure) -> None:
        """Record a candidate's loss at one origin, or its failure there."""
        if not isinstance(outcome, Failure):
            self._losses.setdefault(candidate, {})[origin] = outcome
        elif candidate not in self._failures or origin < self._failures[candidate][0]:
            self._failures[candidate] = origin, outcome

    def add_curve(self, candidate: str, curve: dict[int, float]) -> None:
        """Record a candidate's mean loss at each rung of epochs."""
        self._losses[f"{candidate} by epoch"] = dict(curve)

    def curve(self, candidate: str) -> dict[int, float]:
        """Return a candidate's learning curve. It is empty if its fit has failed."""
        return self._losses.get(f"{candidate} by epoch", {})

    def update(self, other: Record) -> None:
        """Add all losses of another record, which a second thread may still be adding to."""
        for candidate, losses in other._losses.copy().items():
            self._losses.setdefault(candidate, {}).update(losses.copy())
        for candidate, (origin, failure) in other._failures.copy().items():
            self.add(candidate, origin, failure)

    def copy(self) -> Record:
        """Return a copy that shares nothing with this record."""
        (copied := Record()).update(self)
        return copied

    def missing(self, candidate: str, origins: Sequence[int]) -> list[int]:
        """Return the origins that a candidate has no loss for, up to its first failure."""
        known, (failed_at, _) = (
            self._losses.get(candidate, ()),
            self._failures.get(candidate, (np.inf, None)),
        )
        return [origin for origin in origins if origin < failed_at and origin not in known]

    def failure(self, candidate: str, origins: int) -> Failure | None:
        """Return why the candidate failed at one of the first `origins`, if it did."""
        origin, failure = self._failures.get(candidate, (origins, None))
        return failure if origin < origins else None

    def losses(self, candidate: str, origins: int) -> Array:
        """Return a candidate's losses at the first `origins`. They are infinite if it failed."""
        if self.failure(candidate, origins):
            return np.full(origins, np.inf)
        known = self._losses[candidate]
        return np.array([known[origin] for origin in range(origins)])

    def to_json(self) -> str:
        """Write the record as JSON, with every float exact. Tracebacks are left to the logs."""
        failures = {c: (at, why._replace(trace="")) for c, (at, why) in self._failures.items()}
        return json.dumps({"losses": self._losses, "failures": failures}, separators=(",", ":"))

    @classmethod
    def from_json(cls, text: str | bytes, timeout: float | None) -> Record:
        """Read a record from JSON, without the calls that `timeout` would now give more time."""
        record, saved = cls(), json.loads(text)
        for candidate, losses in saved["losses"].items():
            record._losses[candidate] = {int(origin): loss for origin, loss in losses.items()}
        for candidate, (origin, fields) in saved["failures"].items():
            limit = (failure := Failure(*fields)).time_limit
            if limit is None or (timeout is not None and timeout <= limit):
                record.add(candidate, origin, failure)
        return record
