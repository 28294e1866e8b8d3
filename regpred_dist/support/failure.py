"""Why a model gave no result, in a form that can be stored and sent between processes."""

from typing import NamedTuple


class Failure(NamedTuple):
    """An exception, a crash or a timeout."""

    reason: str
    #: The user's own file, line and function, if the failure passed through them.
    where: str = ""
    trace: str = ""
    #: Whether trying again cannot change it, as a `ForecastError` declares.
    is_final: bool = False
    #: The time limit that stopped the call, in seconds.
    time_limit: float | None = None

    def __str__(self) -> str:
        return f"{self.reason.rstrip('.')} ({self.where})." if self.where else self.reason


class ModelError(Exception):
    """A call of a user's model has failed."""

    def __init__(self, failure: Failure) -> None:
        super().__init__(str(failure))
        self.failure = failure
