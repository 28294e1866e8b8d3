"""The tasks that every command hands out, and the work that they add up to."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

from ...data.history import History
from ...run_folder.manifest import ModelEntry
from ...search.loop import Ask
from ...search.record import Record
from ...support.failure import Failure
from ...support.stamps import stamp


class ModelJob(NamedTuple):
    """One model on one window."""

    model: str
    #: The key of its result.
    key: str
    #: The first row of the rates that the forecast is made from.
    first: int
    #: The key of the search that it takes its parameters from, and that of the search's losses.
    search: str | None = None
    objective: str | None = None
    #: Whether that search is a task of its own, as one that serves other windows too is.
    is_shared: bool = False
    #: The key of a fit that it shares with other windows.
    fit: str | None = None
    #: For a joint model: the time up to which it sees all series. Once the jobs of one call have
    #: been gathered, `parts` has each series that it answers for, with that one's row and key.
    as_of: str = ""
    parts: tuple[tuple[str, int, str], ...] = ()


class WindowJob(NamedTuple):
    """The models that one window lacks. `row` is its cutoff."""

    row: int
    models: tuple[ModelJob, ...]
    #: The days to forecast, if the test days are not known. Such a window is open: its forecasts
    #: are handed back whole, and are neither scored nor stored. 0 is a window of a backtest.
    ahead: int = 0


class Parameters(NamedTuple):
    """What a search found, as JSON, or else why it found nothing."""

    json: str | None
    failure: Failure | None = None


class Fit(NamedTuple):
    """Where a fit is kept, or else why there is none."""

    file: str
    failure: Failure | None = None
    #: The file's bytes, on their way to or from a worker that cannot reach the folder.
    content: Any = None


@dataclass(frozen=True, eq=False, repr=False)
class SearchTask:
    """A search that windows wait for. It holds no day after its cutoff."""

    model: str
    key: str
    #: The key of its losses, which is the same for any number of evaluations.
    objective: str
    #: The pair, or `POOL`.
    owner: str
    cutoff: str
    series: list[History]
    #: The losses that are known already.
    record: Record = field(default_factory=Record)
    #: If one round of candidates takes more seconds than this, the worker hands the search back.
    spread_after: float = float("inf")
    attempt: int = 1


@dataclass(frozen=True, eq=False, repr=False)
class FitTask:
    """A fit that windows wait for. It holds no day after its cutoff."""

    model: str
    key: str
    #: The key of the search whose parameters it is made with, if the model has one.
    search: str | None
    owner: str
    cutoff: str
    series: list[History]
    file: str
    #: Whether it stands in for the fit that one window would make for itself.
    is_windows_own: bool = False
    parameters: Parameters = Parameters("{}")  # noqa: RUF009
    attempt: int = 1


@dataclass(frozen=True, eq=False, repr=False)
class Piece:
    """Some origins of one candidate, in a search that is spread over workers."""

    model: str
    #: The key of that search.
    key: str
    owner: str
    cutoff: str
    ask: Ask


@dataclass(frozen=True, eq=False, repr=False)
class Batch:
    """Windows of one pair. The worker hands each model a copy of its known days, and scores it."""

    series: History
    windows: list[WindowJob]
    #: By key: the searches that have ended, the shared fits, and the losses of unfinished searches.
    parameters: dict[str, Parameters] = field(default_factory=dict)
    fits: dict[str, Fit] = field(default_factory=dict)
    records: dict[str, Record] = field(default_factory=dict)
    #: By model, the failure that it is not run again after.
    given_up: dict[str, Failure] = field(default_factory=dict)
    #: After this many seconds, the windows that are left go back in the queue.
    patience: float = float("inf")
    #: See `SearchTask`.
    spread_after: float = float("inf")
    attempt: int = 1

    @property
    def owner(self) -> str:
        """The name of the series that the windows belong to."""
        return self.series.name

    @property
    def cutoff(self) -> str:
        """The cutoff of the batch's first window."""
        return stamp(self.series.days[self.windows[0].row])


Task = SearchTask | FitTask | Piece | Batch


@dataclass(eq=False)
class Work:
    """All that a command has to compute, and what is known already."""

    entries: dict[str, ModelEntry]
    #: Each pair's rates on the calendar, and the jobs on them. Joint models' are under `POOL`.
    series: dict[str, History] = field(default_factory=dict)
    windows: dict[str, list[WindowJob]] = field(default_factory=dict)
    #: What the jobs wait for, oldest first.
    searches: list[SearchTask] = field(default_factory=list)
    fits: list[FitTask] = field(default_factory=list)
    #: By key: the searches and fits that are there already, and the losses of unfinished searches.
    parameters: dict[str, Parameters] = field(default_factory=dict)
    stored_fits: dict[str, Fit] = field(default_factory=dict)
    records: dict[str, Record] = field(default_factory=dict)
    #: The keys of the models that have given a forecast before.
    have_succeeded: set[str] = field(default_factory=set)

    def __len__(self) -> int:
        return sum(map(len, self.windows.values()))

    def asked(self) -> int:
        """Count the windows of series, where `len` counts a joint model's call as one."""
        windows = ((pair, window) for pair, each in self.windows.items() for window in each)
        return len(
            {
                x[:2]
                for pair, window in windows
                for job in window.models
                for x in job.parts or [(pair, window.row)]
            }
        )

    def jobs(self) -> list[ModelJob]:
        """Return the job of every model on every window."""
        return [job for each in self.windows.values() for window in each for job in window.models]
