"""Answers about rows. Where several sheets are read, ``SHEET:ANSWER`` holds for one of them."""

import re
import shlex
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

from ...data.files.dates import fold
from ...errors import InputError
from ...support.text import listed, printable
from .flows import FlowOptions
from .questions import QuestionError

_FIELDS = ("skip_lines", "options", "hedges", "payments", "only", "amount_columns")
_IN_ADVICE = re.compile(r"--(skip-line|option|hedges|payments|only|amount-column) ")
_NAMES_A_LINE = re.compile(r"\d+|\d+=(bought|sold)-\w+|(?i:line)=\d+")


def for_sheet(options: FlowOptions, sheet: str, sheets: Sequence[str]) -> FlowOptions:
    """Keep the answers that hold for one of the `sheets` that are read, without its name."""
    changes: dict[str, Any] = {}
    for field in _FIELDS:
        own, common = list[str](), list[str]()
        for answer in getattr(options, field):
            named, _, rest = answer.partition(":")
            if rest and fold(named) in map(fold, sheets):
                own += [rest] * (fold(named) == fold(sheet))
            elif (
                field != "amount_columns"
                and _NAMES_A_LINE.fullmatch(rest or answer)
                and (rest or len(options.sheets) > 1)
            ):
                example = shlex.quote(f"{printable(sheets[-1])}:{rest or answer}")
                raise InputError(
                    f"{answer!r} does not say which of the sheets {listed(sheets)} its line is on. "
                    f"Write it as in {example}."
                )
            else:
                common.append(answer)
        changes[field] = tuple(own + [x for x in common if not (own and x in ("all", "none"))])
    return replace(options, **changes)


def advice_for(sheet: str, text: str) -> str:
    """Put a sheet's name before each answer about rows that a text advises."""
    return _IN_ADVICE.sub(lambda found: f"{found[0]}{shlex.quote(printable(sheet))}:", text)


def answers_for(sheet: str, answers: Sequence[object]) -> tuple[str, ...]:
    """Make answers hold for one sheet alone."""
    return tuple(f"{sheet}:{answer}" for answer in answers)


@contextmanager
def refusals_about(sheet: str) -> Iterator[None]:
    """Name the sheet in the advice and the answers of any refusal that the block raises."""
    try:
        yield
    except InputError as error:
        error.args = (advice_for(sheet, str(error)),)
        if isinstance(error, QuestionError):
            for field in error.answer.keys() & _FIELDS:
                error.answer[field] = answers_for(sheet, error.answer[field])
        raise
