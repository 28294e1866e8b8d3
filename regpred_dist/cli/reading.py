"""The flags that say how to read a table of rates, which every command takes."""

import functools
import inspect
import sys
from collections.abc import Callable
from typing import Annotated, Any, get_type_hints

from typer import Option

from .. import InputError, OpenQuestionsError, ReadOptions
from .commands import command_line

_TYPES = get_type_hints(ReadOptions)
#: By the field of `ReadOptions`: its type, flag, metavar and help.
_FLAGS: dict[str, tuple[Any, str, str | None, str]] = {
    "columns": (
        list[str],
        "--column",
        "NAME|N",
        "A column to read, by header or by number from 1. Repeatable.",
    ),
    "date_order": (_TYPES["date_order"], "--date-order", None, "Order of day, month and year."),
    "decimal": (_TYPES["decimal"], "--decimal", None, "The decimal mark."),
    "duplicates": (
        _TYPES["duplicates"],
        "--duplicates",
        None,
        "Which of two values for one time to keep.",
    ),
    "sheet": (str, "--sheet", "NAME|N", "The sheet, or the member of an archive, to read."),
    "header_row": (int, "--header-row", "N", "The line of the header. Those above it are skipped."),
    "day_column": (str, "--day-column", "NAME|N", "The column of dates or times."),
    "date_format": (str, "--date-format", "FORMAT", "How those are written, such as %d%m%Y."),
    "name_column": (
        str,
        "--name-column",
        "NAME|N",
        "The column that names a row's series, or A+B.",
    ),
    "unit": (float, "--unit", "N", "How many units the rates are quoted for, such as 100."),
    "encoding": (str, "--encoding", "NAME", "That of all text files, such as cp1250."),
    "timezone": (str, "--timezone", "NAME", "The zone of times that name none, as Europe/Berlin."),
    "resample": (str, "--resample", "FREQUENCY", "Such as monthly. A period takes its last value."),
}


def reading_words(options: ReadOptions) -> list[str]:
    """Write reading options as the flags that give them."""
    words = []
    for name, (_, flag, _, _) in _FLAGS.items():
        value = getattr(options, name)
        for each in value if isinstance(value, tuple) else () if value is None else [value]:
            words += [flag, str(each)]
    return words


def with_reading_flags(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command the flags for reading data, which it gets as its parameter `reading`.

    An open question about a file ends with the command line that answers it.
    """

    @functools.wraps(command)
    def wrapped(**given: Any) -> None:
        fields = {name: given.pop(name) for name in _FLAGS}
        fields["columns"] = tuple(fields["columns"] or ())
        try:
            command(**given, reading=ReadOptions(**fields))
        except OpenQuestionsError as error:
            questions = str(error).rpartition("\n")[0]  # its last line has the flags
            answer = command_line([*sys.argv[1:], *error.flags])
            raise InputError(f"{questions}\nIf that is right, run:\n  {answer}") from None

    own = [p for p in inspect.signature(command).parameters.values() if p.name != "reading"]
    for name, (kind, flag, metavar, text) in _FLAGS.items():
        option = Option(flag, metavar=metavar, help=text, rich_help_panel="Reading the data")
        annotation: Any = Annotated[kind | None, option]
        own.append(
            inspect.Parameter(
                name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=annotation
            )
        )
    wrapped.__signature__ = inspect.Signature(own)  # type: ignore[attr-defined]
    wrapped.__annotations__ = {parameter.name: parameter.annotation for parameter in own}
    return wrapped
