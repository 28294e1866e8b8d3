"""`Tunable`: a user's model with its search space."""

import inspect
import math
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from numbers import Real
from typing import Any

import numpy as np

from ...errors import InputError, choices_hint
from ...scoring.score import Score
from ...search.feasible import start_within
from ...search.ranges import Choice, Range, holds
from ...search.space import Space
from .calls import builds, is_model
from .losses import LOSSES, Loss

#: The columns that stand beside the parameters in the tables of trials.
_COLUMNS = {"unique_id", "cutoff", "model", "layer", "trial", "loss", "diverged", "tuned_on"}


class Tunable:
    """A model and its search space, to be tuned in every window of a sweep, or on a pool.

    A candidate is scored by rolling-origin validation inside the known days, over the backtest's
    horizon, and sees only the days up to each origin. One that raises, crashes or is not finite
    ranks last, and the first error is shown.

    Args:
        function: ``function(rates, horizon, rng, **parameters)``, which returns a `Distribution` or
            a point forecast; or the class of a `Model` or of a statsforecast model, whose
            constructor takes the parameters; or ``function(**parameters)``, which returns such a
            model or an ``MLForecast``.
        space: Parameters by name: Tune's uniform, loguniform, randint, lograndint, quantised and
            choice ranges, or constants. A list of spaces gives stages, each frozen before the
            next. Until its stage, a parameter has its starting value. A choice of dictionaries
            with ranges inside chooses among model families, and the model gets the chosen one.
        loss: By default the study's score. Otherwise a built-in score, "tails" (the pinball loss
            of the 95% and 99% bands), "rmse", or ``loss(actual, forecast)``. In a pool, such a
            function must be in the units of the rates.
        origins: How many validation forecasts are made from each series. By default 24, or more
            for a short horizon or a tail's score.
        start: The starting values. What it leaves out starts at the function's default, if the
            range has it, and otherwise in the range's middle. A list gives more points to try
            first; its first entry has the starting values.
        folds: How often a search fits each candidate of a `Model`.
        resources: What one call needs, as Ray counts it: ``{"CPU": 4, "GPU": 1, "memory": 8e9}``.
            By default a `Model`'s own, or one core.
        constraint: ``constraint(parameters)`` takes a dictionary and says whether that candidate
            is allowed. A forbidden candidate is never evaluated, and never forecast with.

    Examples:
        >>> from ray import tune
        >>> from regpred_dist import Distribution
        >>> def recent(rates, horizon, rng, days):
        ...     sd = np.diff(rates)[-days:].std() * np.sqrt(np.arange(1, horizon + 1))
        ...     return Distribution.normal(rates[-1], sd)
        >>> Tunable(recent, {"days": tune.lograndint(10, 500)}, start={"days": 60})
        Tunable(recent, days)
    """

    def __init__(
        self,
        function: Callable[..., Any],
        space: Mapping[str, Any] | Sequence[Mapping[str, Any]],
        *,
        loss: str | Loss | None = None,
        origins: int | None = None,
        start: Mapping[str, Any] | Sequence[Mapping[str, Any]] | None = None,
        folds: int = 3,
        resources: Mapping[str, float] | None = None,
        constraint: Callable[[dict[str, Any]], object] | None = None,
    ) -> None:
        if not callable(function) or (is_model(function) and not isinstance(function, type)):
            raise InputError(
                "A Tunable takes a function of (rates, horizon, rng, **parameters), or a model's "
                "class. For an instance, pass its class, with its fixed arguments in the space."
            )
        if not (callable(loss) or isinstance(loss, str | None)):
            raise InputError(
                f"loss is one name or one function, not {loss!r}. To weigh several losses, write "
                "a function of (actual, forecast) that adds them up."
            )
        if not (constraint is None or callable(constraint)):
            raise InputError(
                'constraint is a function such as lambda p: p["alpha"] + p["beta"] < 1, '
                f"not {constraint!r}."
            )
        if isinstance(loss, str) and loss not in LOSSES:
            try:
                Score.named(loss.replace(".py:", ""))  # a file's function is no loss
            except InputError:
                hint = choices_hint(loss, ["crps", "mae", "mse", "qlike", "pinball:0.01", *LOSSES])
                raise InputError(f"Unknown loss {loss!r}. {hint}") from None
        for name, number in {"origins": 1 if origins is None else origins, "folds": folds}.items():
            if not isinstance(number, int | np.integer) or number < 1:
                raise InputError(f"{name} must be a whole number from 1, not {number!r}.")
        stages = _stages(space, _signature_defaults(function))
        ranges = {name: each for stage in stages for name, each in stage.items()}
        defaults = _defaults(function, ranges)
        starts = [start] if isinstance(start, Mapping) else start or [{}]
        firsts = [defaults | _checked_start(each, ranges) for each in starts]
        self._function, self._loss = function, loss
        self._origins, self._folds = origins and int(origins), int(folds)
        self._resources = checked_resources(resources or {})
        self._spaces = [Space(stage, *firsts) for stage in stages]
        self._constraint = constraint
        if constraint:
            start_within(self._spaces, starts, constraint)

    def __repr__(self) -> str:
        names = dict.fromkeys(space.column(name) for space in self._spaces for name in space.free)
        return f"Tunable({', '.join([getattr(self._function, '__name__', 'model'), *names])})"


