"""What a user's function needs besides the globals that its code spells out."""

import dis
import inspect
import re
from collections.abc import Iterator
from contextlib import suppress
from types import CodeType, FunctionType
from typing import Any

#: A pandas query names variables after an @, and a model's formula has a ~.
_EXPRESSION = re.compile("[@~]")
_WORD = re.compile(r"[^\W\d]\w*")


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
    words = {word for text in texts if _EXPRESSION.search(text) for word in _WORD.findall(text)}
    return {name for name in words & own.keys() if not is_dunder(name)}


def _reaches_any_global(code: CodeType) -> bool:
    names = set(code.co_names)
    if "__subclasses__" in names or ("__name__" in names and names & {"modules", "import_module"}):
        return True
    # The built-in `eval` counts, and a network's method of that name does not.
    built_ins = names & {"globals", "eval", "exec"}
    steps = dis.get_instructions(code) if built_ins else ()
    return any(step.opname == "LOAD_GLOBAL" and step.argval in built_ins for step in steps)


def annotated_names(definition: Any) -> set[str]:
    """Return the names in annotations that are strings, which `get_type_hints` would look up."""
    with suppress(NameError):  # from Python 3.14 they are worked out only now
        texts = (x for x in inspect.get_annotations(definition).values() if isinstance(x, str))
        return {word for text in texts for word in _WORD.findall(text)}
    return set()


def late_imports(function: FunctionType) -> Iterator[str]:
    """Yield the top-level modules that a function imports. A relative import gives its package."""
    package = function.__globals__.get("__package__") or ""
    for code in nested_code(function.__code__):
        steps = [each for each in dis.get_instructions(code) if each.opname != "EXTENDED_ARG"]
        for level, step in zip(steps, steps[2:], strict=False):
            if step.opname == "IMPORT_NAME":
                yield (package if level.argval else step.argval).partition(".")[0]
