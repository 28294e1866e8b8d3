"""The work that a sweep hands out, and what comes back."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ...model.types import Array


class ModelJob(NamedTuple):
    """One model on one window."""

    model: str
    #: The keys of its result, and of the search that it takes its parameters from, if any.
    key: str
    search: str | None
    #: Whether that search serves other windows too, and so is a job of its own.
    is_shared: bool
    #: The first row of the rates that the forecast is made from.
    first: int


class WindowJob(NamedTuple):
    """The models that one window lacks. `row` is its cutoff."""

    row: int
    models: tuple[ModelJob, ...]


class Parameters(NamedTuple):
    """What a search found, as JSON, or else why it found nothing."""

    json: str | None
    error: str | None = None
    #: Whether another attempt may end differently, as after the loss of a worker.
    retry: bool = False


@dataclass(frozen=True, eq=False)
class SharedSearch:
    """A search that several windows wait for. It holds no day after its cutoff."""

    model: str
    key: str
    #: The pair, or `POOL`.
    owner: str
    cutoff: str
    series: list[Array] = field(repr=False)
    attempt: int = 1


@dataclass(frozen=True, eq=False)
class Batch:
    """Windows of one pair. The worker hands each model a copy of its known days, and scores it."""

    pair: str
    days: np.ndarray = field(repr=False)
    rates: Array = field(repr=False)
    windows: list[WindowJob] = field(repr=False)
    #: By key, those of the shared searches.
    parameters: dict[str, Parameters] = field(repr=False)
    #: After this many seconds, the windows that are left go back in the queue.
    patience: float
    attempt: int = 1


Task = SharedSearch | Batch


@dataclass(frozen=True, eq=False, repr=False)  # Tune formats every result, even with its log off
class Done:
    """A task's outcome."""

    #: Parquet parts.
    results: bytes | None = None
    searches: bytes | None = None
    #: For each window that was run, from the first: its seconds, and whether a model failed.
    seconds: list[float] = field(default_factory=list)
    failed: list[bool] = field(default_factory=list)
    #: What a shared search found.
    parameters: Parameters | None = None
    evaluations: int = 0
    divergences: int = 0
    #: What to tell the user, once for each subject.
    notices: dict[str, str] = field(default_factory=dict)
