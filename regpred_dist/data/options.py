"""What a user can say to settle an ambiguous file."""

from dataclasses import dataclass
from typing import Literal, get_args

from ..errors import InputError, choices_hint

DateOrder = Literal["dmy", "mdy", "ymd"]
Decimal = Literal["point", "comma"]
Duplicates = Literal["first", "last"]


@dataclass(frozen=True)
class ReadOptions:
    """None, or no column, leaves the decision to the file."""

    columns: tuple[str, ...] = ()
    date_order: DateOrder | None = None
    decimal: Decimal | None = None
    duplicates: Duplicates | None = None

    def __post_init__(self) -> None:
        kinds = {"date_order": DateOrder, "decimal": Decimal, "duplicates": Duplicates}
        for name, kind in kinds.items():
            if (given := getattr(self, name)) not in (None, *get_args(kind)):
                hint = choices_hint(str(given), get_args(kind))
                raise InputError(f"Unknown {name} {given!r}. {hint}")
