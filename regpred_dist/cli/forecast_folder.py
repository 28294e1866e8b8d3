"""What `regpred forecast` writes and prints."""

from collections.abc import Sequence

import pandas as pd

from ..api.estimator import RegPred
from ..errors import InputError
from ..folder import output_folder
from ..locations import join
from ..reporting.fan import fan_chart
from ..reporting.formats import as_csv
from ..reporting.outlook import outlook
from ..store import manifest
from ..text import slug


class ForecastFolder:
    """Gathers the series, so that bad input in any of them leaves the folder as it was."""

    def __init__(
        self, out: str, horizon: int, levels: Sequence[float], paths: int, seed: int | None
    ) -> None:
        self._out, self._folder = out, output_folder(out)
        if self._folder.read(manifest.FILE) is not None:
            raise InputError(
                f"{self._folder} holds a sweep, whose forecasts.parquet would be overwritten. "
                "Choose another --out."
            )
        self._horizon, self._levels, self._paths, self._seed = horizon, levels, paths, seed
        self._made: list[tuple[RegPred, pd.DataFrame, pd.DataFrame]] = []

    def add(self, model: RegPred) -> None:
        """Forecast and simulate one series."""
        forecast = model.predict(self._horizon, self._levels)
        scenarios = model.simulate(self._horizon, self._paths, seed=self._seed)
        self._made.append((model, forecast, scenarios))

    def write(self) -> str:
        """Write every file. Returns the text for the terminal."""
        folder, texts = self._folder, []
        forecasts = pd.concat([forecast for _, forecast, _ in self._made], ignore_index=True)
        scenarios = pd.concat([paths for *_, paths in self._made], ignore_index=True)
        folder.write("forecasts.parquet", forecasts.to_parquet(index=False))
        folder.write("forecasts.csv", as_csv(forecasts))
        folder.write("paths.parquet", scenarios.to_parquet(index=False))
        names = ["forecasts.csv", "forecasts.parquet", "paths.parquet"]
        for model, forecast, _ in self._made:
            names += [chart := f"{slug(model.name)}.png", saved := f"{slug(model.name)}.model.json"]
            folder.write(chart, fan_chart(model.rates, forecast))
            model.save(join(self._out, saved))
            texts.append(outlook(model.rates, forecast, model.explain()))
        return "\n\n".join([*texts, f"Written to {folder}: {', '.join(names)}"])
