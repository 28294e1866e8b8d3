"""Carrying out planned work on one of the two executors: Ray Tune, or the calling process."""

import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from ..run_folder.store import Store
from ..storage.folder import Folder
from ..support.progress import Meter
from . import in_process
from .placement import Placement
from .planning.jobs import Work
from .scheduling.collector import Collector, Receiver, SearchWatcher
from .scheduling.lanes import with_gpu_shares
from .work.study import Study


def execute(
    work: Work,
    study: Study,
    store: Store,
    where: Placement,
    *,
    commit: Callable[[str], None] | None = None,
    receive: Receiver | None = None,
    watch: SearchWatcher | None = None,
) -> None:
    """Return when every window of `work` has ended.

    `commit` is called with the back end in words, once the executor is known to work and before
    anything is written. The outcomes of open windows go to `receive`, and stored searches to
    `watch`.
    """

    @contextmanager
    def collecting(backend: str) -> Iterator[Collector]:
        if commit:
            commit(backend)
        with Meter(len(work), "forecasts" if receive else "windows", show=where.progress) as meter:
            collector = Collector(work, store, meter, receive, watch)
            try:
                yield collector
                collector.flush()
            finally:
                collector.close()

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


@contextmanager
def scratch_store() -> Iterator[Store]:
    """Make a temporary folder for the fits of a command that has no run folder."""
    with tempfile.TemporaryDirectory(prefix="regpred-fits-") as folder:
        yield Store(Folder(folder))
