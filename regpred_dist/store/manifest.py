"""``run.json``: what a run is, what it is meant to hold, and whether a sweep may add to it."""

from __future__ import annotations

import hashlib
import json
import platform
from collections.abc import Iterator, Mapping
from contextlib import suppress
from datetime import UTC, datetime
from importlib import metadata
from typing import Any

import pandas as pd
from pydantic import ValidationError

from .. import __version__
from ..errors import InputError
from ..folder import Folder
from ..settings.bounds import Frozen
from ..settings.names import result_names
from ..settings.schema import Settings
from .records import Key

FORMAT_VERSION = 1
FILE = "run.json"

_PACKAGES = "ray bayesian-optimization numpy scipy numba pandas statsforecast arch torch optuna"
#: The models that each table of settings matters to. Any other table matters to all.
_USED_BY = {"arima": {"arma", "arima"}, "lstm": {"lstm", "autolstm"}}
#: What a later sweep may change, since it only adds work.
_GROWABLE = {"pairs", "models", "windows.count"}


class SeriesPlan(Frozen):
    """One series of a run."""

    origin: str
    fingerprint: str
    first: str
    last: str
    days: int
    #: In the preset's order, so that fewer windows are a prefix of more.
    cutoffs: list[str]
    #: For each model's key, how many of the cutoffs it is meant to run on.
    models: dict[str, int]

    @classmethod
    def of(cls, series: pd.Series, origin: str, cutoffs: list[str], keys: list[str]) -> SeriesPlan:
        """The plan to run every model on every cutoff."""
        days = series.index.to_numpy("datetime64[D]")
        digest = hashlib.sha256(days.astype("<i8").tobytes() + series.to_numpy("<f8").tobytes())
        return cls(
            origin=origin,
            fingerprint=digest.hexdigest(),
            first=str(days[0]),
            last=str(days[-1]),
            days=len(days),
            cutoffs=cutoffs,
            models=dict.fromkeys(keys, len(cutoffs)),
        )

    def __str__(self) -> str:
        return f"{self.days:,} days from {self.first} to {self.last}, {self.fingerprint[:8]}"


class Manifest(Frozen):
    """The content of ``run.json``."""

    format_version: int = FORMAT_VERSION
    created: str
    settings: Settings
    data: dict[str, SeriesPlan]
    #: What the latest sweep chose, and why. Results do not depend on it.
    backend: str = ""
    versions: dict[str, str]

    @classmethod
    def new(cls, settings: Settings, data: dict[str, SeriesPlan]) -> Manifest:
        """With today's date and the installed versions."""
        versions = {"regpred-dist": __version__, "python": platform.python_version()}
        for package in _PACKAGES.split():
            with suppress(metadata.PackageNotFoundError):
                versions[package] = metadata.version(package)
        created = datetime.now(UTC).isoformat(timespec="seconds")
        return cls(created=created, settings=settings, data=data, versions=versions)

    @classmethod
    def read(cls, folder: Folder) -> Manifest | None:
        """None if the folder holds no run."""
        if (content := folder.read(FILE)) is None:
            return None
        try:
            version = json.loads(content)["format_version"]
            if version == FORMAT_VERSION:
                return cls.model_validate_json(content)
        except (ValidationError, ValueError, KeyError, TypeError):
            raise InputError(
                f"{folder.shown(FILE)} is damaged, or not from regpred. Restore it, or start "
                "again in another folder."
            ) from None
        raise InputError(
            f"{folder} has format version {version}, and this release reads {FORMAT_VERSION}. "
            "Upgrade regpred-dist."
        )

    def write(self, folder: Folder) -> None:
        """Replace ``run.json``."""
        folder.write(FILE, self.model_dump_json(indent=1) + "\n")

    def planned(self) -> Iterator[Key]:
        """Every record that the run is meant to hold: by pair, then cutoff, then model."""
        for pair, plan in self.data.items():
            for cutoff, rank in sorted((cutoff, rank) for rank, cutoff in enumerate(plan.cutoffs)):
                for key in (key for key, windows in plan.models.items() if rank < windows):
                    yield from (Key(pair, cutoff, name) for name in result_names(key))

    def extended(self, asked: Manifest, folder: Folder) -> Manifest:
        """This run with what `asked` adds. Anything that would change a result is refused."""
        if differences := list(self._differences(asked)):
            more = f"; and {len(differences) - 5} more" if len(differences) > 5 else ""
            raise InputError(
                f"{folder} holds a run with other data or settings: {'; '.join(differences[:5])}"
                f"{more}. Choose another --out, or repeat that run's settings."
            )
        data = dict(self.data)
        for pair, new in asked.data.items():
            old = data.get(pair, new)
            models = {k: max(old.models.get(k, 0), n) for k, n in (old.models | new.models).items()}
            cutoffs = max(old.cutoffs, new.cutoffs, key=len)
            data[pair] = old.model_copy(update={"models": models, "cutoffs": cutoffs})
        settings = asked.settings.model_dump()
        for table, users in _USED_BY.items():
            if not users & set(asked.settings.models):
                settings[table] = getattr(self.settings, table).model_dump()
        settings["pairs"] = list(data)
        settings["models"] = list(dict.fromkeys(self.settings.models + asked.settings.models))
        counts = (self.settings.windows.count, asked.settings.windows.count)
        settings["windows"]["count"] = "all" if "all" in counts else max(map(int, counts))
        return self.model_copy(update={"data": data, "settings": Settings(**settings)})

    def _differences(self, asked: Manifest) -> Iterator[str]:
        for pair in self.data.keys() & asked.data.keys():
            if self.data[pair].fingerprint != asked.data[pair].fingerprint:
                yield f"the rates of {pair} were ({self.data[pair]}), now ({asked.data[pair]})"
        old, new = (dict(flatten(m.settings.model_dump(mode="json"))) for m in (self, asked))
        shared = set(self.settings.models) & set(asked.settings.models)
        for name in old | new:
            matters = _USED_BY.get(name.partition(".")[0], shared) & shared
            if name not in _GROWABLE and matters and old.get(name) != new.get(name):
                yield f"{name} was {old.get(name, 'not set')}, now {new.get(name, 'not set')}"


def flatten(values: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Nested tables as ``table.key`` and value."""
    for key, value in values.items():
        if isinstance(value, Mapping):
            yield from flatten(value, f"{prefix}{key}.")
        else:
            yield prefix + key, value
