"""What a run records of its models and settings, and whether a sweep may add to it."""

import hashlib
from collections.abc import Collection, Iterable, Mapping
from typing import Any

from ...data.regressors import RegressorName, Regressors, copy_name
from ...errors import InputError, OtherSettingsError
from ...forecasters.interface import Forecaster
from ...forecasters.own.identity import fingerprint
from ...forecasters.registry import BUILT_IN, current_revision
from ...run_folder.manifest import Manifest, ModelEntry
from ...run_folder.rows import to_json
from ...settings.presets import DEFAULT_PRESET, Preset, for_calendar, load_settings
from ...settings.schema import Settings
from ...storage.folder import Folder
from ...support.text import listed
from .keys import digest

_EVERY_MODEL_READS = (
    "seed",
    "windows.calendar",
    "windows.known",
    "windows.test",
    "transform.choice",
)
#: What all models of a run share, so that they are compared on the same windows with one baseline.
_SHARED = ("seed", "windows", "transform")
_ASKED_ANEW = ("windows.count", "windows.usual_count", "windows.usual_step")
#: The tables that only some models read. A run's own are those of the last sweep that read them.
_MODELS_TABLES = ("arima", "lstm", "chronos", "fit", "search", "pool")
_VERSIONED = ("revision", "code", "regressors", "known_ahead", "members", "libraries", "reading")
_USERS_RANK = 1000
ENSEMBLE_KEY = "ensemble"


def _is_in(name: str, tables: tuple[str, ...]) -> bool:
    return name in tables or name.partition(".")[0] in tables


def base_settings(run: Manifest | None, preset: Preset | None) -> Settings:
    """Return the settings that a sweep's flags apply to: a preset's, or else the folder's own."""
    if run is None:
        return load_settings(DEFAULT_PRESET if preset is None else preset)
    if preset is not None:
        return for_calendar(load_settings(preset), run.settings.windows.times)
    asked = run.defaults
    counts = {"count": asked.count, "usual_count": asked.usual_count}
    return load_settings(run.settings, pairs=asked.pairs, models=asked.models, windows=counts)


def make_entry(
    key: str,
    model: Forecaster,
    settings: Settings,
    searcher: object,
    regressors: Regressors,
    series: Iterable[str] = (),
    for_score: Iterable[RegressorName] = (),
) -> ModelEntry:
    """Describe a model for the manifest. `searcher` is the user's own, if there is one.

    A joint model forecasts all the `series`. Every model's results depend on the regressors
    `for_score`, which a user's score is handed.
    """
    spaces, reads = model.spaces(settings), _EVERY_MODEL_READS + model.reads
    is_users, code = bool(model.fingerprint), model.fingerprint or model.weights(settings)
    code = fingerprint(code, searcher) if spaces and searcher is not None else code
    read = {name: value for name, value in sorted(settings.flat().items()) if _is_in(name, reads)}
    own = (x for x in regressors.series if model.sees(x[0] in regressors.ahead))
    seen, members = sorted({*own, *for_score}), sorted(series) if model.is_joint else []
    ahead = sorted(regressors.only(seen).ahead)
    identity = digest(key, str(model.revision), code, to_json(read), repr(seen + ahead + members))
    identity = digest(identity, to_json(model.libraries), model.reading) if is_users else identity
    return ModelEntry(
        names=model.names,
        rank=_USERS_RANK if is_users else list(BUILT_IN).index(key),
        is_users=is_users,
        settings=read,
        code=code,
        spaces=[space.describe() for space in spaces],
        pooled=model.is_pooled(settings),
        online=model.learns_online,
        fitted=model.is_fitted,
        regressors=seen,
        known_ahead=ahead,
        members=members,
        reference=model.reference,
        preset=load_settings(settings, pairs=(), models=(), windows={"count": "all"}),
        released=model.released(settings),
        has_own_loss=model.has_own_loss,
        libraries=dict(model.libraries),
        reading=model.reading,
        revision=model.revision,
        identity=identity,
        version=(model.names[0], identity[:12]),
    )


