"""Cash flows as they were read, with an account of how."""

from dataclasses import dataclass, field

import numpy as np

from ...model.types import Array
from ..payoffs import Option


@dataclass(frozen=True, eq=False)
class Flows:
    """A file's cash flows.

    A positive amount is received. `place` and `lines` say where each stands, for messages.
    """

    days: np.ndarray
    currencies: np.ndarray
    amounts: Array
    lines: np.ndarray
    place: str
    #: In sentences: the columns, the scale, and the rows that were used and skipped.
    account: list[str] = field(default_factory=list)
    #: Each option also stands among the flows, with an amount of 0.
    options: list[Option] = field(default_factory=list)

    def where(self, row: int) -> str:
        """Name a flow's file and line."""
        return f"{self.place}: line {self.lines[row]}"
