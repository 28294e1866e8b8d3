"""Reading presets: the built-in ones, users' TOML files that extend them, and overrides."""

import json
import math
import os
import tomllib
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from .. import migrate
from ..errors import InputError, choices_hint
from ..storage.locations import is_uri
from .bounds import Bound, group_of
from .frequencies import FREQUENCIES, Calendar
from .schema import RunAddress, Settings

FORMAT_VERSION = 1
DEFAULT_PRESET = "robust"
_ROOT_PRESET = "paper"

_PACKAGE = Path(__file__).parents[1]
# Inside the package in a wheel, beside it in a checkout.
_FOLDER = _PACKAGE / "search_spaces"
if not _FOLDER.is_dir():
    _FOLDER = _PACKAGE.parent / "search_spaces"

Preset = str | os.PathLike[str] | Settings


def load_settings(preset: Preset = DEFAULT_PRESET, **overrides: Any) -> Settings:
    """Resolve a preset's name or a TOML file. Keywords override it, table by table.

    Args:
        preset: "robust", "calibrated", "paper", "quick", a TOML file, a run folder, or resolved
            settings.
        **overrides: A value, or a dictionary for a table. None changes nothing.

    Returns:
        Frozen, validated settings, which any `preset` argument takes.

    Examples:
        >>> load_settings("paper", seed=1, search={"evals": 50}).search.evals
        50
    """
    is_resolved = isinstance(preset, Settings)
    if isinstance(preset, Settings):
        values = preset.model_dump() | {"taken_from": preset.taken_from}
    else:
        values = _read(os.fspath(preset), ())
    try:
        return Settings.model_validate(_extend(values, overrides))
    except ValidationError as error:
        origin = "" if is_resolved else f" (preset {preset})"
        raise InputError(f"Bad setting{origin}: {_explain(error)}") from None


def _read(name: str, children: tuple[Path, ...]) -> dict[str, Any]:
    built_in = {path.stem: path for path in sorted(_FOLDER.glob("*.toml"))}
    if is_uri(name):
        return _of_run(name)
    folder = children[-1].parent if children else Path()
    path = built_in.get(name, folder / Path(name).expanduser()).resolve()
    if (path / "run.json").is_file():
        return _of_run(str(path))
    if not path.is_file():
        raise InputError(
            f"No preset or file named {name!r}. {choices_hint(name, built_in)} "
            "Or give the path of a TOML file."
        )
    if path in children:
        raise InputError(f"{path} extends itself. Make it extend a built-in preset.")
    try:
        raw = path.read_bytes()
        utf16 = raw[:2] in (b"\xff\xfe", b"\xfe\xff")
        values = tomllib.loads(raw.decode("utf-16" if utf16 else "utf-8-sig"))
    except (OSError, ValueError) as error:
        raise InputError(f"{name} cannot be read as UTF-8 TOML: {error}.") from None
    written = str(values.pop("format_version", 1)).strip().removesuffix(".0")
    if not written.isdecimal() or not (version := int(written)):
        raise InputError(f"{name} has format_version {written!r}. Write format_version = 1.")
    if version != FORMAT_VERSION:
        raise InputError(
            f"{name} has format_version {version!r}, and this release reads {FORMAT_VERSION}. "
            "Upgrade regpred-dist."
        )
    if path == built_in[_ROOT_PRESET].resolve():
        return values
    return _extend(_read(str(values.pop("extends", _ROOT_PRESET)), (*children, path)), values)


def _of_run(location: str) -> dict[str, Any]:
    """Read a run folder's settings, with the pairs, models and count that its own preset had."""
    from ..storage.folder import Folder

    file = (folder := Folder(location)).shown("run.json")
    try:
        run = json.loads(folder.read("run.json") or b"")
        asked = run.get("defaults") or run["settings"] | run["settings"]["windows"]
        values: dict[str, Any] = migrate.settings(run["settings"], run["format_version"])
        values |= {name: asked[name] for name in ("pairs", "models")}
        windows = values["windows"] | {"count": asked["count"]}
        windows["usual_count"] = asked.get("usual_count", 0)
        return values | {"windows": windows, "taken_from": RunAddress(location)}
    except (ValueError, LookupError, TypeError, AttributeError):
        raise InputError(f"{file} is damaged, or not from regpred. Name another preset.") from None


