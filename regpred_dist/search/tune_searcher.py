"""GP/EI as a Ray Tune searcher. Importing this imports Ray."""

import math
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import reduce
from pathlib import Path
from typing import Any

from ray import cloudpickle
from ray.tune.search import Searcher

from ..errors import InputError
from ..model.types import Array
from ..support.ray_internals import behind_placeholder, tune_run_variable
from .families import Family
from .gp_ei import GPEI, design_size
from .ranges import Choice, Range
from .space import Space
from .tune_ranges import filled, find_ranges, path_name, warn_of_constants

Config = dict[str, Any]
_NO_GOAL = "Give GPEISearcher, or its TuneConfig, a metric and a mode."


class GPEISearcher(Searcher):
    """Bayesian optimisation with a Matern 5/2 process and expected improvement, for Ray Tune.

    It tries `points_to_evaluate`, then `initial` Sobol points, then the points of highest expected
    improvement. Trials may run at the same time. One that fails or reports no finite value is kept
    as the worst observation. Losses may be noisy. It never stops early.

    Args:
        space: Tune's uniform, loguniform, randint, lograndint, quantised and choice ranges, which
            may be nested in dictionaries, lists and choices. Or give it as the Tuner's
            `param_space`.
        metric: The result to optimise, unless `TuneConfig` names it.
        mode: "min" or "max", unless `TuneConfig` says it.
        points_to_evaluate: Configurations to try first.
        initial: The number of Sobol points. By default 5 to 16, by the size of the space and of
            the Tuner's `num_samples`.
        starts: How many candidates are polished along the gradient.
        xi: The margin of improvement, in standard deviations of the warped losses.
        seed: The seed of every random draw.

    Examples:
        >>> from ray import tune
        >>> searcher = GPEISearcher({"lags": tune.randint(1, 9)}, "loss", "min", seed=0)
        >>> searcher.suggest("first")["lags"] in range(1, 9)
        True
    """

    def __init__(
        self,
        space: Config | None = None,
        metric: str | None = None,
        mode: str | None = None,
        *,
        points_to_evaluate: Sequence[Config] = (),
        initial: int | None = None,
        starts: int = 5,
        xi: float = 0.01,
        seed: int | None = None,
    ) -> None:
        super().__init__(metric=metric, mode=mode)
        self.initial, self._starts, self._xi, self._seed = initial, starts, xi, seed
        self._points_to_evaluate = list(points_to_evaluate or ())
        self._template: Config = {}
        self._live: dict[str, Array] = {}
        if space:
            self._set_space(space)

    def set_search_properties(
        self, metric: str | None, mode: str | None, config: Config, **spec: Any
    ) -> bool:
        """Take the metric, the mode and, unless one was given already, the space."""
        self._metric, self._mode = metric or self.metric, mode or self.mode
        if self._template:
            return not any(find_ranges(config))
        budget = spec.get("num_samples")
        self._set_space(config, budget if isinstance(budget, int) else 0)
        return True

    def suggest(self, trial_id: str) -> Config:
        """Return the next configuration to try."""
        if not self._template:
            raise RuntimeError("Give GPEISearcher a space, or its Tuner a param_space.")
        if not (self.metric and self.mode):
            metric, mode = map(tune_run_variable, ("metric", "mode"))
            self._metric, self._mode = self.metric or metric, self.mode or mode
        if not (self.metric and self.mode):
            raise RuntimeError(_NO_GOAL)
        self._live[trial_id] = point = self._optimiser.ask()
        values = self._space.values(self._space.numbers(point))
        return dict(filled(self._template, iter(values.values())))

    def on_trial_complete(
        self, trial_id: str, result: Config | None = None, error: bool = False
    ) -> None:
        """Learn from a trial, also from one that failed."""
        value = None if error or not result else result.get(self.metric)
        if (point := self._live.pop(trial_id, None)) is not None:
            self._tell(point, value)
        elif result:  # `Tuner.restore` reruns a trial under a new id
            with suppress(InputError):
                self._tell(self._to_point(_config_in(result)), value)

    def add_evaluated_point(
        self,
        parameters: Config,
        value: float,
        error: bool = False,
        pruned: bool = False,
        intermediate_values: list[float] | None = None,
    ) -> None:
        """Learn from a point that this searcher did not suggest."""
        self._tell(self._to_point(parameters), None if error else value)

    def save(self, checkpoint_path: str) -> None:
        """Write the whole state, with the random stream, for `Tuner.restore`."""
        Path(checkpoint_path).write_bytes(cloudpickle.dumps(self.__dict__))

    def restore(self, checkpoint_path: str) -> None:
        """Read the state that `save` wrote."""
        self.__dict__.update(cloudpickle.loads(Path(checkpoint_path).read_bytes()))

    def _set_space(self, space: Config, budget: int = 0) -> None:
        ranges = dict(find_ranges(space))
        self._paths = list(ranges)
        self._space = Space({path_name(path): each for path, each in ranges.items()})
        if not self._space.free:
            raise InputError("The space holds no range to search, such as tune.uniform(0, 1).")
        self._template = space
        # In a `param_space`, Tune has put placeholders in the place of options that are objects.
        real = {path_name(path): _with_objects(each) for path, each in ranges.items()}
        self._real_space = Space(real)
        warn_of_constants(space)
        if self.initial is None:
            self.initial = design_size(self._space, budget)
        self._optimiser = GPEI(
            self._space,
            initial=self.initial,
            starts=self._starts,
            xi=self._xi,
            seed=self._seed,
            first=[
                *(self._to_point(config) for config in self._points_to_evaluate),
                *(self._space.first_points() if self._space.inside else ()),
            ],
        )

    def _to_point(self, config: Mapping[str, Any]) -> Array:
        values = {}
        for path in self._paths:
            name = path_name(path)
            value: Any = config
            try:
                for key in (name,) if name in config else path:
                    value = value[key]
            except (LookupError, TypeError):
                raise InputError(f"The point {config} has no value for {name}.") from None
            values[name] = value
        for space in (self._real_space, self._space):
            with suppress(ValueError):
                return space.point(values)
        raise InputError(f"The point {config} has a value that is not among its options.")

    def _tell(self, point: Array, value: float | None) -> None:
        if not (self.metric and self.mode):
            raise RuntimeError(_NO_GOAL)
        sign = -1 if self.mode == "max" else 1
        self._optimiser.tell(point, math.inf if value is None else sign * value)


def _config_in(result: Config) -> Config:
    """Return a result's configuration. Tune flattens it to keys such as ``config/model/days``."""
    config: Config = dict(result.get("config", {}))
    for key, value in result.items():
        if key.startswith("config/"):
            *outer, last = key.split("/")[1:]
            reduce(lambda nest, name: nest.setdefault(name, {}), outer, config)[last] = value
    return config


def _with_objects(each: Range) -> Range:
    """Put the user's own objects back among a choice's options, where Tune has placeholders."""
    if not isinstance(each, Choice):
        return each
    options = [
        replace(option, ranges={name: _with_objects(x) for name, x in option.ranges.items()})
        if isinstance(option, Family)
        else behind_placeholder(option)
        for option in each.options
    ]
    return Choice(tuple(options))
