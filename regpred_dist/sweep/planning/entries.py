"""What a run records of its models and settings, and whether a sweep may add to it."""

from collections.abc import Iterator, Mapping

from ...errors import InputError
from ...forecasters.interface import Forecaster
from ...forecasters.own.identity import fingerprint
from ...forecasters.registry import BUILT_IN
from ...settings.schema import Settings
from ...storage.folder import Folder
from ...store.manifest import Manifest, ModelEntry

_EVERY_MODEL_READS = ("seed", "windows.calendar", "windows.known", "windows.test")
#: What a later sweep may change, since it only adds work.
_GROWABLE = ("pairs", "models", "windows.count")
_RIVALS_TABLES = ("arima", "lstm")
#: What may change between sweeps, as long as no model that has read it runs again.
_OF_SOME_MODELS = (*_RIVALS_TABLES, "pool.tunables")
_USERS_RANK = 1000
_SHOWN = 5


def _is_in(name: str, tables: tuple[str, ...]) -> bool:
    return name in tables or name.partition(".")[0] in tables


def make_entry(key: str, model: Forecaster, settings: Settings, searcher: object) -> ModelEntry:
    """`searcher` is the user's own, if any."""
    spaces, reads = model.spaces(settings), _EVERY_MODEL_READS + model.reads
    code = [each for each in (model.code, searcher if spaces else None) if each is not None]
    return ModelEntry(
        names=model.names,
        rank=list(BUILT_IN).index(key) if model.code is None else _USERS_RANK,
        is_users=model.code is not None,
        settings={name: value for name, value in settings.flat().items() if _is_in(name, reads)},
        code=fingerprint(*code) if code else "",
        spaces=[space.describe() for space in spaces],
    )


def check_compatible(
    run: Manifest, settings: Settings, entries: Mapping[str, ModelEntry], folder: Folder
) -> None:
    """Refuse settings that would change a result, and a model that has another's name."""
    if differences := list(dict.fromkeys(_differences(run, settings, entries))):
        more = f"; and {len(differences) - _SHOWN} more" if len(differences) > _SHOWN else ""
        raise InputError(
            f"{folder} holds a run with other settings: {'; '.join(differences[:_SHOWN])}{more}. "
            "Choose another --out, or repeat that run's settings."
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
    changes = {table: getattr(old, table) for table in _RIVALS_TABLES if table not in read}
    changes["pool"] = new.pool if "pool" in read else old.pool
    changes["pairs"] = tuple(dict.fromkeys(old.pairs + new.pairs))
    changes["models"] = tuple(dict.fromkeys(old.models + new.models))
    changes["windows"] = new.windows.model_copy(update={"count": count})
    return new.model_copy(update=changes)
