"""What Tune does not tell a searcher, read from the variables of its running `tune.run`.

These are private to Ray. If they go, the searcher asks to be given its metric and its space itself.
"""

import inspect
from typing import Any

from .ranges import Choice, Range

_PLACEHOLDER = "__ref_ph"


def tune_run_variable(name: str) -> Any:
    """None outside an experiment. Tune passes `metric` and `mode` on only with a `param_space`."""
    frame = inspect.currentframe()
    while frame := frame and frame.f_back:
        if (frame.f_globals.get("__name__"), frame.f_code.co_name) == ("ray.tune.tune", "run"):
            return frame.f_locals.get(name)
    return None


def with_objects(each: Range) -> Range:
    """A choice with the user's own objects, where Tune has put placeholders among its options."""
    if not isinstance(each, Choice):
        return each
    resolvers = (tune_run_variable("placeholder_resolvers") or {}).values()
    objects = {r.hash: r.resolve() for at in resolvers for r in at if r.TOKEN == _PLACEHOLDER}

    def restored(option: Any) -> Any:
        if isinstance(option, dict):
            return {key: restored(value) for key, value in option.items()}
        if type(option) not in (list, tuple):
            return option
        if len(option) == 2 and isinstance(option[0], str) and option[0] == _PLACEHOLDER:
            return objects.get(option[1], option)
        return type(option)(map(restored, option))

    return Choice(tuple(map(restored, each.options)))
