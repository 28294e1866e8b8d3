"""A worker's share of a GPU, taken wherever its node has one.

Every trial asks Tune for a core alone, and its actor then claims a share on the node where it has
landed. So no order of starts can leave a GPU idle, a GPU node that joins later is used, and one
that leaves strands no trial.
"""

import os
from typing import Any, cast

import ray
from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy

from ...errors import DeviceError
from ...simulators.backends import gpu_problem, make_simulator
from ..scheduling.lanes import SHARE

_FIRST_WAIT_SECONDS = 5  # after this the work starts on the CPU, and moves once the share is there


class GpuShare:
    """An idle actor that holds the share in Ray's books, and ends with the worker that made it."""

    def devices(self) -> str:
        """Return this actor's GPUs in the form of CUDA_VISIBLE_DEVICES."""
        return ",".join(map(str, ray.get_gpu_ids()))


class SimulatorSource:
    """Gives an actor its simulator, on the GPU if it can have a share of one.

    For one actor. With the back end "gpu", Tune has given it its share already.
    """

    def __init__(self, backend: str) -> None:
        self._backend, self._wait = "cpu" if backend == "auto" else backend, _FIRST_WAIT_SECONDS
        self._claim: Any = None
        self._holder: Any = None
        #: Why this node's GPU is not used.
        self.problem: str | None = None
        node = ray.get_runtime_context().get_node_id()
        if backend == "auto" and any(
            each["NodeID"] == node and each["Resources"].get("GPU") for each in ray.nodes()
        ):
            here = NodeAffinitySchedulingStrategy(node, soft=False)
            holder = ray.remote(GpuShare).options(
                num_cpus=0, num_gpus=SHARE, scheduling_strategy=here
            )
            self._holder = cast(Any, holder.remote())
            self._claim = self._holder.devices.remote()

    def refresh(self) -> str:
        """Return the back end for the next task."""
        if self._claim is not None and ray.wait([self._claim], timeout=self._wait)[0]:
            os.environ["CUDA_VISIBLE_DEVICES"] = ray.get(self._claim)
            self._claim, self.problem = None, gpu_problem()
            if self.problem:
                ray.kill(self._holder)
            else:
                self._backend = "gpu"
        self._wait = 0
        return self._backend

    def leave_gpu(self, error: DeviceError) -> None:
        """Switch this worker to the CPU, since every CUDA call fails after the first error.

        Where a GPU is required, raise the error, which ends the actor.
        """
        if self._holder is None:
            raise error
        ray.kill(self._holder)
        self._backend, self.problem = "cpu", f"a worker has left it after an error ({error})"

    def __call__(self) -> Any:
        return make_simulator(self._backend, SHARE)
