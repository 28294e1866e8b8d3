"""Finding a pretrained model's weights: in a folder, in this machine's cache, or on the hub."""

import hashlib
import logging
from datetime import date
from functools import cache
from pathlib import Path
from typing import NamedTuple

from ..errors import InputError
from .checks import describe_error

log = logging.getLogger(__name__)

_FILES = ["config.json", "*.safetensors", "*.safetensors.index.json"]


class Weights(NamedTuple):
    """A model's files on this machine."""

    folder: Path
    #: The hub's commit, or a hash of a folder's files.
    revision: str
    #: The name under which another machine finds these very files.
    pinned: str

    @property
    def written(self) -> date:
        """The day on which the files came to this machine. They are no younger than that."""
        return date.fromtimestamp((self.folder / "config.json").stat().st_mtime)


def find_weights(name: str) -> Weights:
    """Find a folder, or a hub model such as ``amazon/chronos-2`` or ``amazon/chronos-2@COMMIT``.

    A hub model is downloaded only if this machine has no copy, so its revision stays the same.
    """
    if (folder := Path(name).expanduser()).is_dir():
        if not (folder / "config.json").is_file():
            raise InputError(
                f"{name} has no config.json. Give the folder of a saved Chronos model."
            )
        files = sorted(file for file in folder.iterdir() if file.is_file())
        hashes = [_hash(x, x.stat().st_size, x.stat().st_mtime_ns) for x in files]
        return Weights(folder, hashlib.sha256(b"".join(hashes)).hexdigest(), str(folder.resolve()))
    repository, _, revision = name.partition("@")
    folder = Path(_snapshot(repository, revision or None))
    return Weights(folder, folder.name, f"{repository}@{folder.name}")


@cache
def _hash(file: Path, size: int, changed: int) -> bytes:
    with file.open("rb") as content:
        return hashlib.file_digest(content, "sha256").digest()


def _snapshot(repository: str, revision: str | None) -> str:
    from huggingface_hub import errors, snapshot_download

    fix = "Set [chronos] model to a hub name such as amazon/chronos-2, or to a model's folder."
    try:
        try:
            found = snapshot_download(
                repository, revision=revision, allow_patterns=_FILES, local_files_only=True
            )
            if any(Path(found).glob("*.safetensors")) and Path(found, "config.json").exists():
                return str(found)
        except errors.LocalEntryNotFoundError:
            pass
        log.warning("Downloading %s from Hugging Face. This machine will keep it.", repository)
        return str(snapshot_download(repository, revision=revision, allow_patterns=_FILES))
    except (errors.HFValidationError, errors.RepositoryNotFoundError, errors.RevisionNotFoundError):
        raise InputError(
            f"{repository} is no folder, and Hugging Face has no such model. {fix}"
        ) from None
    except Exception as error:
        raise InputError(
            f"This machine has no copy of {repository}, and cannot download it "
            f"({describe_error(error).splitlines()[0][:120]}). Check the name and the network, or "
            f"copy the model's folder here. {fix}"
        ) from None
