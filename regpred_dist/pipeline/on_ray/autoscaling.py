"""Asking an autoscaler for what the waiting work could use."""

import math
import threading
import time
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import ray
from ray.autoscaler.sdk import request_resources

from ..scheduling.lanes import Resources
from .cluster import most_slots

_LEASE_SECONDS = 30
_RENEW_SECONDS = 5
_MOST_WORKERS = 4096
_HEAD = "node:__internal_head__"  # the resource that Ray documents for placing work on the head
_STEP_SECONDS = 10  # an autoscaler looks at requests every 5 s


class AutoscalerLease:
    """An actor that makes the request to the autoscaler.

    Holds the request, and withdraws it unless it is renewed.

    A request outlives whoever made it, so a killed driver would leave a rented cluster running.
    """

    def __init__(self) -> None:
        self._renewed = time.monotonic()
        self._handle = ray.get_runtime_context().current_actor
        threading.Thread(target=self._expire, daemon=True).start()

    def renew(self, bundles: list[tuple[dict[str, int], int]]) -> None:
        """Ask the autoscaler for this many of each bundle of resources, those in use included."""
        self._renewed = time.monotonic()
        request_resources(bundles=[each for bundle, count in bundles for each in [bundle] * count])

    def end(self) -> None:
        """Withdraw the request to the autoscaler, and end this actor."""
        request_resources(bundles=[])
        ray.kill(self._handle)

    def _expire(self) -> None:
        while time.monotonic() < self._renewed + _LEASE_SECONDS:
            time.sleep(1)
        self.end()


class HalvingRequest:
    """How many workers to ask for, where the cluster's maximum is not known exactly.

    Ray's autoscaler drops the whole of a request that it cannot meet. So while the cluster does not
    grow, the part beyond what it has is halved, down to one worker, and then starts over.
    """

    def __init__(self) -> None:
        self._present, self._since = -1, 0.0

    def count(self, wanted: int, present: int, now: float) -> int:
        """Return how many workers to ask the autoscaler for at this time."""
        if present != self._present:
            self._present, self._since = present, now
        if (lacking := wanted - present) <= 0:
            return wanted
        halvings = int((now - self._since) / _STEP_SECONDS) % ((lacking - 1).bit_length() + 1)
        return present + math.ceil(lacking / (1 << halvings))


class Demand:
    """Tells the autoscaler how many workers the sweep could use.

    The driver's side. It starts nothing until the cluster is too small.
    """

    def __init__(self) -> None:
        self._lease: Any = None
        self._sent = 0.0
        self._steps: dict[int, HalvingRequest] = {}

    def update(self, lanes: Sequence[tuple[Resources, int, int]]) -> None:
        """Renew the request for nodes.

        Each of `lanes` says what one task needs, how many tasks wait, and how many can run now.
        """
        now = time.monotonic()
        is_lapsed = self._lease is None or now > self._sent + _LEASE_SECONDS - _RENEW_SECONDS
        if is_lapsed:
            if all(wanted <= present for _, wanted, present in lanes):
                return
            self.close()
            # On the head, since a worker node can be taken away with the request still standing.
            head = {_HEAD: 0.001} if _HEAD in ray.cluster_resources() else {}
            lease = ray.remote(AutoscalerLease).options(
                num_cpus=0, resources=head, lifetime="detached"
            )
            self._lease = lease.remote()
        if is_lapsed or now > self._sent + _RENEW_SECONDS:
            self._sent, bundles = now, []
            for number, (needs, wanted, present) in enumerate(lanes):
                most = max(most_slots(needs) or _MOST_WORKERS, present)
                steps = self._steps.setdefault(number, HalvingRequest())
                bundles.append(
                    _whole(needs, steps.count(min(wanted, most, _MOST_WORKERS), present, now))
                )
            self._lease.renew.remote(bundles)

    def close(self) -> None:
        """Withdraw the request for nodes, so that the cluster can shrink."""
        if self._lease is not None:
            with suppress(ray.exceptions.RayError):
                ray.wait([self._lease.end.remote()], timeout=_RENEW_SECONDS)
            self._lease = None


def _whole(needs: Resources, count: int) -> tuple[dict[str, int], int]:
    """Round a request to whole numbers. Workers that share a GPU or a core count as one."""
    sharing = max(int(1 / min(needs.values())), 1)
    return {name: math.ceil(amount) for name, amount in needs.items()}, math.ceil(count / sharing)
