"""``run.json``: what a run is, and what it is meant to hold."""

from __future__ import annotations

import hashlib
from collections.abc import Iterator
from typing import Any, Literal

import pandas as pd

from ..settings.bounds import Frozen
from ..settings.schema import Settings
from ..storage.folder import Folder

FORMAT_VERSION = 2
FILE = "run.json"


def fingerprint_rates(series: pd.Series) -> str:
    """Of the days and the rates."""
    days = series.index.to_numpy("datetime64[D]").astype("<i8")
    return hashlib.sha256(days.tobytes() + series.to_numpy("<f8").tobytes()).hexdigest()


class ModelEntry(Frozen):
    """One model of a run."""

    #: Of its results, the main one first.
    names: tuple[str, ...]
    #: Its place in tables.
    rank: int
    is_users: bool
    #: Those that its results depend on, as `Settings.flat` has them.
    settings: dict[str, Any]
    #: A fingerprint of the user's code in it: a function, a space, a searcher.
    code: str
    #: For each stage of its search, as `Space.describe` gives it.
    spaces: list[dict[str, dict[str, Any]]]


class SeriesPlan(Frozen):
    """One series of a run."""

    origin: str
    fingerprint: str
    first: str
    last: str
    days: int
    #: Oldest first.
    cutoffs: list[str]
    #: The cutoff that `windows.count` is counted from.
    anchor: str
    #: For each model's key, the first and the last cutoff that it is meant to run on.
    models: dict[str, tuple[str, str]]

    def __str__(self) -> str:
        return f"{self.days:,} days from {self.first} to {self.last}, {self.fingerprint[:8]}"


class Defaults(Frozen):
    """What the run's preset asks for where flags do not say."""

    pairs: tuple[str, ...]
    models: tuple[str, ...]
    count: int | Literal["all"]

    @classmethod
    def of(cls, preset: Settings) -> Defaults:
        """From a preset that no flag has changed."""
        return cls(pairs=preset.pairs, models=preset.models, count=preset.windows.count)


class Manifest(Frozen):
    """The content of ``run.json``."""

    format_version: int = FORMAT_VERSION
    created: str
    settings: Settings
    defaults: Defaults
    models: dict[str, ModelEntry]
    data: dict[str, SeriesPlan]
    #: What the latest sweep chose, and why. Results do not depend on it.
    backend: str = ""
    #: When the run was started. Each result has its own.
    versions: dict[str, str]

    def write(self, folder: Folder) -> None:
        """Replace ``run.json``."""
        folder.write(FILE, self.model_dump_json(indent=1) + "\n")

    def entries(self) -> list[ModelEntry]:
        """The built-in models as tables list them, then users' own."""
        return sorted(self.models.values(), key=lambda entry: (entry.rank, entry.names))

    def names(self) -> list[str]:
        """Of all results, in that order."""
        return [name for entry in self.entries() for name in entry.names]

    def planned(self, pair: str) -> Iterator[tuple[str, list[str]]]:
        """Each cutoff, with the names of the results that it is meant to have."""
        plan = self.data[pair]
        spans = [(n, *span) for key, span in plan.models.items() for n in self.models[key].names]
        for cutoff in plan.cutoffs:
            if names := [name for name, first, last in spans if first <= cutoff <= last]:
                yield cutoff, names
