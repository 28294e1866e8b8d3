"""The Ray actor: it owns one simulator and runs task after task."""

import os
import time
from typing import Any

import ray
from ray import tune
from threadpoolctl import threadpool_limits

from ...errors import InputError
from ..planning.jobs import Task
from ..work.worker import Study, Worker
from .dashboard import uncounted
from .gpu_share import SHARE, SimulatorSource
from .ray_internals import set_process_title

_LOG_SECONDS = 5  # Ray reads and forwards every line, which adds up over a cluster


class TaskHolder:
    """A task inside a trial's config, which Tune copies, prints and keeps until the sweep ends."""

    def __init__(self, task: Task) -> None:
        self.task: Task | None = task

    def __deepcopy__(self, memo: object) -> "TaskHolder":
        return self

    def __repr__(self) -> str:
        return "task"


def resources_for(backend: str) -> dict[str, float]:
    """A core, and a share of a GPU only where one is required."""
    return {"CPU": 1, "GPU": SHARE} if backend == "gpu" else {"CPU": 1}


class _UncountedTrainable(tune.Trainable):
    """What Tune calls for every trial, which the dashboard would take for the job's progress."""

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
    """One step is one task. Its parts go back in the result, so workers need no shared disk."""

    def setup(self, config: dict[str, Any], study: Study) -> None:  # type: ignore[override]
        threadpool_limits(1)  # an exported OMP_NUM_THREADS would beat Ray's own limit
        self._study, self._simulator = study, SimulatorSource(config["backend"])
        self._backend, self._logged = self._simulator.refresh(), 0.0
        self._node = ray.util.get_node_ip_address()

    def reset_config(self, new_config: dict[str, Any]) -> bool:
        """Nothing carries over between tasks but the simulator."""
        return True

    def step(self) -> dict[str, Any]:
        self._backend = self._simulator.refresh()
        if self._backend == "gpu":
            try:
                self._simulator()
            except InputError as error:
                return {"outcome": error, "done": True}
        place = {"node": self._node, "pid": os.getpid(), "backend": self._backend}
        worker = Worker(self._study, self._simulator, self._announce, place)
        done = worker.run(self.config["holder"].task)
        if problem := self._simulator.problem:
            done.notices["gpu"] = f"The GPU of {self._node} is not used: {problem}."
        return {"outcome": done, "done": True}

    def __repr__(self) -> str:
        return f"RegPredWindow({self._backend})"

    @classmethod
    def default_resource_request(cls, config: dict[str, Any]) -> tune.PlacementGroupFactory:
        return tune.PlacementGroupFactory([resources_for(config.get("backend", "cpu"))])

    def _announce(self, label: str) -> None:
        set_process_title(f"ray::RegPredWindow {label}")
        if time.monotonic() > self._logged + _LOG_SECONDS:
            self._logged = time.monotonic()
            print(label, flush=True)
