"""The connection to Ray: a private local instance, a cluster, or the caller's own."""

import logging
import os
import secrets
import signal
import site
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, chdir, closing, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import psutil
import ray

from ...errors import InputError
from ...storage.folder import in_a_ray_job
from ...support import ray_internals
from ...support.janitor import Janitor
from ..placement import cluster_address
from .ray_log import RayLog, ray_log_to
from .signals import ctrl_c_held, handler_kept

log = logging.getLogger(__name__)

_STARTS = 2
_TOO_SLOW = "timed out during startup"  # Ray says so in a plain Exception


@dataclass(frozen=True)
class Session:
    """A live connection to Ray."""

    ray_log: RayLog
    #: Whether Ray was running already, in which case it is left as it was found.
    borrowed: bool = False
    #: Where a local instance keeps its logs.
    logs: Path | None = None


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
    """Join a Ray, or start a local one with these `cpus`, `gpus` and `dashboard`."""
    with ExitStack() as stack:
        ray_log, logs = stack.enter_context(ray_log_to(log_file)), None
        if ray.is_initialized():
            yield Session(ray_log, borrowed=True)
            return
        quiet = {"configure_logging": False, "log_to_driver": False}
        with handler_kept(signal.SIGTERM), ray_internals.connecting(ctrl_c_held()):
            if address := cluster_address(address):
                stack.callback(ray.shutdown)
                _attach(address, quiet)
            else:
                sizes = {"num_cpus": cpus, "num_gpus": None if gpus else 0}
                logs = _start_local(stack, dashboard, **sizes, **quiet)
        if in_a_ray_job():
            # A second node on the same disk replaces the job's folder, which Tune cannot bear.
            stack.enter_context(chdir(tempfile.gettempdir()))
        yield Session(ray_log, logs=logs)


def _attach(address: str, options: dict[str, Any]) -> None:
    # A job has its own runtime environment. Otherwise the workers get this very code.
    package = {"py_modules": [str(Path(__file__).parents[2])], "excludes": ["__pycache__"]}
    try:
        ray.init(address, runtime_env=None if in_a_ray_job() else package, **options)
    except (ConnectionError, ray.exceptions.AuthenticationError) as error:
        raise InputError(
            f"Cannot join the Ray cluster at {address}: {str(error).strip().splitlines()[0]} "
            "Check the address, and that RAY_AUTH_MODE and the token are the cluster's."
        ) from None
    log.warning("Ray: joined the cluster at %s.", ray.get_runtime_context().gcs_address)


def _start_local(stack: ExitStack, dashboard: bool, **options: Any) -> Path:
    """Start a Ray that is on loopback, behind a token, and silent towards the outside.

    Ray's head asks cloud metadata addresses which provider it is on, whatever the settings for
    usage statistics, unless ``~/ray_bootstrap_config.yaml`` exists. So Ray's own processes start
    with a temporary HOME that holds that file, and workers are given the real one back.
    """
    # The token must not outlive a driver that is killed.
    home = stack.enter_context(closing(Janitor("regpred-"))).folder
    (home / "ray_bootstrap_config.yaml").write_text("{}\n")
    settings = {
        "RAY_USAGE_STATS_ENABLED": "0",
        "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0",  # despite its name: listen on loopback only
        "RAY_AUTH_MODE": os.environ.get("RAY_AUTH_MODE", "token"),
    }
    if not {"RAY_AUTH_TOKEN", "RAY_AUTH_TOKEN_PATH"} & set(os.environ):
        (home / "token").write_text(secrets.token_hex(32))
        settings["RAY_AUTH_TOKEN_PATH"] = str(home / "token")
    stack.callback(ray_internals.reread_token)
    stack.enter_context(environment(settings))
    stack.enter_context(ray_internals.loopback_only())
    ray_internals.reread_token()

    others = set(psutil.Process().children())
    stack.callback(_shut_down, others)
    workers = {"env_vars": {"HOME": str(Path.home())}}
    with environment({"HOME": str(home), "PYTHONUSERBASE": site.getuserbase()}):
        context = _init_local(others, include_dashboard=dashboard, runtime_env=workers, **options)
    if context.dashboard_url:
        token = settings.get("RAY_AUTH_TOKEN_PATH")
        where = (
            f" (its token is in {token})" if token and settings["RAY_AUTH_MODE"] == "token" else ""
        )
        log.warning("Ray dashboard: http://%s%s", context.dashboard_url, where)
    return Path(context.address_info["session_dir"], "logs")


def _init_local(others: set[psutil.Process], **options: Any) -> Any:
    """Start Ray here, and try again if its agent misses the fixed 15 s that it has to start."""
    for attempt in range(1, _STARTS + 1):
        try:
            return ray.init("local", **options)
        except Exception as error:
            if _TOO_SLOW not in str(error):
                raise
        _shut_down(others)
        if attempt < _STARTS:
            log.warning("Ray did not start in time. Trying again.")
    raise InputError(
        f"Ray did not start in time, in {_STARTS} tries. Run the command again when the machine is "
        "less busy. If PYTHONDONTWRITEBYTECODE is set, unset it: it slows Ray's start. Ray's own "
        "reason is in raylet.out, by default under /tmp/ray/session_latest/logs."
    )


def _shut_down(others: set[psutil.Process]) -> None:
    """Shut down the local Ray, and kill any of its processes that it leaves running."""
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
