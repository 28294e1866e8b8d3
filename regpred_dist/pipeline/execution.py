"""The one call that returns forecasts. It runs a plan on Ray Tune, or in the calling process."""

import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace

import pandas as pd

from ..run_folder.store import Store
from ..storage.folder import Folder
from ..support.failure import Failure
from ..support.progress import Meter
from ..support.stamps import moment
from . import in_process
from .options import Options
from .planning.planner import Planner
from .scheduling.collector import Collector, SearchWatcher
from .scheduling.lanes import with_gpu_shares
from .work.outcomes import Prediction
from .work.study import Study

#: Takes one forecast, or the reason why there is none, with its series and its cutoff.
Receiver = Callable[[str, pd.Timestamp, Prediction | Failure], None]


def execute(
    planner: Planner,
    options: Options,
    store: Store | None = None,
    *,
    commit: Callable[[str], None] | None = None,
    receive: Receiver | None = None,
    watch: SearchWatcher | None = None,
) -> dict[str, Prediction | Failure]:
    """Run every window of a plan, and return each series' forecast or the reason for its lack.

    Searches, fits and a backtest's windows are kept in `store`. Forecasts from several cutoffs of
    one series are too large to return, and must go to `receive` as they come.

    `commit` is called with the back end in words, once the executor is known to work and before
    anything is written. Stored searches go to `watch`.
    """
    if store is None:
        with scratch_store() as scratch:
            return execute(planner, options, scratch, receive=receive)
    work, study, where = planner.work, Study.of(planner, options), options.placement
    is_open = any(window.ahead for windows in work.windows.values() for window in windows)
    outcomes: dict[str, Prediction | Failure] = {}

    def take(pair: str, row: int, outcome: Prediction | Failure) -> None:
        if receive:
            receive(pair, moment(work.series[pair].days[row], work.series[pair].zone), outcome)
        else:
            outcomes[pair] = outcome

    @contextmanager
    def collecting(backend: str) -> Iterator[Collector]:
        if commit:
            commit(backend)
        with Meter(len(work), "forecasts" if is_open else "windows", show=where.progress) as meter:
            collector = Collector(work, store, meter, take if is_open else None, watch)
            try:
                yield collector
                collector.flush()
            finally:
                collector.close()

    gains = (model.is_faster_on_gpu(study.settings[key]) for key, model in study.models.items())
    where = replace(where, gains_from_gpu=any(gains))
    if where.local and where.backend != "cpu":
        study = with_gpu_shares(study, lambda model: model.finds_gpu())
    if where.in_process:
        in_process.run_work(work, study, store, where, collecting)
    else:
        from .on_ray import execution as on_ray

        on_ray.run_work(work, study, store, where, collecting)
    for pair in work.series:
        store.search_parts.merge_small(pair)
        store.result_parts.merge_small(pair)
    return outcomes


@contextmanager
def scratch_store() -> Iterator[Store]:
    """Make a temporary folder for the fits of a command that has no run folder."""
    with tempfile.TemporaryDirectory(prefix="regpred-fits-") as folder:
        yield Store(Folder(folder))
