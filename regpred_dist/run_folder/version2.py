"""Run folders of format version 2, whose manifests say less about each model."""

from .manifest import Manifest, ModelEntry


def complete_manifest(old: Manifest) -> Manifest:
    """Add what today's keys need to an older manifest, but leave its version number."""
    models = {key: _completed(entry, old) for key, entry in old.models.items()}
    return old.model_copy(update={"models": models})


def _completed(entry: ModelEntry, run: Manifest) -> ModelEntry:
    if not entry.spaces:
        return entry
    settings = run.settings
    wants_pool = (
        entry.settings.get("pool.tunables") if entry.is_users else settings.transform.standardise
    )
    changes = {
        "pooled": bool(wants_pool) and settings.pool.series != "none",
        "online": not entry.is_users,
        # An entry that came from format version 1 lists only some of its settings.
        "settings": {"search.evals": settings.search.evals} | entry.settings,
    }
    return entry.model_copy(update=changes)
