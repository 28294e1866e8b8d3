"""Adapters that let Ray Tune's searchers, and Optuna, propose a search's candidates."""

from __future__ import annotations

from collections import Counter
from contextlib import suppress
from typing import TYPE_CHECKING, Any

import numpy as np

from ..errors import ForecastError
from ..model.types import Array
from ..settings.bounds import Bound
from .ranges import Choice, Steps
from .space import Space

if TYPE_CHECKING:
    from ray.tune.search import Searcher


class RealView:
    """A space as other searchers see it: with its own names, units, integers and options.

    A family's parameter is named ``outer.inner``, since Tune gives "/" a meaning of its own. Where
    families share that name, it is ``outer.family.inner``.
    """

    def __init__(self, space: Space) -> None:
        self.space = space
        #: The options of each choice, which are made distinct where their labels are not.
        self.options = {name: _distinct(own) for name, own in space.options().items()}
        uses = Counter(map(space.column, space.free))
        #: The name that the searcher sees, for each of our own.
        self.names: dict[str, str] = {}
        for name in space.free:
            shown, inner = space.column(name), space.inside.get(name)
            if inner and uses[shown] > 1:
                family = self.options[inner.choice][inner.option]
                key = name.removeprefix(f"{inner.choice}/{inner.option}")
                shown = f"{self.names.get(inner.choice, inner.choice)}/{family}{key}"
            self.names[name] = shown.replace("/", ".")

    def domains(self) -> dict[str, Any]:
        """Return the space as Tune's ranges."""
        from ray import tune

        from .tune_ranges import to_domain

        ranges = {name: self.space.ranges[name] for name in self.names}
        return {
            self.names[name]: tune.choice(self.options[name])
            if isinstance(each, Choice)
            else to_domain(each)
            for name, each in ranges.items()
        }

    def point(self, config: dict[str, Any]) -> Array:
        """Return the point of a searcher's configuration."""
        point = np.full(self.space.dimensions, 0.5)
        for name, at in self.space.free.items():
            if (shown := self.names[name]) not in config:
                continue
            if isinstance(each := self.space.ranges[name], Choice):
                index = Choice(tuple(self.options[name])).index(config[shown])
                point[at] = np.arange(len(each)) == index
            else:
                point[at] = each.unit(config[shown])
        return np.asarray(self.space.snap(point[None])[0])

    def config(self, point: Array) -> dict[str, Any]:
        """Return the configuration of a point."""
        values = self.space.typed(self.space.numbers(point))
        return {
            shown: self.options[name][values[name]] if name in self.options else values[name]
            for name, shown in self.names.items()
        }


class TuneAdapter:
    """Makes any of Ray Tune's searchers an `Optimiser`."""

    def __init__(self, view: RealView, searcher: Searcher) -> None:
        from .tune_searcher import GPEISearcher

        self._searcher, self._view = searcher, view
        self._live: dict[int, tuple[Array, str]] = {}
        self._asked = 0
        self.initial = 0
        if not searcher.set_search_properties("loss", "min", view.domains()):
            raise ForecastError("The searcher came with a space of its own. Build it without one.")
        if isinstance(searcher, GPEISearcher):
            self.initial = searcher.initial or 0

    def ask(self) -> Array:
        """Return the next point."""
        self._asked += 1
        if not isinstance(config := self._searcher.suggest(str(self._asked)), dict):
            raise ForecastError(f"The searcher gave up after {self._asked} points.")
        try:
            point = self._view.point(config)
        except ValueError as error:
            raise ForecastError(
                f"The searcher proposed a value outside the space: {error}. It must choose from "
                "the space that `set_search_properties` gives it."
            ) from None
        self._live[id(point)] = point, str(self._asked)
        return point

    def tell(self, point: Array, loss: float) -> None:
        """Take the loss of a point."""
        if asked := self._live.pop(id(point), None):
            self._searcher.on_trial_complete(asked[1], {"loss": loss, "training_iteration": 1})
            return
        with suppress(NotImplementedError):
            self._searcher.add_evaluated_point(self._view.config(point), loss)


class OptunaAdapter:
    """Makes Optuna's TPE an `Optimiser`. It is asked only for the parameters that are active."""

    initial = 0

    def __init__(self, space: Space, seed: int) -> None:
        import optuna

        self._view = RealView(space)
        self._study = optuna.create_study(sampler=optuna.samplers.TPESampler(seed=seed))
        self._live: dict[int, tuple[Array, Any]] = {}

    def ask(self) -> Array:
        """Return the next point."""
        trial = self._ask()
        point = self._view.point(trial.params)
        self._live[id(point)] = point, trial
        return point

    def tell(self, point: Array, loss: float) -> None:
        """Take the loss of a point."""
        if not (asked := self._live.pop(id(point), None)):
            self._study.enqueue_trial(self._view.config(point))
        self._study.tell(asked[1] if asked else self._ask(), loss)

    def _ask(self) -> Any:
        view, trial = self._view, self._study.ask()
        chosen = dict.fromkeys(view.options, 0)
        for name, shown in view.names.items():
            if not view.space.is_active(name, chosen):
                continue
            each = view.space.ranges[name]
            if isinstance(each, Bound):
                is_log = each.scale == "log" and each.low > 0
                trial.suggest_float(shown, each.low, each.high, log=is_log)
            elif isinstance(each, Steps):
                suggest: Any = (
                    trial.suggest_int if isinstance(each.step, int) else trial.suggest_float
                )
                scale = {"log": True} if each.log else {"step": each.step}
                suggest(shown, each.low, each.high, **scale)
            else:
                option = trial.suggest_categorical(shown, view.options[name])
                chosen[name] = view.options[name].index(option)
        return trial


def _distinct(options: tuple[Any, ...]) -> list[Any]:
    return [f"{x} ({at + 1})" if options.count(x) > 1 else x for at, x in enumerate(options)]
