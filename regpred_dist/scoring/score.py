"""The score that a study is judged by: a built-in one, or the name of a user's function."""

from __future__ import annotations

import math
import re
from typing import NamedTuple

import numpy as np

from ..distribution import Distribution
from ..errors import InputError, choices_hint
from ..model.types import Array
from .scores import PROBABILITIES, crps, pinball

#: For each built-in score, its name in sentences and the power of the series' unit that it is in.
_BUILT_IN = {
    "crps": ("CRPS", 1),
    "mae": ("MAE", 1),
    "mse": ("MSE", 2),
    "qlike": ("QLIKE", 0),
    "pinball": ("pinball loss", 1),
    "fz0": ("FZ0 loss", 0),
}
_LEVELLED = {"pinball": "0.01", "fz0": "0.025"}
_FARTHEST, _WIDEST_TAIL = 0.0001, 0.1
#: What a score that was given as an object has in place of its file.
NO_FILE = "(function)"
_NODES, _WEIGHTS = np.polynomial.laguerre.laggauss(8)


class Score(NamedTuple):
    """A score by name. Lower is better."""

    #: As `--score` takes it.
    spec: str
    #: What its columns begin with.
    name: str
    #: The probability of the quantile that it judges, or 0 if it judges no single one.
    level: float = 0.0
    is_users: bool = False

    @classmethod
    def named(cls, spec: str) -> Score:
        """Read a built-in score such as ``pinball:0.01``, or a ``FILE.py:NAME``."""
        name, colon, rest = spec.partition(":")
        if (
            colon
            and name.lower() not in _BUILT_IN
            and (own := spec.rpartition(":")[2]).isidentifier()
        ):
            return cls(spec, own, is_users=True)
        if (name := name.lower()) not in _BUILT_IN or (colon and name not in _LEVELLED):
            known = [f"{x}:{_LEVELLED[x]}" if x in _LEVELLED else x for x in _BUILT_IN]
            raise InputError(
                f"Unknown score {spec!r}. {choices_hint(spec, known)} Or give a function of "
                "(actual, forecast, history) as FILE.py:NAME."
            )
        if name not in _LEVELLED:
            return cls(name, name)
        level = (
            float(rest) if re.fullmatch(r"[\d.]*\d(e-\d+)?", rest) and rest.count(".") < 2 else 0
        )
        if not _FARTHEST <= level <= 1 - _FARTHEST:
            raise InputError(
                f"The score {name} needs a probability from {_FARTHEST} to {1 - _FARTHEST}, as in "
                f"{name}:{_LEVELLED[name]}, and not {spec!r}."
            )
        return cls(f"{name}:{level:g}", name, level)

    @property
    def label(self) -> str:
        """The score's name in sentences."""
        if self.is_users:
            return self.name
        return _BUILT_IN[self.name][0] + f" at {100 * self.level:g}%" * bool(self.level)

    @property
    def power(self) -> int:
        """The power of the series' unit that the score is in. A user's is taken to have none."""
        return 0 if self.is_users else _BUILT_IN[self.name][1]

    @property
    def tail(self) -> float:
        """The probability of the tail that the score judges, or 0 if it judges none."""
        nearer = min(self.level, 1 - self.level)
        return round(nearer, 12) if nearer <= _WIDEST_TAIL else 0.0

    @property
    def is_signed(self) -> bool:
        """Whether the score is known to take both signs."""
        return self.name == "fz0" and not self.is_users

    @property
    def needs_quantiles(self) -> bool:
        """Whether the score reads more of a forecast than its point."""
        return self.is_users or self.name not in ("mae", "mse", "qlike")

    def origins(self, horizon: int) -> int:
        """Return how many origins a search on this score needs, where a `Tunable` states none.

        A tail needs enough to expect ten breaches. A user's score may judge a tail, for all we
        know.
        """
        if self.tail:
            return math.ceil(10 / self.tail)
        return max(24, math.ceil((1000 if self.is_users else 240) / horizon))

    def losses(self, actual: Array, forecast: Distribution, start: Array | float) -> Array:
        """Return a built-in score of each step. `start` is what `starting_points` gives."""
        errors = actual - forecast.mean
        with np.errstate(all="ignore"):
            if self.name == "qlike":
                shares = np.where(forecast.mean > 0, actual / forecast.mean, np.nan)
                return np.asarray(shares - np.log(shares) - 1)
            if self.name == "fz0":
                return _fz0(actual, forecast, start, self.level)
        if self.name == "pinball":
            return pinball(actual, forecast.quantiles(np.array([self.level]))[0], self.level)
        if self.name == "crps":
            return crps(actual, np.asarray(forecast.quantiles(PROBABILITIES.copy()), float))
        return np.abs(errors) if self.name == "mae" else errors**2

    def why_not_finite(self) -> str:
        """Say what makes this score undefined, and what to do about it."""
        if self.is_users:
            return f"The score {self.name} is not finite. Make it return a number for any forecast."
        if self.name == "qlike":
            return (
                "QLIKE needs a positive point forecast. Forecast the logarithm, or use --score mse."
            )
        if self.name == "fz0":
            return (
                "FZ0 needs an expected shortfall that is a loss, and this forecast's is none. Use "
                f"--score pinball:{self.level:g}."
            )
        return f"The {self.label} is not finite."


CRPS = Score.named("crps")


def starting_points(recent: Array) -> Array:
    """Return what a loss is measured from, for the last known values along the last axis.

    That is the last value. For a series that is returns already, it is 0.
    """
    has_no_memory = np.diff(recent).var(axis=-1) > recent.var(axis=-1)
    is_returns = has_no_memory & (np.abs(recent.mean(axis=-1)) < recent.std(axis=-1))
    return np.where(is_returns & (recent.min(axis=-1) < 0), 0, recent[..., -1])


def _fz0(actual: Array, forecast: Distribution, start: Array | float, level: float) -> Array:
    """Return Patton, Ziegel and Chen's joint loss of a quantile and its expected shortfall."""
    tail, sign = (level, 1) if level <= 0.5 else (1 - level, -1)
    beyond = tail * np.exp(-np.append(_NODES[::-1], 0))
    rising = beyond if sign > 0 else 1 - beyond[::-1]
    moves = sign * (np.asarray(forecast.quantiles(rising), float)[::sign] - start)
    limit, shortfall, move = moves[-1], _WEIGHTS[::-1] @ moves[:-1], sign * (actual - start)
    excess = np.maximum(limit - move, 0) / tail
    return np.asarray((limit - excess) / shortfall + np.log(-shortfall) - 1)
