"""The settings that a sweep starts from: a preset's, or those of the folder that it adds to."""

from ..run_folder.manifest import Manifest
from ..settings.presets import DEFAULT_PRESET, Preset, load_settings
from ..settings.schema import Settings

#: How a search works. The default preset may gain better rules, but a folder keeps its own.
_RULES = ("race", "move", "version")


def base_settings(run: Manifest | None, preset: Preset | None) -> Settings:
    """A folder goes on under its own settings. If a preset is named, it still keeps its rules."""
    if run is None:
        return load_settings(DEFAULT_PRESET if preset is None else preset)
    if preset is None:
        asked = run.defaults
        return load_settings(
            run.settings, pairs=asked.pairs, models=asked.models, windows={"count": asked.count}
        )
    named, usual = load_settings(preset), load_settings(DEFAULT_PRESET).search
    inherited = [rule for rule in _RULES if getattr(named.search, rule) == getattr(usual, rule)]
    return load_settings(named, search={r: getattr(run.settings.search, r) for r in inherited})
