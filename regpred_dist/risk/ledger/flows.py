"""Cash flows as they were read, and what a user can say about their file."""

import math
import re
from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from ...data.options import DateOrder, Decimal, ReadOptions
from ...errors import InputError
from ...model.types import Array
from ...support.text import printable
from ..exposure import Option


@dataclass(frozen=True, eq=False)
class Flows:
    """A file's cash flows.

    A positive amount is received. `place` and `lines` say where each stands, for messages.
    """

    days: np.ndarray
    currencies: np.ndarray
    amounts: Array
    lines: np.ndarray
    #: The series that each amount is multiplied by, or an empty string.
    indexes: np.ndarray
    is_hedge: np.ndarray
    place: str
    #: In sentences: the columns, the scale, and the rows that were used and skipped.
    account: list[str] = field(default_factory=list)
    #: Each option also stands among the flows, with an amount of 0.
    options: list[Option] = field(default_factory=list)

    #: What suggests that more rows are hedges, with the likeliest answer for `--hedges`.
    doubt: tuple[str, tuple[str, ...]] | None = None
    #: Each flow's sheet, if several were read.
    sheets: np.ndarray | None = None

    def line(self, row: int) -> str:
        """Name a flow's line as a flag takes it, which is after its sheet if there are several."""
        return ("" if self.sheets is None else f"{self.sheets[row]}:") + str(self.lines[row])

    def where(self, row: int) -> str:
        """Name a flow's file and line."""
        return f"{self.place}: line {printable(self.line(row))}"


@dataclass(frozen=True)
class FlowOptions:
    """The user's instructions for reading a file of flows.

    `cash_flow_risk` describes each. None, or nothing, leaves the decision to the file.
    """

    home: str = ""
    date_column: str | None = None
    currency_column: str | None = None
    amount_columns: tuple[str, ...] = ()
    outflow_column: str | None = None
    currency: str | None = None
    payments: tuple[str, ...] = ()
    only: tuple[str, ...] = ()
    scale: float | None = None
    totals: Literal["skip", "keep"] | None = None
    skip_lines: tuple[str, ...] = ()
    sheets: tuple[str, ...] = ()
    date_order: DateOrder | None = None
    decimal: Decimal | None = None
    skip_undated: bool = False
    once_per: str | None = None
    options: tuple[str, ...] = ()
    strike_quotes: tuple[str, ...] = ()
    encoding: str | None = None
    hedges: tuple[str, ...] = ()
    index_units: tuple[str, ...] = ()
    #: Whether a budget is to be compared, which depends on what is a hedge and what it cost.
    has_budget: bool = False

    @property
    def units(self) -> dict[str, str]:
        """The unit that the user has given each index, by its name in lower case."""
        return dict(each.casefold().rpartition("=")[::2] for each in self.index_units)

    def is_percent(self, index: str) -> bool:
        """Say whether the user has declared an index to be a rate in percent."""
        return self.units.get(index.casefold()) == "percent"

    def __post_init__(self) -> None:
        ReadOptions(date_order=self.date_order, decimal=self.decimal, encoding=self.encoding)
        if self.scale is not None and not 0 < self.scale < math.inf:
            raise InputError(f"--scale is a positive factor, such as 1000, not {self.scale}.")
        if self.totals not in (None, "skip", "keep"):
            raise InputError(f"--totals is skip or keep, not {self.totals!r}.")
        for each in self.skip_lines:
            if not re.fullmatch(r"(.+:)?\d+", each):
                raise InputError(f"--skip-line takes a line, such as 4 or Sheet2:4, not {each!r}.")
        for each in self.options:
            if not re.fullmatch(r"(.+:)?\d+=(bought|sold)-(call|put)", each):
                raise InputError(
                    f"--option takes a line and a position, such as 4=sold-call, not {each!r}."
                )
        for each in self.index_units:
            if not each.endswith(("=percent", "=price")):
                raise InputError(f"--index-unit takes NAME=percent or NAME=price, not {each!r}.")
