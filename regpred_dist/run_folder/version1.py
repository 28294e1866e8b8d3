"""Run folders of format version 1, which have a NumPy file for each pair, cutoff and model."""

import io
import json
import logging
from concurrent.futures import ThreadPoolExecutor
from functools import cached_property
from typing import Any

import numpy as np
import pyarrow as pa

from ..settings.names import REGPRED, REGPRED1
from ..settings.presets import load_settings
from ..settings.schema import Settings
from ..storage.folder import Folder
from ..support.text import slug
from .manifest import Defaults, Manifest, ModelEntry, SeriesPlan
from .rows import RESULTS, SEARCHES, to_json, to_table

log = logging.getLogger(__name__)

AREA = "windows"
#: In place of the fingerprint of a user's code, which was not recorded.
UNKNOWN_CODE = "unknown"

#: Each model's results, its place in tables, and the settings that only it reads.
_MODELS: dict[str, tuple[tuple[str, ...], int, str | None]] = {
    "regpred": ((REGPRED, REGPRED1), 0, None),
    "randomwalk": (("RandomWalk",), 1, None),
    "arma": (("ARMA",), 4, "arima."),
    "arima": (("ARIMA",), 5, "arima."),
    "garch": (("GARCH",), 6, None),
    "lstm": (("LSTM",), 9, "lstm."),
    "autolstm": (("AutoLSTM",), 10, "lstm."),
}
_USERS_RANK = 1000
_READ_AT_ONCE = 16


def convert_manifest(old: dict[str, Any]) -> Manifest:
    """Convert a manifest of version 1 to today's form, but leave its version number."""
    settings, calibrated = Settings.model_validate(old["settings"]), load_settings("calibrated")
    # That was the default, so a command without --preset asks for what it did.
    was_default = (settings.layer1, settings.layer2) == (calibrated.layer1, calibrated.layer2)
    defaults = Defaults.of(calibrated if was_default else settings)
    built_in = tuple(key for key in defaults.models if key in _MODELS)
    data = {}
    for pair, plan in old["data"].items():
        cutoffs = plan["cutoffs"]  # in the preset's order, of which each model had the first few
        spans = {key: (min(cutoffs[:n]), max(cutoffs[:n])) for key, n in plan["models"].items()}
        changes = {"cutoffs": sorted(cutoffs), "anchor": cutoffs[0], "models": spans}
        data[pair] = SeriesPlan(**plan | changes)
    changes = {
        "defaults": defaults.model_copy(update={"models": built_in}),
        "models": {key: _entry(key, settings) for plan in data.values() for key in plan.models},
        "data": data,
    }
    return Manifest(**old | changes)


def _entry(key: str, settings: Settings) -> ModelEntry:
    names, rank, table = _MODELS.get(key, ((key,), _USERS_RANK, None))
    is_tuned, is_users = key == "regpred", key not in _MODELS
    has_code = is_users or (is_tuned and settings.search.searcher.startswith("custom"))
    return ModelEntry(
        names=names,
        rank=rank,
        is_users=is_users,
        settings={k: v for k, v in settings.flat().items() if table and k.startswith(table)},
        code=UNKNOWN_CODE if has_code else "",
        spaces=[
            {n: bound.model_dump(exclude={"start"}) for n, bound in settings.bounds(layer).items()}
            for layer in ((1, 2) if is_tuned else ())
        ],
    )


class OldFiles:
    """Reads the files of format version 1 as today's rows, which then have no 99% band."""

    def __init__(self, folder: Folder, manifest: Manifest) -> None:
        self._folder, self._manifest = folder, manifest
        self._last: tuple[str, pa.Table, pa.Table] | None = None

    def tables(self, pair: str) -> tuple[pa.Table, pa.Table]:
        """Return a pair's results and searches."""
        if self._last is None or self._last[0] != pair:
            files = self.files(pair)
            with ThreadPoolExecutor(_READ_AT_ONCE) as pool:
                contents = (map if self._folder.is_local else pool.map)(
                    self._folder.read, files.values()
                )
                rows = [
                    self._parse(pair, *about, name, content or b"")
                    for (about, name), content in zip(files.items(), contents, strict=True)
                ]
            whole = [row for row in rows if row]
            searches = [row | {"key": row["search"]} for row in whole if row["losses"]]
            self._last = pair, to_table(whole, RESULTS), to_table(searches, SEARCHES)
        return self._last[1:]

    def files(self, pair: str) -> dict[tuple[str, str], str]:
        """Return a pair's files by cutoff and model. A failure's ends in ``.failed.npz``."""
        if pair not in self._manifest.data:
            return {}
        return {
            (cutoff, model): name
            for cutoff, models in self._manifest.planned(pair)
            for model in models
            for ending in (".failed.npz", ".npz")
            if (name := f"{AREA}/{slug(pair)}/{cutoff}.{model}{ending}") in self._names
        }

    @cached_property
    def _names(self) -> set[str]:
        return set(self._folder.sizes(AREA, recursive=True))

    def _parse(
        self, pair: str, cutoff: str, model: str, name: str, content: bytes
    ) -> dict[str, Any] | None:
        try:
            with np.load(io.BytesIO(content), allow_pickle=False) as file:
                arrays = dict(file)  # reading a member checks its CRC
            meta = json.loads(arrays.pop("meta").item())
        except Exception:  # damaged bytes fail in zipfile, NumPy and json in a dozen ways
            log.warning(
                "%s is damaged and counts as not done: the sweep's command redoes it.",
                self._folder.shown(name),
            )
            return None
        if "y" in arrays:
            arrays |= dict.fromkeys(("lo-99", "hi-99", "pit"), np.full(len(arrays["y"]), np.nan))
        layers = [k for k in (1, 2) if f"layer{k}/loss" in arrays]
        columns = [
            [arrays[f"layer{k}/{n}"] for n in self._manifest.settings.bounds(k)] for k in layers
        ]
        details = meta.pop("details")
        return {
            **arrays,
            **meta,
            "unique_id": pair,
            "cutoff": cutoff,
            "model": model,
            "search": f"version 1, {cutoff}" if layers else None,
            "fallback": details.pop("fallback", None),
            "seconds": details.pop("seconds", None),
            "details": to_json(details),
            "versions": to_json(self._manifest.versions),
            "losses": [arrays[f"layer{k}/loss"] for k in layers],
            "trials": [np.column_stack(each).ravel() for each in columns],
            "used": [],
        }
