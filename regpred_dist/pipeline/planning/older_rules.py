"""Every rule of planning that exists only for folders that an earlier release made.

How those folders' files are read is in `run_folder.version1` to `version3`.
"""

from collections.abc import Callable, Mapping
from functools import cache
from typing import Any

from ...data.regressors import Regressors
from ...data.windows import from_start
from ...run_folder.manifest import Manifest, ModelEntry
from ...run_folder.version1 import UNKNOWN_CODE
from ...settings.presets import DEFAULT_PRESET, for_frequency, load_settings
from ...settings.schema import Settings
from .inventory import Slot
from .jobs import ModelJob
from .keys import Keys
from .revisions import Copies
from .series_windows import cut_windows

#: Settings that earlier releases lacked, at the values that give those releases' behaviour. At
#: these values a setting is in no key, so that an older folder's keys still hold.
LATER_SETTINGS: dict[str, Any] = {
    "search.parallel": 1,
    "search.race": False,
    "search.move": "hold",
    "search.version": 1,
    "search.adapter": 1,
    "windows.least": 0,
    "windows.groups": "rows",
    "transform.choice": "positive",
    "network.reversion": False,
    "pool.others": "builtin",
    "pool.least_own_days": None,
}


def with_folders_rules(named: Settings, run: Settings) -> Settings:
    """Put a folder's own rules in the place of those that a named preset has only inherited.

    The built-in presets may gain better rules, but a folder goes on under its own.
    """
    asked, own, values = named.flat(), run.flat(), named.model_dump()
    usual = for_frequency(load_settings(DEFAULT_PRESET), named.windows.frequency).flat()
    for rule in (rule for rule in LATER_SETTINGS if asked[rule] == usual[rule]):
        table, _, key = rule.partition(".")
        values[table][key] = own[rule] if rule != "search.parallel" else asked[rule]
    return Settings.model_validate(values)


def with_folders_keys(new: ModelEntry, old: ModelEntry | None) -> ModelEntry:
    """Keep the rule by which an unchanged model's keys were made, so that nothing is redone."""
    is_unchanged = old is not None and (old.code, old.pooled) == (new.code, new.pooled)
    return new.model_copy(update={"dated_pool": old.dated_pool}) if old and is_unchanged else new


def could_miss_changes(run: Manifest, old: ModelEntry) -> bool:
    """Say whether the release that ran a model could miss changes to its code."""
    return old.code == UNKNOWN_CODE or run.format_version < 3


def saw_later_days(run: Manifest, entry: ModelEntry) -> bool:
    """Say whether a model's pool had its gaps filled before it was cut, which changes its keys."""
    return run.format_version < 3 and run.settings.windows.calendar == "weekdays" and entry.pooled


def keys_of_version_1(
    run: Manifest | None,
    entries: Mapping[str, ModelEntry],
    copies: Copies,
    pair: str,
    jobs: Mapping[Slot, ModelJob],
) -> Callable[[Slot], str | None]:
    """Work out the keys of format version 1's results, from the rates that they were made on."""

    @cache
    def former_jobs() -> Mapping[Slot, ModelJob]:
        if pair not in copies.revised():
            return jobs
        if (old := copies.stored(pair)) is None or not run:
            return {}
        spans = run.settings.windows
        before = cut_windows(pair, old, spans, run.data[pair], [], "")
        keys = Keys(entries, None, Regressors())
        return before.by_slot(keys.of_pair(pair, from_start(old, spans), before.rows))

    return lambda slot: job.key if (job := former_jobs().get(slot)) else None
