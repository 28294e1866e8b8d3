"""What a run records of its models and settings, and whether a sweep may add to it."""

from collections.abc import Iterator, Mapping

from ...data.regressors import Regressors
from ...errors import InputError
from ...forecasters.interface import Forecaster
from ...forecasters.own.identity import fingerprint
from ...forecasters.registry import BUILT_IN
from ...run_folder.manifest import Manifest, ModelEntry
from ...settings.presets import DEFAULT_PRESET, Preset, for_frequency, load_settings
from ...settings.schema import Settings
from ...storage.folder import Folder
from ...support.text import listed
from .older_rules import LATER_SETTINGS, could_miss_changes, with_folders_rules

_EVERY_MODEL_READS = (
    "seed",
    "windows.calendar",
    "windows.known",
    "windows.test",
    "transform.choice",
)
#: What a later sweep may change, since it only adds work.
_GROWABLE = ("pairs", "models", "windows.count", "search.evals")
_MODELS_TABLES = ("arima", "lstm", "fit")
#: What may change between sweeps, as long as no model that has read it runs again.
_OF_SOME_MODELS = (*_MODELS_TABLES, "pool.tunables")

_USERS_RANK = 1000


def _is_in(name: str, tables: tuple[str, ...]) -> bool:
    return name in tables or name.partition(".")[0] in tables


def base_settings(run: Manifest | None, preset: Preset | None) -> Settings:
    """Return the settings that a sweep's flags apply to: a preset's, or else the folder's own."""
    if run is None:
        return load_settings(DEFAULT_PRESET if preset is None else preset)
    if preset is not None:
        named = for_frequency(load_settings(preset), run.settings.windows.frequency)
        return with_folders_rules(named, run.settings)
    asked = run.defaults
    return load_settings(
        run.settings, pairs=asked.pairs, models=asked.models, windows={"count": asked.count}
    )


def make_entry(
    key: str, model: Forecaster, settings: Settings, searcher: object, regressors: Regressors
) -> ModelEntry:
    """Describe a model for the manifest. `searcher` is the user's own, if there is one."""
    spaces, reads = model.spaces(settings), _EVERY_MODEL_READS + model.reads
    code = model.fingerprint
    return ModelEntry(
        names=model.names,
        rank=_USERS_RANK if code else list(BUILT_IN).index(key),
        is_users=bool(code),
        settings={
            name: value
            for name, value in settings.flat().items()
            if _is_in(name, reads) and (name, value) not in LATER_SETTINGS.items()
        },
        code=fingerprint(code, searcher) if spaces and searcher is not None else code,
        spaces=[space.describe() for space in spaces],
        pooled=model.is_pooled(settings),
        online=model.learns_online,
        fitted=model.is_fitted,
        regressors=sorted(regressors.series) if model.is_fitted else [],
        reference=model.reference,
        preset=load_settings(settings, pairs=(), models=(), windows={"count": "all"}),
        dated_pool=True,
    )


def changes(run: Manifest | None, entries: Mapping[str, ModelEntry]) -> dict[str, str]:
    """For each model that is no longer the one that the run has, what has changed."""
    found = {}
    for key, new in entries.items():
        if not run or (old := run.models.get(key)) is None:
            continue
        if old.code != new.code and could_miss_changes(run, old):
            found[key] = "the release that ran it could miss changes to its code, so it runs again"
        elif old.code != new.code:
            found[key] = "its code, space or searcher has changed"
        elif old.regressors != new.regressors:
            found[key] = "its regressors are not the same ones"
        elif (was := old.settings.get("search.evals")) != (now := new.settings.get("search.evals")):
            found[key] = f"its searches had {was} evaluations, and now have {now}"
    return found


def check_compatible(
    run: Manifest, settings: Settings, entries: Mapping[str, ModelEntry], folder: Folder, redo: bool
) -> None:
    """Refuse settings that would change a result, and a model that has another's name."""
    if differences := list(dict.fromkeys(_differences(run, settings, entries))):
        raise InputError(
            f"{folder} holds a run with other settings: {listed(differences, '; ', 5)}. "
            "Choose another --out, or repeat that run's settings."
        )
    for key in entries.keys() & run.models.keys() if not redo else ():
        if (
            evals := run.models[key].settings.get("search.evals", 0)
        ) > settings.search.evals and entries[key].spaces:
            raise InputError(
                f"{folder} holds a run with other settings: search.evals was {evals}, now "
                f"{settings.search.evals}. Pass --evals {evals} or more, or --redo to set its "
                "searches aside for shorter ones."
            )
    for key, entry in entries.items():
        for other, old in run.models.items():
            is_same = (key, entry.is_users) == (other, old.is_users)
            if not is_same and (key == other or set(entry.names) & set(old.names)):
                raise InputError(
                    f"{folder} holds another model named {old.names[0]}. Rename your model, or "
                    "choose another --out."
                )


def _differences(
    run: Manifest, settings: Settings, entries: Mapping[str, ModelEntry]
) -> Iterator[str]:
    old, new = run.settings.flat(), settings.flat()
    for name in old | new:
        if not _is_in(name, _GROWABLE + _OF_SOME_MODELS) and old.get(name) != new.get(name):
            yield f"{name} was {old.get(name, 'not set')}, now {new.get(name, 'not set')}"
    for key in entries.keys() & run.models.keys():
        for name, value in run.models[key].settings.items():
            if _is_in(name, _OF_SOME_MODELS) and value != new[name]:
                yield f"{name} was {value} for {key}, now {new[name]}"


def merged_settings(old: Settings, new: Settings, read: set[str]) -> Settings:
    """The settings of a run after a sweep whose models `read` these tables."""
    counts = (old.windows.count, new.windows.count)
    count = "all" if "all" in counts else max(map(int, counts))
    merged = {table: getattr(old, table) for table in _MODELS_TABLES if table not in read}
    merged["search"] = new.search if "search" in read else old.search
    merged["pool"] = new.pool if "pool" in read else old.pool
    merged["pairs"] = tuple(dict.fromkeys(old.pairs + new.pairs))
    merged["models"] = tuple(dict.fromkeys(old.models + new.models))
    merged["windows"] = new.windows.model_copy(update={"count": count})
    return new.model_copy(update=merged)
