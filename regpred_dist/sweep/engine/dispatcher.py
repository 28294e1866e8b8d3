"""The searcher of the sweep's Tune experiment: it hands out the backlog as trials."""

import logging
import time
from typing import Any

from ray.tune.experiment import Trial
from ray.tune.search import Searcher

from ...errors import InputError
from ...support.text import slug
from ..planning.jobs import Batch, Done, Task
from ..work.worker import Study, give_up
from .autoscaling import Demand
from .backlog import ATTEMPTS, Backlog, owner_of
from .cluster import Capacity, StallWatch
from .collector import Collector
from .dashboard import Board
from .gpu_share import ACTORS_PER_GPU
from .session import Session
from .trainable import TaskHolder, resources_for

log = logging.getLogger(__name__)

_WAITING = 16  # trials that wait for a worker, so that an actor that falls free is kept
_POLL_SECONDS = 2


class Dispatcher(Searcher):
    """It follows the cluster as that grows and shrinks. Its first error stops the experiment."""

    def __init__(
        self,
        backlog: Backlog,
        study: Study,
        collector: Collector,
        board: Board,
        session: Session,
        backend: str,
        workers: int | None,
    ) -> None:
        super().__init__()
        self._backlog, self._study, self._collector, self._board = backlog, study, collector, board
        self._backend, self._workers = backend, workers
        self._handed_out: dict[str, Task] = {}
        self.started: set[str] = set()
        self.error: Exception | None = None
        self._watch = StallWatch(session, resources_for(backend))
        self._can_grow = session.logs is None
        self.demand = Demand(ACTORS_PER_GPU if backend == "gpu" else None)
        self._capacity = Capacity.now()
        self._polled = time.monotonic() - _POLL_SECONDS * (not self.slots)

    @property
    def slots(self) -> int:
        """How many trials the cluster can run at once."""
        return self._capacity.gpu_slots if self._backend == "gpu" else self._capacity.cpus

    @property
    def is_finished(self) -> bool:
        """Whether every task has ended."""
        return not (self._backlog or self._handed_out)

    def suggest(self, trial_id: str) -> Any:
        if self.is_finished or self.error:
            return Searcher.FINISHED
        most = self.slots + min(max(self.slots, 1), _WAITING)
        if len(self._handed_out) >= min(self._workers or most, most):
            return None
        if (task := self._backlog.take(self._workers or self.slots)) is None:
            return None
        self._handed_out[trial_id] = task
        day = task.days[task.windows[0].row] if isinstance(task, Batch) else task.cutoff
        name = f"{slug(owner_of(task))}_{day}"
        return {"name": name, "backend": self._backend, "holder": TaskHolder(task)}

    def on_trial_complete(self, trial_id: str, result: Any = None, error: bool = False) -> None:
        """See `finish`, which also gets the trial."""

    def finish(self, trial: Trial, outcome: Done | Exception | None) -> None:
        """Take a trial's outcome, or None if its worker was lost."""
        self.started.discard(trial.trial_id)
        if (task := self._handed_out.pop(trial.trial_id, None)) is None:
            return
        trial.config["holder"].task = None
        try:
            if isinstance(outcome, Exception):
                raise outcome
            if outcome is None:
                if self._backlog.retry(task):
                    return
                lines = str(trial.get_error() or "").strip().splitlines() or ["no reason was given"]
                reason = f"The worker was lost or failed {ATTEMPTS} times: {lines[-1]}"
                outcome = give_up(task, self._study, reason)
            self._backlog.finish(task, outcome)
            self._collector.add(owner_of(task), outcome)
            self._board.count(owner_of(task), outcome)
        except Exception as problem:  # raised once Tune has given its actors back
            self.error = self.error or problem

    def tick(self) -> None:
        """Called at each turn of Tune's loop."""
        backlog, meter = self._backlog, self._collector.meter
        ended = backlog.searches - backlog.searches_left
        meter.note = f"{ended}/{backlog.searches} searches" if backlog.searches_left else ""
        try:
            self._collector.tick()
            self._board.update()
            if message := self._watch.check(len(self.started)):
                meter.say(log, message)
            if time.monotonic() > self._polled + _POLL_SECONDS:
                self._poll()
        except Exception as problem:
            self.error = self.error or problem

    def _poll(self) -> None:
        self._capacity, self._polled = Capacity.now(), time.monotonic()
        if self._backend == "gpu" and not self.slots:
            raise InputError(
                "The cluster has lost its last GPU. Finished windows are kept: add a GPU node, or "
                "use --backend auto, and run the command again."
            )
        if self._can_grow:
            wanted = len(self._handed_out) + self._backlog.useful_workers()
            self.demand.update(min(wanted, self._workers or wanted), self.slots)

    def __reduce__(self) -> tuple[Any, ...]:
        """Tune pickles its whole configuration, to restore it. We resume from the folder."""
        return Searcher, ()

    def __deepcopy__(self, memo: object) -> "Dispatcher":
        return self

    def save(self, checkpoint_path: str) -> None:
        """See `__reduce__`."""
        open(checkpoint_path, "wb").close()
