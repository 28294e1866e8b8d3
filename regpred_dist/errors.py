"""The kinds of failure that are not bugs."""

import difflib
import shlex
from collections.abc import Iterable


class InputError(ValueError):
    """Bad input or usage. The message names the cause and the fix.

    Examples:
        >>> from regpred_dist import load_settings
        >>> try:
        ...     load_settings("papre")
        ... except InputError as error:
        ...     print(str(error).split("?")[0])
        No preset or file named 'papre'. Did you mean paper
    """


class OtherSettingsError(InputError):
    """A sweep's settings cannot go in the folder that it was given.

    Its `free_folder` is an empty place beside that one.

    Examples:
        >>> issubclass(OtherSettingsError, InputError)
        True
    """

    free_folder = ""


class OpenQuestionsError(InputError):
    """A file can be read in more than one way.

    Its `questions` say how, and its `flags` are the words that give the proposed answers.

    Examples:
        >>> OpenQuestionsError("Is 01/02 in February?", ["--date-order", "dmy"]).flags
        ['--date-order', 'dmy']
    """

    def __init__(self, text: str, flags: list[str]) -> None:
        super().__init__(f"{text}\nThose answers are: {shlex.join(flags)}")
        self.questions, self.flags = text, flags

    def __reduce__(self) -> tuple[object, ...]:
        return InputError, (str(self),)


class ForecastError(RuntimeError):
    """A model cannot forecast these rates, for a reason that trying again will not change.

    Raise it in a model of your own, and a sweep records the reason and does not retry the window.

    Examples:
        >>> def model(rates, horizon, rng):
        ...     raise ForecastError("The rate is pegged.")
    """


class StorageError(OSError):
    """An output folder cannot be read or written. What was finished is kept.

    Examples:
        >>> issubclass(StorageError, OSError)
        True
    """


def choices_hint(given: str, choices: Iterable[str]) -> str:
    """Write the sentence that follows "unknown X": the nearest spelling, then the choices."""
    names = list(choices)
    near = difflib.get_close_matches(given, names, n=1, cutoff=0.7)
    listed = ", ".join(names[:45]) + (", ..." if len(names) > 45 else "")
    return (f"Did you mean {near[0]}? " if near else "") + f"Choose from: {listed}."


class DeviceError(RuntimeError):
    """The GPU has failed. That says nothing of the model, and this process cannot use it again."""


class ScoreError(ValueError):
    """A user's score has raised an error, or returned something that is no loss."""
