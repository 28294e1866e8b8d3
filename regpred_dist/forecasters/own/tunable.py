"""A user's function, with or without a search space."""

import inspect
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from ...distribution import Distribution
from ...errors import ForecastError, InputError, choices_hint
from ...model.types import Array
from ...search.ranges import Choice, Range
from ...search.space import Space
from ...settings.schema import Settings
from ...support.text import count
from ..interface import Context, Forecast, Forecaster, Tuned, call_model
from .validation import LOSSES, Loss, Validation, rolling_origins

#: The columns that stand beside the parameters in the tables of trials.
_COLUMNS = {"unique_id", "cutoff", "model", "layer", "trial", "loss", "diverged", "tuned_on"}


class Tunable:
    """A forecasting function and its search space, to be tuned in every window of a sweep.

    A candidate is scored by rolling-origin validation inside the known days, over the backtest's
    horizon, and sees only the days up to each origin. One that raises or is not finite is a bad
    observation, and the first error is shown.

    Args:
        function: ``function(rates, horizon, rng, **parameters)``, which returns a `Distribution`.
        space: Parameters by name: Tune's uniform, loguniform, randint, lograndint, quantised and
            choice ranges, or constants. A list of spaces gives stages, each frozen before the
            next. Until its stage, a parameter has its first value.
        loss: "crps", "tails" (the pinball loss of the 95% and 99% bands), "rmse", "mae", or
            ``loss(actual, forecast)``. In a pool, it must be in the units of the rates.
        origins: How many there are in each series.
        start: The first point. What it leaves out starts at the function's default, if the range
            has it, and otherwise in the range's middle.

    Examples:
        >>> from ray import tune
        >>> def recent(rates, horizon, rng, days):
        ...     sd = np.diff(rates)[-days:].std() * np.sqrt(np.arange(1, horizon + 1))
        ...     return Distribution.normal(rates[-1], sd)
        >>> Tunable(recent, {"days": tune.lograndint(10, 500)}, start={"days": 60})
        Tunable(recent, days)
    """

    def __init__(
        self,
        function: Callable[..., Distribution],
        space: Mapping[str, Any] | Sequence[Mapping[str, Any]],
        *,
        loss: str | Loss = "crps",
        origins: int = 24,
        start: Mapping[str, Any] | None = None,
    ) -> None:
        if not callable(function):
            raise InputError("A Tunable takes a function of (rates, horizon, rng, **parameters).")
        if not callable(loss) and loss not in LOSSES:
            raise InputError(f"Unknown loss {loss!r}. {choices_hint(str(loss), LOSSES)}")
        if not isinstance(origins, int | np.integer) or origins < 1:
            raise InputError(f"origins must be a whole number from 1, not {origins!r}.")
        stages = _stages(space)
        ranges = {name: each for stage in stages for name, each in stage.items()}
        first = _defaults(function, ranges) | _checked_start(start or {}, ranges)
        self._function, self._loss, self._origins = function, loss, int(origins)
        self._spaces = [Space(stage, first) for stage in stages]

    def __repr__(self) -> str:
        names = [name for space in self._spaces for name in space.free]
        return f"Tunable({', '.join([getattr(self._function, '__name__', 'model'), *names])})"

    def _tune(self, series: Sequence[Array], pooled: bool, context: Context) -> Tuned:
        horizon, hold = context.settings.windows.test, context.settings.pool.hold * pooled
        origins = [
            origin
            for rates in series
            for origin in rolling_origins(rates, horizon, self._origins, relative=pooled)
        ]
        used = [space.numbers(space.first_point()) for space in self._spaces]
        if not origins and pooled:
            return Tuned({"stages": used, "source": "start"}, used=used)
        if not origins:
            raise ForecastError(
                f"{len(series[0])} known days are too few to validate forecasts of {horizon}. "
                "Raise windows.known, or lower windows.test."
            )
        validation = Validation(
            self._function, origins, self._loss, context.seeds.integer("origins")
        )
        trials = []
        for stage, space in enumerate(self._spaces):

            def losses(candidates: Sequence[dict[str, float]], stage: int = stage) -> Array:
                before, after = used[:stage], used[stage + 1 :]
                return np.array(
                    [validation(self._values([*before, c, *after])) for c in candidates]
                )

            context.announce(f"stage {stage + 1}")
            trials.append(found := context.search(f"stage {stage + 1}", space, losses))
            if not len(ranked := found.ranked()):
                failure = (
                    f"All {len(found.losses)} candidates failed. First: {validation.errors[0]}."
                )
                return Tuned(trials=trials, failure=failure)
            used[stage] = space.numbers(found.held(ranked[0], hold))
        notice = None
        if errors := validation.errors:
            notice = f"{count(len(errors), 'candidate')} failed in a search. First: {errors[0]}."
        return Tuned(
            {"stages": used, "source": "pool" if pooled else "series"}, trials, used, notice
        )

    def _values(self, stages: Sequence[Mapping[str, float]]) -> dict[str, Any]:
        pairs = zip(self._spaces, stages, strict=True)
        return {name: x for space, numbers in pairs for name, x in space.values(numbers).items()}


