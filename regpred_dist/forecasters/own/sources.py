"""A user's source files: where they are looked for, and which of them an import leads to."""

import ast
import os
import sys
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from importlib.machinery import PathFinder
from importlib.util import find_spec
from pathlib import Path
from types import ModuleType

from .modules import is_installed, is_users


def search_path(folder: str | None) -> list[str]:
    """Return `sys.path` for a model in `folder`: the libraries, that folder, then the rest.

    So a model's file called arch.py does not hide that library, and its helper.py is not hidden by
    one in the working folder.
    """
    if folder is None:
        return list(sys.path)
    prefixes = sys.prefix, sys.base_prefix, os.path.realpath(sys.base_prefix)
    libraries = [p for p in sys.path if p.startswith(prefixes) or p.endswith("-packages")]
    return list(dict.fromkeys([*libraries, folder, *sys.path]))


@contextmanager
def private_imports(path: Sequence[str]) -> Iterator[None]:
    """Let the block import from `path`, and forget the user's modules that it has imported."""
    outer, count = sys.path, len(sys.modules)
    sys.path = list(dict.fromkeys([*path, *outer]))
    try:
        yield
    finally:
        sys.path = outer
        for name in list(sys.modules)[count:] if len(sys.modules) > count else ():
            if isinstance(found := sys.modules[name], ModuleType) and is_users(found):
                del sys.modules[name]


@contextmanager
def in_place(modules: list[ModuleType]) -> Iterator[None]:
    """Put modules in `sys.modules` for the length of the block."""
    copies = {module.__name__: module for module in modules}
    hidden = {name: sys.modules[name] for name in copies if name in sys.modules}
    sys.modules.update(copies)
    try:
        yield
    finally:
        for name in copies.keys() - hidden.keys():
            sys.modules.pop(name, None)
        sys.modules.update(hidden)


def follow_imports(names: Iterable[str], path: Sequence[str]) -> tuple[set[str], dict[str, bytes]]:
    """Follow the imports of top-level modules through the user's files.

    Return all names that were met, and the text of those files by their paths inside `path`.
    """
    files, seen, waiting = {}, {"", "__main__"}, list(names)
    while waiting:
        if (name := waiting.pop()) not in seen:
            seen.add(name)
            for file, source in _files_of(name, path):
                files[file] = source
                waiting += imported_in(source)
    return seen - {"", "__main__"}, dict(sorted(files.items()))


def imported_in(source: bytes) -> Iterator[str]:
    """Yield the top-level modules that a file imports anywhere."""
    for node in ast.walk(_parsed(source)):
        if isinstance(node, ast.Import):
            yield from (alias.name.partition(".")[0] for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and node.module and not node.level:
            yield node.module.partition(".")[0]


def without_comments(sources: Iterable[bytes]) -> list[str]:
    """Return the files' syntax trees as text, which no comment or line break changes."""
    return [ast.dump(_parsed(source)) for source in sources]


def _parsed(source: bytes) -> ast.Module:
    try:
        return ast.parse(source)
    except (SyntaxError, ValueError):  # it cannot be imported either
        return ast.parse("")


def _files_of(name: str, path: Sequence[str]) -> Iterator[tuple[str, bytes]]:
    spec = PathFinder.find_spec(name, list(path))
    with suppress(ValueError):
        spec = spec or find_spec(name)  # `pip install -e` may add a finder of its own
    places = (spec.submodule_search_locations or [str(spec.origin)]) if spec else []
    for place in (Path(each) for each in places if not is_installed(each)):
        for file in (place, *place.rglob("*.py")):
            if file.suffix == ".py" and file.is_file():
                yield str(file.relative_to(place.parent)), file.read_bytes()
