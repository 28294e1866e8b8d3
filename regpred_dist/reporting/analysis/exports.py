"""Forecasts and metrics as Arrow tables, with statsforecast's column names."""

from collections.abc import Sequence

import numpy as np
import pyarrow as pa

from ...scoring.score import CRPS, Score
from ...scoring.scores import SCORES
from .results import PairResults

DAY = pa.timestamp("ns")
_BANDS = ("lo-95", "lo-80", "hi-80", "hi-95")
_AFTER_SECONDS = list(SCORES).index("coverage_99")  # these scores' columns come last

METRICS = pa.schema(
    [
        *(("unique_id", pa.string()), ("cutoff", DAY), ("model", pa.string())),
        *((name, pa.float64()) for name in list(SCORES)[:_AFTER_SECONDS]),
        *(("fallback", pa.string()), ("seconds", pa.float64())),
        *((name, pa.float64()) for name in list(SCORES)[_AFTER_SECONDS:]),
    ]
)


def forecast_columns(models: Sequence[str]) -> dict[str, tuple[str, str]]:
    """Return the model and the stored array behind each column of the table of forecasts."""
    columns: dict[str, tuple[str, str]] = {}
    for model in models:
        columns |= {model: (model, "mean"), **{f"{model}-{b}": (model, b) for b in _BANDS}}
    return columns | {f"{m}-{band}": (m, band) for m in models for band in ("lo-99", "hi-99")}


def forecasts_schema(models: Sequence[str]) -> pa.Schema:
    """Return the schema of ``forecasts.parquet``. The 99% bands come last."""
    keys = [("unique_id", pa.string()), ("ds", DAY), ("cutoff", DAY)]
    return pa.schema([*keys, *((name, pa.float64()) for name in ("y", *forecast_columns(models)))])


def forecasts(found: PairResults, models: Sequence[str]) -> pa.Table:
    """Tabulate the forecasts by cutoff and test day. A model that failed there has NaN."""
    schema = forecasts_schema(models)
    if not found.tracks:
        return schema.empty_table()
    shape = len(found.cutoffs), next(iter(found.tracks.values())).arrays["y"].shape[1]

    def gathered(name: str, among: Sequence[str], empty: object = np.nan) -> np.ndarray:
        tracks = [found.tracks[model] for model in among if model in found.tracks]
        if tracks and len(tracks[0].cutoffs) == shape[0]:
            return tracks[0].arrays[name].ravel()
        values = np.full(shape, empty)
        for track in tracks:
            values[np.searchsorted(found.cutoffs, track.cutoffs)] = track.arrays[name]
        return values.ravel()

    days = gathered("ds", models, np.datetime64("NaT", "m")).astype("datetime64[ns]")
    cutoffs = np.repeat(found.cutoffs.astype("datetime64[ns]"), shape[1])
    values = (gathered(name, [model]) for model, name in forecast_columns(models).values())
    keys = [pa.repeat(found.pair, len(days)), days, cutoffs, gathered("y", models)]
    return pa.table([*keys, *values], schema=schema)


def metrics_schema(score: Score) -> pa.Schema:
    """Return the schema of ``metrics.parquet``. The study's own score comes last."""
    return METRICS if score == CRPS else METRICS.append(pa.field(score.name, pa.float64()))


def metrics(found: PairResults, score: Score) -> pa.Table:
    """Tabulate the scores, with a row for each cutoff and each model that gave a forecast."""
    tables = [(schema := metrics_schema(score)).empty_table()]
    for track in found.tracks.values():
        scores = track.scores | {score.name: np.nanmean(track.losses(score, True), axis=1)}
        columns = [
            pa.array(scores[name], from_pandas=True) if name in scores else track.rows[name]
            for name in schema.names
        ]
        tables.append(pa.table(columns, schema.names).cast(schema))
    return pa.concat_tables(tables)


def in_zone(schema: pa.Schema, zone: str) -> pa.Schema:
    """Give a schema's times the study's zone. Casting to it reads stamps as UTC."""
    zoned = pa.timestamp("ns", zone or None)
    return pa.schema(each.with_type(zoned) if each.type == DAY else each for each in schema)
