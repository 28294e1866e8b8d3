"""`run_sweep`: from rates and a preset to a finished run folder."""

import logging
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Literal

from ..data.reader import Data, as_tuple, load_rates
from ..errors import InputError, StorageError
from ..folder import Folder, output_folder
from ..forecasters.registry import CustomModel
from ..locations import Location
from ..progress import Meter
from ..search.searchers import CustomSearcher, check_searcher, searcher_name
from ..settings.presets import DEFAULT_PRESET, Preset, load_settings
from ..simulators.backends import Backend, check_backend, choose_backend
from ..store.records import RecordStore
from ..store.status import write_heartbeat
from ..sweep.capacity import choose_on_cluster
from ..sweep.collector import Collector
from ..sweep.plan import Plan, model_keys
from ..sweep.session import check_address, ray_session, starts_local_ray
from ..sweep.tuner import Dispatcher, run_trials
from ..sweep.work import Study
from ..text import count
from .run import Run

log = logging.getLogger(__name__)


def run_sweep(
    out: Location,
    data: Data = None,
    *,
    preset: Preset = DEFAULT_PRESET,
    pairs: str | Sequence[str] = (),
    windows: int | Literal["all"] | None = None,
    evals: int | None = None,
    layers: int | None = None,
    models: str | Sequence[str] = (),
    custom_models: Mapping[str, CustomModel] | None = None,
    searcher: str | CustomSearcher | None = None,
    seed: int | None = None,
    workers: int | None = None,
    backend: Backend = "auto",
    address: str | None = None,
    dashboard: bool = True,
    progress: bool = True,
) -> Run:
    """Backtest on every window that `out` does not hold yet, then write the tables and the report.

    `data` is a Series, a ``unique_id, ds, y`` frame or what `read_rates` takes; by default, the
    built-in ECB history. Keywords override the preset, as the flags of `regpred sweep` do. A Ray
    that is already running is used and left running. A failed window raises nothing: see
    `Run.status` and `Run.failures`.
    """
    custom_models = dict(custom_models or {})
    custom_searcher = None if isinstance(searcher, str) else searcher
    settings = load_settings(
        preset,
        seed=seed,
        windows={"count": windows},
        search={"evals": evals, "searcher": searcher_name(searcher)},
        network={"layers": layers},
    )
    if custom_searcher is None:
        check_searcher(settings.search.searcher)
    keys = model_keys(as_tuple(models) or settings.models, custom_models)
    if workers is not None and workers < 1:
        raise InputError(f"--workers must be 1 or more, not {workers}.")
    check_backend(backend)
    check_address(address)
    folder, is_local = output_folder(out), starts_local_ray(address)
    choice = choose_backend(backend) if is_local else None
    rates = load_rates(data, as_tuple(pairs), settings.pairs)
    settings = load_settings(settings, pairs=list(rates.series), models=keys)
    plan = Plan.make(rates, settings)
    plan.manifest_for(folder)  # a refused folder is left without even a lock file

    with folder.locked():
        manifest, store = plan.manifest_for(folder), RecordStore(folder)
        tasks = plan.tasks(store)
        if skipped := len(plan.windows) - len(tasks):
            log.warning("Already done: %s of %d.", count(skipped, "window"), len(plan.windows))
        if tasks:
            gpus = choice is not None and choice.backend != "cpu"
            with (
                _log_file(folder) as log_file,
                ray_session(address, workers, gpus, dashboard, log_file) as session,
            ):
                choice = choice or choose_on_cluster(backend)
                log.warning("Back end: %s.", choice)
                manifest.model_copy(update={"backend": str(choice)}).write(folder)
                with Meter(len(tasks), "windows", show=progress) as meter:
                    collector = Collector(folder, store, plan.windows, meter)
                    limit = None if is_local else workers  # a local Ray has only that many cores
                    dispatcher = Dispatcher(
                        tasks, choice.backend, limit, collector.add, collector.tick
                    )
                    try:
                        run_trials(
                            dispatcher, Study(settings, custom_models, custom_searcher), session
                        )
                    finally:
                        write_heartbeat(folder, False, meter.pace)
        run = Run(out)
        run.write_report()
    return run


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
