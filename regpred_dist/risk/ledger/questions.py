"""What a file of flows leaves open, gathered into one refusal with the flags that settle it."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

from ...errors import InputError, OpenQuestionsError
from ...support.text import printable
from .flows import FlowOptions, Flows

_MOST_QUESTIONS = 200
_ROWS_SHOWN = 5
#: The flags that are not spelled as the field of `FlowOptions` is.
_FLAGS = {
    "amount_columns": "--amount-column",
    "skip_lines": "--skip-line",
    "sheets": "--flows-sheet",
    "options": "--option",
    "index_units": "--index-unit",
    "strike_quotes": "--strike-quote",
}


class QuestionError(InputError):
    """One open question, with the likeliest answer as fields of `FlowOptions`."""

    def __init__(self, text: str, **answer: Any) -> None:
        super().__init__(text)
        self.answer = answer


def asking_once(read: Callable[[FlowOptions], Flows], options: FlowOptions) -> Flows:
    """Read a file. If it leaves anything open, try the likeliest answers to find what else does."""
    questions: list[str] = []
    flags: list[str] = []
    ending = ""
    while not ending and len(questions) < _MOST_QUESTIONS:
        try:
            flows = read(options)
        except InputError as error:
            answer = getattr(error, "answer", {})
            if not (questions or answer):
                raise
            is_stuck = not answer or str(error) in questions
            questions += [str(error)] * (str(error) not in questions)
            if is_stuck:
                ending = "The last of these has no answer to propose. Settle it first."
            else:
                options = _answered(options, answer)
                flags += _flags(answer)
        else:
            if not questions:
                return flows
            ending = _preview(flows)
    if len(questions) > 1:
        numbered = (f"{number}. {text}" for number, text in enumerate(questions, 1))
        questions = [f"The file leaves {len(questions)} questions open.", *numbered]
    raise OpenQuestionsError("\n".join([*questions, "", ending]), flags)


def _answered(options: FlowOptions, answer: dict[str, Any]) -> FlowOptions:
    """Return the options with an answer applied. A field that holds several values is added to."""
    changes = {
        name: getattr(options, name) + value if isinstance(value, tuple) else value
        for name, value in answer.items()
    }
    return replace(options, **changes)


def _flags(answer: dict[str, Any]) -> list[str]:
    words = []
    for name, value in answer.items():
        flag = _FLAGS.get(name, f"--{name.replace('_', '-')}")
        for each in value if isinstance(value, tuple) else [value]:
            words += [flag] if each is True else [flag, str(each)]
    return words


def _preview(flows: Flows) -> str:
    options = {(option.line, option.day): option for option in flows.options}
    rows = []
    for row in flows.lines.argsort(kind="stable")[:_ROWS_SHOWN]:
        amount, day = flows.amounts[row], flows.days[row]
        what = (
            f"{abs(amount):>16,.2f} {flows.currencies[row]} {'paid' if amount < 0 else 'received'}"
        )
        what += f", times {flows.indexes[row]}" * bool(flows.indexes[row])
        shown = what if amount else options.get((flows.lines[row], day), what)
        rows.append(f"  line {printable(flows.line(row)):<4} {day} {shown}")
    return "\n".join(["With the likeliest answers, the first rows would be read as:", *rows])
