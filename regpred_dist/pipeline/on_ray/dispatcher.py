"""The searcher of the sweep's Tune experiment: it hands out the backlog as trials."""

import logging
import time
from collections.abc import Callable
from typing import Any

from ray.tune.experiment import Trial
from ray.tune.search import Searcher

from ...errors import InputError
from ...support.text import slug
from ..planning.jobs import Task
from ..scheduling.collector import Collector
from ..scheduling.lanes import Lane
from ..work.outcomes import Progress, TaskResult
from .autoscaling import Demand
from .cluster import Capacity, StallWatch
from .dashboard import DashboardProgress
from .session import Session
from .trainable import TaskHolder

log = logging.getLogger(__name__)

_WAITING = 16  # trials that wait for a worker, so that an actor that falls free is kept
_POLL_SECONDS = 2


class Dispatcher(Searcher):
    """A Tune searcher whose suggestions are the sweep's next tasks.

    It follows the cluster as that grows and shrinks. Its first error stops the experiment.
    """

    def __init__(
        self,
        lanes: list[Lane],
        collector: Collector,
        dashboard: DashboardProgress,
        session: Session,
        workers: int | None,
        lend: Callable[[Task], Task],
    ) -> None:
        """Set up the queues. `lend` adds to a task the fits that its worker cannot read itself."""
        super().__init__()
        self._lend = lend
        self.lanes, self._collector, self._dashboard, self._workers = (
            lanes,
            collector,
            dashboard,
            workers,
        )
        self._lane_of: dict[str, Lane] = {}
        self.started: set[str] = set()
        self.error: Exception | None = None
        self._watch = StallWatch(session)
        self._can_grow = session.logs is None
        self.demand = Demand()
        self._count_slots()
        self._polled = time.monotonic() - _POLL_SECONDS * (not self.slots)

    @property
    def slots(self) -> int:
        """How many trials the cluster can run at once."""
        return max(lane.slots for lane in self.lanes)

    @property
    def is_finished(self) -> bool:
        """Whether every task has ended."""
        return not (self._lane_of or any(lane.backlog for lane in self.lanes))

    def workers_of(self, lane: Lane) -> int:
        """Return how many of a lane's tasks may run at once."""
        return min(self._workers or lane.slots, lane.slots)

    def suggest(self, trial_id: str) -> Any:
        if self.is_finished or self.error:
            return Searcher.FINISHED
        if self._workers and len(self._lane_of) >= self._workers:
            return None
        for lane in self.lanes:
            has_room = len(lane.handed_out) < lane.slots + min(max(lane.slots, 1), _WAITING)
            if has_room and (task := lane.backlog.take(self.workers_of(lane))):
                lane.handed_out[trial_id], self._lane_of[trial_id] = task, lane
                where = {"needs": dict(lane.needs), "backend": lane.backend}
                return {
                    "name": f"{slug(task.owner)}_{task.cutoff}",
                    "holder": TaskHolder(self._lend(task)),
                } | where
        return None

    def on_trial_complete(self, trial_id: str, result: Any = None, error: bool = False) -> None:
        """Do nothing here. `finish` handles the end of a trial, since it gets the trial itself."""

    def hear(self, trial: Trial, progress: Progress) -> None:
        """Pass on the progress that a running trial has reported."""
        if lane := self._lane_of.get(trial.trial_id):
            self._collector.hear(lane.backlog, progress, lane.handed_out[trial.trial_id].owner)

    def finish(self, trial: Trial, outcome: TaskResult | Exception | None) -> None:
        """Take a trial's outcome, or None if its worker was lost."""
        self.started.discard(trial.trial_id)
        if (lane := self._lane_of.pop(trial.trial_id, None)) is None:
            return
        task, backlog = lane.handed_out.pop(trial.trial_id), lane.backlog
        trial.config["holder"].task = None
        try:
            if isinstance(outcome, Exception):
                raise outcome
            if outcome is None:
                lines = str(trial.get_error() or "").strip().splitlines() or ["it died"]
                outcomes = backlog.lose(task, lines[-1])
            else:
                outcomes = backlog.finish(task, outcome)
            self._collector.take(backlog, outcomes)
            for done in outcomes:
                self._dashboard.count(done)
        except Exception as problem:  # raised once Tune has given its actors back
            self.error = self.error or problem

    def tick(self) -> None:
        """Do the driver's own work, at each turn of Tune's loop."""
        collector = self._collector
        collector.describe([lane.backlog for lane in self.lanes])
        try:
            collector.tick()
            self._dashboard.update()
            waiting = next((lane.needs for lane in self.lanes if lane.handed_out), {})
            if message := self._watch.check(len(self.started), waiting):
                collector.meter.say(log, message)
            if time.monotonic() > self._polled + _POLL_SECONDS:
                self._poll()
        except Exception as problem:
            self.error = self.error or problem

    def _count_slots(self) -> None:
        capacity = Capacity.now()
        for lane in self.lanes:
            lane.slots = capacity.slots(lane.needs)

    def _poll(self) -> None:
        self._count_slots()
        self._polled = time.monotonic()
        if any(lane.backend == "gpu" and not lane.slots for lane in self.lanes):
            raise InputError(
                "The cluster has lost its last GPU. Finished windows are kept: add a GPU node, or "
                "use --backend auto, and run the command again."
            )
        if self._can_grow:
            self.demand.update(
                [(lane.needs, self._wanted(lane), lane.slots) for lane in self.lanes]
            )

    def _wanted(self, lane: Lane) -> int:
        wanted = len(lane.handed_out) + lane.backlog.useful_workers()
        return min(wanted, self._workers or wanted)

    def __reduce__(self) -> tuple[Any, ...]:
        """Pickle an empty stand-in for Tune to save, since a sweep resumes from its run folder."""
        return Searcher, ()

    def __deepcopy__(self, memo: object) -> "Dispatcher":
        return self

    def save(self, checkpoint_path: str) -> None:
        """Save nothing. The run folder is the only checkpoint of a sweep."""
        open(checkpoint_path, "wb").close()
