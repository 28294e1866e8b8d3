"""The settings that a sweep starts from: a preset's, or those of the folder that it adds to."""

from ..settings.presets import DEFAULT_PRESET, Preset, load_settings
from ..settings.schema import Settings
from ..store.manifest import Manifest


def base_settings(run: Manifest | None, preset: Preset | None) -> Settings:
    """A folder goes on under its own settings, unless a preset is named."""
    if run is None or preset is not None:
        return load_settings(DEFAULT_PRESET if preset is None else preset)
    asked = run.defaults
    return load_settings(
        run.settings, pairs=asked.pairs, models=asked.models, windows={"count": asked.count}
    )
