"""How many trials a cluster can run, and how many of them on a GPU."""

from dataclasses import dataclass

import ray

from ..errors import InputError
from ..simulators.backends import Choice, gpu_problem, settle

#: A search spends most of its time in the Gaussian process, on the CPU, so actors share a GPU.
ACTORS_PER_GPU = 4
_PROBE_SECONDS = 60


@dataclass(frozen=True)
class Capacity:
    """What the living nodes offer, whether or not it is in use."""

    cpus: int
    gpu_slots: int

    @classmethod
    def now(cls) -> "Capacity":
        """Ask the cluster."""
        nodes = [node["Resources"] for node in ray.nodes() if node["Alive"]]
        sizes = [(int(node.get("CPU", 0)), int(node.get("GPU", 0))) for node in nodes]
        slots = sum(min(cpus, gpus * ACTORS_PER_GPU) for cpus, gpus in sizes)
        return cls(sum(cpus for cpus, _ in sizes), slots)


def choose_on_cluster(asked: str) -> Choice:
    """Like `choose_backend`, but with the launch on one of the cluster's GPUs."""
    if asked == "cpu":
        return settle(asked, None)
    if not Capacity.now().gpu_slots:
        return settle(asked, "no node of the cluster has both a GPU and a CPU to offer")
    probe = ray.remote(num_cpus=0, num_gpus=1 / ACTORS_PER_GPU, max_retries=0)(gpu_problem).remote()
    try:
        return settle(asked, ray.get(probe, timeout=_PROBE_SECONDS))
    except ray.exceptions.RayError as error:
        ray.cancel(probe, force=True)
        busy = isinstance(error, ray.exceptions.GetTimeoutError)
        return settle(asked, "its GPUs are all in use" if busy else "a test launch crashed")


def require_gpus(capacity: Capacity) -> None:
    """For `--backend gpu`, which must not wait for GPUs that have gone."""
    if not capacity.gpu_slots:
        raise InputError(
            "The cluster has lost its last GPU. Finished windows are kept: add a GPU node, or "
            "use --backend auto, and run the command again."
        )