def is_outdated(key: str, entry: ModelEntry) -> bool:
    """Say whether a run's model has been revised since its results were made."""
    return entry.revision != current_revision(key, entry.is_users)


def with_regressor_versions(entry: ModelEntry, versions: Mapping[str, str]) -> ModelEntry:
    """Make a model's version depend on those of its regressors that were revised."""
    if not (own := [versions[x] for x in map(copy_name, entry.regressors) if x in versions]):
        return entry
    return entry.model_copy(update={"version": (entry.names[0], digest(entry.identity, *own)[:12])})


def has_ensemble(entries: Mapping[str, ModelEntry]) -> bool:
    """Say whether the built-in ensemble is among a run's models."""
    return ENSEMBLE_KEY in entries and not entries[ENSEMBLE_KEY].is_users


def members_of(entries: Mapping[str, ModelEntry]) -> dict[str, ModelEntry]:
    """Return the ensemble's members, which are all other models, in the order of tables."""
    ordered = sorted(entries.items(), key=lambda item: (item[1].rank, item[0]))
    return {key: entry for key, entry in ordered if key != ENSEMBLE_KEY or entry.is_users}


def ensemble_entry(entries: Mapping[str, ModelEntry]) -> ModelEntry:
    """Return the ensemble's entry with a hash of its members, so that it changes when they do."""
    entry, members = entries[ENSEMBLE_KEY], members_of(entries).values()
    if len(members) < 2:
        raise InputError(
            "An ensemble needs two members or more, and the run would have only the random walk. "
            "Add models with --model, or drop the ensemble too."
        )
    code = hashlib.sha256(repr([member.version for member in members]).encode()).hexdigest()[:16]
    released = max((member.released for member in members if member.released), default=None)
    changes = {"code": code, "released": released, "version": (entry.names[0], code[:12])}
    return entry if code == entry.code else entry.model_copy(update=changes)


def changed_settings(old: ModelEntry, new: ModelEntry) -> list[str]:
    """Describe each setting that a model reads, and that is no longer what the run has for it."""
    before, now = old.preset.flat(), new.preset.flat()
    return _differences(before, now, {*old.settings, *new.settings})


def changed_libraries(old: ModelEntry, new: ModelEntry) -> str:
    """Describe each library of a user's model whose version differs."""
    return listed(
        _differences(old.libraries, new.libraries, {*old.libraries, *new.libraries}), "; ", 3
    )


def kept_as_it_was(new: ModelEntry, old: ModelEntry | None) -> ModelEntry:
    """Keep a model's stored entry, and so its keys, unless its results depend on a change."""
    if old is None or changed_settings(old, new):
        return new
    if all(getattr(old, name) == getattr(new, name) for name in _VERSIONED):
        return old.model_copy(update={"reference": new.reference})
    return new.model_copy(update={"preset": old.preset})


def changes(run: Manifest | None, entries: Mapping[str, ModelEntry]) -> dict[str, str]:
    """Say what has changed, for each model that is no longer the one that the run has."""
    found = {}
    for key, new in entries.items():
        if not run or (old := run.models.get(key)) is None:
            continue
        if old.revision != new.revision:
            found[key] = "an earlier release made its results, which would now differ"
        elif old.code != new.code and not (new.is_users or new.spaces):
            found[key] = f"its {'members' if key == ENSEMBLE_KEY else 'weights'} have changed"
        elif old.code != new.code:
            found[key] = "its code, space or searcher has changed"
        elif old.libraries != new.libraries:
            found[key] = f"its libraries have changed ({changed_libraries(old, new)})"
        elif old.reading != new.reading:
            found[key] = "what it reads has changed"
        elif old.members != new.members:
            found[key] = "its series are not the same ones"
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
    shared = [name for name in old if _is_in(name, _SHARED) and name not in _ASKED_ANEW]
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
    stated = {"count": count} | ({} if count == new.windows.count else {"usual_count": 0})
    merged["windows"] = new.windows.model_copy(update=stated)
    return new.model_copy(update=merged)
