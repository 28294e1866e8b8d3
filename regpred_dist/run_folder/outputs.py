"""Writing to an ``--out`` folder without replacing any file of the user's."""

import hashlib
from collections.abc import Collection, Mapping

from .. import migrate
from ..errors import InputError
from ..storage.folder import Folder

#: Lists what commands have written to a folder: a SHA-256 hash and a file's name on each line.
_RECORD = ".regpred-written"


def check_replaceable(folder: Folder, names: Collection[str]) -> set[str]:
    """Refuse if any of these files exists and is not as a command wrote it.

    Return the lines of the folder's record of written files.
    """
    record = folder.read(_RECORD)
    if record is None:
        lines = {_line(*each) for each in migrate.unrecorded_outputs(folder).items()}
    else:
        lines = set(record.decode(errors="replace").split("\n"))
    for name in names:
        if (content := folder.read(name)) is not None and _line(name, content) not in lines:
            raise InputError(
                f"{folder.shown(name)} would be overwritten, but regpred did not write it, or it "
                "has been changed since. Nothing was written. Choose another --out, or move that "
                "file."
            )
    return lines


def write_outputs(folder: Folder, files: Mapping[str, bytes | str], outdated: str = "") -> None:
    """Write a command's files, or none of them if one would replace a file of the user's.

    The other files with the ending `outdated` are deleted, if they are as a command wrote them.
    """
    contents = {name: x.encode() if isinstance(x, str) else x for name, x in files.items()}
    old = check_replaceable(folder, contents)
    new = {_line(name, content) for name, content in contents.items()}
    # Both versions are on record meanwhile, so that a command that is killed can be run again.
    folder.write(_RECORD, "\n".join(sorted(old | new)))
    for name, content in contents.items():
        folder.write(name, content)
    others = {line for line in old if line.partition("  ")[2] not in contents}
    for line in [line for line in others if outdated and line.endswith(outdated)]:
        if _line(name := line.partition("  ")[2], folder.read(name) or b"") == line:
            folder.delete(name)
            others.remove(line)
    folder.write(_RECORD, "\n".join(sorted(others | new)))


def _line(name: str, content: bytes) -> str:
    return f"{hashlib.sha256(content).hexdigest()}  {name}"
