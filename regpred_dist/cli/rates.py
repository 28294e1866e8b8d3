"""From the flags for a preset and for data to settings and rates."""

from __future__ import annotations

from typing import TYPE_CHECKING

from ..data.options import DateOrder, Decimal, Duplicates, ReadOptions

if TYPE_CHECKING:
    import pandas as pd

    from ..settings.schema import Settings


def read_for_preset(
    preset: str | None,
    data: list[str] | None,
    pairs: list[str] | None,
    columns: list[str] | None,
    date_order: DateOrder | None,
    decimal: Decimal | None,
    duplicates: Duplicates | None,
) -> tuple[Settings, pd.DataFrame]:
    """Without `pairs`: the preset's, if the data has them all, and otherwise every series."""
    from ..data.frames import to_frame
    from ..data.reader import load_rates
    from ..settings.presets import DEFAULT_PRESET, load_settings

    settings = load_settings(preset or DEFAULT_PRESET)
    options = ReadOptions(tuple(columns or ()), date_order, decimal, duplicates)
    return settings, to_frame(load_rates(data, pairs or (), settings.pairs, options))
