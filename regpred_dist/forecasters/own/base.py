"""The base class of a model that is fitted once and then forecasts many times."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import numpy as np
    import pandas as pd
    from numpy.typing import ArrayLike

    from ...distribution import Distribution


class Model(ABC):
    """A forecaster with a `fit` and a `predict`, which see dates, names and regressors.

    Its parameters go to its constructor. The class goes wherever a function goes, `Tunable`
    included, and so does an instance. Every fit starts from a new instance, and every forecast from
    its own copy of the fitted one, which must therefore be picklable.

    Attributes:
        resources: What one call needs, as Ray counts it: ``{"CPU": 4, "GPU": 1, "memory": 8e9}``.
            By default one core.

    Examples:
        >>> import numpy as np
        >>> from regpred_dist import Distribution, read_rates
        >>> class Constant(Model):
        ...     def fit(self, train, horizon, rng):
        ...         self.sd = np.log(train["y"]).groupby(train["unique_id"]).diff().std()
        ...     def predict(self, history, horizon, rng):
        ...         days = np.arange(1, horizon + 1)
        ...         return Distribution.lognormal(history["y"].iloc[-1], self.sd * np.sqrt(days))
        >>> model, rates = Constant(), read_rates(pairs="EUR/USD")
        >>> model.fit(rates, 5, None)
        >>> model.predict(rates, 5, None).mean.shape
        (5,)
    """

    resources: Mapping[str, float] = {}

    def fit(self, train: pd.DataFrame, horizon: int, rng: np.random.Generator) -> object:  # noqa: B027
        """Learn from past days, and keep what is learned in the instance. By default, nothing.

        Args:
            train: ``unique_id, ds, y`` and any regressors, oldest first within each series. With a
                pool it has all of the pool's series.
            horizon: How many days `predict` will be asked for.
            rng: Seeded.
        """

    @abstractmethod
    def predict(
        self, history: pd.DataFrame, horizon: int, rng: np.random.Generator
    ) -> Distribution | ArrayLike:
        """Forecast the days after the last row.

        Args:
            history: One series in the form of `train`, up to the cutoff.
            horizon: How many days.
            rng: Seeded.

        Returns:
            A `Distribution`, or a point forecast with one value for each day.
        """
