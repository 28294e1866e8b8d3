"""Run folders up to format version 3, in which all models shared the run's settings."""

from ..settings.presets import load_settings
from .manifest import Manifest, ModelEntry


def complete_manifest(old: Manifest) -> Manifest:
    """Give each model settings of its own. The manifest still says which version the folder is."""
    models = {key: _completed(entry, old) for key, entry in old.models.items()}
    return old.model_copy(update={"models": models})


def _completed(entry: ModelEntry, run: Manifest) -> ModelEntry:
    own = entry.settings.get
    tables: dict[str, dict[str, object]] = {"arima": {}, "lstm": {}}
    for name, value in entry.settings.items():
        table, _, key = name.partition(".")
        if table in tables:
            tables[table][key] = value
    preset = load_settings(
        run.settings,
        search={"evals": own("search.evals")},
        pool={"tunables": own("pool.tunables")},
        fit={"refit": own("fit.refit")},
        **tables,
    )
    return entry.model_copy(update={"preset": preset, "dated_pool": entry.fitted})
