"""The executor that runs one task after another in the calling process. It imports no Ray."""

import logging
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import partial

from threadpoolctl import threadpool_limits

from ..errors import DeviceError, StorageError
from ..forecasters.compiling import NOTICE as COMPILING
from ..forecasters.compiling import compile_groups, uncompiled
from ..forecasters.own.runner import BareRunner, Runner
from ..run_folder.store import Store
from ..simulators.backends import make_simulator
from .placement import Placement
from .planning.jobs import Task, Work
from .scheduling.backlog import Backlog
from .scheduling.collector import Collecting, Collector
from .scheduling.lanes import Lane, make_lanes
from .scheduling.lending import fit_folder, with_fits
from .work.sandbox import Sandbox
from .work.study import Study
from .work.worker import Worker

log = logging.getLogger(__name__)

_TICK_SECONDS = 0.25


def run_work(
    work: Work, study: Study, store: Store, where: Placement, collecting: Collecting
) -> None:
    """Run every task here. Users' code still runs in a process of its own."""
    is_searched = any(job.search and job.search not in work.parameters for job in work.jobs())
    choice = where.local
    assert choice is not None
    groups = uncompiled(study.models, study.settings, choice.backend) if is_searched else {}
    study = replace(study, fit_folder=fit_folder(store))
    with collecting(str(choice)) as collector:
        if groups:
            collector.meter.say(log, COMPILING)
            compile_groups(groups)
        for lane in make_lanes(work, study, choice.backend):
            keeps_prints = store.manifest is not None
            with Sandbox(lane.needs, study.timeout, keeps_prints=keeps_prints) as sandbox:
                runner = BareRunner() if study.is_debugged else sandbox
                _run_lane(lane, study, store, collector, runner)


def _run_lane(lane: Lane, study: Study, store: Store, collector: Collector, runner: Runner) -> None:
    """Run one lane's tasks, with `runner` calling the users' code."""
    backlog, backend = lane.backlog, lane.backend
    backlog.spreads = False
    # One thread, as in a Ray worker, so that sums are rounded alike.
    with threadpool_limits(1), _ticking(collector, backlog) as watching:
        while task := backlog.take(1):
            lent = task if study.fit_folder else with_fits(task, store, lambda content: content)
            worker = Worker(study, lent, partial(make_simulator, backend), runner)
            try:
                with watching(task, worker):
                    done = worker.run()
            except DeviceError as error:
                if backend == "gpu":
                    raise
                collector.meter.say(
                    log, f"Going on on the CPU, after an error of the GPU ({error})."
                )
                backend, outcomes = "cpu", backlog.lose(task, str(error))
            else:
                outcomes = backlog.finish(task, done)
            collector.take(backlog, outcomes)
            collector.describe([backlog])
            collector.tick()


@contextmanager
def _ticking(collector: Collector, backlog: Backlog) -> Iterator[Callable]:  # type: ignore[type-arg]
    """Keep the progress and the checkpoints current from another thread, while a task runs."""
    running: list[tuple[Task, Worker]] = []
    lock, stopped = threading.Lock(), threading.Event()

    def tick() -> None:
        for task, worker in running:
            collector.hear(backlog, worker.progress(), task.owner)
            collector.describe([backlog])
            with suppress(StorageError):  # the task's own results will meet the same error
                collector.tick()

    def keep_ticking() -> None:
        while not stopped.wait(_TICK_SECONDS):
            with lock:
                tick()

    @contextmanager
    def watching(task: Task, worker: Worker) -> Iterator[None]:
        running.append((task, worker))
        try:
            yield
        finally:
            with lock:
                running.clear()

    threading.Thread(target=keep_ticking, daemon=True).start()
    try:
        yield watching
    finally:
        stopped.set()
