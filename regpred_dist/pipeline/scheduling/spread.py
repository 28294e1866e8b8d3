"""A slow search that the driver runs, with its candidates' origins scored all over the cluster."""

import math
import time
from collections import Counter, deque

from ...forecasters.interface import Tuned
from ...forecasters.own.runner import failure_of
from ...search.loop import Ask, SearchDriver
from ...search.record import Record
from ...support.failure import Failure
from ..planning.jobs import Parameters, Piece, SearchTask
from ..work.outcomes import SearchState, TaskResult
from ..work.rows import add_searches, parameters_of, search_row
from ..work.study import Study

ATTEMPTS = 4
#: A search is spread if one round of candidates would take one worker longer than this.
SPREAD_SECONDS = 1.0
#: A piece is no shorter, or its trial would cost more than it computes. It is no longer either,
#: since its losses are saved only when it ends.
_PIECE_SECONDS = (0.25, 10.0)


class SpreadSearch:
    """A search that runs on the driver, and whose losses workers compute.

    It works in rounds: what the search asks for is cut into pieces, and all of them must end.
    """

    def __init__(
        self, task: SearchTask, study: Study, record: Record, pace: float, stays_spread: bool
    ) -> None:
        """Take over a search. `pace` is the seconds that an origin takes, as far as is known."""
        self.task, self._study, self._record = task, study, record
        self._pace, self._stays_spread = pace, stays_spread
        self._context = study.context(task.model, task.owner, task.cutoff, record=record)
        self._search: SearchDriver[Tuned] | None = None
        self._began = time.monotonic()
        #: Each ask's groups of origins that have not been handed out.
        self._waiting: deque[tuple[Ask, deque[list[int]]]] = deque()
        self._asks: list[Ask] = []
        self._round_size = self._whole = self._running = 0
        self._lost = Counter[tuple[str, int]]()

    def state(self) -> SearchState:
        """Return the search's progress, with this round's candidates that have all their losses."""
        task, progress = self.task, self._context.progress
        about = task.model, task.owner, task.cutoff, task.objective
        whole = [a for a in self._asks if not self._record.missing(a.candidate, range(a.of))]
        losses = [float(self._record.losses(ask.candidate, ask.of).mean()) for ask in whole]
        evaluations, best = progress.evaluations + len(whole), min([progress.best, *losses])
        return SearchState(*about, evaluations, best, self._record)

    def advance(self) -> TaskResult | None:
        """Begin the search's next round if this one is over. The last one gives the outcome."""
        self._drop_needless()
        if self._waiting or self._running:
            return None
        task, model = self.task, self._study.models[self.task.model]
        try:
            if self._search is None:
                context = self._study.for_search(task, self._context)
                self._search = SearchDriver(model.search(task.series, context))
            asks = self._asks = self._search.ask()
        except Exception as error:  # of the user's own searcher
            return TaskResult(task.owner, parameters=Parameters(None, failure_of(error)))
        if asks:
            self._waiting = deque((ask, deque(ask.origins)) for ask in asks)
            self._round_size = sum(len(group) for ask in asks for group in ask.origins)
            self._whole = asks[0].of * self._context.settings.search.parallel
            return None
        tuned, seconds = self._search.result, time.monotonic() - self._began
        done = TaskResult(task.owner, parameters=parameters_of(tuned))
        add_searches(done, [search_row(task, model.names[0], tuned, self._record, seconds)])
        return done

    def is_quick(self) -> bool:
        """Say whether the search is between rounds that are too short to be worth spreading."""
        is_short = self._pace * self._whole < SPREAD_SECONDS / 2
        return is_short and not (self._running or self._stays_spread)

    def useful_workers(self) -> int:
        """Return how many workers could each have a piece of what is left of this round."""
        groups = [group for _, waiting in self._waiting for group in waiting]
        return min(len(groups), math.ceil(sum(map(len, groups)) * self._pace / SPREAD_SECONDS))

    def take(self, workers: int) -> Piece | None:
        """Return the next piece of work. A round is cut so that all workers end together."""
        if not self._waiting:
            return None
        ask, waiting = self._waiting[0]
        shortest, longest = _PIECE_SECONDS
        each = self._round_size / max(workers, 1)
        waves = max(math.ceil(each * self._pace / longest), 1)
        size = max(math.ceil(each / waves), min(shortest / max(self._pace, 1e-9), ask.of))
        groups = [waiting.popleft()]
        while waiting and sum(map(len, groups)) + len(waiting[0]) <= size:
            groups.append(waiting.popleft())
        if not waiting:
            self._waiting.popleft()
        self._running += 1
        task = self.task
        return Piece(task.model, task.key, task.owner, task.cutoff, ask._replace(origins=groups))

    def finish(self, piece: Piece, done: TaskResult) -> None:
        """Take a piece's losses."""
        self._running -= 1
        self._record.update(done.record or Record())
        seconds, calls = done.calls.get(piece.model, (0.0, 0))
        if calls:
            self._pace = seconds / calls

    def lose(self, piece: Piece, failure: Failure) -> None:
        """Queue again a piece whose worker was lost. After a few tries, its candidate fails."""
        self._running -= 1
        ask = piece.ask
        self._lost[place := (ask.candidate, ask.origins[0][0])] += 1
        if self._lost[place] < ATTEMPTS:
            self._waiting.appendleft((ask, deque(ask.origins)))
        else:
            self._record.add(*place, failure)

    def _drop_needless(self) -> None:
        """Drop the waiting origins of each candidate that has failed."""
        self._waiting = deque(
            (ask, needed)
            for ask, groups in self._waiting
            if (needed := deque(g for g in groups if self._record.missing(ask.candidate, g)))
        )
