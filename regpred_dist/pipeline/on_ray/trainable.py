"""The Ray actor: it owns one simulator and one sandbox, and runs task after task."""

import os
import time
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import replace
from typing import Any

import ray
from ray import tune
from threadpoolctl import threadpool_limits

from ...errors import DeviceError, InputError, StorageError
from ...forecasters.compiling import compile_groups, uncompiled
from ...support.ray_internals import set_process_title
from ..planning.jobs import Batch, Task
from ..work.outcomes import TaskResult
from ..work.sandbox import Sandbox
from ..work.study import Study
from ..work.worker import Worker
from .dashboard import uncounted
from .gpu_share import SimulatorSource

_LOG_SECONDS = 5  # Ray reads and forwards every line, which adds up over a cluster
#: A long task reports this often. With the driver's own pause, a search is saved within 15 s.
_STEP_SECONDS = 8


class TaskHolder:
    """A task inside a trial's config, which Tune copies, prints and keeps until the sweep ends."""

    def __init__(self, task: Task) -> None:
        self.task: Task | None = task

    def __deepcopy__(self, memo: object) -> "TaskHolder":
        return self

    def __repr__(self) -> str:
        return "task"


def _with_lent_fits(task: Task) -> Task:
    """Fetch the fits that the driver has put in Ray's object store for a batch."""
    if not isinstance(task, Batch):
        return task
    lent = {key: fit for key, fit in task.fits.items() if isinstance(fit.content, ray.ObjectRef)}
    fetched = {key: fit._replace(content=ray.get(fit.content)) for key, fit in lent.items()}
    return replace(task, fits=task.fits | fetched)


class _UncountedTrainable(tune.Trainable):
    """A trainable whose routine calls by Tune do not count toward the dashboard's progress bar."""

    @uncounted
    def train(self) -> Any:
        return super().train()

    @uncounted
    def reset(self, *arguments: Any, **named: Any) -> Any:
        return super().reset(*arguments, **named)

    @uncounted
    def get_auto_filled_metrics(self, *arguments: Any, **named: Any) -> Any:
        return super().get_auto_filled_metrics(*arguments, **named)


class WindowTrainable(_UncountedTrainable):
    """The Tune trainable of a sweep.

    A trial is one task, which runs in a thread so that each step can say how far it has got.

    Its parts go back in the last result, so workers need no shared disk.
    """

    def setup(self, config: dict[str, Any], study: Study) -> None:  # type: ignore[override]
        # An exported OMP_NUM_THREADS would beat Ray's own limit.
        self._thread = ThreadPoolExecutor(1, initializer=threadpool_limits, initargs=(1,))
        self._study, self._simulator = study, SimulatorSource(config["backend"])
        self._sandbox = Sandbox(
            config["needs"], study.timeout, folder=study.folder, keeps_prints=True
        )
        self._backend, self._logged = self._simulator.refresh(), 0.0
        self._uncompiled = uncompiled(study.models, study.settings, self._backend)
        self._node = ray.util.get_node_ip_address()
        self._running: tuple[Worker, Future[TaskResult]] | None = None

    def reset_config(self, new_config: dict[str, Any]) -> bool:
        """Take the next task. Only the simulator and the sandbox's process are carried over."""
        return True

    def step(self) -> dict[str, Any]:
        try:
            worker, outcome = self._running = self._running or self._begin()
            done = outcome.result(_STEP_SECONDS)
        except TimeoutError:
            return {"outcome": worker.progress(), "done": False}
        except (InputError, StorageError) as error:  # a GPU that does not work, or a full disk
            return {"outcome": error, "done": True}
        except DeviceError as error:
            self._running = None
            self._simulator.leave_gpu(error)  # or else this actor ends, and its task is queued
            return self.step()
        self._running = None
        if problem := self._simulator.problem:
            done.notices["gpu"] = f"The GPU of {self._node} is not used: {problem}."
        return {"outcome": done, "done": True}

    def cleanup(self) -> None:
        self._sandbox.close()

    def __repr__(self) -> str:
        return f"RegPredWindow({self._backend})"

    @classmethod
    def default_resource_request(cls, config: dict[str, Any]) -> tune.PlacementGroupFactory:
        return tune.PlacementGroupFactory([config.get("needs", {"CPU": 1})])

    def _begin(self) -> tuple[Worker, Future[TaskResult]]:
        self._backend = self._simulator.refresh()
        if self._backend == "gpu":
            self._simulator()
        place = {"node": self._node, "pid": os.getpid(), "backend": self._backend}
        task = _with_lent_fits(self.config["holder"].task)
        worker = Worker(self._study, task, self._simulator, self._sandbox, self._announce, place)
        return worker, self._thread.submit(self._run, worker)

    def _run(self, worker: Worker) -> TaskResult:
        if self._uncompiled:
            self._announce("compiling")
            compile_groups(self._uncompiled)
            self._uncompiled = {}
        return worker.run()

    def _announce(self, label: str) -> None:
        set_process_title(f"ray::RegPredWindow {label}")
        if time.monotonic() > self._logged + _LOG_SECONDS:
            self._logged = time.monotonic()
            print(label, flush=True)
