"""The losses of tries that were replaced or dropped: ``tries/MODEL.VERSION.parquet``.

A file has the study's score for each window. From those, the leaderboard can tell a near copy of a
model from an independent try.
"""

import io
from collections.abc import Iterable, Mapping

import numpy as np
import pandas as pd
import pyarrow as pa
from pyarrow import compute, parquet

from ..storage.folder import Folder
from .rows import cutoffs_of


def window_losses(
    pair: str, parts: Iterable[pa.Table], model: str, column: str
) -> list[pd.DataFrame]:
    """Return ``unique_id, cutoff, loss`` for each part that has a forecast of the model."""
    frames = []
    for part in parts:
        own = part.filter(
            compute.and_(compute.equal(part["model"], model), part["error"].is_null())
        )
        if len(own):
            days = compute.list_flatten(own[column]).to_numpy().reshape(len(own), -1)
            columns = {
                "unique_id": pair,
                "cutoff": cutoffs_of(own),
                "loss": np.nanmean(days, axis=1),
            }
            frames.append(pd.DataFrame(columns))
    return frames


def write_losses(folder: Folder, version: tuple[str, str], frames: list[pd.DataFrame]) -> None:
    """Keep what `window_losses` has found of one try."""
    losses = pd.concat(frames).drop_duplicates(["unique_id", "cutoff"])
    folder.write(_file(version), losses.to_parquet(index=False))


def read_losses(
    folder: Folder, versions: Iterable[tuple[str, str]]
) -> Mapping[tuple[str, str], pd.DataFrame | None]:
    """Return each try's losses, or None where they were never kept or are damaged."""

    def read(version: tuple[str, str]) -> pd.DataFrame | None:
        try:
            table = parquet.ParquetFile(io.BytesIO(folder.read(_file(version)) or b"")).read()
        except (pa.ArrowException, OSError):
            return None
        return pd.DataFrame(table.to_pandas()).set_axis(["unique_id", "cutoff", "loss"], axis=1)

    return {version: read(version) for version in versions}


def _file(version: tuple[str, str]) -> str:
    return f"tries/{'.'.join(version)}.parquet"
