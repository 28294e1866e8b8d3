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

        A ``yield`` marks the end of an epoch. A search may call `predict` on a copy there, and may
        stop the fit, so the instance must be ready to predict at every ``yield``.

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

        Add a parameter ``future`` to get a frame of the times to forecast: ``unique_id, ds`` and
        the regressors that are known in advance.

        Args:
            history: One series in the form of `train`, up to the cutoff.
            horizon: How many days.
            rng: Seeded.

        Returns:
            A `Distribution`, or a point forecast with one value for each day.
        """


class JointModel(Model):
    """A `Model` of all of a run's series together, such as a yield curve.

    It is called once for each cutoff. `fit` and `predict` get one frame with every series up to
    that time. Series may start at different times and have different holidays.

    Examples:
        >>> import numpy as np
        >>> from regpred_dist import Distribution, Predictor, read_rates
        >>> class Resampled(JointModel):
        ...     def predict(self, history, horizon, rng):
        ...         wide = history.pivot(index="ds", columns="unique_id", values="y").dropna()
        ...         moves = rng.choice(wide.diff().dropna(), (500, horizon)).cumsum(axis=1)
        ...         paths = wide.iloc[-1].to_numpy() + moves
        ...         return {x: Distribution.from_paths(paths[..., at]) for at, x in enumerate(wide)}
        >>> rates = read_rates(pairs=["EUR/USD", "EUR/GBP"])
        >>> len(Predictor(Resampled, horizon=5).fit(rates).predict())
        10
    """

    @abstractmethod
    def predict(  # type: ignore[override]
        self, history: pd.DataFrame, horizon: int, rng: np.random.Generator
    ) -> Mapping[str, Distribution | ArrayLike]:
        """Forecast the steps after each series' last row.

        Args:
            history: All series in the form of `train`, up to the cutoff.
            horizon: How many steps.
            rng: Seeded.

        Returns:
            By ``unique_id``, what `Model.predict` returns. Paths with the same index are one
            scenario.
        """
