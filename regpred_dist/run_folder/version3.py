"""Run folders up to format version 3, in which all models shared the run's settings."""

from collections import Counter
from collections.abc import Iterable

from ..settings.names import RANDOM_WALK, REGPRED1
from ..settings.presets import load_settings
from .manifest import Manifest, ModelEntry
from .parts import Parts


def complete_manifest(old: Manifest) -> Manifest:
    """Give each model settings of its own. The manifest still says which version the folder is."""
    models = {key: _completed(entry, old) for key, entry in old.models.items()}
    return old.model_copy(update={"models": models})


def former_tries(aside: Parts, series: Iterable[str]) -> list[tuple[str, str]]:
    """Count a model's former versions by the most results that one window has set aside."""
    most = Counter[str]()
    for name in series:
        parts = aside.read(name, ["cutoff", "model", "key", "error"]).values()
        rows = (row for part in parts for row in part.to_pylist() if not row["error"])
        results = {(row["cutoff"], row["model"], row["key"]) for row in rows}
        for (_, model), number in Counter(each[:2] for each in results).items():
            most[model] = max(most[model], number)
    names = sorted(most.keys() - {RANDOM_WALK, REGPRED1})
    return [(name, f"earlier {number}") for name in names for number in range(most[name])]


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