def _extend(base: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """Apply changes, with the settings that they imply unless those are stated too."""
    changes = migrate.preset(changes, base)
    stated = {
        f"{table}.{key}": value
        for table, values in changes.items()
        if isinstance(values, Mapping)
        for key, value in values.items()
        if value is not None
    }
    implied: dict[str, Any] = {}
    if "windows.known" in stated:
        implied |= {"windows.least": 0, "windows.expanding": False}
    for name in ("step", "count"):
        if f"windows.{name}" in stated:
            implied[f"windows.usual_{name}"] = 0
    if stated.get("transform.choice") in ("log", "none"):
        implied["transform.log"] = stated["transform.choice"] == "log"
    merged = _merge(base, changes)
    if stated.get("windows.known") == "all":
        merged["windows"]["known"] = base["windows"]["known"]
        least = FREQUENCIES[base["windows"].get("frequency", "daily")].fewest
        implied |= {"windows.least": least, "windows.expanding": True}
    for name in implied.keys() - stated.keys():
        table, _, key = name.partition(".")
        if isinstance(merged.get(table), Mapping):
            merged[table] = {**merged[table], key: implied[name]}
    with suppress(TypeError, LookupError, ZeroDivisionError):  # validation names the bad value
        merged["windows"] = _for_horizon(merged["windows"])
    return merged


def _for_horizon(windows: Mapping[str, Any]) -> dict[str, Any]:
    """Keep a step that was not stated within the horizon, and the windows on the same years."""
    if not (usual := windows["usual_step"]) or windows["test"] < 1:
        return dict(windows)
    step = min(usual, windows["test"])
    count = math.ceil(windows["usual_count"] * usual / step) or windows["count"]
    return {**windows, "step": step, "count": count}


def for_calendar(settings: Settings, calendar: Calendar) -> Settings:
    """Adapt settings to series that are not daily.

    A value that is still a built-in preset's daily one becomes this frequency's default. A value
    that the user has changed stays.
    """
    if settings.windows.times == calendar:
        return settings
    own = settings.flat() | {"windows.step": settings.windows.usual_step or settings.windows.step}
    daily = [load_settings(each).flat() for each in ("robust", "paper", "calibrated")]
    changes: dict[str, dict[str, Any]] = {
        table: {
            key: value
            for key, value in values.items()
            if any(own[f"{table}.{key}"] == each[f"{table}.{key}"] for each in daily)
        }
        for table, values in FREQUENCIES[calendar.frequency].defaults(calendar.a_day).items()
    }
    windows = changes.setdefault("windows", {})
    if "known" not in windows:
        windows.pop("least", None)
    if settings.windows.usual_step and "step" in windows:
        windows["usual_step"] = windows.pop("step")
    windows |= calendar._asdict() | {"calendar": "observed"}
    windows |= {"expanding": settings.windows.expanding}
    if settings.pool.series == "auto" and "pool" in changes:
        changes["pool"]["series"] = "self"  # the built-in currencies are daily
    return load_settings(settings, **changes)


def with_known(settings: Settings, known: int | str | None) -> Settings:
    """Apply `--known`. If the objective no longer fits in the known rows, its spans shrink."""
    spans = {}
    if isinstance(known, int) and 0 < known < settings.windows.known:
        goal, share = settings.objective, known / settings.windows.known
        spans = {
            "burn_in": int(goal.burn_in * share),
            "horizon": min(goal.horizon, max(known // 4, 1)),
        }
        spans |= {"stride": max(int(goal.stride * share), 1)}
        spans |= {"holdout": goal.holdout and max(int(goal.holdout * share), spans["horizon"])}
    return load_settings(settings, windows={"known": known}, objective=spans)


def _merge(base: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    # Restating a0 replaces the inherited a0_12 too.
    merged = {k: v for k, v in base.items() if k in changes or group_of(k) not in changes}
    for key, change in changes.items():
        inherited = base.get(key, base.get(group_of(key)))
        if change is None or (key not in base and group_of(key) in changes):
            inherited = base.get(key)
        # xi_by_pair is replaced whole, so that it can be emptied.
        if isinstance(change, Mapping) and key != "xi_by_pair":
            merged[key] = _merge(inherited if isinstance(inherited, Mapping) else {}, change)
        elif change is not None:
            merged[key] = change
    return merged


def _explain(error: ValidationError) -> str:
    """Describe pydantic's first complaint, as ``table.key: what is wrong``."""
    first, *others = error.errors()
    location = [str(part) for part in first["loc"]]
    if first["type"] == "extra_forbidden":
        table: Any = Settings if len(location) == 1 else Bound
        if len(location) == 2:
            table = Settings.model_fields[location[0]].annotation
        return f"unknown key {'.'.join(location)}. {choices_hint(location[-1], table.model_fields)}"
    message = first["msg"].removeprefix("Value error, ").rstrip(".")
    if location[:2] == ["search", "move"]:
        location, message = location[:2], 'give "evidence", "best" or a share from 0 to 1'
    if others and len(location) == 3 and location[0] in ("windows", "transform"):  # two types
        location = location[:2]
        message += ", or " + others[0]["msg"].removeprefix("Input should be ")
    if first["type"] not in ("value_error", "missing"):
        message += f" (got {first['input']!r})"
    return f"{'.'.join(location)}: {message}.".removeprefix(": ")
