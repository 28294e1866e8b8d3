"""A probabilistic forecast: what every model returns."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtri

from .model.types import Array


@dataclass(frozen=True, eq=False)
class Distribution:
    """The law of the rate on each day ahead."""

    #: The point forecast, ``[day]``.
    mean: Array
    #: From probabilities ``[p]`` to quantiles ``[p, day]``.
    quantiles: Callable[[Array], Array]

    @classmethod
    def normal(cls, mean: ArrayLike, sd: ArrayLike) -> Distribution:
        """A normal law for each day."""
        centre, spread = np.broadcast_arrays(np.asarray(mean, float), np.asarray(sd, float))
        return cls(centre, lambda p: centre + ndtri(p)[:, None] * spread)

    @classmethod
    def lognormal(cls, mean: ArrayLike, log_sd: ArrayLike) -> Distribution:
        """A log-normal law for each day, from its mean and the deviation of its logarithm."""
        centre, spread = np.broadcast_arrays(np.asarray(mean, float), np.asarray(log_sd, float))
        return cls(centre, lambda p: centre * np.exp(ndtri(p)[:, None] * spread - spread**2 / 2))

    @classmethod
    def from_paths(cls, paths: ArrayLike) -> Distribution:
        """The empirical law of simulated ``[path, day]`` rates."""
        ordered = np.sort(np.asarray(paths, float), axis=0)
        if ordered.ndim != 2:
            raise ValueError(f"Paths must be [path, day], not of shape {ordered.shape}.")
        return cls(ordered.mean(axis=0), lambda p: np.quantile(ordered, p, axis=0, method="hazen"))

    @classmethod
    def around(cls, last: float, move: ArrayLike, sd: ArrayLike, *, log: bool) -> Distribution:
        """From a normal law of the move since the `last` rate, or of the move of its logarithm."""
        if log:
            return cls.lognormal(last * np.exp(move), sd)
        return cls.normal(last + np.asarray(move), sd)

    def is_finite(self) -> bool:
        """Whether the mean and both far tails are numbers on every day."""
        with np.errstate(all="ignore"):
            tails = self.quantiles(np.array([0.001, 0.999]))
        return bool(np.isfinite(self.mean).all() and np.isfinite(tails).all())
