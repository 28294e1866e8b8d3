"""The models of statsforecast and mlforecast as `Model`s. Neither library is imported here."""

from __future__ import annotations

import re
from typing import TYPE_CHECKING, Any

import numpy as np

from ...distribution import Distribution
from ...model.types import Array
from ...scoring.score import starting_points
from .base import Model

if TYPE_CHECKING:
    import pandas as pd

#: The bands that are asked for. Between them a normal distribution is interpolated exactly.
_LEVELS = [10, 30, 50, 70, 80, 90, 95, 98, 99, 99.9, 99.98]
_EDGES = {
    f"{side}-{x}": (100 + sign * x) / 200 for x in _LEVELS for side, sign in (("lo", -1), ("hi", 1))
}
_ERROR_WINDOWS = 28


def adapter_of(model: object) -> type[LibraryModel] | None:
    """Return the `Model` that runs a library's object or class, or None if it is no library's."""
    kind = model if isinstance(model, type) else type(model)
    homes = {(base.__module__.partition(".")[0], base.__name__) for base in kind.__mro__}
    if ("mlforecast", "MLForecast") in homes:
        return MLForecastModel
    if ("statsforecast", "GARCH") in homes:
        return StatsForecastGarch
    is_theirs = any(package == "statsforecast" for package, _ in homes)
    return StatsForecastModel if is_theirs and hasattr(kind, "forecast") else None


class LibraryModel(Model):
    """Runs a library's object. Its frames have only the regressors that are known in advance."""

    def __init__(self, model: Any) -> None:
        self.model = model


def _others(frame: pd.DataFrame) -> list[str]:
    return [name for name in frame.columns if name not in ("unique_id", "ds", "y")]


def _regressors(frame: pd.DataFrame) -> Array | None:
    return frame[_others(frame)].to_numpy(float) if _others(frame) else None


def _plainly_named(frame: pd.DataFrame) -> pd.DataFrame:
    """Replace the marks that LightGBM and XGBoost refuse in a column's name, as in "Wind [MWh]"."""
    return frame.rename(columns=lambda name: re.sub(r'[][{}<":,]', "_", name))


class StatsForecastModel(LibraryModel):
    """Forecasts with the model's prediction intervals. One that has none gives a point forecast.

    A model that can carry its fit forward to newer values does. Any other is fitted in each call.
    """

    fitted_on: str | None = None

    def fit(self, train: pd.DataFrame, horizon: int, rng: np.random.Generator) -> None:
        if (
            hasattr(self.model, "forward")
            and train["unique_id"].nunique() == 1
            and not self._conformal()
        ):
            self.model.fit(y=train["y"].to_numpy(), X=_regressors(train))
            self.fitted_on, self.last = train["unique_id"].iloc[0], train["ds"].iloc[-1]

    def predict(  # type: ignore[override]
        self, history: pd.DataFrame, horizon: int, rng: np.random.Generator, future: pd.DataFrame
    ) -> Distribution | Array:
        for conformal in self._conformal():
            conformal.h = horizon  # by default it is 1, and that step's band would stand for all
        given = {
            "y": history["y"].to_numpy(),
            "X": _regressors(history),
            "X_future": _regressors(future),
        }
        given = {name: values for name, values in given.items() if values is not None}
        forecast = self.model.forecast
        if self.fitted_on == history["unique_id"].iloc[0]:
            forecast = self.model.forward
            if self.last == history["ds"].iloc[-1]:
                forecast, given = self.model.predict, {"X": _regressors(future)}
        try:
            found = forecast(h=horizon, level=list(_LEVELS), **given)
        except Exception as error:
            has_none = "`prediction_intervals`" in str(error) or "argument 'level'" in str(error)
            if not (has_none or isinstance(error, NotImplementedError)):
                raise
            found = forecast(h=horizon, **given)
        mean = np.asarray(found["mean"], float)
        if not _EDGES.keys() <= found.keys():
            return mean
        bands = Distribution.from_quantiles(list(_EDGES.values()), [found[name] for name in _EDGES])
        return Distribution(mean, bands.quantiles)

    def _conformal(self) -> list[Any]:
        parts = self.model, getattr(self.model, "trend_forecaster", None)
        return [found for part in parts if (found := getattr(part, "prediction_intervals", None))]


