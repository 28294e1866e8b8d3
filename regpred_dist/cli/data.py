"""`regpred data`."""

import logging
import sys
from dataclasses import replace
from typing import Annotated

import typer

from .. import ReadOptions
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
    from .. import RateSource, describe_rates, read_rates

    with show_log(logging.WARNING if csv else logging.INFO):
        source = RateSource(files, replace(reading, zero_is_value=transform == "none"))
        rates = read_rates(source, pairs or ())
    sys.stdout.write(describe_rates(rates, csv=csv))
