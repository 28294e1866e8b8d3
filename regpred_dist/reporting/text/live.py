"""The live record as a table and as warnings."""

import pandas as pd

from ..analysis.live import ALARM
from ..analysis.verdict import p_clause, p_text
from .formats import as_text
from .tables import Table, fixed, percent, show

NOTE = (
    "A forecast is scored on each of its days that is known, so a young record has mostly short "
    "horizons. p is the chance of this many breaches of a true 95% band, on days that overlap as "
    "these do."
)


def live_table(live: pd.DataFrame) -> Table:
    """Lay the live error and coverage beside the backtest's."""
    header = ["Model and series", "Forecasts", "Since", "Days scored", "Live CRPS ratio"]
    header += ["Backtest", "Live 95% coverage", "Backtest", "p"]
    rows = [
        [
            f"{row['model']}, {row['unique_id']}",
            f"{row['forecasts']:,}",
            f"{row['first']:%Y-%m-%d}",
            f"{row['scored_days']:,}",
            *(show(row[name], fixed(3)) for name in ("crps_ratio", "backtest_crps_ratio")),
            *(show(row[name], percent(1)) for name in ("coverage_95", "backtest_coverage_95")),
            show(row["breaches_p"], p_text),
        ]
        for row in live.to_dict("records")
    ]
    return Table("The live record, beside the backtest", header, rows)


def live_text(live: pd.DataFrame) -> str:
    """Write the table and any warnings for a terminal. Return "" if nothing was issued."""
    return "\n".join([as_text(live_table(live)), *live_warnings(live)]) if len(live) else ""


def live_warnings(live: pd.DataFrame) -> list[str]:
    """Name each model and series whose bands are breached more often than chance allows."""
    return [
        f"{row['model']}'s 95% band for {row['unique_id']} is breached more often than chance "
        f"allows: on {1 - row['coverage_95']:.0%} of {row['scored_days']:,} live days "
        f"({p_clause(row['breaches_p'])})."
        for row in live.to_dict("records")
        if row["breaches_p"] < ALARM
    ]
