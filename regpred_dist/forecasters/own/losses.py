"""Scoring one forecast: by the study's score, or by the loss that a `Tunable` states."""

import math
from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass, replace

import numpy as np

from ...data.history import History, to_frame
from ...data.transform import why_levels
from ...distribution import Distribution, ScaledQuantiles
from ...errors import ForecastError, ScoreError
from ...model.types import Array
from ...scoring.closed_form import scaled_crps
from ...scoring.score import CRPS, Score, starting_points
from ...scoring.scores import HISTORY_DAYS, PROBABILITIES, tail_pinball
from ..checks import CHECKED_PROBABILITIES, checked_quantiles, describe_error
from .packing import Code

#: From the actual rates and their forecast to a loss.
Loss = Callable[[Array, Distribution], float]

#: The losses that a `Tunable` can name besides the built-in scores.
LOSSES: dict[str, Callable[[Array, Distribution], Array]] = {
    "tails": lambda actual, forecast: tail_pinball(actual, forecast.quantiles(PROBABILITIES)),
    "rmse": lambda actual, forecast: np.sqrt(np.mean((actual - forecast.mean) ** 2)),
}


@dataclass(frozen=True, eq=False)
class Scorer:
    """A study's score, with its code if that is the user's."""

    score: Score = CRPS
    code: Code | None = None
    fingerprint: str = ""
    #: The regressors in the history that a user's score is handed. None stands for all.
    regressors: Collection[str] | None = None

    def losses(self, test: History, forecast: Distribution, known: History) -> Array:
        """Return a loss for each step, or one for the window. A step in a gap gets NaN."""
        if self.code is None:
            start = starting_points(known.rates[-HISTORY_DAYS:]) if self.score.is_signed else 0.0
            found = self.score.losses(test.rates, forecast, start)
        else:
            found = self._call(test.rates, forecast, known)
        if not np.isfinite(found).all():
            raise (ScoreError if self.code else ForecastError)(self.score.why_not_finite())
        has_gaps = test.gaps is not None and len(found) == len(test)
        return np.where(np.isnan(test.observed), np.nan, found) if has_gaps else found

    def at(self, series: History, first: int, row: int, forecast: Distribution) -> Array:
        """Score the forecast from a series' `row`, which has known the rows from `first` on."""
        test = series[row + 1 : row + 1 + len(forecast.mean)]
        return self.losses(test, forecast, series[first : row + 1])

    def _call(self, actual: Array, forecast: Distribution, known: History) -> Array:
        assert self.code
        if (names := self.regressors) is not None:
            known = replace(known, regressors={n: known.regressors[n] for n in names})
        own = Distribution(np.array(forecast.mean), forecast.quantiles)
        try:
            with self.code.fresh() as (function, _), np.errstate(all="ignore"):
                found = np.array(function(actual.copy(), own, to_frame([known])), float, ndmin=1)
        except Exception as error:
            raise ScoreError(
                f"The score {self.score.name} failed with {describe_error(error).rstrip('.')}. It "
                "is called as score(actual, forecast, history)."
            ) from error
        if found.shape not in ((1,), actual.shape):
            raise ScoreError(
                f"The score {self.score.name} returned the shape {found.shape}. Return one number, "
                f"or one for each of the {len(actual)} steps."
            )
        return found


def score_window(
    code: Code, scorer: Scorer, test: History, forecast: Distribution, known: History
) -> Iterator[Array]:
    """Yield a window's losses. A `Runner` calls this in the process of the score's `code`."""
    yield replace(scorer, code=code).losses(test, forecast, known)


def origin_loss(
    loss: str | Loss | Scorer, test: History, forecast: Distribution, known: History
) -> float:
    """Return one origin's mean loss over the days ahead. Raise if it is not finite."""
    is_crps = isinstance(loss, Scorer) and loss.score == CRPS
    if is_crps and isinstance(forecast.quantiles, ScaledQuantiles):
        is_whole = forecast.quantiles.centre is forecast.mean
        days = scaled_crps(test.rates, forecast.quantiles) if is_whole else None
        if days is not None and math.isfinite(value := float(days.sum()) / len(days)):
            return value
    checked_quantiles(forecast, len(test), CHECKED_PROBABILITIES)
    if isinstance(loss, Scorer):
        return float(loss.losses(test, forecast, known).mean())
    value = float(np.mean((loss if callable(loss) else LOSSES[loss])(test.rates.copy(), forecast)))
    if not math.isfinite(value):
        raise ValueError("the loss is not finite")
    return value


def usual_move(known: History, choice: str) -> float:
    """Return the usual size of a move up to an origin. In that unit, a pool's losses compare."""
    if why_levels(known, choice):
        return float(np.sqrt(np.mean(np.diff(known.rates) ** 2)))
    return float(known.rates[-1] * np.sqrt(np.mean(np.diff(np.log(known.rates)) ** 2)))
