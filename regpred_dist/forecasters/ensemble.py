"""The ensemble: a weighted mean of the quantiles of a run's other models."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..data.history import History
from ..distribution import Distribution
from ..errors import InputError
from ..model.types import Array
from ..scoring.scores import KEPT_PROBABILITIES, unpack_quantiles
from ..settings.names import ENSEMBLE
from ..settings.schema import Settings
from .interface import Context, Forecast, Forecaster

ONLY_IN_A_RUN = (
    "The ensemble is made of a run's other models, so it cannot run alone. Add it to a sweep with "
    "--model ensemble, and forecast with `regpred forecast --from RUN --model ensemble`."
)
#: A member that trails the best one by this t statistic has half of that one's weight.
_HALF_WEIGHT = 1.4
#: A series' own weights count half when they lead the common weights by this t statistic.
_HALF_OWN = 2.0
_FEWEST_PERIODS = 3


class Ensemble(Forecaster):
    """Stands for the ensemble among a sweep's models. `pipeline.ensembling` makes its results."""

    names = (ENSEMBLE,)

    def describe(self, parameters: dict[str, Any], settings: Settings) -> dict[str, Any]:
        return {f"weight of {name}": round(weight, 3) for name, weight in parameters.items()}

    def forecast(
        self, parameters: dict[str, Any], known: History, horizon: int, context: Context
    ) -> list[Forecast]:
        raise InputError(ONLY_IN_A_RUN)


class Scored(NamedTuple):
    """The windows on which every member has a forecast, of all series."""

    series: np.ndarray
    cutoffs: np.ndarray
    #: The last test day of each.
    ends: np.ndarray
    #: The study's score, as ``[window, member]``.
    losses: Array


def weights_at(scored: Scored, day: np.datetime64, wanted: Sequence[str]) -> dict[str, Array]:
    """Return the weights for each wanted series, from the windows that had ended by `day`.

    The evidence of all series gives common weights. A series leaves those for its own only as far
    as its own windows speak against them.
    """
    past = Scored(*(column[scored.ends <= day] for column in scored))
    if not len(past.losses):
        return dict.fromkeys(wanted, np.full(scored.losses.shape[1], 1 / scored.losses.shape[1]))
    _, owners = np.unique(past.series, return_inverse=True)
    scales = np.bincount(owners, past.losses.mean(axis=1)) / np.bincount(owners)
    # A score that can be negative has no scale, and is compared by differences.
    losses = (
        past.losses / np.where((scales > 0) & (past.losses.min() >= 0), scales, 1)[owners, None]
    )
    # Windows that overlap, and series that move together, are one piece of evidence.
    periods = (day - past.ends) // np.sort(past.ends - past.cutoffs)[len(past.ends) // 2]
    common, found = _by_evidence(_by_period(losses, periods)), {}
    for name in wanted:
        own_losses = _by_period(losses[past.series == name], periods[past.series == name])
        own = _by_evidence(own_losses)
        lead = _t_statistics(own_losses @ (common - own)[:, None])[0]
        share = 1 - 0.5 ** ((lead / _HALF_OWN) ** 2)
        found[name] = common + share * (own - common)
    return found


def mixed(weights: Array, members: Sequence[Mapping[str, Any]]) -> Distribution:
    """Combine the members' forecasts, each with its mean, median and quantiles as stored."""
    means = np.array([row["mean"] for row in members])
    quantiles = np.array([unpack_quantiles(row["median"], row["quantiles"]) for row in members])
    bands = Distribution.from_quantiles(
        KEPT_PROBABILITIES, np.einsum("m,mpd->pd", weights, quantiles)
    )
    return Distribution(np.einsum("m,md->d", weights, means), bands.quantiles)


def _by_period(losses: Array, periods: np.ndarray) -> Array:
    _, places, counts = np.unique(periods, return_inverse=True, return_counts=True)
    return np.column_stack([np.bincount(places, member) / counts for member in losses.T])


def _by_evidence(losses: Array) -> Array:
    """Weigh each member by how clearly it trails the best one, from ``[period, member]``."""
    behind = _t_statistics(losses - losses[:, [losses.sum(axis=0).argmin()]])
    weights = 0.5 ** ((behind / _HALF_WEIGHT) ** 2)
    return np.asarray(weights / weights.sum())


def _t_statistics(gaps: Array) -> Array:
    """Return how surely each column's mean is above 0. Too few rows are no evidence."""
    if len(gaps) < _FEWEST_PERIODS:
        return np.zeros(gaps.shape[1])
    errors = gaps.std(axis=0, ddof=1) / np.sqrt(len(gaps))
    return np.asarray((gaps.mean(axis=0) / (errors + 1e-9 * (np.abs(gaps).max() or 1))).clip(0, 30))
