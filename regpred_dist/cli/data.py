"""`regpred data`."""

import logging
import sys
from dataclasses import replace
from typing import Annotated

import typer

from ..data.options import ReadOptions
from . import options as o
from .messages import show_log
from .reading import with_reading_flags


@with_reading_flags
def data(
    files: Annotated[
        list[str], typer.Argument(metavar="FILE...", help="Files, URIs, URLs, ecb or builtin.")
    ],
    pairs: o.Pairs = None,
    csv: Annotated[
        bool, typer.Option("--csv", help="Print unique_id,ds,y and nothing else.")
    ] = False,
    transform: o.Transform = None,
    *,
    reading: ReadOptions,
) -> None:
    """Say what is understood of a file of rates. No value is changed."""
    from ..data.calendar import frequency_of
    from ..data.frames import to_frame
    from ..data.reader import RateSource
    from ..reporting.text.formats import as_csv, as_text
    from ..reporting.text.tables import Table

    with show_log(logging.WARNING if csv else logging.INFO):
        rates = to_frame(
            RateSource(files, replace(reading, zero_is_value=transform == "none")).select(
                pairs or ()
            )
        )
    if csv:
        sys.stdout.write(as_csv(rates))
        return
    rows = [
        [
            str(name),
            f"{len(series):,}",
            getattr(frequency_of(series["ds"].to_numpy()), "name", "other"),
            *(f"{day:%Y-%m-%d}" for day in series["ds"].iloc[[0, -1]]),
            *(f"{rate:.8g}" for rate in series["y"].iloc[[0, -1]]),
        ]
        for name, series in rates.groupby("unique_id", sort=False)
    ]
    print(as_text(Table("", ["Series", "Rows", "Frequency", "From", "To", "First", "Last"], rows)))
