"""What a run records of its models and settings, and whether a sweep may add to it."""

from collections.abc import Collection, Mapping
from typing import Any

from ...data.regressors import Regressors
from ...errors import InputError, OtherSettingsError
from ...forecasters.interface import Forecaster
from ...forecasters.own.identity import fingerprint
from ...forecasters.registry import BUILT_IN
from ...run_folder.manifest import Manifest, ModelEntry
from ...settings.presets import DEFAULT_PRESET, Preset, for_frequency, load_settings
from ...settings.schema import Settings
from ...storage.folder import Folder
from ...support.text import listed
from .members import KEY
from .older_rules import LATER_SETTINGS, could_miss_changes, with_folders_keys, with_folders_rules

_EVERY_MODEL_READS = (
    "seed",
    "windows.calendar",
    "windows.known",
    "windows.test",
    "transform.choice",
)
#: What all models of a run share, so that they are compared on the same windows with one baseline.
_SHARED = ("seed", "windows", "transform")
#: The tables that only some models read. A run's own are those of the last sweep that read them.
_MODELS_TABLES = ("arima", "lstm", "chronos", "fit", "search", "pool")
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
    is_users, code = bool(model.fingerprint), model.fingerprint or model.revision(settings)
    return ModelEntry(
        names=model.names,
        rank=_USERS_RANK if is_users else list(BUILT_IN).index(key),
        is_users=is_users,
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
        regressors=sorted(regressors.series) if model.sees_regressors else [],
        reference=model.reference,
        preset=load_settings(settings, pairs=(), models=(), windows={"count": "all"}),
        dated_pool=True,
        released=model.released(settings),
    )


def changed_settings(old: ModelEntry, new: ModelEntry) -> list[str]:
    """Describe each setting that a model reads, and that is no longer what the run has for it."""
    before, now = old.own.flat(), new.own.flat()
    return _differences(before, now, {*old.settings, *new.settings})


def kept_as_it_was(new: ModelEntry, old: ModelEntry | None) -> ModelEntry:
    """Keep a model's stored settings, and so its keys, unless one that it reads has changed."""
    if old is None or changed_settings(old, new):
        return new
    return with_folders_keys(new, old).model_copy(update={"preset": old.preset})


def changes(run: Manifest | None, entries: Mapping[str, ModelEntry]) -> dict[str, str]:
    """Say what has changed, for each model that is no longer the one that the run has."""
    found = {}
    for key, new in entries.items():
        if not run or (old := run.models.get(key)) is None:
            continue
        if old.code != new.code and could_miss_changes(run, old):
            found[key] = "the release that ran it could miss changes to its code, so it runs again"
        elif old.code != new.code and not (new.is_users or new.spaces):
            found[key] = f"its {'members' if key == KEY else 'weights'} have changed"
        elif old.code != new.code:
            found[key] = "its code, space or searcher has changed"
        elif old.regressors != new.regressors:
            found[key] = "its regressors are not the same ones"
        elif differences := changed_settings(old, new):
            found[key] = f"its settings have changed ({listed(differences, '; ', 3)})"
    return found


def check_compatible(
    run: Manifest, settings: Settings, entries: Mapping[str, ModelEntry], folder: Folder
) -> None:
    """Refuse settings that all of a run's models share, and a model that has another's name."""
    old, new = run.settings.flat(), settings.flat()
    shared = [name for name in old if _is_in(name, _SHARED) and name != "windows.count"]
    if differences := _differences(old, new, shared):
        raise OtherSettingsError(
            f"{folder} holds a run with other settings: {listed(differences, '; ', 5)}. All models "
            "of a folder share those. Choose another --out, or repeat that run's settings."
        )
    for key, entry in entries.items():
        for other, stored in run.models.items():
            is_same = (key, entry.is_users) == (other, stored.is_users)
            if not is_same and (key == other or set(entry.names) & set(stored.names)):
                raise InputError(
                    f"{folder} holds another model named {stored.names[0]}. Rename your model, or "
                    "choose another --out."
                )


def _differences(
    old: Mapping[str, Any], new: Mapping[str, Any], names: Collection[str]
) -> list[str]:
    return [
        f"{name} was {old.get(name, 'not set')}, now {new.get(name, 'not set')}"
        for name in {**old, **new}
        if name in names and old.get(name) != new.get(name)
    ]


def merged_settings(old: Settings, new: Settings, read: set[str]) -> Settings:
    """Return the settings of a run after a sweep whose models `read` these tables."""
    counts = (old.windows.count, new.windows.count)
    count = "all" if "all" in counts else max(map(int, counts))
    tables = {name.partition(".")[0] for name in read}
    merged = {table: getattr(old, table) for table in _MODELS_TABLES if table not in tables}
    merged["pairs"] = tuple(dict.fromkeys(old.pairs + new.pairs))
    merged["models"] = tuple(dict.fromkeys(old.models + new.models))
    merged["windows"] = new.windows.model_copy(update={"count": count})
    return new.model_copy(update=merged)