def checked_resources(given: Mapping[str, float]) -> dict[str, float]:
    """Return resources under Ray's names, with one core by default. One core alone gives {}."""
    example = 'such as {"CPU": 4, "GPU": 1, "memory": 8e9}'
    if not isinstance(given, Mapping):
        raise InputError(f"resources must be a dictionary, {example}.")
    spellings = {"cpu": "CPU", "num_cpus": "CPU", "gpu": "GPU", "num_gpus": "GPU"}
    found = {"CPU": 1.0}
    for name, amount in given.items():
        if not (
            isinstance(name, str) and isinstance(amount, Real) and 0 <= float(amount) < math.inf
        ):
            raise InputError(f"resources has {name!r}: {amount!r}. Give numbers, {example}.")
        if name != "memory" and amount > 1 and amount % 1:
            raise InputError(
                f"Ray cannot give {amount} of {name}. Above 1, ask for a whole number."
            )
        found[spellings.get(name.lower(), name)] = float(amount)
    if 0 < found.get("memory", 0) < 2**26:
        raise InputError(f"memory is in bytes, and {found['memory']:g} is too few. 8 GB is 8e9.")
    if not found["CPU"]:
        raise InputError("resources must have some CPU. Leave it out for one core.")
    found = {name: amount for name, amount in found.items() if amount}
    return {} if found == {"CPU": 1} else found


def _stages(space: Any, defaults: Mapping[str, Any]) -> list[dict[str, Range]]:
    from ...search.tune_ranges import find_ranges, warn_of_constants

    given = space if isinstance(space, list | tuple) else [space]
    if not given or not all(isinstance(stage, Mapping) and stage for stage in given):
        raise InputError(
            'A space is a dictionary such as {"days": tune.randint(5, 250)}, or a list of them.'
        )
    names = [name for stage in given for name in stage]
    stages = []
    for stage in given:
        found = dict(find_ranges(stage))
        if nested := [path[0] for path in found if len(path) > 1]:
            raise InputError(f"{nested[0]} has ranges inside it. Give each a parameter of its own.")
        for name in stage:
            is_conditional = (name,) in found and bool(Space({"": found[name,]}).inside)
            if not isinstance(name, str) or (name in _COLUMNS and not is_conditional):
                raise InputError(
                    f"{name!r} cannot name a parameter, since trials have that column."
                )
            if names.count(name) > 1:
                raise InputError(f"{name} is in two stages. A stage is frozen, so keep it in one.")
        warn_of_constants(stage, defaults)
        stages.append({name: found.get((name,), Choice((stage[name],))) for name in stage})
    return stages


def _defaults(function: Callable[..., Any], ranges: Mapping[str, Range]) -> dict[str, Any]:
    """Return the function's defaults that lie in their ranges. It must take every parameter."""
    try:
        signature = inspect.signature(function)
    except (TypeError, ValueError):  # compiled code may have none
        return {}
    leading = () if builds(function, ranges) else ("rates", "horizon", "rng")
    try:
        signature.bind(*leading, **ranges)
    except TypeError as error:
        what, arguments = (
            "class" if isinstance(function, type) else "function",
            ", ".join([*leading, *ranges]),
        )
        raise InputError(f"The {what} cannot be called as ({arguments}): {error}.") from None
    defaults = _signature_defaults(function)
    return {n: x for n, x in defaults.items() if n in ranges and holds(ranges[n], x)}


def _signature_defaults(function: Callable[..., Any]) -> dict[str, Any]:
    with suppress(TypeError, ValueError):
        return {name: each.default for name, each in inspect.signature(function).parameters.items()}
    return {}


def _checked_start(start: Mapping[str, Any], ranges: Mapping[str, Range]) -> dict[str, Any]:
    if not isinstance(start, Mapping):
        raise InputError('start is a dictionary such as {"days": 60}, or a list of them.')
    for name, value in start.items():
        if name not in ranges:
            raise InputError(f"start has an unknown {name!r}. {choices_hint(name, ranges)}")
        if not holds(ranges[name], value):
            raise InputError(f"start has {name} = {value!r}, outside its range. Change either.")
    return dict(start)
