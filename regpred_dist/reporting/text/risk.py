"""Currency risk in sentences and tables, for the terminal and the page."""

from __future__ import annotations

import math
import textwrap
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ...support.text import count
from ..analysis.verdict import p_clause
from .formats import as_text
from .tables import DASH, Table

if TYPE_CHECKING:
    from ..risk_report import Risk

LEVEL = 95  # of the headline, the contributions and the hedges
_ROWS_SHOWN = 8
_WIDTH = 88
_UNLIKELY = 0.025  # for each of two tests


class RiskText:
    """Formats a `Risk`. Each method gives one sentence or one table."""

    def __init__(self, risk: Risk) -> None:
        self.risk, self.main = risk, risk.summary.set_index("level").to_dict("index")[LEVEL]
        size = self.main["shortfall"] or abs(risk.value)
        self._decimals = int(np.clip(3 - math.floor(math.log10(abs(size) or 1000)), 0, 6))

    def money(self, amount: Any) -> str:
        return f"{amount:z,.{self._decimals}f}"

    def headline(self) -> str:
        home = self.risk.home
        if not self.risk.losses.any():
            worth = self.money(self.risk.value)
            return f"The flows are worth {worth} {home}, and nothing of that is at risk."
        return (
            f"At the last rates the flows are worth {self.money(self.risk.value)} {home}. One time "
            f"in twenty they lose over {self.money(self.main['at_risk'])} {home}, and then "
            f"{self.money(self.main['shortfall'])} on average."
        )

    def limits(self) -> Table:
        def figure(row: Any, name: str) -> str:
            return f"{self.money(row[name])} ± {self.money(row[f'{name}_error'])}"

        rows = [
            [f"{row['level']}%", figure(row, "at_risk"), figure(row, "shortfall")]
            for row in self.risk.summary.to_dict("records")
        ]
        paths = count(len(self.risk.losses), "path")
        title = f"Losses in {self.risk.home}, ± the Monte Carlo error of {paths}"
        return Table(title, ["Level", "Cash flow at risk", "Expected shortfall"], rows)

    def parts(self, by: str) -> pd.DataFrame:
        found = self.risk.contributions
        own = found[(found["by"] == by) & (found["level"] == LEVEL)].set_index("name")
        return (
            own.sort_values("at_risk", ascending=False, kind="stable") if by == "currency" else own
        )

    def hedged(self) -> pd.DataFrame:
        return self.risk.hedges[self.risk.hedges["level"] == LEVEL]

    def currencies(self) -> Table:
        worth = self.risk.exposures.set_index("currency")["value"].to_dict()
        rows = [
            [str(code), *map(self.money, (worth[code], row["at_risk"], row["shortfall"]))]
            for code, row in self.parts("currency").to_dict("index").items()
        ]
        header = ["Currency", "Value", "At risk", "Shortfall"]
        return Table(f"Each currency's part of the {LEVEL}% figures", header, rows)

    def flows(self) -> Table:
        rows = [
            [
                row["currency"],
                *(f"{row.get(n, math.nan):z,.2f}" for n in ("receipts", "payments", "amount")),
                f"{row['rate']:.6g}",
                "" if pd.isna(row["date"]) else f"{row['date']:%Y-%m-%d}",
            ]
            for row in self.risk.exposures.to_dict("records")
        ]
        header = ["Currency", "Receipts", "Payments", "Net", f"Rate in {self.risk.home}", "As of"]
        return Table("The flows as read", header, rows)

    def months(self) -> Table:
        rows = [
            [str(month), self.money(row["at_risk"]), self.money(row["shortfall"])]
            for month, row in self.parts("month").to_dict("index").items()
        ]
        return Table("The same by month", ["Month", "At risk", "Shortfall"], rows)

    def hedges(self) -> Table:
        hedged = self.hedged()
        has_cost = "cost" in hedged and bool(hedged["cost"].notna().any())
        names = ["removed", "remaining", *["cost", "at_risk"] * has_cost]
        rows = [
            [hedge_label(row), *(self.money(row.get(name, math.nan)) for name in names)]
            for row in hedged.to_dict("records")
        ]
        header = [
            "Hedged",
            "Risk removed",
            "Left at risk",
            *["Certain cost", "Both"] * has_cost,
        ]
        title = f"Hedges at {LEVEL}%. The forward rates' cost is certain, and so is no risk"
        if not has_cost:
            title = f"Hedges at {LEVEL}%, at the last rates. Pass --forwards for their cost"
        return Table(title, header, rows if self.risk.losses.any() else [])

    def budget(self) -> Table:
        rows = [
            [
                "All" if row["currency"] == "all" else row["currency"],
                *map(self.money, (row["budget_value"], row["value"])),
                f"{row['chance_of_missing']:.1%}",
                *map(self.money, (row["mean_miss"], row["miss_95"])),
            ]
            for row in ([] if self.risk.budget is None else self.risk.budget.to_dict("records"))
        ]
        header = ["Currency", "At budget", "At last rates", "Chance below", "Mean miss", "95% miss"]
        return Table("The chance of ending below the budget, and by how much", header, rows)

    def stress(self) -> Table:
        limit = self.risk.summary.set_index("level")["at_risk"][99]
        episodes = self.risk.stress.to_dict("records")
        has_gaps = any(row["without"] for row in episodes)
        rows = [
            [
                f"{row['start']:%Y-%m-%d} to {row['end']:%Y-%m-%d}",
                self.money(row["loss"]),
                f"{row['loss'] / limit:.1f}" if limit > 0 else DASH,
                row["mostly"],
                *[row["without"]] * has_gaps,
            ]
            for row in episodes
        ]
        header = ["Episode", "Loss", "Times 99%", "Mostly", *["Without rates"] * has_gaps]
        title = (
            f"If the worst past episodes came again, beside the 99% figure of {self.money(limit)}"
        )
        return Table(title, header, rows)

    def trust(self) -> str:
        replays = self.risk.replays
        if replays.empty and not self.risk.losses.any():
            return "No exposure is open, so there is nothing to replay."
        if replays.empty:
            return "The schedule was not replayed, so nothing here says how far to trust it."
        counts = "; ".join(
            f"the {row['level']}% limit {count(row['breaches'], 'time')} "
            f"({row['replays'] * (100 - row['level']) / 100:.1f} expected, "
            f"{p_clause(row['breaches_p'])})"
            for row in self.risk.summary.to_dict("records")
        )
        shortfall = (
            f"The losses beyond the {LEVEL}% limit were {self.main['shortfall_ratio']:.2f} times "
            f"the expected shortfall ({p_clause(self.main['shortfall_p'])}). "
        )
        is_doubtful = min(self.main["breaches_p"], self.main["shortfall_p"]) < _UNLIKELY
        verdict = (
            f"The losses beyond the limit are more than chance allows, so take the {LEVEL}% "
            "figures as too low."
            if is_doubtful
            else "This many replays say little of the 99% limit."
        )
        return (
            f"Replayed from {count(len(replays), 'past date')} since {replays['cutoff'].min():%Y}, "
            f"with no look-ahead, the schedule breached {counts}. "
            f"{shortfall if pd.notna(self.main['shortfall_ratio']) else ''}Each p is the "
            f"chance of as much if the forecasts were right, and allows for the overlap. {verdict}"
        )

    def text(self) -> str:
        reading = "\n".join(textwrap.fill(line, _WIDTH) for line in self.risk.reading)
        tables = self.limits(), self.budget(), self.currencies(), self.months()
        parts = [
            reading,
            as_text(self.flows()),
            textwrap.fill(self.headline(), _WIDTH),
            *(as_text(_shortened(table)) for table in tables if table.rows),
            *(as_text(table) for table in (self.hedges(), self.stress()) if table.rows),
            textwrap.fill(self.trust(), _WIDTH),
        ]
        return "\n\n".join(filter(None, parts))


def hedge_label(row: Any) -> str:
    """Name a hedge, as ``USD`` or ``50% of all``."""
    return f"{row['share']}% of all" if row["hedged"] == "all" else str(row["hedged"])


def _shortened(table: Table) -> Table:
    if (more := len(table.rows) - _ROWS_SHOWN) <= 4:
        return table
    rest = [f"{more} more", *[""] * (len(table.header) - 1)]
    return Table(table.title, table.header, [*table.rows[:_ROWS_SHOWN], rest])
