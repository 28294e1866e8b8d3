"""The ensemble's place in a plan. Its members are all the other models of the run."""

import hashlib
from collections.abc import Mapping

from pyarrow import compute

from ...errors import InputError
from ...run_folder.manifest import ModelEntry
from ...run_folder.rows import cutoffs_of
from ...run_folder.store import Store
from ...support.text import listed
from .inventory import Slot

KEY = "ensemble"


def has_ensemble(entries: Mapping[str, ModelEntry]) -> bool:
    """Say whether the built-in ensemble is among a run's models."""
    return KEY in entries and not entries[KEY].is_users


def members_of(entries: Mapping[str, ModelEntry]) -> dict[str, ModelEntry]:
    """Return the models that run on their own, in the order of tables."""
    ordered = sorted(entries.items(), key=lambda item: (item[1].rank, item[0]))
    return {key: entry for key, entry in ordered if key != KEY or entry.is_users}


def ensemble_entry(entries: Mapping[str, ModelEntry]) -> ModelEntry:
    """Return the ensemble's entry with a hash of its members, so that it changes when they do."""
    members = members_of(entries).values()
    if len(members) < 2:
        raise InputError(
            "An ensemble needs two members or more, and the run would have only the random walk. "
            "Add models with --model, or drop the ensemble too."
        )
    code = hashlib.sha256(repr([member.version for member in members]).encode()).hexdigest()[:16]
    released = max((member.released for member in members if member.released), default=None)
    return entries[KEY].model_copy(update={"code": code, "released": released})


def without_quantiles(store: Store, entries: Mapping[str, ModelEntry]) -> dict[str, set[Slot]]:
    """Find, by series, the results that an earlier release stored with too few quantiles."""
    keys, found = {entry.names[0]: key for key, entry in members_of(entries).items()}, {}
    for pair in store.manifest.data if store.manifest else ():
        slots: set[Slot] = set()
        for part in store.results(pair, ["cutoff", "model", "error", "quantiles"]).values():
            lengths = compute.list_value_length(part["quantiles"]).fill_null(0)
            old = part.filter(compute.and_(part["error"].is_null(), compute.equal(lengths, 0)))
            about = zip(cutoffs_of(old).astype(str).tolist(), old["model"].to_pylist(), strict=True)
            slots |= {(cutoff, keys[name]) for cutoff, name in about if name in keys}
        found[pair] = slots
    return found


def refusal_of_old_results(keys: set[str], entries: Mapping[str, ModelEntry]) -> InputError:
    """Say which models must run again before the ensemble can use their results."""
    flags = " ".join(f"--model {entries[key].reference or key}" for key in sorted(keys))
    return InputError(
        f"An earlier release stored the results of "
        f"{listed([entries[key].names[0] for key in sorted(keys)])} "
        f"with too few quantiles for an ensemble. To set them aside and run them again, add: "
        f"{flags} --redo"
    )
