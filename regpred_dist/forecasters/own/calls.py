"""Each call of a user's model. This is what runs in the sandbox, so it imports little.

Every call gets a fresh copy of the model and of its module's globals, a copy of the known days,
and seeded random numbers, global ones too. So no call can learn from another.
"""

import random
import sys
import time
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ...data.history import History, to_frame
from ...distribution import Distribution, tabulated
from ...model.types import Array
from ..checks import checked_quantiles
from .base import Model
from .losses import origin_loss
from .packing import Code, Packed
from .returns import as_distribution
from .statsforecast_models import is_statsforecast, statsforecast_forecast

#: Parameters by name. A choice is its option's index.
Values = Mapping[str, Any]
#: For a distribution that cannot be pickled. Between them, its quantiles are interpolated.
_DENSE = np.linspace(0.0001, 0.9999, 9999)


class Bundle(NamedTuple):
    """The user's own objects in a model, which are pickled together."""

    #: A function; or a `Model` or a statsforecast model, or its class.
    model: Any
    #: A name, or a function.
    loss: Any
    options: Mapping[str, tuple[Any, ...]]

    def arguments(self, values: Values) -> dict[str, Any]:
        """With each choice's option in place of its index."""
        return {n: self.options[n][x] if n in self.options else x for n, x in values.items()}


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
    closed_form: bool
    #: By number, in groups. For a fitted model a group is a fold, with the last day of its fit.
    groups: list[tuple[np.datetime64 | None, list[tuple[int, Origin]]]]


def is_model(model: object) -> bool:
    """Whether it is a `Model`, or such a class."""
    return isinstance(model, Model) or (isinstance(model, type) and issubclass(model, Model))


def warm_up(code: Code) -> None:
    """Import what the model needs, so that this does not count toward the time of a call."""
    with suppress(Exception), code.fresh() as bundle:
        if is_model(bundle.model):
            import pandas  # noqa: F401


def score(
    code: Code, values: Values, scoring: Scoring, seconds: float
) -> Iterator[tuple[int, float] | None]:
    """Each origin's number and loss, and None after a fit. After `seconds` no group is begun."""
    deadline, horizon = time.monotonic() + seconds, scoring.horizon
    for fitted_until, origins in scoring.groups:
        fitted = None
        if fitted_until is not None:
            train = [cut for one in scoring.series if len(cut := one.until(fitted_until))]
            fitted = _fit(code, values, train, horizon, [scoring.seed, len(train[0]), 0])
            yield None
        for number, origin in origins:
            series, end = scoring.series[origin.series], origin.end
            with _fresh(code, [scoring.seed, end]) as (bundle, rng):
                found, _ = _predict(bundle, fitted, values, series[:end], horizon, rng)
                actual = series.rates[end : end + horizon]
                loss = origin_loss(bundle.loss, actual, found, scoring.closed_form)
            yield number, loss / origin.unit
        if time.monotonic() > deadline:
            return


def fit(
    code: Code, values: Values, train: Sequence[History], horizon: int, seed: int
) -> Iterator[Packed]:
    """The fitted instance of a `Model`."""
    yield _fit(code, values, train, horizon, [seed])


def forecast(
    code: Code,
    fitted: Packed | None,
    values: Values,
    known: History,
    horizon: int,
    seed: int,
    probabilities: Array | None,
) -> Iterator[tuple[Distribution | Packed, bool]]:
    """The forecast in a form that another process can take, and whether it was a point forecast."""
    with _fresh(code, seed) as (bundle, rng):
        found, is_point = _predict(bundle, fitted, values, known, horizon, rng)
        result = _whole(found, horizon) if probabilities is None else None
        if result is None:
            grid = _DENSE if probabilities is None else probabilities
            quantiles = checked_quantiles(found, horizon, grid)
            result = tabulated(np.array(found.mean, float), grid, quantiles)
    yield result, is_point


def _whole(found: Distribution, horizon: int) -> Distribution | Packed | None:
    checked_quantiles(found, horizon, np.array([0.001, 0.5, 0.999]))
    try:
        return Packed.of(found, with_spare=False)
    except Exception:
        return None


@contextmanager
def _fresh(code: Code, seed: int | list[int]) -> Iterator[tuple[Bundle, np.random.Generator]]:
    with warnings.catch_warnings(action="ignore"), code.fresh() as bundle:
        number = hash(tuple(seed) if isinstance(seed, list) else seed) % 2**32
        random.seed(number)
        np.random.seed(number)  # noqa: NPY002  # for models that do not use `rng`
        if torch := sys.modules.get("torch"):
            torch.manual_seed(number)
        yield bundle, np.random.default_rng(seed)


def _fit(
    code: Code, values: Values, train: Sequence[History], horizon: int, seed: list[int]
) -> Packed:
    with _fresh(code, seed) as (bundle, rng):
        is_class = isinstance(bundle.model, type)
        instance = bundle.model(**bundle.arguments(values)) if is_class else bundle.model
        instance.fit(to_frame(train), horizon, rng)
        try:
            return Packed.of(instance, with_spare=False)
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
    rng: np.random.Generator,
) -> tuple[Distribution, bool]:
    if is_statsforecast(model := bundle.model):
        model = model(**bundle.arguments(values)) if isinstance(model, type) else model
        result = statsforecast_forecast(model, known.rates, horizon)
    elif fitted is None:
        result = bundle.model(known.rates.copy(), horizon, rng, **bundle.arguments(values))
    else:
        with fitted.fresh() as instance:
            result = instance.predict(to_frame([known]), horizon, rng)
    return as_distribution(result, known.rates, horizon)
