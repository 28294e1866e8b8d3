"""Chronos, a pretrained forecaster, through the chronos-forecasting package."""

import inspect
import warnings
from typing import Any

import numpy as np

from ..data.history import History
from ..data.transform import Window
from ..distribution import Distribution, mapped
from ..errors import ForecastError
from ..model.types import Array
from ..settings.schema import Settings
from ..support.extras import require
from .interface import Context, Forecast, Forecaster
from .own.load_once import load_once
from .weights import find_weights

#: The days of publication of the models that we know, by the start of their names.
_RELEASED = {"amazon/chronos-2": "2025-10-20", "amazon/chronos-bolt-": "2024-11-26"}
#: What Chronos-3 does to counts. It gets distances from the last value, which only look like them.
_FOR_COUNTS = {"clip_nonnegative", "snap_integers"}


class Chronos(Forecaster):
    """Forecasts from the known days, with no fit and no search."""

    names = ("Chronos",)
    revision = 2
    reads = ("chronos.model", "chronos.context")
    sees_regressors = sees_known_ahead = likes_gpu = True

    def __init__(self) -> None:
        #: The pinned name of each model that has been planned, so that workers load that revision.
        self._pinned: dict[str, str] = {}

    def check_installed(self) -> None:
        require("chronos", extra="chronos", purpose="The Chronos model")

    def finds_gpu(self) -> bool:
        import torch

        return bool(torch.cuda.is_available())

    def weights(self, settings: Settings) -> str:
        weights = find_weights(settings.chronos.model)
        self._pinned[settings.chronos.model] = weights.pinned
        return weights.revision

    def released(self, settings: Settings) -> str | None:
        own = settings.chronos
        known = (day for start, day in _RELEASED.items() if own.model.startswith(start))
        return str(own.released or next(known, None) or find_weights(own.model).written)

    def forecast(
        self, parameters: dict[str, Any], known: History, horizon: int, context: Context
    ) -> list[Forecast]:
        own = context.settings.chronos
        weights = find_weights(self._pinned.get(own.model, own.model))
        device = "cuda" if self.resources.get("GPU") and self.finds_gpu() else "cpu"
        pipeline = _pipeline(str(weights.folder), weights.revision, device)
        window = Window.of(known, context.settings)
        on_logs, recent = window.settings.transform.on_logs, window.known[-own.context :]
        values = np.log(recent.rates) if on_logs else recent.rates
        takes_regressors = "Bolt" not in type(pipeline).__name__
        regressors = dict(recent.regressors) if takes_regressors else {}
        future = dict(known.future.regressors) if regressors and known.future else {}
        # The library works in float32, which keeps more of a move than of a level.
        moves = _quantiles(pipeline, values - values[-1], regressors, future, horizon)
        moves = _widened(moves, pipeline.model_prediction_length)
        found = Distribution.from_quantiles(pipeline.quantiles, values[-1] + moves)
        if on_logs:
            found = mapped(found, np.exp)
        notes = []
        if recent.regressors and not regressors:
            notes.append(f"{own.model} cannot use regressors, so it ran without them.")
        if (lowest := min(pipeline.quantiles)) > 0.025:
            notes.append(
                f"{own.model} has only the quantiles from {lowest:g} to {1 - lowest:g}. Wider "
                "bands are extended with exponential tails."
            )
        return [Forecast(found, notice=" ".join(notes) or None)]


@load_once
def _pipeline(folder: str, revision: str, device: str) -> Any:
    from chronos import BaseChronosPipeline
    from transformers.utils import logging

    logging.disable_progress_bar()
    try:
        pipeline = BaseChronosPipeline.from_pretrained(folder)
    except (ValueError, OSError) as error:
        raise ForecastError(f"{folder} holds no Chronos model: {error}") from None
    if not hasattr(pipeline, "quantiles"):
        raise ForecastError("That Chronos model samples paths. Use Chronos-2 or Chronos-Bolt.")
    pipeline.model.to(device)
    return pipeline


def _quantiles(
    pipeline: Any,
    values: Array,
    regressors: dict[str, Array],
    future: dict[str, Array],
    horizon: int,
) -> Array:
    """Return the model's own quantiles as ``[probability, day]``, computed on one thread."""
    import torch

    given: Any = torch.tensor(values, dtype=torch.float32)
    if regressors:
        given = {"target": given, "past_covariates": regressors, "future_covariates": future}
    off = dict.fromkeys(_FOR_COUNTS & inspect.signature(pipeline.predict).parameters.keys(), False)
    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        with warnings.catch_warnings(action="ignore"):  # of horizons beyond the model's own
            (found,) = pipeline.predict([given], prediction_length=horizon, **off)
    finally:
        torch.set_num_threads(threads)
    return np.asarray(found.cpu().numpy(), float).reshape(len(pipeline.quantiles), horizon)


def _widened(quantiles: Array, reach: int) -> Array:
    """Carry the growth of the bands on beyond the model's own horizon, which is `reach` steps.

    The library's bands stop growing there. These grow by the power of time that they grew by
    before, and no faster than a random walk's.
    """
    if quantiles.shape[1] <= reach:
        return quantiles
    median = np.median(quantiles, axis=0)
    gaps = np.sort(quantiles - median, axis=0)
    widths, early = gaps[-1] - gaps[0] + 1e-300, max(reach // 4, 1)
    power = np.clip(np.log(widths[reach - 1] / widths[early - 1]) / np.log(4), 0, 0.5)
    gaps[:, reach:] = (
        gaps[:, [reach - 1]] * (np.arange(reach + 1, len(median) + 1) / reach) ** power
    )
    return np.asarray(median + gaps)
