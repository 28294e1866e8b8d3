"""What a run folder holds that spares work: fits, and the losses of searches."""

from collections import defaultdict

from ...run_folder.store import Store
from ...search.record import Record
from ...settings.names import POOL
from ...support.versions import other_versions
from .inventory import Inventory
from .jobs import Fit, Work
from .keys import Keys


def add_stored_fits(work: Work, keys: Keys, store: Store) -> dict[str, str]:
    """Add to `work` the stored fits that its windows need.

    A fit that was saved under other library versions is left out. Return those, each as its file
    and the differences in words.
    """
    unusable = {}
    for key in {job.fit for job in work.jobs() if job.fit}:
        if (versions := store.fits.versions(file := keys.fits[key].file)) is None:
            continue
        if differences := other_versions(versions):
            unusable[file] = differences
        else:
            work.stored_fits[key] = Fit(file)
    return unusable


def saved_losses(
    work: Work, store: Store, inventory: Inventory, timeout: float | None
) -> dict[str, Record]:
    """Return, by objective, the losses that the store has of the searches that `work` lacks."""
    objectives = {
        j.objective for j in work.jobs() if j.objective and j.search not in work.parameters
    }
    saved = [
        each for owner in (*work.series, POOL) for each in inventory.records(owner, objectives)
    ]
    records: dict[str, Record] = defaultdict(Record)
    for objective, text in (*saved, *store.checkpoints.read(objectives)):
        records[objective].update(Record.from_json(text, timeout))
    return dict(records)
