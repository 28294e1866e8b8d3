"""Each call of a user's model. This is what runs in the sandbox, so it imports little.

Every call gets a fresh copy of the model and of its module's globals, a copy of the known days,
and seeded random numbers, global ones too. So no call can learn from another.
"""

import inspect
import sys
import time
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from functools import partial
from importlib import import_module
from types import GeneratorType
from typing import Any, NamedTuple, TypeVar

import numpy as np
from numpy.random import Generator

from ...data.history import History, future_frame, to_frame
from ...distribution import Distribution, JointForecast, of_series, own_paths, tabulated
from ...model.types import Array
from ...search import families
from ...search.racing import Curve, best_rung, is_rung, should_stop
from ..checks import CHECKED_PROBABILITIES, checked_quantiles
from .base import Model
from .libraries import adapter_of
from .load_once import LOADED, undo_changes
from .losses import Scorer, origin_loss, usual_move
from .packing import Code, Copy, Packed, Unpacked
from .process_settings import settings_kept
from .returns import as_distribution, check_positive
from .seeding import SEEDED_LIBRARIES, end_call, generator, seed_call, seed_globals

Result = TypeVar("Result")
#: Parameters by name. A choice is its option's index.
Values = Mapping[str, Any]
#: For a distribution that cannot be pickled. Between them, its quantiles are interpolated.
_DENSE = np.linspace(0.0001, 0.9999, 9999)
#: The scenarios of a joint forecast that a backtest keeps, at their last step.
KEPT_SCENARIOS = 250
_FEWEST_ROWS = 20  # of a joint model's series, for it to count at an origin
_REPORTING_MODULES = ("ray.tune", "ray.tune.trainable.trainable_fn_utils", "ray.train")


class Bundle(NamedTuple):
    """The user's own objects in a model, which are pickled together."""

    #: A function; or a `Model` or a library's model, or the class or function that builds one.
    model: Any
    #: The loss that a `Tunable` states: a name, a function, or None.
    loss: Any
    options: Mapping[str, tuple[Any, ...]]
    is_built: bool = False

    def instance(self, values: Values) -> Any:
        """Return the `Model` with these parameters, before its fit. A function has none."""
        model = self.model(**self.arguments(values)) if self.is_built else self.model
        if adapter := adapter_of(model):
            return adapter(model)
        return model if isinstance(model, Model) else None

    def arguments(self, values: Values) -> dict[str, Any]:
        """Return the model's arguments, with each choice's option in place of its index."""
        return families.arguments(values, self.options)


class Constraint(NamedTuple):
    """A `Tunable`'s constraint, with the options that its argument is made from."""

    allows: Callable[[dict[str, Any]], object]
    options: Mapping[str, tuple[Any, ...]]


def is_allowed(code: Code, values: Values) -> Iterator[bool]:
    """Yield whether a candidate meets the `Constraint` in `code`."""
    with settings_kept(), code.fresh() as (constraint, _):
        found = bool(constraint.allows(families.arguments(values, constraint.options)))
    yield found


class Origin(NamedTuple):
    """A day of one series that a candidate forecasts from."""

    series: int
    #: How many of the series' rows are known there.
    end: int
    #: What its loss is divided by.
    unit: float


@dataclass(frozen=True, eq=False)
class Scoring:
    """What a candidate is scored on."""

    series: Sequence[History]
    horizon: int
    #: The same for every candidate, so that they differ by their parameters and not by luck.
    seed: int
    #: See `origin_loss`.
    #: None if the loss is one that only the `Tunable` has.
    scorer: Scorer | None
    #: The setting `transform.choice`, for the bands about a point forecast.
    transform: str
    #: By number, in groups. For a fitted model a group is a fold, with the last day of its fit.
    groups: list[tuple[np.datetime64 | None, list[tuple[int, Origin]]]]
    #: For a fit with epochs: where it ends. If that is not known yet, the losses that it must not
    #: exceed at each rung.
    epochs: int | None = None
    bars: Mapping[int, float] | None = None


def is_model(model: object) -> bool:
    """Say whether an object is a `Model`, or a class of them."""
    return isinstance(model, Model) or (isinstance(model, type) and issubclass(model, Model))


def builds(function: Any, parameters: Iterable[str]) -> bool:
    """Say whether a class or a function makes a model from parameters, and is no model itself."""
    if isinstance(function, type):
        return is_model(function) or adapter_of(function) is not None
    try:
        (signature := inspect.signature(function)).bind(**dict.fromkeys(parameters))
    except (TypeError, ValueError):
        return False
    first = [*signature.parameters.values()][:3]
    return not any(x.kind == x.VAR_POSITIONAL or x.name in ("horizon", "rng") for x in first)


def _refuse_report(*_: object, **__: object) -> None:
    raise TypeError(
        "tune.report does nothing in a model, since the search scores its forecasts itself. To "
        "have bad fits stopped early, write `yield` at the end of each epoch in a Model's fit."
    )


