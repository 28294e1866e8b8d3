"""Each call of a user's model. This is what runs in the sandbox, so it imports little.

Every call gets a fresh copy of the model and of its module's globals, a copy of the known days,
and seeded random numbers, global ones too. So no call can learn from another.
"""

import sys
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from functools import partial
from importlib import import_module
from typing import Any, NamedTuple, TypeVar

import numpy as np
from numpy.random import Generator

from ...data.history import History, to_frame
from ...distribution import Distribution, tabulated
from ...model.types import Array
from ...search import families
from ..checks import CHECKED_PROBABILITIES, checked_quantiles
from .base import Model
from .load_once import LOADED, undo_changes
from .losses import Scorer, origin_loss
from .packing import Code, Copy, Packed, Unpacked
from .process_settings import settings_kept
from .returns import as_distribution, check_positive
from .seeding import SEEDED_LIBRARIES, end_call, generator, seed_call, seed_globals
from .statsforecast_models import is_statsforecast, statsforecast_forecast

Result = TypeVar("Result")
#: Parameters by name. A choice is its option's index.
Values = Mapping[str, Any]
#: For a distribution that cannot be pickled. Between them, its quantiles are interpolated.
_DENSE = np.linspace(0.0001, 0.9999, 9999)


class Bundle(NamedTuple):
    """The user's own objects in a model, which are pickled together."""

    #: A function; or a `Model` or a statsforecast model, or its class.
    model: Any
    #: The loss that a `Tunable` states: a name, a function, or None.
    loss: Any
    options: Mapping[str, tuple[Any, ...]]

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


def is_model(model: object) -> bool:
    """Say whether an object is a `Model`, or a class of them."""
    return isinstance(model, Model) or (isinstance(model, type) and issubclass(model, Model))


def warm_up(code: Packed) -> None:
    """Import what the model needs, so that this does not count toward the time of a call."""
    with suppress(Exception), settings_kept(), code.fresh() as (bundle, _):
        for name in {*SEEDED_LIBRARIES, "sklearn"}.intersection(code.imports):
            import_module(name)
        if is_model(bundle.model):
            import_module("pandas")
        seed_globals(0)


def score(
    code: Code, values: Values, scoring: Scoring, seconds: float
) -> Iterator[tuple[int, float] | None]:
    """Yield each origin's number and loss, and None after a fit.

    After `seconds`, no further group of origins is begun.
    """
    deadline, horizon = time.monotonic() + seconds, scoring.horizon

    def loss_at(origin: Origin, fitted: Packed | None, bundle: Bundle, rng: Generator) -> float:
        series, end = scoring.series[origin.series], origin.end
        result = _predict(bundle, fitted, values, known := series[:end], horizon, rng)
        with np.errstate(all="ignore"):  # whatever the model has asked of NumPy
            found, _ = as_distribution(result, known, horizon, scoring.transform)
            test = series[end : end + horizon]
            return origin_loss(scoring.scorer or bundle.loss, test, found, known) / origin.unit

    with _Caller(code) as caller:
        for fitted_until, origins in scoring.groups:
            fitted = None
            if fitted_until is not None:
                train = [cut for one in scoring.series if len(cut := one.until(fitted_until))]
                fitted = _fit(caller, values, train, horizon, (scoring.seed, len(train[0]), 0))
                yield None
            for number, origin in origins:
                yield number, caller((scoring.seed, origin.end), partial(loss_at, origin, fitted))
            if time.monotonic() > deadline:
                return


def fit(
    code: Code, values: Values, train: Sequence[History], horizon: int, seed: int
) -> Iterator[Packed]:
    """Yield the fitted instance of a `Model`."""
    with _Caller(code) as caller:
        fitted = _fit(caller, values, train, horizon, (seed,))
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

    def portable(bundle: Bundle, rng: Generator) -> tuple[Distribution | Packed, bool]:
        result = _predict(bundle, fitted, values, known, horizon, rng)
        with np.errstate(all="ignore"):
            found, is_point = as_distribution(result, known, horizon, transform)
            checked_quantiles(found, horizon, CHECKED_PROBABILITIES)
            check_positive(found, known)
            if probabilities is None:
                with suppress(Exception):
                    return Packed.of(found, self_contained=True), is_point
            grid = _DENSE if probabilities is None else probabilities
            quantiles = checked_quantiles(found, horizon, grid)
        return tabulated(np.array(found.mean, float), grid, quantiles), is_point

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


def _fit(
    caller: _Caller, values: Values, train: Sequence[History], horizon: int, seed: tuple[int, ...]
) -> Packed:
    def fitted(bundle: Bundle, rng: Generator) -> Packed:
        is_class = isinstance(bundle.model, type)
        instance = bundle.model(**bundle.arguments(values)) if is_class else bundle.model
        instance.fit(to_frame(train), horizon, rng)
        try:
            return Packed.of(instance, self_contained=True)
        except Exception as error:
            raise TypeError(
                f"The fitted model cannot be pickled ({error}). Keep open files, connections and "
                "generators out of its attributes, or leave them out in __getstate__."
            ) from error

    return caller(seed, fitted)


def _predict(
    bundle: Bundle,
    fitted: Packed | None,
    values: Values,
    known: History,
    horizon: int,
    rng: Generator,
) -> Any:
    if fitted is not None:
        with fitted.fresh() as (instance, _):
            return instance.predict(to_frame([known]), horizon, rng)
    model, arguments = bundle.model, bundle.arguments(values)
    if is_statsforecast(model):
        model = model(**arguments) if isinstance(model, type) else model
        return statsforecast_forecast(model, known.rates, horizon)
    return model(known.rates.copy(), horizon, rng, **arguments)
