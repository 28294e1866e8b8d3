"""Which Ray a sweep would use. This does not import Ray, which a finished run has no need of."""

import os
import socket
import sys

from ...errors import InputError
from ...storage.folder import in_a_ray_job
from ...storage.locations import is_uri, redact

_CONNECT_SECONDS = 10


def _is_running() -> bool:
    return "ray" in sys.modules and bool(sys.modules["ray"].is_initialized())


def cluster_address(address: str | None) -> str | None:
    """The one given, or the environment's."""
    found = address or os.environ.get("RAY_ADDRESS") or ("auto" if in_a_ray_job() else None)
    return None if found == "local" else found


def starts_local_ray(address: str | None) -> bool:
    """False where there is a Ray to attach to."""
    return not (_is_running() or cluster_address(address))


def check_address(address: str | None) -> None:
    """Refuse at once what Ray would retry for minutes."""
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
