"""What `regpred forecast` writes and prints."""

import json
import logging
import textwrap
from collections.abc import Sequence
from typing import NamedTuple

import pandas as pd

from ..distribution import first_days
from ..errors import ForecastError, InputError
from ..reporting.text.formats import as_csv
from ..reporting.text.outlook import WIDTH, outlook
from ..risk.scenarios import SeriesForecast
from ..run_folder import manifest
from ..settings.names import REGPRED
from ..storage.folder import Folder, output_folder
from ..storage.locations import join
from ..support.text import assignments, slug
from ..workflows.frames import band_frame, joint_frame
from ..workflows.latest import Latest
from ..workflows.model_spec import Chosen
from .regpred import RegPred

log = logging.getLogger(__name__)

_FILES_NAMED = 9


class _Series(NamedTuple):
    model: str
    forecast: SeriesForecast
    bands: pd.DataFrame
    #: RegPred Net alone is explained, and saved beside its forecast.
    network: RegPred | None
    #: The parameters that were searched, in a sentence.
    parameters: str = ""


class ForecastFolder:
    """The output of `regpred forecast`. Without a folder, it is only the terminal's text.

    It gathers the series first, so that bad input in any of them leaves the folder as it was.
    """

    def __init__(self, out: str | None, levels: Sequence[float]) -> None:
        self._out, self._folder = out or "", None if out is None else output_folder(out)
        if self._folder and self._folder.read(manifest.FILE) is not None:
            raise InputError(
                f"{self._folder} holds a sweep, whose forecasts.parquet would be overwritten. "
                "Choose another --out."
            )
        self._levels = levels
        self._series: list[_Series] = []
        #: Whether any series has no forecast.
        self.failed = False

    def add_latest(self, chosen: Chosen, latest: Latest, horizon: int | None = None) -> None:
        """Take the pipeline's forecasts, cut to `horizon` if that is given."""
        for pair, failure in latest.failures.items():
            self.add_failure(pair, chosen.error(failure))
        name, settings = chosen.name, chosen.settings
        for pair, learned in latest.learned.items():
            h = horizon or len(latest.forecasts[pair].mean)
            forecast = SeriesForecast(learned.rates, first_days(latest.forecasts[pair], h))
            bands = band_frame(
                learned.rates, settings, {name: forecast.distribution}, h, self._levels
            )
            network = RegPred._of(learned, settings) if name == REGPRED else None
            values = assignments(chosen.model.describe(json.loads(learned.parameters), settings))
            tuned = f", tuned on the days up to {learned.tuned_on}" if learned.tuned_on else ""
            sentence = f"Parameters{tuned}: {values}." if values else ""
            self._series.append(_Series(name, forecast, bands, network, sentence))

    def add_regpred(self, model: RegPred, horizon: int) -> None:
        """Forecast one series with a saved RegPred Net."""
        forecast = SeriesForecast(model.rates, model._distribution(horizon))
        self._series.append(_Series(REGPRED, forecast, model.predict(horizon, self._levels), model))

    def add_failure(self, pair: str, error: ForecastError) -> None:
        """Say why a series has no forecast."""
        log.warning("No forecast for %s. %s", pair, error)
        self.failed = True

    def write(self, paths: int, seed: int | None) -> str:
        """Write every file. Return the text for the terminal."""
        texts = []
        for model, forecast, bands, network, parameters in self._series:
            why = network.explain(len(bands)) if network else None
            wrapped = textwrap.fill(parameters, WIDTH, subsequent_indent="  ")
            table = outlook(forecast.rates, bands, model, why, self._levels)
            texts.append(f"{table}\n{wrapped}".rstrip())
        if self._folder and self._series:
            names = self._write_files(self._folder, paths, seed)
            listed = ", ".join(names[:_FILES_NAMED]) + ", ..." * (len(names) > _FILES_NAMED)
            texts.append(f"Written to {self._folder}: {listed}")
        return "\n\n".join(texts)

    def _write_files(self, folder: Folder, paths: int, seed: int | None) -> list[str]:
        from ..reporting.charts.fan import fan_chart

        first, every = self._series[0], [each.forecast for each in self._series]
        if len(self._series) == 1 and first.network:
            scenarios = first.network.simulate(len(first.bands), paths, seed=seed)
        else:
            scenarios = joint_frame(every, first.model, paths, seed)
        forecasts = pd.concat([each.bands for each in self._series], ignore_index=True)
        folder.write("forecasts.parquet", forecasts.to_parquet(index=False))
        folder.write("forecasts.csv", as_csv(forecasts))
        folder.write("paths.parquet", scenarios.to_parquet(index=False))
        names = ["forecasts.csv", "forecasts.parquet", "paths.parquet"]
        for model, forecast, bands, network, _ in self._series:
            stem = slug(str(forecast.rates.name))
            names.append(f"{stem}.png")
            folder.write(names[-1], fan_chart(forecast.rates, bands, model).png())
            if network:
                names.append(f"{stem}.model.json")
                network.save(join(self._out, names[-1]))
        return names
