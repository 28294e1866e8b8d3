"""`describe_rates`: what `regpred data` prints."""

import pandas as pd

from ..data.calendar import frequency_of
from ..data.regularity import calendar_question
from ..reporting.text.formats import as_csv, as_text
from ..reporting.text.tables import Table
from ..support.stamps import shown

_NOTES = 3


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
    rows, notes = [], []
    for name, series in rates.groupby("unique_id", sort=False):
        days = pd.Index(series["ds"])
        frequency = getattr(frequency_of(days), "name", "") if len(days) > 2 else ""
        if question := calendar_question(str(name), days):
            frequency = "irregular"
            notes.append(f"{question.questions} To do so, pass {' '.join(question.flags)}.")
        values = (f"{rate:.8g}" for rate in series["y"].iloc[[0, -1]])
        rows.append([str(name), f"{len(days):,}", frequency, *map(shown, days[[0, -1]]), *values])
    zones = sorted({str(time.tz) for time in rates.drop_duplicates("unique_id")["ds"] if time.tz})
    notes = [f"Times are in {zone}." for zone in zones] + notes[:_NOTES]
    table = Table("", ["Series", "Rows", "Frequency", "From", "To", "First", "Last"], rows)
    return "\n".join([as_text(table), *notes, ""])