def warm_up(code: Packed) -> None:
    """Import what the model needs, so that this does not count toward the time of a call."""
    if any(name.partition(".")[0] == "ray" for name in (*code.libraries, *code.imports)):
        for name in _REPORTING_MODULES:
            with suppress(ImportError):
                import_module(name).report = _refuse_report  # type: ignore[attr-defined]
    with suppress(Exception), settings_kept(), code.fresh() as (bundle, _):
        for name in {*SEEDED_LIBRARIES, "sklearn"}.intersection(code.imports):
            import_module(name)
        if bundle.is_built or is_model(bundle.model) or adapter_of(bundle.model):
            import_module("pandas")
        seed_globals(0)


def score(
    code: Code, values: Values, scoring: Scoring, seconds: float
) -> Iterator[tuple[int, float] | Curve | None]:
    """Yield each origin's number and loss. Before a fold's, yield None or its learning curve.

    After `seconds`, no further group of origins is begun.
    """
    deadline = time.monotonic() + seconds
    with _Caller(code) as caller:
        for fitted_until, origins in scoring.groups:
            fitted = None
            if fitted_until is not None:
                train = [cut for one in scoring.series if len(cut := one.until(fitted_until))]
                seed = scoring.seed, len(train[0]), 0
                if scoring.bars is not None:
                    curve, losses = caller(
                        seed, partial(_climb, values, train, scoring, origins, seed)
                    )
                    yield curve
                    yield from zip([number for number, _ in origins], losses, strict=True)
                    continue
                fitted = caller(
                    seed, partial(_fitted, values, train, scoring.horizon, seed, scoring.epochs)
                )
                yield None
            for number, origin in origins:
                loss = partial(_loss_at, values, scoring, origin, fitted)
                yield number, caller((scoring.seed, origin.end), loss)
            if time.monotonic() > deadline:
                return


def _loss_at(
    values: Values,
    scoring: Scoring,
    origin: Origin,
    fitted: Packed | None,
    bundle: Bundle,
    rng: Generator,
) -> float:
    """Return a forecast's loss at one origin. A joint model's is the mean over its answer.

    That answer may lack a series that has begun since the fold's fit.
    """
    series, horizon, loss = (
        scoring.series[origin.series],
        scoring.horizon,
        scoring.scorer or bundle.loss,
    )
    if series.members:
        known = series.at(series.days[origin.end - 1], lambda row: 0, horizon)
    else:
        known = series[: origin.end] if fitted is None else series.window(0, origin.end, horizon)
    result = _predict(bundle, fitted, values, known, horizon, rng)
    with np.errstate(all="ignore"):  # whatever the model has asked of NumPy
        found, _ = as_distribution(result, known, horizon, scoring.transform)
        if not series.members:
            test = series[origin.end : origin.end + horizon]
            return origin_loss(loss, test, found, known) / origin.unit
        wholes, losses = {each.name: each for each in series.members}, []
        for own in (x for x in known.members if x.name in getattr(found, "by_series", ())):
            test = wholes[own.name][len(own) : len(own) + horizon]
            unit = usual_move(own, scoring.transform) if len(own) >= _FEWEST_ROWS else 0
            if unit and len(test) == horizon and not np.isnan(test.observed).any():
                power = scoring.scorer.score.power if scoring.scorer else 1
                losses.append(
                    origin_loss(loss, test, of_series(found, own.name), own) / unit**power
                )
    return float(np.mean(losses or 0))


def _climb(
    values: Values,
    train: Sequence[History],
    scoring: Scoring,
    origins: list[tuple[int, Origin]],
    seed: tuple[int, ...],
    bundle: Bundle,
    rng: Generator,
) -> tuple[Curve, list[float]]:
    """Fit rung by rung, until the fit ends or is behind. Return its curve, and its best losses."""
    instance, found = bundle.instance(values), dict[int, list[float]]()
    for epoch in _epochs(instance, train, scoring.horizon, seed, rng):
        if epoch > 0 and not is_rung(epoch):
            continue
        fitted, found[epoch] = _packed(instance), []
        found.pop(-epoch, None)  # the last epoch counts as the fit has left it at its end
        for _, origin in origins:
            seed_call(hash(own_seed := (scoring.seed, origin.end)) % 2**32)
            try:
                found[epoch].append(
                    _loss_at(values, scoring, origin, fitted, bundle, generator(own_seed))
                )
            except AttributeError as error:
                raise AttributeError(
                    f"{error}. A fit must be ready to predict at each yield."
                ) from error
        curve = {rung: float(np.mean(losses)) for rung, losses in found.items()}
        if should_stop(curve, scoring.bars or {}):
            break
    return curve, found[best_rung(curve)]


def fit(
    code: Code,
    values: Values,
    train: Sequence[History],
    horizon: int,
    seed: int,
    epochs: int | None,
) -> Iterator[Packed]:
    """Yield the fitted instance of a `Model`."""
    with _Caller(code) as caller:
        fitted = caller((seed,), partial(_fitted, values, train, horizon, (seed,), epochs))
    yield fitted


