"""`regpred risk`."""

import gc
from dataclasses import replace
from typing import Annotated, Any, Literal

import typer

from .. import ReadOptions
from . import options as o
from .reading import with_reading_flags


def _flows(metavar: str | None, text: str) -> Any:
    return typer.Option(metavar=metavar, help=text, rich_help_panel="Reading the flows")


@with_reading_flags
def risk(
    file: Annotated[
        str,
        typer.Argument(metavar="FILE", help="date,currency,amount. A positive amount is received."),
    ],
    home: Annotated[str, typer.Option(metavar="CURRENCY", help="The home currency, such as EUR.")],
    out: o.Out,
    data: o.Data = None,
    budget: Annotated[
        str | None, typer.Option(metavar="FILE", help="pair,rate: the budget's rates.")
    ] = None,
    forwards: Annotated[
        str | None, typer.Option(metavar="FILE", help="date,pair,rate: outright rates to hedge at.")
    ] = None,
    curve_start: Annotated[
        Literal["first", "last-rate"] | None,
        typer.Option(help="The spot rate of a curve that does not lead back to the last rate."),
    ] = None,
    centre: Annotated[
        Literal["model", "forwards"], typer.Option(help="What the scenarios are centred on.")
    ] = "model",
    overdue_days: Annotated[
        int, typer.Option(metavar="N", help="When overdue items are paid, after the last rate.")
    ] = 30,
    run: Annotated[
        str | None,
        typer.Option("--from", metavar="RUN", help="Use this run's tested --model, and its rates."),
    ] = None,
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
    regressors: o.Regressors = None,
    known_ahead: o.KnownAhead = None,
    workers: o.Workers = None,
    address: o.Address = None,
    date_column: Annotated[str | None, _flows("NAME|N", "The day of payment.")] = None,
    currency_column: Annotated[str | None, _flows("NAME|N", "The currency.")] = None,
    amount_column: Annotated[
        list[str] | None, _flows("NAME|N", "The amount. Repeat it if several columns hold flows.")
    ] = None,
    outflow_column: Annotated[str | None, _flows("NAME|N|none", "What is taken off it.")] = None,
    currency: Annotated[str | None, _flows("CODE", "That of the rows that name none.")] = None,
    payments: Annotated[
        list[str] | None,
        _flows("COLUMN=VALUE|all|none", "Rows whose sign is reversed. Repeatable."),
    ] = None,
    only: Annotated[
        list[str] | None, _flows("COLUMN=VALUE|all", "The rows that count. Repeatable.")
    ] = None,
    scale: Annotated[float | None, _flows("N", "A factor on the amounts, such as 1000.")] = None,
    totals: Annotated[
        Literal["skip", "keep"] | None, _flows(None, "Dated rows that look like totals.")
    ] = None,
    skip_line: Annotated[
        list[str] | None, _flows("[SHEET:]N", "A line to leave out. Repeatable.")
    ] = None,
    flows_sheet: Annotated[
        list[str] | None, _flows("NAME|N", "A sheet to read. Repeatable.")
    ] = None,
    skip_undated: Annotated[
        bool,
        typer.Option(
            "--skip-undated",
            help="Leave out the flows that have no date.",
            rich_help_panel="Reading the flows",
        ),
    ] = False,
    once_per: Annotated[
        str | None, _flows("NAME|N|none", "An identifier whose rows repeat one amount.")
    ] = None,
    option: Annotated[
        list[str] | None, _flows("LINE=KIND", "What an option is, such as 4=sold-call. Repeatable.")
    ] = None,
    strike_quote: Annotated[
        list[str] | None, _flows("PAIR", "How strikes are quoted, such as EUR/CHF. Repeatable.")
    ] = None,
    hedges: Annotated[
        list[str] | None,
        _flows("COLUMN=VALUE|line=N|labelled|none", "Rows that are hedges. Repeatable."),
    ] = None,
    index_unit: Annotated[
        list[str] | None, _flows("NAME=percent|price", "How an index is quoted. Repeatable.")
    ] = None,
    accept_jump: o.AcceptJump = False,
    *,
    reading: ReadOptions,
) -> None:
    """Say what a book of exposures and hedges could lose, where from, and what to hedge."""
    # A large book makes millions of objects and few cycles, so frequent collections waste time.
    gc.set_threshold(200_000)
    from .. import InputError, RateSource, Risk, cash_flow_risk

    Risk.check_folder(out, has_budget=budget is not None)
    # The two files may differ in dates and numbers, so the rates get those flags only if need be.
    date_order, decimal = reading.date_order, reading.decimal
    try:
        source = RateSource(data, replace(reading, date_order=None, decimal=None))
        if date_order or decimal:
            source.everything()
    except InputError:
        source = RateSource(data, reading)
    found = cash_flow_risk(
        file,
        home,
        source if data or run is None else None,
        paths=paths,
        replays=replays,
        model=model,
        preset=preset,
        pool=pool,
        seed=seed,
        backend=backend,
        timeout=timeout,
        date_order=date_order,
        decimal=decimal,
        regressors=regressors or None,
        known_ahead=known_ahead or None,
        budget=budget,
        forwards=forwards,
        date_column=date_column,
        currency_column=currency_column,
        amount_column=amount_column or (),
        outflow_column=outflow_column,
        currency=currency,
        payments=payments or (),
        only=only or (),
        scale=scale,
        totals=totals,
        skip_lines=skip_line or (),
        flows_sheet=flows_sheet or (),
        workers=workers,
        address=address,
        skip_undated=skip_undated,
        once_per=once_per,
        option=option or (),
        strike_quote=strike_quote or (),
        encoding=reading.encoding,
        run=run,
        hedges=hedges or (),
        index_unit=index_unit or (),
        overdue_days=overdue_days,
        centre=centre,
        curve_start=curve_start,
        accept_jump=accept_jump,
    )
    print(f"{found}\n\nReport: {found.write(out)}")
