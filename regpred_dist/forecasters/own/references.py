"""What a user's function refers to: globals by name, and the modules that it imports."""

import ast
import dis
import inspect
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from importlib.machinery import PathFinder
from pathlib import Path
from types import CodeType, FunctionType
from typing import Any

from .modules import is_installed

#: With these, a function can reach any global of its module.
_ANY_GLOBAL = {"globals", "eval", "exec"}
#: So can a function that looks up its own module by name, or asks a class for its subclasses.
_OWN_MODULE, _SUBCLASSES = {"modules", "import_module"}, "__subclasses__"
#: A pandas query names variables after an @, and a model's formula has a ~.
_EXPRESSION = re.compile("[@~]")


def nested_code(code: CodeType) -> Iterator[CodeType]:
    """Yield a function's code, and that of everything that is defined inside it."""
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from nested_code(constant)


def is_dunder(name: str) -> bool:
    """Say whether a name is one of Python's own, such as ``__file__``."""
    return name.startswith("__") and name.endswith("__")


def indirect_globals(function: FunctionType) -> set[str]:
    """Return the globals that a function may look up by a string, as `DataFrame.query` does."""
    own, codes = function.__globals__, list(nested_code(function.__code__))
    if any(map(_reaches_any_global, codes)):
        return {name for name in own if not is_dunder(name)}
    values = [each for code in codes for each in (*code.co_consts, *map(own.get, code.co_names))]
    values += [*(function.__defaults__ or ()), *(function.__kwdefaults__ or {}).values()]
    texts = (x for x in values if isinstance(x, str) and x is not function.__doc__)
    words = {word for x in texts if _EXPRESSION.search(x) for word in re.findall(r"[^\W\d]\w*", x)}
    return {name for name in words & own.keys() if not is_dunder(name)}


def _reaches_any_global(code: CodeType) -> bool:
    names = set(code.co_names)
    if _SUBCLASSES in names or ("__name__" in names and names & _OWN_MODULE):
        return True
    steps = dis.get_instructions(code) if names & _ANY_GLOBAL else ()
    return any(step.opname == "LOAD_GLOBAL" and step.argval in _ANY_GLOBAL for step in steps)


def annotated_names(definition: Any) -> set[str]:
    """Return the names in annotations that are strings, which `get_type_hints` would look up."""
    with suppress(NameError):  # from Python 3.14 they are worked out only now
        texts = (x for x in inspect.get_annotations(definition).values() if isinstance(x, str))
        return {word for text in texts for word in re.findall(r"[^\W\d]\w*", text)}
    return set()


def imported_by(code: CodeType, package: str | None) -> Iterator[str]:
    """Yield the top-level modules that a function imports when it runs, and its own package."""
    for instruction in dis.get_instructions(code):
        if instruction.opname == "IMPORT_NAME":
            yield from (str(name).partition(".")[0] for name in (instruction.argval, package or ""))


def surely_imported_by(code: CodeType, package: str | None) -> Iterator[str]:
    """Yield the top-level modules that a function imports. A relative import gives its package."""
    steps = [each for each in dis.get_instructions(code) if each.opname != "EXTENDED_ARG"]
    for level, step in zip(steps, steps[2:], strict=False):
        if step.opname == "IMPORT_NAME":
            yield str((package or "") if level.argval else step.argval).partition(".")[0]


def imported_sources(names: set[str], path: Sequence[str]) -> tuple[set[str], list[str]]:
    """Follow imports through the user's files.

    Return all names met, and those files' syntax trees.
    """
    trees, seen, waiting = [], {""}, sorted(names)
    while waiting:
        if (name := waiting.pop()) in seen:
            continue
        seen.add(name)
        for file in _files_of(name, path):
            try:
                tree = ast.parse(file.read_bytes())
            except (SyntaxError, ValueError):
                continue  # it cannot be imported either
            trees.append(ast.dump(tree))
            for node in ast.walk(tree):
                if isinstance(node, ast.Import):
                    waiting += [alias.name.partition(".")[0] for alias in node.names]
                elif isinstance(node, ast.ImportFrom) and node.module and not node.level:
                    waiting.append(node.module.partition(".")[0])
    return seen - {""}, trees


def _files_of(name: str, path: Sequence[str]) -> list[Path]:
    if (spec := PathFinder.find_spec(name, list(path))) is None:
        return []
    places = spec.submodule_search_locations or [str(spec.origin)]
    own = [Path(place) for place in places if not is_installed(place)]
    files = (file for place in own for file in (place, *sorted(place.rglob("*.py"))))
    return [file for file in files if file.suffix == ".py"]


def top_level_effects(source: bytes) -> list[str]:
    """Return the syntax trees of a file's top-level statements that call something for its effect.

    These are calls that stand alone, such as ``torch.set_default_dtype(...)``, assignments to an
    attribute or an item of something that the file has imported, and definitions that a decorator
    registers with a library. Prints are left out.
    """
    tree, effects = ast.parse(source), []
    imports = (node for node in ast.walk(tree) if isinstance(node, ast.Import | ast.ImportFrom))
    imported = {(x.asname or x.name).partition(".")[0] for node in imports for x in node.names}
    waiting = list(tree.body)
    while waiting:
        node = waiting.pop(0)
        if isinstance(node, ast.Expr) and isinstance(node.value, ast.Call):
            is_effect = _root(node.value.func) != "print"
        elif isinstance(node, ast.Assign):
            parts = (each for each in node.targets if not isinstance(each, ast.Name))
            is_effect = any(_root(each) in imported for each in parts)
        elif isinstance(node, ast.FunctionDef | ast.ClassDef):
            called = (getattr(each, "func", each) for each in node.decorator_list)
            is_effect = any(_root(x) in imported and "register" in ast.unparse(x) for x in called)
        else:
            is_block = isinstance(node, ast.If | ast.Try | ast.With | ast.For)
            if is_block and "__main__" not in ast.dump(getattr(node, "test", ast.Pass())):
                waiting += [x for x in ast.iter_child_nodes(node) if isinstance(x, ast.stmt)]
            continue
        effects += [ast.dump(node)] * is_effect
    return effects


def _root(node: ast.AST) -> str:
    """Return the name that a chain of attributes and items starts from."""
    while isinstance(node, ast.Attribute | ast.Subscript):
        node = node.value
    return node.id if isinstance(node, ast.Name) else ""
