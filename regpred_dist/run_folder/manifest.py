"""``run.json``: what a run is, and what it is meant to hold."""

from __future__ import annotations

import hashlib
from collections.abc import Collection, Iterator
from typing import Any, Literal

import pandas as pd

from ..migrate import FORMAT_VERSION
from ..scoring.score import CRPS, Score
from ..settings.bounds import Frozen
from ..settings.schema import Settings
from ..storage.folder import Folder
from ..support.stamps import as_stamps

FILE = "run.json"
#: The run folder inside a run that holds the results on its sealed days.
HOLDOUT = "holdout"


def fingerprint_rates(series: pd.Series) -> str:
    """Hash a series' days and values."""
    days = as_stamps(series.index).astype("<i8")
    return hashlib.sha256(days.tobytes() + series.to_numpy("<f8").tobytes()).hexdigest()


class ModelEntry(Frozen):
    """One model of a run."""

    #: The names of its results, the main one first.
    names: tuple[str, ...]
    #: Its place in tables.
    rank: int
    is_users: bool
    #: The settings that its results depend on, as `Settings.flat` has them.
    settings: dict[str, Any]
    #: A fingerprint of the user's code in it: a function, a space, a searcher.
    code: str
    #: For each stage of its search, as `Space.describe` gives it.
    spaces: list[dict[str, dict[str, Any]]]
    #: As `Forecaster.is_pooled`, `learns_online` and `is_fitted` say, which its keys depend on.
    pooled: bool = False
    online: bool = False
    fitted: bool = False
    #: The column and the pair of each regressor that it reads.
    regressors: list[tuple[str, str]] = []  # noqa: RUF012
    #: The columns among them that are known in advance.
    known_ahead: list[str] = []  # noqa: RUF012
    #: The series that it forecasts as a whole, if it is a `JointModel`.
    members: list[str] = []  # noqa: RUF012
    #: Where a user's model was loaded from, as `--model` takes it.
    reference: str | None = None
    #: The whole settings that it runs under.
    preset: Settings
    #: The day on which a pretrained model was published. It may have seen any earlier day.
    released: str | None = None
    #: Whether its search is on a loss of its own, and not on the study's score.
    has_own_loss: bool = False
    #: The installed versions of the libraries that a user's code imports.
    libraries: dict[str, str] = {}  # noqa: RUF012
    #: Tells apart the states of the files, and of whatever else, that the same code has read.
    reading: str = ""
    #: The `Forecaster.revision` that made its results.
    revision: int
    #: A hash of its revision, code, settings and regressors, from which its keys start.
    identity: str
    #: Its name and a short hash of the same. Each version is one try.
    version: tuple[str, str]


class SeriesPlan(Frozen):
    """One series of a run, as the last sweep had it."""

    origin: str
    fingerprint: str
    first: str
    last: str
    days: int
    #: Oldest first.
    cutoffs: list[str]
    #: Those that revised rates have no room for. They come back if the rates do.
    former_cutoffs: list[str] = []  # noqa: RUF012
    #: The cutoff that `windows.count` is counted from.
    anchor: str
    #: For each model's key, the first and the last cutoff that it is meant to run on.
    models: dict[str, tuple[str, str]]
    #: The known rows of its earliest window, if it was too short for `windows.known`.
    fewest_known: int = 0

    def __str__(self) -> str:
        return f"{self.days:,} values from {self.first} to {self.last}, {self.fingerprint[:8]}"


class Defaults(Frozen):
    """What the run's preset asks for where flags do not say."""

    pairs: tuple[str, ...]
    models: tuple[str, ...]
    count: int | Literal["all"]
    usual_count: int = 0

    @classmethod
    def of(cls, preset: Settings) -> Defaults:
        """Take the defaults from a preset that no flag has changed."""
        counts = preset.windows.model_dump(include={"count", "usual_count"})
        return cls(pairs=preset.pairs, models=preset.models, **counts)


class Opening(Frozen):
    """One opening of a run's hold-out."""

    when: str
    #: Each as `ModelEntry.version`.
    models: list[tuple[str, str]]