def forecast(
    code: Code,
    fitted: Packed | None,
    values: Values,
    known: History,
    horizon: int,
    seed: int,
    probabilities: Array | None,
    transform: str,
) -> Iterator[tuple[Distribution | Packed, bool]]:
    """Yield the forecast in a form that another process can take, and whether it had no bands."""

    def as_table(found: Distribution, grid: Array) -> Distribution:
        if not isinstance(found, JointForecast):
            return tabulated(
                np.array(found.mean, float), grid, checked_quantiles(found, horizon, grid)
            )
        tables = {name: as_table(each, grid) for name, each in found.by_series.items()}
        drawn = {name: draw for name, each in found.by_series.items() if (draw := own_paths(each))}
        ends = {name: _evenly(draw(KEPT_SCENARIOS))[:, -1] for name, draw in drawn.items()}
        first = next(iter(tables.values()))
        return JointForecast(first.mean, first.quantiles, tables, ends)

    def portable(bundle: Bundle, rng: Generator) -> tuple[Distribution | Packed, bool]:
        result = _predict(bundle, fitted, values, known, horizon, rng)
        with np.errstate(all="ignore"):
            found, is_point = as_distribution(result, known, horizon, transform)
            for own in known.members or [known]:
                if not isinstance(found, JointForecast) or own.name in found.by_series:
                    checked_quantiles(
                        part := of_series(found, own.name), horizon, CHECKED_PROBABILITIES
                    )
                    check_positive(part, own)
            if probabilities is None:
                with suppress(Exception):
                    return Packed.of(found, self_contained=True), is_point
            return as_table(found, _DENSE if probabilities is None else probabilities), is_point

    with _Caller(code) as caller:
        result = caller(seed, portable)
    yield result


class _Caller(ExitStack):
    """Makes each call on a fresh copy, with the model's settings and its own random numbers.

    A copy that a call has left untouched, with the settings as they were, serves the next call too.
    """

    def __init__(self, code: Code) -> None:
        super().__init__()
        self._code = code
        self._ready: tuple[Copy, Callable[[], bool]] | None = None

    def __call__(
        self,
        seed: int | tuple[int, ...],
        use: Callable[[Bundle, Generator], Result],
        repeats: int = 3,
    ) -> Result:
        if not (self._ready and self._ready[0].is_fresh() and self._ready[1]()):
            self.close()
            is_as_given = self.enter_context(settings_kept())
            self._ready = self.enter_context(self._code.fresh()), is_as_given
        loaded = SEEDED_LIBRARIES & sys.modules.keys(), len(LOADED)
        seed_call(hash(seed) % 2**32)
        try:
            result = use(self._ready[0].value, generator(seed))
        finally:
            undo_changes()
        # A library that the call itself has imported was not seeded, and a `load_once` function
        # has used up random numbers. So such a call is made again.
        is_whole = loaded == (SEEDED_LIBRARIES & sys.modules.keys(), len(LOADED))
        if is_whole or isinstance(self._code, Unpacked) or not repeats:
            return result
        return self(seed, use, repeats - 1)

    def __exit__(self, *details: Any) -> Any:
        end_call()
        return super().__exit__(*details)


def _evenly(paths: Array) -> Array:
    return paths[:: -(-len(paths) // KEPT_SCENARIOS)]


def _epochs(
    instance: Model, train: Sequence[History], horizon: int, seed: tuple[int, ...], rng: Generator
) -> Iterator[int]:
    """Fit, and yield each epoch's number. At the fit's own end, yield the last one's negative."""
    epoch, steps = 0, instance.fit(to_frame(train), horizon, rng)
    for epoch, _ in enumerate(steps if isinstance(steps, GeneratorType) else (), 1):
        yield epoch
        seed_call(hash((seed, epoch)) % 2**32)  # so that scoring it in between changes nothing
    yield -epoch


def _fitted(
    values: Values,
    train: Sequence[History],
    horizon: int,
    seed: tuple[int, ...],
    epochs: int | None,
    bundle: Bundle,
    rng: Generator,
) -> Packed:
    instance = bundle.instance(values)
    for epoch in _epochs(instance, train, horizon, seed, rng):
        if epoch == epochs:
            break
    return _packed(instance)


def _packed(instance: Model) -> Packed:
    try:
        return Packed.of(instance, self_contained=True)
    except Exception as error:
        raise TypeError(
            f"The fitted model cannot be pickled ({error}). Keep open files, connections and "
            "generators out of its attributes, or leave them out in __getstate__."
        ) from error


def _predict(
    bundle: Bundle,
    fitted: Packed | None,
    values: Values,
    known: History,
    horizon: int,
    rng: Generator,
) -> Any:
    if fitted is None:
        return bundle.model(known.rates.copy(), horizon, rng, **bundle.arguments(values))
    with fitted.fresh() as (instance, _):
        wants_future = "future" in inspect.signature(instance.predict).parameters
        future = {"future": future_frame(known)} if wants_future else {}
        return instance.predict(to_frame([known]), horizon, rng, **future)
