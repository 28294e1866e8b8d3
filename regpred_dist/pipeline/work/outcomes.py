"""What comes back from a task, while it runs and when it has ended."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from ...distribution import Distribution
from ...forecasters.own.reading import FileState
from ...search.record import Record
from ...support.failure import Failure
from ..planning.jobs import Fit, Parameters, SearchTask


class Prediction(NamedTuple):
    """One model's forecast for an open window."""

    distribution: Distribution
    #: What its search found, as JSON.
    parameters: str


class WindowResult(NamedTuple):
    """One window of a batch."""

    row: int
    seconds: float
    #: By key, the models that have ended there, each with its failure if it had one.
    ended: dict[str, Failure | None]
    #: For an open window, each series and its row, with its forecast or the reason for its lack.
    made: list[tuple[str, int, Prediction | Failure]]


class SearchState(NamedTuple):
    """How far an unfinished search has got."""

    model: str
    owner: str
    cutoff: str
    objective: str
    evaluations: int
    #: The lowest loss of its current stage.
    best: float
    record: Record


class HandedBack(NamedTuple):
    """A search that is slow enough to be spread over workers."""

    task: SearchTask
    #: For each origin.
    seconds: float
    #: The window that now waits for it, if it was begun in one.
    row: int | None = None


class Incident(NamedTuple):
    """The first time that a model failed in a task, on a window or as a candidate of a search."""

    model: str
    owner: str
    cutoff: str
    failure: Failure
    #: The candidate's parameters in words, if it was one.
    candidate: str | None = None


@dataclass(frozen=True, eq=False, repr=False)  # Tune formats every result, even with its log off
class Progress:
    """A task that is still running."""

    searches: list[SearchState]
    #: The call of a user's model that is under way, and for how many seconds it has been.
    call: tuple[str, float] | None


@dataclass(eq=False, repr=False)
class TaskResult:
    """A task's outcome."""

    #: The series that its rows are filed under.
    owner: str
    #: Parquet parts: of results by series, and of searches, with those searches' objectives.
    results: dict[str, bytes] = field(default_factory=dict)
    searches: bytes | None = None
    objectives: list[str] = field(default_factory=list)
    #: A batch's windows that were run, from its first.
    windows: list[WindowResult] = field(default_factory=list)
    #: What a search, a fit or a piece of a search found.
    parameters: Parameters | None = None
    fit: Fit | None = None
    record: Record | None = None
    handed_back: list[HandedBack] = field(default_factory=list)
    #: By model, the seconds that its own code took, and for how many origins or forecasts.
    calls: dict[str, tuple[float, int]] = field(default_factory=dict)
    #: How long the whole task took.
    seconds: float = 0.0
    evaluations: int = 0
    divergences: int = 0
    #: What to tell the user, once for each subject.
    notices: dict[str, str] = field(default_factory=dict)
    incidents: list[Incident] = field(default_factory=list)
    #: By model, the files that it has read.
    files: dict[str, Mapping[str, FileState]] = field(default_factory=dict)
    #: Tracebacks and prints, by model.
    tracebacks: dict[str, str] = field(default_factory=dict)
    prints: dict[str, str] = field(default_factory=dict)