class Withdrawal(Frozen):
    """One withdrawal of issued forecasts."""

    when: str
    #: Each forecast as its file and its series.
    forecasts: list[tuple[str, str]]


class Manifest(Frozen):
    """The content of ``run.json``."""

    format_version: int = FORMAT_VERSION
    created: str
    settings: Settings
    defaults: Defaults
    models: dict[str, ModelEntry]
    data: dict[str, SeriesPlan]
    #: The cutoffs that all series have in common, in a run that began with a `JointModel`.
    shared: SeriesPlan | None = None
    #: The series of a pool of the user's own data.
    pool: list[str] = []  # noqa: RUF012
    #: The fingerprint of each stored history, by name. A morning adds rows that no sweep has had.
    copies: dict[str, str] = {}  # noqa: RUF012
    #: By name, the first difference of each history that was revised after its last sweep.
    revised: dict[str, str] = {}  # noqa: RUF012
    #: What the latest sweep chose, and why. Results do not depend on it.
    backend: str = ""
    #: When the run was started. Each result has its own.
    versions: dict[str, str]
    #: Each `ModelEntry.version` that was scored here, and has been replaced or dropped since.
    former_tries: list[tuple[str, str]] = []  # noqa: RUF012
    #: The key of the model that the leaderboard compares with.
    baseline: str = "randomwalk"
    #: The fingerprint of a user's score, and the regressors that its `history` has.
    score_code: str = ""
    score_regressors: list[tuple[str, str]] = []  # noqa: RUF012
    #: A hash of each regressor that was revised under results, which made its models new tries.
    regressor_versions: dict[str, str] = {}  # noqa: RUF012
    #: The first sealed day, and each time that the sealed days were opened.
    holdout: str | None = None
    openings: list[Opening] = []  # noqa: RUF012
    withdrawals: list[Withdrawal] = []  # noqa: RUF012

    def write(self, folder: Folder) -> bytes:
        """Replace ``run.json``, and return its content."""
        folder.write(FILE, content := f"{self.model_dump_json(indent=1)}\n".encode(), durable=True)
        return content

    @property
    def score(self) -> Score:
        """The score that the run's verdicts vouch for."""
        return Score.named(self.settings.score)

    @property
    def loss_column(self) -> str:
        """The column of the results that holds that score."""
        return "crps" if self.score == CRPS else "loss"

    def fingerprints(self) -> dict[str, str]:
        """Return the fingerprint of every series that the run keeps a copy of, by name."""
        return {pair: plan.fingerprint for pair, plan in self.data.items()} | self.copies

    def without(self, keys: Collection[str]) -> Manifest:
        """Return the same run without these models."""
        data = {
            pair: plan.model_copy(update={"models": _without(plan.models, keys)})
            for pair, plan in self.data.items()
        }
        asked = tuple(key for key in self.settings.models if key not in keys)
        settings = self.settings.model_copy(update={"models": asked})
        changes = {"models": _without(self.models, keys), "data": data, "settings": settings}
        changes |= {"baseline": "randomwalk"} if self.baseline in keys else {}
        return self.model_copy(update=changes)

    def entries(self) -> list[ModelEntry]:
        """Return the built-in models as tables list them, then users' own."""
        return sorted(self.models.values(), key=lambda entry: (entry.rank, entry.names))

    def names(self) -> list[str]:
        """Return the names of all results, in the order of `entries`."""
        return [name for entry in self.entries() for name in entry.names]

    def planned(self, pair: str) -> Iterator[tuple[str, list[str]]]:
        """Yield each cutoff of a pair, with the names of the results that it is meant to have."""
        plan = self.data[pair]
        spans = [(n, *span) for key, span in plan.models.items() for n in self.models[key].names]
        for cutoff in plan.cutoffs:
            if names := [name for name, first, last in spans if first <= cutoff <= last]:
                yield cutoff, names


def _without(by_model: dict[str, Any], keys: Collection[str]) -> dict[str, Any]:
    return {key: value for key, value in by_model.items() if key not in keys}
