"""`regpred risk`."""

from dataclasses import replace
from typing import Annotated

import typer

from ..data.options import ReadOptions
from . import options as o


def risk(
    file: Annotated[
        str,
        typer.Argument(metavar="FILE", help="date,currency,amount. A positive amount is received."),
    ],
    home: Annotated[str, typer.Option(metavar="CURRENCY", help="The home currency, such as EUR.")],
    out: o.Out,
    data: o.Data = None,
    paths: Annotated[int, typer.Option(metavar="N", help="Joint scenarios.")] = 20_000,
    replays: Annotated[
        int, typer.Option(metavar="N", help="The most past dates to replay from; 0 for none.")
    ] = 100,
    model: o.Model = None,
    preset: o.Preset = None,
    pool: o.Pool = None,
    seed: o.Seed = None,
    backend: o.Backend = "auto",
    timeout: o.Timeout = None,
    columns: o.Columns = None,
    date_order: o.Order = None,
    decimal: o.Mark = None,
    duplicates: o.Keep = None,
) -> None:
    """What cash flows in several currencies could lose, where from, and how sure that is."""
    from .. import cash_flow_risk
    from ..data.reader import RateSource
    from ..errors import InputError
    from ..settings.presets import DEFAULT_PRESET
    from ..storage.folder import output_folder

    output_folder(out)
    # The two files may differ in dates and numbers, so the rates get those flags only if need be.
    reading = ReadOptions(tuple(columns or ()), duplicates=duplicates)
    try:
        source = RateSource(data, reading)
        if date_order or decimal:
            source.everything()
    except InputError:
        source = RateSource(data, replace(reading, date_order=date_order, decimal=decimal))
    found = cash_flow_risk(
        file,
        home,
        source,  # type: ignore[arg-type]
        paths=paths,
        replays=replays,
        model=model or "regpred",
        preset=preset or DEFAULT_PRESET,
        pool=pool,
        seed=seed,
        backend=backend,
        timeout=timeout,
        date_order=date_order,
        decimal=decimal,
    )
    print(f"{found}\n\nReport: {found.write(out)}")
