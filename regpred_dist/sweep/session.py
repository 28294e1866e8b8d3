"""The connection to Ray: a private local instance, a cluster, or the caller's own."""

import logging
import os
import secrets
import signal
import site
import socket
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, chdir, contextmanager, redirect_stdout, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from unittest import mock

import psutil
import ray
from ray._private import ray_constants, worker
from ray._private.authentication_test_utils import reset_auth_token_state

from ..errors import InputError
from ..folder import in_a_ray_job
from ..locations import is_uri, redact
from .signals import ctrl_c_held, handler_kept

log = logging.getLogger(__name__)

_CONNECT_SECONDS = 10
_ANALYSIS = "ray.tune.analysis.experiment_analysis"


@dataclass(frozen=True)
class Session:
    """A live connection."""

    #: Whether Ray was running already, in which case it is left as it was found.
    borrowed: bool = False


def starts_local_ray(address: str | None) -> bool:
    """False where there is a Ray to attach to."""
    return not (ray.is_initialized() or _cluster_address(address))


def check_address(address: str | None) -> None:
    """Refuse at once what Ray would retry for minutes."""
    if ray.is_initialized():
        if address:
            raise InputError("Ray is running in this process already. Leave out the address.")
        return
    if (address := _cluster_address(address)) in (None, "auto"):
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


@contextmanager
def environment(values: Mapping[str, str]) -> Iterator[None]:
    """Set environment variables, and put back what was there."""
    before = {name: os.environ.get(name) for name in values}
    os.environ.update(values)
    try:
        yield
    finally:
        for name, value in before.items():
            if value is None:
                os.environ.pop(name, None)
            else:
                os.environ[name] = value


@contextmanager
def ray_session(
    address: str | None, cpus: int | None, gpus: bool, dashboard: bool, log_file: Path
) -> Iterator[Session]:
    """`cpus`, `gpus` and `dashboard` apply only to a local instance."""
    with ExitStack() as stack:
        stack.enter_context(_chatter_to(log_file))
        if ray.is_initialized():
            yield Session(borrowed=True)
            return
        quiet = {"configure_logging": False, "log_to_driver": False}
        # A driver that is interrupted half way through connecting crashes on its way out.
        connect = mock.patch.object(worker, "connect", ctrl_c_held()(worker.connect))
        with handler_kept(signal.SIGTERM), connect:
            if address := _cluster_address(address):
                stack.callback(ray.shutdown)
                _attach(address, quiet)
            else:
                sizes = {"num_cpus": cpus, "num_gpus": None if gpus else 0}
                _start_local(stack, dashboard, **sizes, **quiet)
        if in_a_ray_job():
            # A second node on the same disk replaces the job's folder, which Tune cannot bear.
            stack.enter_context(chdir(tempfile.gettempdir()))
        yield Session()


def _cluster_address(address: str | None) -> str | None:
    found = address or os.environ.get("RAY_ADDRESS") or ("auto" if in_a_ray_job() else None)
    return None if found == "local" else found


def _attach(address: str, options: dict[str, Any]) -> None:
    # A job has its own runtime environment. Otherwise the workers get this very code.
    package = {"py_modules": [str(Path(__file__).parents[1])], "excludes": ["__pycache__"]}
    try:
        ray.init(address, runtime_env=None if in_a_ray_job() else package, **options)
    except (ConnectionError, ray.exceptions.AuthenticationError) as error:
        raise InputError(
            f"Cannot join the Ray cluster at {address}: {str(error).strip().splitlines()[0]} "
            "Check the address, and that RAY_AUTH_MODE and the token are the cluster's."
        ) from None
    log.warning("Ray: joined the cluster at %s.", ray.get_runtime_context().gcs_address)


def _start_local(stack: ExitStack, dashboard: bool, **options: Any) -> None:
    """On loopback, behind a token, and silent towards the outside.

    Ray's head asks cloud metadata addresses which provider it is on, whatever the settings for
    usage statistics, unless ``~/ray_bootstrap_config.yaml`` exists. So Ray's own processes start
    with a temporary HOME that holds that file, and workers are given the real one back.
    """
    home = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="regpred-")))
    (home / "ray_bootstrap_config.yaml").write_text("{}\n")
    settings = {
        "RAY_USAGE_STATS_ENABLED": "0",
        "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0",  # despite its name: listen on loopback only
        "RAY_ENABLE_UV_RUN_RUNTIME_ENV": "0",
        "RAY_AUTH_MODE": os.environ.get("RAY_AUTH_MODE", "token"),
    }
    if not {"RAY_AUTH_TOKEN", "RAY_AUTH_TOKEN_PATH"} & set(os.environ):
        (home / "token").write_text(secrets.token_hex(32))
        settings["RAY_AUTH_TOKEN_PATH"] = str(home / "token")
    stack.callback(reset_auth_token_state)
    stack.enter_context(environment(settings))
    stack.enter_context(mock.patch.object(ray_constants, "ENABLE_RAY_CLUSTER", False))
    reset_auth_token_state()

    stack.callback(_shut_down, set(psutil.Process().children()))
    workers = {"env_vars": {"HOME": str(Path.home())}}
    with environment({"HOME": str(home), "PYTHONUSERBASE": site.getuserbase()}):
        context = ray.init("local", include_dashboard=dashboard, runtime_env=workers, **options)
    if context.dashboard_url:
        token = settings.get("RAY_AUTH_TOKEN_PATH")
        where = (
            f" (its token is in {token})" if token and settings["RAY_AUTH_MODE"] == "token" else ""
        )
        log.warning("Ray dashboard: http://%s%s", context.dashboard_url, where)


def _shut_down(others: set[psutil.Process]) -> None:
    """Ray leaves busy workers running for a while, and all of itself if its start was cut short."""
    ours = set()
    for child in set(psutil.Process().children()) - others:
        with suppress(psutil.Error):
            if f"{os.sep}ray{os.sep}" in " ".join(child.cmdline()):
                ours |= {child, *child.children(recursive=True)}
    try:
        ray.shutdown()
    finally:
        for process in ours:
            with suppress(psutil.Error):
                process.kill()


@contextmanager
def _chatter_to(path: Path) -> Iterator[None]:
    """Ray's log records and prints go to a file. Logging must never be what fails a sweep."""
    file = open(path, "a", encoding="utf-8")  # noqa: SIM115  # closing may fail on a full disk
    handler = logging.StreamHandler(file)
    handler.setFormatter(logging.Formatter("%(asctime)s %(levelname)s %(name)s: %(message)s"))
    with ExitStack() as stack:
        stack.enter_context(mock.patch.object(handler, "handleError"))
        for name in ("ray", "ray.tune", "ray.train", "ray.air"):
            logger = logging.getLogger(name)
            stack.enter_context(mock.patch.multiple(logger, handlers=[handler], propagate=False))
        # Tune's own logs are off, and it would complain of that for every trial.
        stack.enter_context(mock.patch.object(logging.getLogger(_ANALYSIS), "disabled", True))
        try:
            with redirect_stdout(file):
                yield
        finally:
            with suppress(OSError):
                file.close()
