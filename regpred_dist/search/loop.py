"""One layer's search: ask a Tune searcher, evaluate, tell."""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from ray import tune
from ray.tune.search import Searcher

from ..errors import ForecastError
from ..model.types import Array
from ..settings.bounds import to_vector
from ..simulators.interface import Evaluate
from .gp_searcher import GPEISearcher
from .space import Space


@dataclass(frozen=True, eq=False)
class Trials:
    """Every point tried, in order, as coordinates of the unit cube."""

    space: Space
    points: Array
    losses: Array

    def ranked(self) -> Array:
        """The points that did not diverge, best first."""
        order = np.argsort(self.losses, kind="stable")
        return self.points[order[: np.isfinite(self.losses).sum()]]

    def table(self) -> dict[str, Array]:
        """The loss and every parameter, as columns."""
        rows = np.array([list(self.space.values(point).values()) for point in self.points])
        return {"loss": self.losses, **dict(zip(self.space.bounds, rows.T, strict=True))}


def run_search(evaluate: Evaluate, space: Space, searcher: Searcher, evals: int) -> Trials:
    """Exactly `evals` evaluations, the first at the neutral point; one if nothing is free."""
    points = [space.neutral()]
    losses: list[float] = []

    def ask() -> None:
        config = searcher.suggest(str(len(points)))
        if not isinstance(config, dict):
            raise ForecastError(f"The searcher gave up after {len(points)} of {evals} points.")
        points.append(np.array([config[name] for name in space.free], dtype=float))

    def evaluate_new() -> None:
        vectors = [to_vector(space.values(point)) for point in points[len(losses) :]]
        losses.extend(evaluate(np.array(vectors)).tolist())

    def tell(trial: int) -> None:
        searcher.on_trial_complete(str(trial), {"loss": losses[trial], "training_iteration": 1})

    if not space.free:
        evaluate_new()
        return Trials(space, np.array(points), np.array(losses))

    cube = {name: tune.uniform(0.0, 1.0) for name in space.free}
    if not searcher.set_search_properties("loss", "min", cube):
        raise ForecastError("The searcher came with a space of its own. Build it without one.")
    # The initial design depends on no result, so it is one batch: one launch on a GPU.
    for _ in range(min(searcher.initial, evals - 1) if isinstance(searcher, GPEISearcher) else 0):
        ask()
    evaluate_new()
    with suppress(NotImplementedError):
        neutral = dict(zip(space.free, points[0].tolist(), strict=True))
        searcher.add_evaluated_point(neutral, losses[0])
    for trial in range(1, len(points)):
        tell(trial)
    while len(points) < evals:
        ask()
        evaluate_new()
        tell(len(points) - 1)
    return Trials(space, np.array(points), np.array(losses))
