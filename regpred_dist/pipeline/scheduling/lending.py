"""Getting stored fits to the workers. The driver holds a fit only while it hands that over."""

from collections.abc import Callable
from dataclasses import replace

from ...run_folder.store import Store
from ..planning.jobs import Batch, Task


def fit_folder(store: Store) -> str | None:
    """Return the path at which this machine's workers reach the folder, or None if it is remote."""
    return str(path) if (path := store.folder.local_path("")) else None


def with_fits(task: Task, store: Store, wrap: Callable[[bytes], object]) -> Task:
    """Put the content of a batch's fits into it, for a worker that cannot reach the folder."""
    if not isinstance(task, Batch):
        return task
    fits = {
        key: fit._replace(content=wrap(store.folder.read(fit.file) or b""))
        for key, fit in task.fits.items()
        if not (fit.failure or fit.content)
    }
    return replace(task, fits=task.fits | fits)
