"""What a user can say to settle an ambiguous file."""

from dataclasses import dataclass
from datetime import date
from typing import Literal, get_args

from ..errors import InputError, choices_hint
from ..settings.frequencies import FREQUENCIES

DateOrder = Literal["dmy", "mdy", "ymd"]
Decimal = Literal["point", "comma"]
Duplicates = Literal["first", "last"]


@dataclass(frozen=True)
class ReadOptions:
    """The user's instructions for reading a table of rates.

    Its fields are the keywords of `read_rates`, from `columns` on. None, or no column, leaves the
    decision to the file.

    Examples:
        >>> ReadOptions(date_order="dmy").date_order
        'dmy'
    """

    columns: tuple[str, ...] = ()
    date_order: DateOrder | None = None
    decimal: Decimal | None = None
    duplicates: Duplicates | None = None
    sheet: str | int | None = None
    header_row: int | None = None
    day_column: str | int | None = None
    date_format: str | None = None
    name_column: str | int | None = None
    unit: float | None = None
    encoding: str | None = None
    timezone: str | None = None
    resample: str | None = None
    #: Whether every 0 is a value, in a series that is no currency pair.
    zero_is_value: bool = False
    #: Whether the series have several rows a day, which a file of one new row cannot show.
    is_intraday: bool = False
    #: The last day of the history that the rows carry on, which settles the order of a few dates.
    history_end: date | None = None

    @property
    def order_hint(self) -> "DateOrder | date | None":
        """The stated order of dates, or else a day that they should lie near."""
        return self.date_order or self.history_end

    def __post_init__(self) -> None:
        if self.unit is not None and not 0 < self.unit < float("inf"):
            raise InputError(f"--unit is a positive number, such as 100, not {self.unit}.")
        try:
            "".encode("utf-8" if self.encoding is None else self.encoding)
        except (LookupError, ValueError):
            raise InputError(
                f"Unknown encoding {self.encoding!r}. Give a name such as utf-8, cp1252 or cp1250."
            ) from None
        if self.timezone:
            _check_zone(self.timezone)
        kinds = {"date_order": DateOrder, "decimal": Decimal, "duplicates": Duplicates}
        choices = {name: get_args(kind) for name, kind in kinds.items()}
        for name, known in {**choices, "resample": tuple(FREQUENCIES)}.items():
            if (given := getattr(self, name)) not in (None, *known):
                raise InputError(f"Unknown {name} {given!r}. {choices_hint(str(given), known)}")


def _check_zone(name: str) -> None:
    import pandas as pd

    try:
        pd.Timestamp(0, tz=name)
    except (LookupError, ValueError, TypeError):
        raise InputError(
            f"Unknown time zone {name!r}. Give a name such as Europe/Berlin, America/New_York or "
            "UTC."
        ) from None
