"""The executor that runs tasks as the trials of one Ray Tune experiment."""

import logging
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path

import ray

from ...errors import InputError, StorageError
from ...forecasters.compiling import NOTICE as COMPILING
from ...forecasters.compiling import uncompiled
from ...run_folder.store import Store
from ...simulators.backends import BackendChoice
from ...storage.folder import Folder
from ...support.text import duration
from ..placement import NO_GAIN, Placement
from ..planning.jobs import Task, Work
from ..scheduling.collector import Collecting
from ..scheduling.lanes import SHARE, make_lanes, with_gpu_shares
from ..scheduling.lending import fit_folder, with_fits
from ..work.study import Study
from .cluster import Capacity, check_offered
from .dashboard import DashboardProgress
from .dispatcher import Dispatcher
from .session import ray_session
from .tuner import run_trials

log = logging.getLogger(__name__)

#: If all tasks together took less than this share of the time, Ray was not worth starting.
_MOSTLY_START = 0.5


def run_work(
    work: Work, study: Study, store: Store, where: Placement, collecting: Collecting
) -> None:
    """Start or join Ray, and run every task on it."""
    local, started = where.local, time.monotonic()
    wants_gpu = any(model.resources.get("GPU") for model in study.models.values())
    gpus = wants_gpu or (local is not None and local.backend != "cpu")
    study = replace(study, fit_folder=fit_folder(store) if local else None)

    def lend(task: Task) -> Task:
        return task if study.fit_folder else with_fits(task, store, ray.put)

    with (
        _log_file(store.folder) as log_file,
        ray_session(where.address, where.workers, gpus, where.dashboard, log_file) as session,
    ):
        backend = local.backend if local else where.simulators
        description = str(local or _on_cluster(where))
        if not local and where.backend != "cpu":
            study = with_gpu_shares(study, lambda model: _cluster_has_gpu())
        for model in study.models.values():
            if model.resources:
                check_offered(model.names[0], model.resources, session.logs is not None)
        if local and uncompiled(study.models, study.settings, backend):
            log.warning(COMPILING)
        with collecting(description) as collector:
            dashboard = DashboardProgress(collector, shown=where.dashboard)
            limit = None if local else where.workers  # a local Ray has only that many cores
            lanes = make_lanes(work, study, backend)
            run_trials(
                Dispatcher(lanes, collector, dashboard, session, limit, lend), study, session
            )
            collector.flush()
            dashboard.update(last=True)
    elapsed = time.monotonic() - started
    is_sweep = not any(window.ahead for windows in work.windows.values() for window in windows)
    if local and is_sweep and collector.busy_seconds < _MOSTLY_START * elapsed:
        log.warning(
            "Most of those %s were Ray's start. A sweep this small is quicker with --in-process.",
            duration(elapsed),
        )


def _cluster_has_gpu() -> bool:
    return Capacity.now().slots({"CPU": 1, "GPU": SHARE}) > 0


def _on_cluster(where: Placement) -> str:
    if where.simulators == "cpu":
        return str(BackendChoice("cpu", "as asked") if where.backend == "cpu" else NO_GAIN)
    if where.backend == "auto":
        return "GPU with CuPy on each node that has a usable one, and CPU with Numba on the others"
    if not _cluster_has_gpu():
        raise InputError(
            "No usable GPU: no node of the cluster has both a GPU and a CPU to offer. Add one, or "
            "use --backend auto."
        )
    return str(BackendChoice("gpu", "as asked"))


@contextmanager
def _log_file(folder: Folder) -> Iterator[Path]:
    """Give the path of ``ray.log``. A remote run folder gets the file at the end."""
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
