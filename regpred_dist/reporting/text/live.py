"""The live record as a table and as warnings."""

import pandas as pd

from ...support.stamps import shown
from ...support.text import count
from ..analysis.live import ALARM
from ..analysis.losses import Terms
from ..analysis.verdict import p_clause, p_text
from .formats import as_text
from .tables import Table, fixed, percent, show

NOTE = (
    "A forecast is scored on each of its steps that is known, so a young record has mostly short "
    "horizons. Each version of a model has its own record. p tests whether the 95% band is "
    "breached too often, and allows for a look after every forecast."
)


def live_table(live: pd.DataFrame, terms: Terms) -> Table:
    """Lay the live score and coverage beside the backtest's."""
    header = ["Model and series", "Forecasts", "Since", "Steps scored"]
    header += [
        f"Live {terms.score.label} {terms.kind}",
        "Backtest",
        "Live 95% coverage",
        "Backtest",
        "p",
    ]
    figure = "{:.3g}".format if terms.is_signed else fixed(3)
    rows = [
        [
            f"{row['model']}{'' if row['is_current'] else ' (' + row['version'][:10] + ')'}, "
            f"{row['unique_id']}",
            f"{row['forecasts']:,}",
            shown(row["first"]),
            f"{row['scored_days']:,}",
            *(show(row[name], figure) for name in ("figure", "backtest_figure")),
            *(show(row[name], percent(1)) for name in ("coverage_95", "backtest_coverage_95")),
            show(row["breaches_p"], p_text),
        ]
        for row in live.to_dict("records")
    ]
    against = "".join(f" against {name}" for name in live["baseline"][:1])
    return Table(f"The live record{against}, beside the backtest", header, rows)


def live_text(live: pd.DataFrame, terms: Terms) -> str:
    """Write the table and any warnings for a terminal. Return "" if nothing was issued."""
    return "\n".join([as_text(live_table(live, terms)), *live_warnings(live)]) if len(live) else ""


def live_warnings(live: pd.DataFrame) -> list[str]:
    """Count what was withdrawn, and name the current bands that are breached too often."""
    every, by_hand = (int(live[name].sum()) for name in ("withdrawn", "withdrawn_by_hand"))
    withdrawn = (
        f"Withdrawn, and not scored: {count(every, 'forecast')}. {by_hand:,} by hand, and "
        f"{every - by_hand:,} because the last value was corrected later."
    )
    return [withdrawn] * bool(every) + [
        f"{row['model']}'s 95% band for {row['unique_id']} is breached more often than chance "
        f"allows: on {1 - row['coverage_95']:.0%} of {row['scored_days']:,} live steps "
        f"({p_clause(row['breaches_p'])})."
        for row in live.to_dict("records")
        if row["is_current"] and row["breaches_p"] < ALARM
    ]
