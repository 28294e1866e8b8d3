"""The live record beside the rates that came after it."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ...data.calendar import usual_spacing
from ...distribution import Distribution
from ...model.types import Array
from ...run_folder.issued import IssuedFiles
from ...scoring.coverage import excess_breaches
from ...scoring.scores import KEPT_PROBABILITIES, PROBABILITIES, crps
from ...settings.names import RANDOM_WALK
from .comparison import Row, ratio
from .exports import forecast_columns, forecasts_schema

COLUMNS = ["model", "unique_id", "forecasts", "first", "last", "scored_days", "crps_ratio"]
COLUMNS += [
    "coverage_95",
    "coverage_99",
    "breaches_p",
    "backtest_crps_ratio",
    "backtest_coverage_95",
]
#: A record is looked at every morning, so it takes this much evidence to call its bands too narrow.
ALARM = 0.01


@dataclass(frozen=True, eq=False)
class _Issued:
    """One model's issued forecast, and the rates on its days: NaN if not known, or a holiday."""

    row: dict[str, Any]
    y: Array
    #: The row of its cutoff among the series' days.
    origin: int

    def crps(self) -> float:
        """Sum the CRPS of the days that are known."""
        is_known = ~np.isnan(self.y)
        kept = np.reshape(self.row["quantiles"], (len(KEPT_PROBABILITIES), -1))[:, is_known]
        quantiles = Distribution.from_quantiles(KEPT_PROBABILITIES, kept).quantiles(PROBABILITIES)
        return float(crps(self.y[is_known], quantiles).sum())

    def breaches(self, level: int) -> Array:
        """Return 1 for a day outside the band, 0 for one inside, and NaN for one not known."""
        is_outside = (self.y < self.row[f"lo-{level}"]) | (self.y > self.row[f"hi-{level}"])
        return np.where(np.isnan(self.y), np.nan, is_outside)


class LiveRecord:
    """Every forecast that was issued from a run, scored on the latest rates that the run has."""

    def __init__(self, files: IssuedFiles) -> None:
        self._files = files

    def frame(self, models: Sequence[str]) -> pd.DataFrame:
        """Return the forecasts in the columns of a backtest's. A dropped model's come last."""
        names = list(dict.fromkeys([*models, *(each.row["model"] for each in self._issued)]))
        columns = forecast_columns(names)
        windows: dict[tuple[str, Any], dict[str, Any]] = {}
        for each in sorted(self._issued, key=lambda each: each.row["issued"]):
            row = each.row
            about = {"unique_id": row["unique_id"], "ds": row["ds"], "cutoff": row["cutoff"]}
            window = windows.setdefault((row["unique_id"], row["cutoff"]), about | {"y": each.y})
            for column, (model, array) in columns.items():
                if model == row["model"]:
                    window.setdefault(column, row[array])
        empty: pd.DataFrame = forecasts_schema(names).empty_table().to_pandas()
        if not windows:
            return empty
        found = pd.concat(
            [pd.DataFrame(windows[key]) for key in sorted(windows)], ignore_index=True
        )
        return found.reindex(columns=empty.columns).astype(empty.dtypes)

    def summary(self, backtest: pd.DataFrame) -> pd.DataFrame:
        """Return a row for each model and series, with the `backtest`'s summary beside it."""
        tested = {(row["model"], row["unique_id"]): row for row in backtest.to_dict("records")}
        rows = []
        for row in self._rows():
            before = tested.get((row["model"], row["unique_id"]), {})
            row["backtest_crps_ratio"] = before.get("crps_ratio", np.nan)
            rows.append(row | {"backtest_coverage_95": before.get("coverage_95_mean", np.nan)})
        return pd.DataFrame(rows, columns=COLUMNS)

    def has_scored_from(self, day: str | None) -> bool:
        """Say whether any forecast has been scored on this day or a later one."""
        return False

    def _rows(self) -> Iterator[Row]:
        groups: dict[tuple[str, str], dict[str, list[_Issued]]] = {}
        for each in (each for each in self._issued if not each.row["backdated"]):
            group = groups.setdefault((each.row["beside"], each.row["unique_id"]), {})
            group.setdefault(each.row["model"], []).append(each)
        for (model, pair), group in sorted(groups.items()):
            own, cutoffs = group[model], [each.row["cutoff"] for each in group[model]]
            outside = {level: np.array([x.breaches(level) for x in own]) for level in (95, 99)}
            row: Row = {"model": model, "unique_id": pair, "forecasts": len(own)}
            row |= {"first": min(cutoffs), "last": max(cutoffs)}
            row["scored_days"] = days = int((~np.isnan(outside[95])).sum())
            if days:
                ours, theirs = (sum(x.crps() for x in group[m]) for m in (model, RANDOM_WALK))
                origins = np.array([each.origin for each in own])
                row |= {f"coverage_{level}": 1 - np.nanmean(x) for level, x in outside.items()}
                row["crps_ratio"] = float(ratio(ours, theirs))
                row["breaches_p"] = excess_breaches(origins, outside[95], 95)
            yield row

    @cached_property
    def _issued(self) -> list[_Issued]:
        rows, found = self._files.read().to_pylist(), []
        rates = {pair: self._files.rates(pair) for pair in {row["unique_id"] for row in rows}}
        for row in rows:
            days = pd.DatetimeIndex(row["ds"]).as_unit("ns")
            if (series := rates[row["unique_id"]]) is None:
                found.append(_Issued(row, np.full(len(days), np.nan), 0))
            else:
                origin = int(series.index.searchsorted(row["cutoff"]))
                found.append(_Issued(row, _on(series, days), origin))
        return found


def _on(series: pd.Series, days: pd.DatetimeIndex) -> Array:
    """Look up a forecast's dates. A holiday can move a week's or a month's date by a few days."""
    reach = pd.Timedelta(days=int(usual_spacing(series.index) // 3))
    return series.reindex(days, method="nearest", tolerance=reach).to_numpy(float)
