"""`describe_rates`: what `regpred data` prints."""

import pandas as pd

from ..data.calendar import frequency_of
from ..reporting.text.formats import as_csv, as_text
from ..reporting.text.tables import Table
from ..support.stamps import shown


def describe_rates(rates: pd.DataFrame, *, csv: bool = False) -> str:
    """Describe each series of a frame in a line of a table.

    Args:
        rates: What `read_rates` returns.
        csv: Whether to write every row instead, as CSV that is safe to open in a spreadsheet.

    Returns:
        The text.

    Examples:
        >>> from regpred_dist import read_rates
        >>> "daily" in describe_rates(read_rates(pairs="EUR/USD"))
        True
    """
    if csv:
        return as_csv(rates)
    rows = [
        [
            str(name),
            f"{len(series):,}",
            getattr(frequency_of(pd.Index(series["ds"])), "name", "other"),
            *map(shown, series["ds"].iloc[[0, -1]]),
            *(f"{rate:.8g}" for rate in series["y"].iloc[[0, -1]]),
        ]
        for name, series in rates.groupby("unique_id", sort=False)
    ]
    return (
        as_text(Table("", ["Series", "Rows", "Frequency", "From", "To", "First", "Last"], rows))
        + "\n"
    )
