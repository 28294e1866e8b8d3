"""Telling a user's own modules from libraries.

A user's code is sent to workers whole and is part of a model's identity. A library goes by name.
"""

import os
import site
import sys
import sysconfig
from functools import cache
from importlib import metadata
from pathlib import Path
from types import ModuleType

_PACKAGE = __name__.partition(".")[0]
_PACKAGE_FOLDER = Path(__file__).parents[2]


def is_users(module: ModuleType | None) -> bool:
    """Say whether a module is the user's: it is not installed, or it imports this package.

    None stands for a module that is no longer imported, so that no name would find it.
    """
    if module is None or (name := vars(module).get("__name__", "")) == "__main__":
        return True
    file, folders = vars(module).get("__file__"), vars(module).get("__path__", ())
    if file is None:  # built into Python, or a package with no __init__.py
        return any(not is_installed(folder) for folder in folders)
    if not str(file).endswith(".py") or name.partition(".")[0] == _PACKAGE:
        return False
    return not is_installed(file) or _imports_this_package(module)


@cache
def is_installed(path: str) -> bool:
    """Whether a file or folder is part of Python, of this package, or of what pip has installed."""
    if any(f"{each}/".startswith(_library_folders()) for each in (path, os.path.realpath(path))):
        return True
    # `pip install --target` leaves its records beside the packages.
    place = Path(path)
    return any(each.name in _installed_in(each.parent) for each in (place, *place.parents))


@cache
def _library_folders() -> tuple[str, ...]:
    folders = [sysconfig.get_path("stdlib"), *site.getsitepackages(), site.getusersitepackages()]
    folders += [path for path in sys.path if path.endswith(("site-packages", "dist-packages"))]
    # Homebrew's Python names its folders through one link, and loads modules through another.
    every = (*folders, str(_PACKAGE_FOLDER))
    return tuple(f"{each}/" for folder in every for each in (folder, os.path.realpath(folder)))


@cache
def _installed_in(folder: Path) -> set[str]:
    """Return the top-level files and folders that pip's records in `folder` name."""
    records = (metadata.Distribution.at(each) for each in folder.glob("*.dist-info"))
    return {file.parts[0] for record in records for file in record.files or ()}


def _imports_this_package(module: ModuleType) -> bool:
    for value in list(vars(module).values()):
        if issubclass(type(value), ModuleType):
            home = vars(value).get("__name__")
        else:
            home = vars(value).get("__module__") if issubclass(type(value), type) else None
        if isinstance(home, str) and home.partition(".")[0] == _PACKAGE:
            return True
    return False


class LibraryObjects:
    """Finds the name of an object that a library keeps as a global, such as `scipy.stats.t`.

    Several hold NumPy's global random state, so a copy would differ in every process.
    """

    def __init__(self) -> None:
        self._names: dict[str, dict[int, str]] = {}

    def name_of(self, value: object) -> tuple[str, str] | None:
        """Return the module that defines a value's type, and the value's name there, if any."""
        home = type(value).__module__
        if home not in self._names:
            module = None if home == "builtins" else sys.modules.get(home)
            members = {} if is_users(module) else vars(module)
            self._names[home] = {id(member): name for name, member in members.items()}
        name = self._names[home].get(id(value))
        return (home, name) if name else None
