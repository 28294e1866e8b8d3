"""What a cluster offers, and what to say while it gives a sweep nothing."""

import time
from contextlib import suppress
from dataclasses import dataclass

import ray

from ...errors import InputError
from ...support.ray_internals import node_types
from ...support.text import count, duration, printable
from ..scheduling.lanes import Resources
from .session import Session

_QUIET_SECONDS = 20  # a worker starts well within this
_REPEAT_SECONDS = 60
_REASON_LENGTH = 400


def fitting(needs: Resources, node: Resources) -> int:
    """Return how many tasks with these needs one node can run at once."""
    return min(int(node.get(name, 0) / amount + 1e-9) for name, amount in needs.items())


@dataclass(frozen=True)
class Capacity:
    """What the living nodes offer, whether or not it is in use."""

    nodes: list[Resources]

    @classmethod
    def now(cls) -> "Capacity":
        """Read the resources of the cluster's living nodes."""
        return cls([node["Resources"] for node in ray.nodes() if node["Alive"]])

    def slots(self, needs: Resources) -> int:
        """Return how many tasks with these needs can run at once."""
        return sum(fitting(needs, node) for node in self.nodes)


def most_slots(needs: Resources) -> int | None:
    """Return how many such tasks could run once an autoscaler has added all it may, if known."""
    kinds = node_types()
    if not kinds or any(most < 0 and fitting(needs, node) for node, most in kinds):
        return None
    return sum(most * fitting(needs, node) for node, most in kinds)


def check_offered(model: str, needs: Resources, is_local: bool) -> None:
    """Refuse a model whose calls no node can ever take."""
    nodes, kinds = Capacity.now().nodes, [] if is_local else node_types()
    if kinds is None:  # an autoscaler that does not say what it can add
        return
    nodes += [node for node, most in kinds if most]
    if any(fitting(needs, node) for node in nodes):
        return
    offered = {name: max(node.get(name, 0) for node in nodes) for name in needs}
    where = (
        "this machine offers"
        if is_local
        else "no node of the cluster offers all of that. The most is"
    )
    fix = "raise --workers, or use a cluster" if is_local else "or add such a node"
    raise InputError(
        f"{model} needs {_shown(needs)} for each call, and {where} {_shown(offered)}. Lower its "
        f"resources, {fix}."
    )


def _shown(resources: Resources) -> str:
    return ", ".join(
        f"{amount / 1e9:.3g} GB of memory" if name == "memory" else f"{amount:g} {name}"
        for name, amount in resources.items()
    )


class StallWatch:
    """Notices that no worker is running."""

    def __init__(self, session: Session) -> None:
        self._session = session
        self._since = time.monotonic()
        self._next = self._since + _QUIET_SECONDS

    def check(self, running: int, needs: Resources) -> str | None:
        """Return a message now and then, while no trial runs and one with these `needs` waits."""
        now = time.monotonic()
        if running:
            self._since, self._next = now, now + _QUIET_SECONDS
        if now < self._next:
            return None
        self._next = now + _REPEAT_SECONDS
        message = f"No worker has started for {duration(now - self._since)}. {self._awaited(needs)}"
        reason = printable(self._reason())[-_REASON_LENGTH:]
        return message + (f" Ray says: {reason}" if reason else " Ray gives no reason.")

    def _awaited(self, needs: Resources) -> str:
        total, free = ray.cluster_resources(), ray.available_resources()
        groups = ray.util.placement_group_table().values()
        mine = ray.get_runtime_context().get_job_id()
        if any(g["state"] == "CREATED" and g["placement_group_id"].endswith(mine) for g in groups):
            return "It has its resources, and is waiting for its process or runtime environment."
        for name, amount in needs.items():
            if not total.get(name):
                return f"Waiting for a node with a {name}: the cluster has none. Add one."
            if not Capacity.now().slots(needs):
                return f"Waiting for a node with {_shown(needs)}: the cluster has none. Add one."
            if free.get(name, 0) < amount:
                others = count(round(total[name]), name)
                return f"Waiting for a free {name}: other work holds the cluster's {others}."
        return "Waiting for Ray to place it."

    def _reason(self) -> str:
        if logs := self._session.logs:
            with suppress(OSError):
                if lines := (logs / "raylet.err").read_text(errors="replace").strip().splitlines():
                    return " ".join(lines[-3:])
        return self._session.ray_log.complaint
