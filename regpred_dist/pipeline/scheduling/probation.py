"""Giving up on a user's model whose first windows, or first searches, all fail in the same way."""

from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from typing import TypeVar

from ...support.failure import Failure
from ..planning.jobs import Batch, SearchTask, Task
from ..work.outcomes import TaskResult

Item = TypeVar("Item")

#: This many must fail. They are the first to be begun, so the order in which they end is no matter.
TRIES = 6
#: A model, whether these are its windows or its searches, and which one.
_Unit = tuple[str, str, object]


class Probation:
    """Watches a user's model until it first succeeds, and gives it up if it never does.

    A model leaves it with its first success, or with a failure of another kind.
    """

    def __init__(self, models: Collection[str]) -> None:
        self._models = set(models)
        self._first: dict[tuple[str, str], dict[object, Failure | None]] = defaultdict(dict)
        self._cleared: set[tuple[str, str]] = set()
        #: By model, the failure that it was given up for.
        self.given_up: dict[str, Failure] = {}

    def __bool__(self) -> bool:
        return bool(self._models)

    def begin(self, task: Task) -> None:
        """Note what a task is about to try."""
        for model, kind, unit in _units(task) if self._models else ():
            if model in self._models and len(first := self._first[model, kind]) < TRIES:
                first.setdefault(unit, None)

    def judge(self, task: Task, done: TaskResult) -> None:
        """Count a task's successes and failures toward giving up on a model."""
        for (model, kind, unit), failure in _outcomes(task, done) if self._models else ():
            first = self._first[model, kind]
            if failure is None or failure.is_final:
                self._cleared.add((model, kind))
            elif unit in first and (model, kind) not in self._cleared:
                first[unit] = failure
                kinds = {
                    each and (each.reason.partition(":")[0], each.where) for each in first.values()
                }
                if len(first) == TRIES and len(kinds) == 1:
                    self.given_up.setdefault(model, next(filter(None, first.values())))


def far_apart_first(items: Sequence[Item], turn: int = 0) -> list[Item]:
    """Reorder items so that the first, the last and the middle one lead. `turn` rotates the three.

    So a model is not given up for what only its oldest windows lack.
    """
    ends = list(dict.fromkeys([0, len(items) - 1, len(items) // 2])) if items else []
    turn = turn % len(ends) if ends else 0
    order = [*ends[turn:], *ends[:turn], *(at for at in range(len(items)) if at not in ends)]
    return [items[at] for at in order]


def _units(task: Task) -> Iterator[_Unit]:
    if isinstance(task, SearchTask) and task.series:  # with none, it takes the starting values
        yield task.model, "searches", task.key
    elif isinstance(task, Batch):
        for window in task.windows:
            yield from ((job.model, "windows", (task.owner, window.row)) for job in window.models)


def _outcomes(task: Task, done: TaskResult) -> Iterator[tuple[_Unit, Failure | None]]:
    if isinstance(task, SearchTask) and done.parameters and task.series:
        yield (task.model, "searches", task.key), done.parameters.failure
    for window in done.windows:
        for model, failure in window.ended.items():
            yield (model, "windows", (task.owner, window.row)), failure
