"""What a cluster offers, and what to say while it gives a sweep nothing."""

import time
from contextlib import suppress
from dataclasses import dataclass

import ray

from ...support.text import count, duration, printable
from .gpu_share import ACTORS_PER_GPU
from .session import Session

_QUIET_SECONDS = 20  # a worker starts well within this
_REPEAT_SECONDS = 60
_REASON_LENGTH = 400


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


class StallWatch:
    """Notices that no worker is running."""

    def __init__(self, session: Session, needs: dict[str, float]) -> None:
        self._session, self._needs = session, needs
        self._since = time.monotonic()
        self._next = self._since + _QUIET_SECONDS

    def check(self, running: int) -> str | None:
        """A message now and then, while there are no `running` trials."""
        now = time.monotonic()
        if running:
            self._since, self._next = now, now + _QUIET_SECONDS
        if now < self._next:
            return None
        self._next = now + _REPEAT_SECONDS
        message = f"No worker has started for {duration(now - self._since)}. {self._awaited()}"
        reason = printable(self._reason())[-_REASON_LENGTH:]
        return message + (f" Ray says: {reason}" if reason else " Ray gives no reason.")

    def _awaited(self) -> str:
        total, free = ray.cluster_resources(), ray.available_resources()
        groups = ray.util.placement_group_table().values()
        mine = ray.get_runtime_context().get_job_id()
        if any(g["state"] == "CREATED" and g["placement_group_id"].endswith(mine) for g in groups):
            return "It has its resources, and is waiting for its process or runtime environment."
        for name, amount in self._needs.items():
            if not total.get(name):
                return f"Waiting for a node with a {name}: the cluster has none. Add one."
            if free.get(name, 0) < amount:
                others = count(round(total[name]), name)
                return f"Waiting for a free {name}: other work holds the cluster's {others}."
        return "Waiting for Ray to place it."

    def _reason(self) -> str:
        if logs := self._session.logs:
            with suppress(OSError):
                if lines := (logs / "raylet.err").read_text(errors="replace").strip().splitlines():
                    return " ".join(lines[-3:])
        return self._session.chatter.complaint