class UserModel(Forecaster):
    """A function or a `Tunable`, under a name."""

    def __init__(self, name: str, code: Callable[..., Distribution] | Tunable) -> None:
        self.names, self.code = (name,), code
        self._tunable = code if isinstance(code, Tunable) else None
        self._function = code._function if isinstance(code, Tunable) else code
        self.reads = ("search", "pool") if self._tunable else ()

    def spaces(self, settings: Settings) -> list[Space]:
        return self._tunable._spaces if self._tunable else []

    def is_pooled(self, settings: Settings) -> bool:
        return bool(self._tunable and settings.pool.tunables and settings.pool.series != "none")

    def tune(self, series: Sequence[Array], context: Context) -> Tuned:
        if not self._tunable:
            return Tuned()
        return self._tunable._tune(series, self.is_pooled(context.settings), context)

    def forecast(
        self, parameters: dict[str, Any], rates: Array, horizon: int, context: Context
    ) -> list[Forecast]:
        values = self._tunable._values(parameters["stages"]) if self._tunable else {}
        rng = context.seeds.generator(self.names[0])
        return [Forecast(call_model(self._function, rates, horizon, rng, **values))]


def _stages(space: Any) -> list[dict[str, Range]]:
    from ...search.tune_ranges import find_ranges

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
            if not isinstance(name, str) or name in _COLUMNS:
                raise InputError(
                    f"{name!r} cannot name a parameter, since trials have that column."
                )
            if names.count(name) > 1:
                raise InputError(f"{name} is in two stages. A stage is frozen, so keep it in one.")
        stages.append({name: found.get((name,), Choice((stage[name],))) for name in stage})
    return stages


def _defaults(function: Callable[..., Any], ranges: Mapping[str, Range]) -> dict[str, Any]:
    """The function's own defaults that lie in their ranges. It must take every parameter."""
    try:
        signature = inspect.signature(function)
    except (TypeError, ValueError):  # compiled code may have none
        return {}
    try:
        signature.bind("rates", "horizon", "rng", **ranges)
    except TypeError as error:
        raise InputError(
            f"The function cannot be called as (rates, horizon, rng, {', '.join(ranges)}): {error}."
        ) from None
    defaults = {name: each.default for name, each in signature.parameters.items()}
    return {n: x for n, x in defaults.items() if n in ranges and _holds(ranges[n], x)}


def _checked_start(start: Mapping[str, Any], ranges: Mapping[str, Range]) -> dict[str, Any]:
    for name, value in start.items():
        if name not in ranges:
            raise InputError(f"start has an unknown {name!r}. {choices_hint(name, ranges)}")
        if not _holds(ranges[name], value):
            raise InputError(f"start has {name} = {value!r}, outside its range. Change either.")
    return dict(start)


def _holds(each: Range, value: Any) -> bool:
    with suppress(ValueError, TypeError):
        return (
            each.index(value) >= 0 if isinstance(each, Choice) else each.low <= value <= each.high
        )
    return False
