"""Where a command's tasks run. No result depends on it."""

import os
import socket
import sys
from dataclasses import dataclass

from ..errors import InputError
from ..simulators.backends import BackendChoice, check_backend, choose_backend
from ..storage.folder import in_a_ray_job
from ..storage.locations import is_uri, redact

_CONNECT_SECONDS = 10
NO_GAIN = BackendChoice("cpu", "a GPU would not speed up these settings")


@dataclass(frozen=True)
class Placement:
    """The executor, and what it may use. Make one with `Placement.of`, which checks it."""

    in_process: bool
    address: str | None
    workers: int | None
    backend: str
    dashboard: bool
    progress: bool
    #: Whether any model's search is faster on a GPU. If none is, "auto" keeps to the CPU.
    gains_from_gpu: bool = True

    @classmethod
    def of(
        cls,
        backend: str = "auto",
        workers: int | None = None,
        address: str | None = None,
        *,
        in_process: bool | None = None,
        dashboard: bool = False,
        progress: bool = False,
    ) -> "Placement":
        """Choose the executor. By default it is Ray only if `workers` or an `address` is given."""
        if workers is not None and workers < 1:
            raise InputError(f"--workers must be 1 or more, not {workers}.")
        check_backend(backend)
        if in_process is None:
            in_process = workers is None and address is None
        if in_process and (address or (workers or 1) > 1):
            raise InputError(
                "--in-process runs one task at a time, with no Ray. Leave out either it, or "
                "--workers and --address."
            )
        if not in_process:
            _check_address(address)
        placement = cls(in_process, address, workers, backend, dashboard, progress)
        if backend == "gpu":
            _ = placement.local  # refuses at once if this machine has none
        return placement

    @property
    def local(self) -> BackendChoice | None:
        """The back end that this machine chooses. It is None if the tasks go to an existing Ray."""
        is_here = self.in_process or not (_is_running() or cluster_address(self.address))
        if is_here and self.simulators != self.backend:
            return NO_GAIN
        return choose_backend(self.backend) if is_here else None

    @property
    def simulators(self) -> str:
        """The back end that the simulators are asked for. A pretrained model goes by `backend`."""
        return "cpu" if self.backend == "auto" and not self.gains_from_gpu else self.backend


def _is_running() -> bool:
    return "ray" in sys.modules and bool(sys.modules["ray"].is_initialized())


def cluster_address(address: str | None) -> str | None:
    """Return the address that was given, or else the one that the environment names."""
    found = address or os.environ.get("RAY_ADDRESS") or ("auto" if in_a_ray_job() else None)
    return None if found == "local" else found


def _check_address(address: str | None) -> None:
    """Refuse an address at which no cluster answers, which Ray would retry for minutes."""
    if _is_running():
        if address:
            raise InputError("Ray is running in this process already. Leave out the address.")
        return
    if (address := cluster_address(address)) in (None, "auto"):
        return
    host, _, port = str(address).rpartition(":")
    if is_uri(str(address)) or not port.isdigit():
        raise InputError(
            f"The address must be HOST:PORT of a cluster's head, or auto, not "
            f"{redact(str(address))}. From outside, use `ray job submit`: see docs/cluster.md."
        )
    try:
        socket.create_connection((host.strip("[]"), int(port)), _CONNECT_SECONDS).close()
    except (OSError, OverflowError) as error:
        raise InputError(
            f"No Ray cluster answers at {address} ({error}). Start it, or leave out --address "
            "(and unset RAY_ADDRESS) to run on this machine."
        ) from None
