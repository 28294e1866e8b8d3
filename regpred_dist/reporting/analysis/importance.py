"""Which parameters mattered, from the trials of a model's searches."""

from collections import defaultdict

import numpy as np

from ...model.types import Array
from .searches import Description, Stage, places

_MOST_TRIALS = 3000  # of one pair; more would change little
_RIDGE = 1e-3


class Importance:
    """A regression of each trial's rank in its search on a parabola in each parameter.

    A parameter matters by how much less is explained without it. Ranks make searches comparable and
    let failed trials count. Interactions are not measured. A family's parameter is measured only
    among the trials of that family.
    """

    def __init__(self) -> None:
        #: By model and stage: the cross products of the terms and the ranks, and each term's owner.
        self._products: dict[tuple[str, int], Array] = {}
        self._owners: dict[tuple[str, int], list[str]] = {}

    def add(self, stage: Stage) -> None:
        """Take in more searches."""
        searches, trials = stage.losses.shape
        if not searches or trials < 2 or not (free := list(stage.free())):
            return
        some = slice(None, None, -(-searches * trials // _MOST_TRIALS))
        losses, numbers = stage.losses[some], stage.trials[some]
        ranks = np.array([np.searchsorted(np.sort(own), own) for own in losses]) / trials
        terms = {
            stage.label(name): _terms(numbers[..., column], each, stage.is_active(name, numbers))
            for column, name, each in free
        }
        columns = np.concatenate([*terms.values(), ranks[..., None]], axis=2)
        columns = (columns - columns.mean(axis=1, keepdims=True)).reshape(-1, columns.shape[2])
        about = stage.model, stage.number
        self._products[about] = self._products.get(about, 0) + columns.T @ columns
        self._owners[about] = [name for name, own in terms.items() for _ in range(own.shape[2])]

    def shares(self) -> dict[str, list[tuple[int, dict[str, float]]]]:
        """Return, by model, each stage's number and its parameters' shares, the largest first."""
        found = defaultdict(list)
        for (model, number), products in self._products.items():
            owners = np.array(self._owners[model, number])
            whole = _explained(products, owners != "")
            lost = {
                name: max(whole - _explained(products, owners != name), 0.0)
                for name in dict.fromkeys(owners.tolist())
            }
            if total := sum(lost.values()):
                ordered = sorted(lost.items(), key=lambda item: -item[1])
                found[model].append((number, {name: x / total for name, x in ordered}))
        return dict(found)


def _terms(values: Array, each: Description, is_active: np.ndarray) -> Array:
    """Return a parameter's regressors, about their mean where it is active and 0 elsewhere."""
    if "options" in each:
        terms = np.eye(len(each["options"]))[values.astype(int)]
    else:
        place = 2 * places(values.ravel(), each).reshape(values.shape) - 1
        terms = np.stack([place, place**2], axis=2)
    counts = is_active[..., None]
    mean = (terms * counts).sum(axis=1, keepdims=True) / counts.sum(axis=1, keepdims=True).clip(1)
    return np.asarray((terms - mean) * counts)


def _explained(products: Array, is_kept: np.ndarray) -> float:
    terms, with_ranks = products[:-1, :-1][np.ix_(is_kept, is_kept)], products[:-1, -1][is_kept]
    ridge = (_RIDGE * products[:-1, :-1].diagonal().mean() + 1e-12) * np.eye(len(terms))
    return float(with_ranks @ np.linalg.solve(terms + ridge, with_ranks))
