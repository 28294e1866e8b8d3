"""Carrying out a plan on Ray."""

import logging
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

from ...errors import InputError, StorageError
from ...forecasters.compiling import NOTICE as COMPILING
from ...forecasters.compiling import uncompiled
from ...run_folder.store import Store
from ...simulators.backends import BackendChoice
from ...storage.folder import Folder
from ...support.progress import Meter
from ..planning.plan import Plan
from ..scheduling.collector import Collector
from ..scheduling.lanes import SHARE, make_lanes
from ..work.study import Study
from .cluster import Capacity, check_offered
from .dashboard import DashboardProgress
from .dispatcher import Dispatcher
from .session import ray_session
from .tuner import run_trials

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Placement:
    """Where a sweep runs. No result depends on it."""

    address: str | None
    workers: int | None
    backend: str
    #: This machine's answer to `backend`, if the sweep starts a Ray of its own.
    local: BackendChoice | None
    dashboard: bool
    progress: bool


def execute(plan: Plan, study: Study, store: Store, where: Placement) -> None:
    """Commit the plan once Ray is there, and return when all its windows are in the store."""
    wants_gpu = any(model.resources.get("GPU") for model in study.models.values())
    gpus = wants_gpu or (where.local is not None and where.local.backend != "cpu")
    with (
        _log_file(store.folder) as log_file,
        ray_session(where.address, where.workers, gpus, where.dashboard, log_file) as session,
    ):
        backend = where.local.backend if where.local else where.backend
        description = str(where.local or _on_cluster(backend))
        for model in study.models.values():
            if model.resources:
                check_offered(model.names[0], model.resources, session.logs is not None)
        log.warning("Back end: %s.", description)
        if where.local and uncompiled(study.models.values(), study.settings, backend):
            log.warning(COMPILING)
        plan.commit(description)
        with Meter(plan.left, "windows", show=where.progress) as meter:
            collector = Collector(plan, store, meter)
            dashboard = DashboardProgress(collector, shown=where.dashboard)
            limit = None if where.local else where.workers  # a local Ray has only that many cores
            dispatcher = Dispatcher(
                make_lanes(plan, study, backend), collector, dashboard, session, limit
            )
            try:
                run_trials(dispatcher, study, session)
                collector.flush()
                dashboard.update(last=True)
            finally:
                collector.close()
    for pair in plan.series:
        store.search_parts.merge_small(pair)
        store.result_parts.merge_small(pair)


def _on_cluster(backend: str) -> str:
    if backend == "cpu":
        return str(BackendChoice("cpu", "as asked"))
    if backend == "auto":
        return "GPU with CuPy on each node that has a usable one, and CPU with Numba on the others"
    if not Capacity.now().slots({"CPU": 1, "GPU": SHARE}):
        raise InputError(
            "No usable GPU: no node of the cluster has both a GPU and a CPU to offer. Add one, or "
            "use --backend auto."
        )
    return str(BackendChoice("gpu", "as asked"))


@contextmanager
def _log_file(folder: Folder) -> Iterator[Path]:
    """``ray.log`` in the run folder. A remote one gets it at the end."""
    if path := folder.local_path("ray.log"):
        if not path.exists():
            folder.write("ray.log", "")
        yield path
        return
    with tempfile.TemporaryDirectory() as scratch:
        path = Path(scratch, "ray.log")
        path.touch()
        try:
            yield path
        finally:
            with suppress(StorageError):
                folder.write("ray.log", path.read_bytes())
