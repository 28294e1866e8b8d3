"""The sentences that tell a user what was read from a ledger."""

from collections.abc import Mapping

from ...model.types import Array
from ...support.text import count, listed
from ..exposure import Option
from .columns import Layout
from .instruments import describes_options
from .table import Column, Table, is_index

_OPTIONS_SHOWN = 10


def account_of_signs(amounts: Array) -> list[str]:
    """Say how amounts were taken if they all have one sign."""
    if (amounts >= 0).all():
        return [
            "All amounts were taken as receipts. If they are paid, pass --payments all: they "
            "are all positive, and nothing in the file says which way they go."
        ]
    if (amounts <= 0).all():
        return [
            "All amounts are negative, and were taken as paid. To reverse that, pass --payments "
            "all."
        ]
    return []


def account_of_options(held: list[Option]) -> list[str]:
    """Describe the first few options, and how options are valued."""
    lines = [
        f"Line {x.line} is {x}, expiring on {x.day}."
        + f" Its premium is {x.premium:.12g} {x.premium_currency}." * bool(x.premium >= 0)
        for x in held
    ]
    more = [f"{len(lines) - _OPTIONS_SHOWN:,} more lines are options."] * (
        len(lines) > _OPTIONS_SHOWN
    )
    return [
        *lines[:_OPTIONS_SHOWN],
        *more,
        "Options are valued by their payoff at expiry, and are not marked to market. Premiums "
        "count only against a budget. A hedge of a currency takes the place of its options too.",
    ]


def account_of_rows(place: str, table: Table, skipped: Mapping[str, list[int]]) -> str:
    """Say how many rows were used, and which were skipped and why."""
    reasons = [
        f"{len(own):,} ({why}: line {listed(list(map(str, own)), most=3)})"
        for why, lines in skipped.items()
        if (own := sorted(set(lines)))
    ]
    used = count(len(set(table.lines)), "row")
    return f"{place}: {used} used. " + (
        f"Skipped {', '.join(reasons)}." if reasons else "None skipped."
    )


def account_of_columns(table: Table, layout: Layout, scale: float) -> str:
    """Say which columns were read, at what scale, and which were not."""

    def source(column: Column | None, otherwise: str) -> str:
        return f"from {column}" if column and column.number else otherwise

    amounts = source(layout.amount, "from the cells") + f" less {layout.outflow}" * bool(
        layout.outflow
    )
    others = (c for c in table.columns if c not in layout and c.values and c.number)
    unused = [str(c) for c in others if not (describes_options(c) or is_index(c))]
    currencies = source(layout.currency, "as the amounts or their headings name them")
    return (
        f"Dates {source(layout.date, 'from the header')}, currencies "
        f"{currencies}, amounts {amounts}, "
        f"at a scale of {scale:,.10g}." + f" Not used: {listed(unused)}." * bool(unused)
    )
