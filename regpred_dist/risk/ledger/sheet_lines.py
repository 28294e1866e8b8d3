"""Answers that name a line. Where several sheets are read, a line is written ``SHEET:N``."""

import re
import shlex
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace

from ...data.files.dates import fold
from ...errors import InputError
from ...support.text import listed, printable
from .flows import FlowOptions
from .questions import QuestionError

#: By field of `FlowOptions`, the form of an answer that names a line.
_ANSWERS = {
    "skip_lines": re.compile(r"(?P<start>)(?:(?P<sheet>.+):)?(?P<rest>\d+)"),
    "options": re.compile(r"(?P<start>)(?:(?P<sheet>.+):)?(?P<rest>\d+=.+)"),
    "hedges": re.compile(r"(?P<start>(?i:line)=)(?:(?P<sheet>.+):)?(?P<rest>\d+)"),
}
_IN_ADVICE = re.compile(r"(--skip-line |--option |line=)(?=\d|N\b)")


def for_sheet(options: FlowOptions, sheet: str, sheets: Sequence[str]) -> FlowOptions:
    """Keep the answers about one of the `sheets` that are read, with plain line numbers."""
    changes: dict[str, list[str]] = {}
    for field, form in _ANSWERS.items():
        changes[field] = []
        for answer in getattr(options, field):
            if not (found := form.fullmatch(answer)):
                changes[field].append(answer)
                continue
            named = found["sheet"] or (sheet if len(options.sheets) < 2 else "")
            if not named or fold(named) not in map(fold, sheets):
                example = f"{found['start']}{printable(sheets[-1])}:{found['rest']}"
                raise InputError(
                    f"{answer!r} does not say which of the sheets {listed(sheets)} its line is on. "
                    f"Write it as in {shlex.quote(example)}."
                )
            if fold(named) == fold(sheet):
                changes[field].append(found["start"] + found["rest"])
    if options.hedges and not changes["hedges"]:
        changes["hedges"] = ["labelled"]
    return replace(options, **{field: tuple(own) for field, own in changes.items()})  # type: ignore[arg-type]


def advice_for(sheet: str, text: str) -> str:
    """Put a sheet's name before each line that a text advises to pass."""
    return _IN_ADVICE.sub(lambda found: f"{found[1]}{shlex.quote(printable(sheet))}:", text)


def answers_for(sheet: str, field: str, answers: Sequence[object]) -> tuple[str, ...]:
    """Put a sheet's name before each line that the answers name."""
    found = [(answer, _ANSWERS[field].fullmatch(answer)) for answer in map(str, answers)]
    return tuple(f"{x['start']}{sheet}:{x['rest']}" if x else answer for answer, x in found)


@contextmanager
def refusals_about(sheet: str) -> Iterator[None]:
    """Name the sheet in the advice and the answers of any refusal that the block raises."""
    try:
        yield
    except InputError as error:
        error.args = (advice_for(sheet, str(error)),)
        if isinstance(error, QuestionError):
            for field in _ANSWERS.keys() & error.answer:
                error.answer[field] = answers_for(sheet, field, error.answer[field])
        raise
