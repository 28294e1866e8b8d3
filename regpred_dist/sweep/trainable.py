"""The Ray actor: it owns one simulator and runs window after window."""

import os
from typing import Any

import ray
from ray import tune
from threadpoolctl import threadpool_limits

from ..simulators.backends import make_simulator
from .work import Study, Task, run_task


class Parcel:
    """A task inside a trial's config, which Tune copies, prints and keeps until the sweep ends."""

    def __init__(self, task: Task) -> None:
        self.task: Task | None = task

    def __deepcopy__(self, memo: object) -> "Parcel":
        return self

    def __repr__(self) -> str:
        return "known days"


class WindowTrainable(tune.Trainable):
    """One step is one window. The records go back in the result, so workers need no shared disk."""

    def setup(self, config: dict[str, Any], study: Study, backend: str) -> None:  # type: ignore[override]
        threadpool_limits(1)  # an exported OMP_NUM_THREADS would beat Ray's own limit
        self._study = study
        share = config["gpu"]
        self._simulator = make_simulator(backend if share else "cpu", memory_share=share or 1)

    def reset_config(self, new_config: dict[str, Any]) -> bool:
        """Nothing carries over between windows but the simulator."""
        return True

    def step(self) -> dict[str, Any]:
        task: Task = self.config["parcel"].task

        def announce(stage: str) -> None:
            # An actor's name is fixed when it starts, but the dashboard also shows these two.
            label = f"{task.pair} {task.cutoff} {stage}"
            ray._raylet.setproctitle(f"ray::RegPredWindow {label}")  # type: ignore[attr-defined]
            print(label, flush=True)

        records = run_task(task, self._study, self._simulator, announce)
        for record in records:
            record.details.update(node=ray.util.get_node_ip_address(), pid=os.getpid())
        return {"records": records, "done": True}

    def __repr__(self) -> str:
        return f"RegPredWindow({self._simulator.name})"

    @classmethod
    def default_resource_request(cls, config: dict[str, Any]) -> tune.PlacementGroupFactory:
        """A core for the Gaussian process, and perhaps a share of a GPU."""
        return tune.PlacementGroupFactory([{"CPU": 1, "GPU": config.get("gpu", 0)}])
