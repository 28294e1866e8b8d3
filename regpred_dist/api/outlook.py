"""Several predictors' forecasts together: joint scenarios, and what `regpred forecast` writes."""

import tempfile
from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from ..data.intake import check_age
from ..errors import InputError
from ..reporting.text.formats import as_csv
from ..run_folder import manifest
from ..run_folder.outputs import check_replaceable, write_outputs
from ..settings.frequencies import FREQUENCIES
from ..settings.names import REGPRED
from ..storage.folder import Folder, output_folder
from ..storage.locations import Location
from ..support.text import listed, slug
from ..workflows.frames import band_probabilities, check_sizes, joint_frame
from .predictor import Predictor

_FILES_NAMED = 9
_USUAL_DAYS = 100


def simulate_jointly(
    models: Sequence[Predictor], h: int, paths: int = 1000, *, seed: int | None = None
) -> pd.DataFrame:
    """Draw scenarios of several pairs, in which each `sample_id` is one state of the world.

    Correlations come from the days that the series share, and large moves come together. Each pair
    keeps the distribution that its `predict` describes, except that a cross or an inverse of
    earlier ones is their ratio on every path, with a notice.

    Args:
        models: Fitted predictors, of different series.
        h: Days ahead.
        paths: How many.
        seed: The same models and seed give the same paths.

    Returns:
        ``unique_id, ds, sample_id``, and a column with the models' name, or ``y`` if they differ.

    Examples:
        >>> from regpred_dist import RegPred, read_rates
        >>> models = [RegPred(evals=4).fit(read_rates(pairs=p)) for p in ("EUR/AUD", "EUR/NZD")]
        >>> paths = simulate_jointly(models, h=1).pivot(index="sample_id", columns="unique_id")
        >>> bool(paths["RegPred"].corr().iloc[0, 1] > 0.5)
        True
    """
    check_sizes(h, paths)
    series = [pair for model in models for pair in model._series]
    if not series or len(set(series)) < len(series):
        raise InputError("Give one fitted model for each series, and each series its own name.")
    names = {model._spec.name for model in models}
    forecasts = [each for model in models for each in model._forecast(h)]
    return joint_frame(forecasts, names.pop() if len(names) == 1 else "y", paths, seed)


class Outlook:
    """What `regpred forecast` prints and writes. Printing it gives the text.

    It gathers the forecasts first, so that bad input in any of them leaves the folder as it was.

    Args:
        out: The folder or URI that `write` writes to. Without one, it writes nothing.
        level: The bands, in percent.
        paths: How many scenarios to write.
        seed: The seed of those scenarios.
        max_age: Leave out a series whose last value is more than this many days old.

    Examples:
        >>> from regpred_dist import read_rates
        >>> outlook = Outlook("runs/forecast")
        >>> outlook.add(Predictor("ewma").fit(read_rates(pairs="EUR/USD")), h=5)
        >>> outlook.write()
        ['forecasts.csv', 'forecasts.parquet', 'paths.parquet', 'EUR-USD.png']
    """

    def __init__(
        self,
        out: Location | None = None,
        level: Sequence[float] = (80, 95),
        paths: int = 1000,
        seed: int | None = None,
        max_age: float | None = None,
    ) -> None:
        band_probabilities(level)
        check_sizes(1, paths)
        self._folder = None if out is None else output_folder(out)
        if self._folder and self._folder.read(manifest.FILE) is not None:
            raise InputError(
                f"{self._folder} holds a sweep, whose forecasts.parquet would be overwritten. "
                "Choose another --out."
            )
        if self._folder:
            check_replaceable(self._folder, ["forecasts.csv", "forecasts.parquet", "paths.parquet"])
        self._level, self._paths, self._seed = level, paths, seed
        self._added: list[tuple[Predictor, int]] = []
        self._written: list[str] = []
        self._max_age = max_age
        #: By series: its ``status``, and its ``cutoff`` or the ``reason`` why it has no forecast.
        #: One with a forecast is "issued", "repeated" or "backdated". Any other is "missing",
        #: "refused" or "failed".
        self.outcomes: dict[str, dict[str, str]] = {}

    @property
    def failures(self) -> dict[str, str]:
        """The reason that each failed series has no forecast, by the series' name."""
        return {pair: each["reason"] for pair, each in self.outcomes.items() if "reason" in each}

    def add(self, predictor: Predictor, h: int | None = None) -> None:
        """Take in a predictor's forecasts, and note why any of its series has none.

        Args:
            predictor: A fitted one.
            h: How many steps. By default 100 days, or what suits the series' frequency.
        """
        for pair, reason in predictor.failures.items():
            self.outcomes[pair] = {"status": "failed", "reason": reason}
        for pair, own in predictor._fitted.items():
            cutoff = own.rates.index[-1].isoformat().removesuffix("T00:00:00")
            try:
                check_age(pair, own.rates, self._max_age)
                self.outcomes.setdefault(pair, {"status": "issued", "cutoff": cutoff})
            except InputError as error:
                self.outcomes[pair] = {"status": "refused", "reason": str(error)}
        if kept := [pair for pair in predictor._fitted if pair not in self.failures]:
            spans, is_bound = (
                predictor._spec.settings.windows,
                predictor._spec.model.has_one_horizon,
            )
            usual = FREQUENCIES[spans.frequency].defaults(spans.a_day).get("windows", {})
            h = h or (spans.test if is_bound else usual.get("test", _USUAL_DAYS))
            check_sizes(h, self._paths if self._folder else 1)
            predictor._forecast(h)
            self._added.append((predictor._only(*kept), h))

    def frame(self) -> pd.DataFrame:
        """Return all forecasts.

        Returns:
            The columns of `Predictor.predict`.
        """
        frames = [predictor.predict(h, self._level) for predictor, h in self._added]
        return pd.concat(frames, ignore_index=True) if frames else pd.DataFrame()

    def write(self) -> list[str]:
        """Write the forecasts, the scenarios, a chart of each series, and each RegPred Net.

        Returns:
            The names of the files.
        """
        if self._folder and self._added:
            self._written = self._write(self._folder)
        return self._written

    def __str__(self) -> str:
        texts = [predictor._text(h, self._level) for predictor, h in self._added]
        written = f"Written to {self._folder}: {listed(self._written, most=_FILES_NAMED)}"
        return "\n\n".join([*texts, *[written] * bool(self._written)])

    def _write(self, folder: Folder) -> list[str]:
        every = [each for predictor, h in self._added for each in predictor._forecast(h)]
        scenarios = joint_frame(every, self._added[0][0]._spec.name, self._paths, self._seed)
        forecasts = self.frame()
        files: dict[str, bytes | str] = {
            "forecasts.csv": as_csv(forecasts),
            "forecasts.parquet": forecasts.to_parquet(index=False),
            "paths.parquet": scenarios.to_parquet(index=False),
        }
        for predictor, h in self._added:
            for pair in predictor._series:
                files[f"{slug(pair)}.png"] = predictor.plot(h, self._level, pair).png()
                if predictor._spec.name == REGPRED:
                    with tempfile.TemporaryDirectory() as scratch:
                        predictor._only(pair).save(saved := Path(scratch, "model.json"))
                        files[f"{slug(pair)}.model.json"] = saved.read_bytes()
        write_outputs(folder, files, outdated=".png")
        return list(files)
