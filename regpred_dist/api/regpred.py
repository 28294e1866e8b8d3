"""`RegPred`: a `Predictor` of RegPred Net on one series, which can explain itself."""

from __future__ import annotations

from typing import Any, Self

import pandas as pd

from ..data.frames import Frame, from_frame
from ..data.history import History
from ..data.reader import Data, RateSource, open_rates
from ..data.transform import Window
from ..errors import InputError
from ..forecasters.regpred.explanation import Explanation
from ..forecasters.regpred.network import FittedNetwork
from ..search.searchers import CustomSearcher
from ..settings.presets import DEFAULT_PRESET, Preset
from ..settings.schema import PoolSeries
from ..simulators.backends import Backend
from ..support.text import listed
from .predictor import Predictor


class RegPred(Predictor):
    """A `Predictor` of RegPred Net on one series. It neither starts nor imports Ray.

    Rates are a pandas Series indexed by date, or a ``unique_id, ds, y`` frame of pandas, Polars or
    Arrow with one series. Keywords override the preset.

    Args:
        preset: A name, a TOML file or `load_settings`' result.
        evals: Evaluations for each layer.
        layers: 1 or 2.
        searcher: As for `run_sweep`.
        seed: Of every random stream.
        backend: "cpu", "gpu", or "auto" for a GPU where one works.
        season: The observations in a season, as for `run_sweep`.
        pool: The series that the search is scored on: the "builtin" currencies, the series
            it"self" (which is all the "data" that `fit` gets), or those of a frame.

    Examples:
        >>> from regpred_dist import read_rates
        >>> model = RegPred(evals=8).fit(read_rates(pairs="EUR/USD"))
        >>> model.predict(h=20)[["RegPred-lo-95", "RegPred", "RegPred-hi-95"]].shape
        (20, 3)
    """

    def __init__(
        self,
        preset: Preset = DEFAULT_PRESET,
        *,
        evals: int | None = None,
        layers: int | None = None,
        searcher: str | CustomSearcher | None = None,
        seed: int | None = None,
        backend: Backend = "auto",
        season: int | None = None,
        pool: PoolSeries | Frame | None = None,
    ) -> None:
        if not (pool is None or isinstance(pool, str)):
            self._pool, pool = from_frame(pool).series, "data"
        tuning: dict[str, Any] = {"evals": evals, "layers": layers, "searcher": searcher}
        tuning |= {"season": season}
        super().__init__("regpred", preset, pool=pool, seed=seed, backend=backend, **tuning)

    def fit(self, rates: Data | RateSource, regressors: Data = None, **choices: Any) -> Self:
        """Tune, and learn the coefficients on the last `windows.known` days, or on all there are.

        Args:
            rates: One series.
            regressors: None, since RegPred Net reads only the rates.
            **choices: As for `Predictor.fit`.

        Returns:
            This model.
        """
        source = open_rates(rates)
        if len(source.names) > 1 and not choices.get("pairs"):
            raise InputError(
                f"A RegPred takes one series, and these rates hold {listed(source.names)}. Select "
                'one, as with read_rates(..., pairs=...), or use Predictor("regpred").'
            )
        return super().fit(source, regressors, **choices)

    def explain(self, h: int | None = None) -> Explanation:
        """Explain what the forecast says, in the units of the rates.

        Args:
            h: The days ahead to describe. By default the preset's `windows.test`.

        Returns:
            Its `drift` and `volatility`, any `level` and `half_life` that they revert to, its
            `tails`, and what those were `learned_from`.
        """
        return self._network(h)[1]

    def parameter_history(self) -> pd.DataFrame:
        """Return layer 1's coefficients on each known day.

        Returns:
            ``a``, ``n`` and ``sigma`` by date, in the units of the scaled series.
        """
        window = Window.of(History.of(self.name, self.rates), self._spec.settings)
        states = self._network(None)[0].states(window.rates)[1]
        return pd.DataFrame(states, self.rates.index, ["a", "n", "sigma"])

    @property
    def name(self) -> str:
        """The series' ``unique_id``."""
        if len(self._series) > 1:
            raise InputError("This file holds several series. Read it with Predictor.load.")
        return next(iter(self._series))

    @property
    def rates(self) -> pd.Series:
        """The rates that the model forecasts from."""
        return self._series[self.name].rates.rename_axis("ds")

    def _network(self, h: int | None) -> tuple[FittedNetwork, Explanation]:
        if not (found := self._explained(self.name, h)):
            raise InputError(f"This file holds {self._spec.name}. Read it with Predictor.load.")
        return found
