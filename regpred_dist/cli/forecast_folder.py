"""What `regpred forecast` writes and prints."""

from collections.abc import Sequence
from typing import NamedTuple

import pandas as pd

from ..api.estimator import RegPred
from ..api.fitted import Fitted, band_frame
from ..api.joint import joint_frame
from ..errors import InputError
from ..reporting.charts.fan import fan_chart
from ..reporting.text.formats import as_csv
from ..reporting.text.outlook import outlook
from ..risk.scenarios import SeriesForecast
from ..run_folder import manifest
from ..storage.folder import output_folder
from ..storage.locations import join
from ..support.text import slug

_FILES_NAMED = 9


class _Series(NamedTuple):
    forecast: SeriesForecast
    bands: pd.DataFrame
    #: Only RegPred Net can be saved and explained.
    network: RegPred | None


class ForecastFolder:
    """The output of `regpred forecast`.

    Gathers the series, so that bad input in any of them leaves the folder as it was.
    """

    def __init__(self, out: str, horizon: int, levels: Sequence[float]) -> None:
        self._out, self._folder = out, output_folder(out)
        if self._folder.read(manifest.FILE) is not None:
            raise InputError(
                f"{self._folder} holds a sweep, whose forecasts.parquet would be overwritten. "
                "Choose another --out."
            )
        self._horizon, self._levels = horizon, levels
        self._series: list[_Series] = []

    def add(self, model: RegPred | Fitted) -> None:
        """Forecast one series."""
        h = self._horizon
        if isinstance(model, RegPred):
            forecast = SeriesForecast(model.rates, model._distribution(h))
            self._series.append(_Series(forecast, model.predict(h, self._levels), model))
        else:
            forecast = SeriesForecast(model.rates, model.distribution(h))
            distributions = {model.model.names[0]: forecast.distribution}
            bands = band_frame(model.rates, model.context.settings, distributions, h, self._levels)
            self._series.append(_Series(forecast, bands, None))

    def write(self, model: str, paths: int, seed: int | None) -> str:
        """Write every file. Returns the text for the terminal."""
        folder, texts = self._folder, []
        if len(self._series) == 1 and (network := self._series[0].network):
            scenarios = network.simulate(self._horizon, paths, seed=seed)
        else:
            scenarios = joint_frame([each.forecast for each in self._series], model, paths, seed)
        forecasts = pd.concat([each.bands for each in self._series], ignore_index=True)
        folder.write("forecasts.parquet", forecasts.to_parquet(index=False))
        folder.write("forecasts.csv", as_csv(forecasts))
        folder.write("paths.parquet", scenarios.to_parquet(index=False))
        names = ["forecasts.csv", "forecasts.parquet", "paths.parquet"]
        for forecast, bands, network in self._series:
            stem = slug(str(forecast.rates.name))
            names.append(f"{stem}.png")
            folder.write(names[-1], fan_chart(forecast.rates, bands, model).png())
            if network:
                names.append(f"{stem}.model.json")
                network.save(join(self._out, names[-1]))
            why = network.explain(self._horizon) if network else None
            texts.append(outlook(forecast.rates, bands, model, why, self._levels))
        listed = ", ".join(names[:_FILES_NAMED]) + ", ..." * (len(names) > _FILES_NAMED)
        return "\n\n".join([*texts, f"Written to {folder}: {listed}"])
