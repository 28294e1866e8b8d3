"""Asking an autoscaler for what the waiting work could use."""

import threading
import time
from contextlib import suppress
from typing import Any

import ray
from ray.autoscaler.sdk import request_resources

_LEASE_SECONDS = 30
_RENEW_SECONDS = 5
_MOST_WORKERS = 4096


class AutoscalerLease:
    """Holds the request, and withdraws it unless it is renewed.

    A request outlives whoever made it, so a killed driver would leave a rented cluster running.
    """

    def __init__(self) -> None:
        self._renewed = time.monotonic()
        self._handle = ray.get_runtime_context().current_actor
        threading.Thread(target=self._expire, daemon=True).start()

    def renew(self, bundle: dict[str, int], count: int) -> None:
        """Ask for `count` of `bundle` in all, counting what the cluster has."""
        self._renewed = time.monotonic()
        request_resources(bundles=[bundle] * count)

    def end(self) -> None:
        """Withdraw the request, and go."""
        request_resources(bundles=[])
        ray.kill(self._handle)

    def _expire(self) -> None:
        while time.monotonic() < self._renewed + _LEASE_SECONDS:
            time.sleep(1)
        self.end()


class Demand:
    """The driver's side. It starts nothing until the cluster is too small."""

    def __init__(self, workers_a_gpu: int | None) -> None:
        self._each = workers_a_gpu or 1
        self._bundle = {"CPU": 1, "GPU": 1} if workers_a_gpu else {"CPU": 1}
        self._lease: Any = None
        self._sent = 0.0

    def update(self, wanted: int, present: int) -> None:
        """In workers."""
        now = time.monotonic()
        is_lapsed = self._lease is None or now > self._sent + _LEASE_SECONDS - _RENEW_SECONDS
        if is_lapsed:
            if wanted <= present:
                return
            self.close()
            self._lease = (
                ray.remote(AutoscalerLease).options(num_cpus=0, lifetime="detached").remote()
            )
        if is_lapsed or now > self._sent + _RENEW_SECONDS:
            self._sent = now
            self._lease.renew.remote(self._bundle, -(-min(wanted, _MOST_WORKERS) // self._each))

    def close(self) -> None:
        """Let the cluster shrink."""
        if self._lease is not None:
            with suppress(ray.exceptions.RayError):
                ray.wait([self._lease.end.remote()], timeout=_RENEW_SECONDS)
            self._lease = None
