"""Writing the command lines that messages propose."""

import os
import shlex


def program() -> str:
    """Return the name by which the user has called this command."""
    return os.environ.get("REGPRED_COMMAND", "regpred")


def command_line(given: list[str]) -> str:
    """Write a command line as it was given, but without credentials."""
    from .. import redact

    words = [
        "=".join(map(redact, word.split("=", 1))) if word.startswith("--") else redact(word)
        for word in given
    ]
    note = "  (with your credentials in the URI again)" if words != given else ""
    return shlex.join([program(), *words]) + note