class StatsForecastGarch(LibraryModel):
    """Fits statsforecast's GARCH or ARCH to a series' moves, and sums their expected variances.

    The library's own forecast is one random path of the moves.
    """

    coefficients: Array | None = None

    def fit(self, train: pd.DataFrame, horizon: int, rng: np.random.Generator) -> None:
        if train["unique_id"].nunique() == 1:
            moves = self._moves(train["y"].to_numpy())[0]
            self.unit = np.sqrt(np.mean(moves**2))
            self.coefficients = self.model.fit(moves / self.unit).model_["coeff"]

    def predict(
        self, history: pd.DataFrame, horizon: int, rng: np.random.Generator
    ) -> Distribution:
        if self.coefficients is None:
            self.fit(history, horizon, rng)
        assert self.coefficients is not None
        moves, kind = self._moves(values := history["y"].to_numpy())
        (constant,), on_squares, on_variances = np.split(self.coefficients, [1, 1 + self.model.p])
        squares = [1.0] * len(self.coefficients)
        variances = squares.copy()
        for move in [*(moves / self.unit), *[None] * horizon]:
            variance = constant + sum(x * squares[-1 - lag] for lag, x in enumerate(on_squares))
            variances.append(
                variance + sum(x * variances[-1 - lag] for lag, x in enumerate(on_variances))
            )
            squares.append(variances[-1] if move is None else move**2)
        ahead = self.unit**2 * np.array(variances[-horizon:])
        if kind == "returns":
            return Distribution.normal(0, np.sqrt(ahead))
        return Distribution.around(
            values[-1], np.zeros(horizon), np.sqrt(ahead.cumsum()), log=kind == "logs"
        )

    def _moves(self, values: Array) -> tuple[Array, str]:
        """Return the moves, and their kind: of "logs", of "levels", or given as "returns"."""
        if not hasattr(self, "kind"):
            is_returns = starting_points(values) == 0 and values.min() < 0 and values[-1] != 0
            is_price = values.min() > 10 * np.median(np.abs(np.diff(values)))
            self.kind = "returns" if is_returns else "logs" if is_price else "levels"
        moves = (
            values
            if self.kind == "returns"
            else np.diff(np.log(values) if self.kind == "logs" else values)
        )
        return moves, self.kind


class MLForecastModel(LibraryModel):
    """Fits an `MLForecast`, and takes its bands from its errors on the last windows that it saw.

    With `prediction_intervals` they are conformal, as the library makes them. Otherwise they are
    those of a t distribution.
    """

    def fit(self, train: pd.DataFrame, horizon: int, rng: np.random.Generator) -> None:
        if len(self.model.models) != 1:
            raise ValueError(
                "This MLForecast has several models. Give each an MLForecast of its own."
            )
        (self.column,) = self.model.models
        self.intervals = getattr(self.model, "prediction_intervals", None)
        room = (train.groupby("unique_id").size().min() - max(self.model.ts.lags or [0])) // (
            3 * horizon
        )
        windows = self.intervals.n_windows if self.intervals else max(min(room, _ERROR_WINDOWS), 2)
        own: dict[str, Any] = {
            "static_features": [],
            "max_horizon": horizon if getattr(self.model.ts, "max_horizon", None) else None,
        }
        regular = self._regular(train)
        tested = self.model.cross_validation(regular, windows, horizon, refit=False, **own)
        self.errors = {
            name: (rows["y"] - rows[self.column]).to_numpy().reshape(windows, horizon)
            for name, rows in tested.sort_values(["cutoff", "ds"]).groupby("unique_id")
        }
        self.sizes = train.groupby("unique_id")["y"].agg(lambda y: y.diff().std()).to_dict()
        self.model.fit(regular, **own)

    def predict(  # type: ignore[override]
        self, history: pd.DataFrame, horizon: int, rng: np.random.Generator, future: pd.DataFrame
    ) -> Distribution:
        regular, name = self._regular(history), history["unique_id"].iloc[0]
        times = self._times(regular["ds"].iloc[-1], horizon + 1)[1:]
        known = _plainly_named(future).assign(ds=times)
        found = self.model.predict(horizon, new_df=regular, X_df=known if _others(future) else None)
        mean, errors = found[self.column].to_numpy(float), self.errors.get(name)
        if errors is None:  # the model was fitted on a pool without this series
            errors = history["y"].diff().std() * np.vstack(
                [x / self.sizes[n] for n, x in self.errors.items()]
            )
        if self.intervals is None:
            return Distribution.student(mean, np.sqrt(np.mean(errors**2, axis=0)), 5)
        edges = np.array(list(_EDGES.values()))
        offsets = np.quantile(np.vstack([-abs(errors), abs(errors)]), edges, axis=0)
        if self.intervals.method.endswith("error"):
            offsets = np.sign(edges - 0.5)[:, None] * np.quantile(
                abs(errors), abs(2 * edges - 1), axis=0
            )
        return Distribution(mean, Distribution.from_quantiles(edges, mean + offsets).quantiles)

    def _times(self, first: Any, count: int | None = None, last: Any = None) -> Any:
        import pandas as pd

        if isinstance(step := self.model.freq, int):
            return first + step * np.arange(count or 0)
        return pd.date_range(first, last, count, step)

    def _regular(self, frame: pd.DataFrame) -> pd.DataFrame:
        """Put each series on the model's own times, with a holiday as the row before it."""
        import pandas as pd

        parts = []
        for name, rows in _plainly_named(frame).groupby("unique_id"):
            if isinstance(self.model.freq, int):
                parts.append(rows.assign(ds=self._times(0, len(rows))))
                continue
            times = self._times(rows["ds"].iloc[0], last=rows["ds"].iloc[-1]).rename("ds")
            if len(times) > 1.15 * len(rows) or not rows["ds"].isin(times).all():
                raise ValueError(
                    f"The times of {name} are not those of freq={self.model.freq!r}. Give the "
                    'MLForecast their frequency, such as "B" for weekdays, or 1 to count rows.'
                )
            parts.append(rows.set_index("ds").reindex(times, method="ffill").reset_index())
        return pd.concat(parts, ignore_index=True)
