"""Deleting results. It happens only here, and only when the user asks for it."""

import logging
from collections.abc import Callable, Collection

from ..errors import InputError, choices_hint
from ..settings.names import POOL
from .manifest import Manifest
from .parts import Parts
from .store import ASIDE, Store, log_file

log = logging.getLogger(__name__)


def find_models(manifest: Manifest, given: Collection[str]) -> list[str]:
    """Return the keys of models that are named as tables show them, or as `--model` took them."""
    known = {name: key for key, entry in manifest.models.items() for name in (key, *entry.names)}
    keys = []
    for name in (each.rpartition(":")[2] for each in given):
        alike = [key for each, key in known.items() if each.lower() == name.lower()]
        if not alike:
            raise InputError(
                f"The run has no model {name!r}. {choices_hint(name, manifest.names())}"
            )
        keys.append(known.get(name, alike[0]))
    return list(dict.fromkeys(keys))


def drop_models(store: Store, manifest: Manifest, keys: Collection[str]) -> int:
    """Delete all that the run holds of these models. Returns how many results that was."""
    if "randomwalk" in keys:
        raise InputError("The random walk stands beside every result, so it cannot be dropped.")
    names = {name for key in keys for name in manifest.models[key].names}
    if manifest.baseline in keys:
        log.warning(
            "%s was the baseline, and the random walk takes its place in all verdicts. Give a "
            "sweep --baseline to choose another.",
            manifest.models[manifest.baseline].names[0],
        )
    manifest = _remember(store, manifest, keys)
    results = _delete_rows((store.result_parts, store.results_aside), manifest, names.__contains__)
    _delete_rows((store.search_parts, store.searches_aside), manifest, names.__contains__)
    _delete_checkpoints(store, lambda model, code: model in keys)
    store.fits.delete(lambda model, code: model in keys)
    for name in names:
        store.folder.delete(log_file(name))
    # Last, so that after a kill the same command still knows the models.
    store.commit(manifest.without(keys), {}, ())
    return results


def drop_set_aside(store: Store, manifest: Manifest, keys: Collection[str]) -> int:
    """Delete what was set aside of these models, or of all if none is named. Count the results."""
    names = {name for key in keys for name in manifest.models[key].names}

    def is_chosen(name: str) -> bool:
        return name in names or not keys

    def is_outdated(model: str, code: str) -> bool:
        entry = manifest.models.get(model)
        return (model in keys or not keys) and (entry is None or entry.code != code)

    manifest = _remember(store, manifest, ())
    results = _delete_rows([store.results_aside], manifest, is_chosen)
    _delete_rows([store.searches_aside], manifest, is_chosen)
    _delete_checkpoints(store, is_outdated)
    store.fits.delete(is_outdated)
    if not keys:
        store.delete_other_set_aside()
    store.folder.remove_empty(ASIDE)
    return results


def _remember(store: Store, manifest: Manifest, keys: Collection[str]) -> Manifest:
    """Record the tries whose results are about to go, so that later verdicts count them."""
    tries = store.record_tries(manifest.models[key] for key in keys)
    manifest = manifest.model_copy(update={"former_tries": tries})
    store.commit(manifest, {}, ())
    return manifest


def _delete_rows(
    areas: Collection[Parts], manifest: Manifest, is_chosen: Callable[[str], bool]
) -> int:
    deleted = 0
    for area in areas:
        for series in (*manifest.data, POOL):
            for name, part in area.read(series, ["model"]).items():
                rows = {
                    at for at, model in enumerate(part["model"].to_pylist()) if is_chosen(model)
                }
                area.take_out(series, name, rows, {}, area)
                deleted += len(rows)
    return deleted


def _delete_checkpoints(store: Store, is_chosen: Callable[[str, str], bool]) -> None:
    for objective, owner in store.checkpoints.owners().items():
        if is_chosen(*owner):
            store.checkpoints.delete(objective)
