"""Letting several windows take turns in one thread, so that one launch on a GPU serves them all."""

import math
import time
from collections.abc import Callable, Generator, Sequence
from typing import TypeAlias, TypeVar

Result = TypeVar("Result")
#: Work that yields whenever it has queued something for a device, and must wait for it.
Pausing: TypeAlias = Generator[None, None, Result]

#: The windows that are under way at once, at most. More would crowd each other out of the cache.
TOGETHER = 12


class Turns:
    """Runs pieces of work in turns. One begins only when all that are under way have paused.

    So work that never pauses is done one piece after another. `flush` starts what has been queued
    for the device. It is called twice in a round, so that the device serves one half of the pieces
    while the host prepares the other.
    """

    def __init__(self, flush: Callable[[], None]) -> None:
        self._flush = flush
        self._offset = 0.0

    def clock(self) -> float:
        """Return the seconds that the running piece has had, without the turns of the others."""
        return time.perf_counter() - self._offset

    def run(self, pieces: Sequence[Pausing[Result]], patience: float = math.inf) -> list[Result]:
        """Return the pieces' results, in order. No piece begins after `patience` seconds."""
        results: dict[int, Result] = {}
        #: The seconds that each paused piece has had, in the order of their next turns.
        paused: dict[int, float] = {}
        # Pieces of one length end together, so groups of equal size leave none to run alone.
        most = math.ceil(len(pieces) / math.ceil(len(pieces) / TOGETHER)) if pieces else 0
        deadline, begun, queued = time.perf_counter() + patience, 0, 0
        while True:
            is_in_time = not begun or time.perf_counter() <= deadline
            if begun < len(pieces) and len(paused) < most and is_in_time:
                turn, begun = begun, begun + 1
            elif paused:
                turn = next(iter(paused))
            else:
                return [results[each] for each in range(begun)]
            self._offset = time.perf_counter() - paused.pop(turn, 0.0)
            try:
                next(pieces[turn])
            except StopIteration as end:
                results[turn] = end.value
                continue
            paused[turn], queued = self.clock(), queued + 1
            if 2 * queued >= min(most, len(paused) + len(pieces) - begun):
                self._flush()
                queued = 0
