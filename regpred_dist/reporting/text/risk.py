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
        self._before = self.main.get("at_risk_before_hedges", self.main["at_risk"])
        self._has_hedges = not math.isclose(self._before, self.main["at_risk"], rel_tol=1e-9)
        # A fully hedged book is left with rounding error, which says nothing of its size.
        size = round(self.main["shortfall"], 5) or round(risk.value, 5)
        self.decimals = int(np.clip(3 - math.floor(math.log10(abs(size) or 1000)), 0, 6))

    def money(self, amount: Any) -> str:
        return DASH if math.isnan(amount) else f"{amount:z,.{self.decimals}f}"

    def dated(self) -> str:
        day = "" if self.risk.date is None else f" at the rates of {self.risk.date:%Y-%m-%d}"
        return f"Risk in {self.risk.home}{day}, on the scenarios of {self.risk.model}"

    def headline(self) -> str:
        home, worth = self.risk.home, self.money(self.risk.value)
        before = f" Before hedges, {self.money(self._before)} {home} is at risk." * self._has_hedges
        if not self.risk.losses.any():
            return f"The flows are worth {worth} {home}, and nothing of that is at risk.{before}"
        return (
            f"At the last rates the flows are worth {worth} {home}. One time "
            f"in twenty they lose over {self.money(self.main['at_risk'])} {home}, and then "
            f"{self.money(self.main['shortfall'])} on average.{before}"
        )

    def against_budget(self) -> str:
        if self.risk.budget is None:
            return ""
        whole = self.risk.budget.iloc[0]
        size = f", by {self.money(whole['mean_miss'])} on average" * bool(whole["mean_miss"])
        return (
            f"The budget of {self.money(whole['budget_value'])} {self.risk.home} is missed in "
            f"{whole['chance_of_missing']:.1%} of the scenarios{size}."
        )

    @property
    def has_failed(self) -> bool:
        """Whether the replays lost more than chance allows."""
        return bool(min(self.main["breaches_p"], self.main["shortfall_p"]) < _UNLIKELY)

    def verdict(self) -> str:
        if not (replays := len(self.risk.replays)):
            return "The limits were not replayed."
        return (
            f"The replays {'failed' if self.has_failed else 'passed'}: the {LEVEL}% limit was "
            f"breached {count(self.main['breaches'], 'time')} in {replays}, where "
            f"{replays * (100 - LEVEL) / 100:.1f} are expected."
        )

    def limits(self) -> Table:
        def figure(row: Any, name: str) -> str:
            return f"{self.money(row[name])} ± {self.money(row[f'{name}_error'])}"

        before = {"At risk before hedges": "at_risk_before_hedges"} if self._has_hedges else {}
        rows = [
            [f"{row['level']}%", figure(row, "at_risk"), figure(row, "shortfall")]
            + [self.money(row[name]) for name in before.values()]
            for row in self.risk.summary.to_dict("records")
        ]
        paths = count(len(self.risk.losses), "path")
        title = f"Losses in {self.risk.home} on {paths}, ± their Monte Carlo error"
        return Table(title, ["Level", "Cash flow at risk", "Expected shortfall", *before], rows)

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
            [
                str(code),
                *map(self.money, (worth.get(code, math.nan), row["at_risk"], row["shortfall"])),
            ]
            for code, row in self.parts("currency").to_dict("index").items()
        ]
        header = ["Factor", "Value", "At risk", "Shortfall"]
        return Table(f"Each factor's part of the {LEVEL}% figures", header, rows)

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
        rows = []
        for row in hedged.to_dict("records"):
            figures = [row["removed"], row["remaining"]]
            figures += [row["cost"], row["remaining"] + row["cost"]] * has_cost
            rows.append([hedge_label(row), *map(self.money, figures)])
        header = [
            "Hedged",
            "Risk removed",
            "Left at risk",
            *["Certain cost", "Both"] * has_cost,
        ]
        title = f"Hedges at {LEVEL}%. The forward rates' cost is certain, and so is no risk"
        if not has_cost:
            title = f"Hedges at {LEVEL}%. Their cost is not known. Pass --forwards for it"
        return Table(title, header, rows if self.risk.losses.any() else [])

    def best_hedges(self) -> Table:
        best = self.risk.best_hedges
        if best.empty:
            return Table("", [], [])
        ratios = best.pivot(index="factor", columns="target", values="ratio").iloc[:, ::-1]
        totals = best.groupby("target").first(skipna=False).iloc[::-1]
        rows = [[str(name), *(f"{x:.0%}" for x in own)] for name, own in ratios.iterrows()]
        figures = {"Left at risk": "at_risk", "Shortfall": "shortfall", "Cost": "cost"}
        rows += [[label, *map(self.money, totals[name])] for label, name in figures.items()]
        header = ["Hedge", *(f"To leave {x}%" if x else "Least risk" for x in ratios)]
        kind = "smallest" if best["cost"].isna().any() else "cheapest"
        title = f"The {kind} further hedges that cut the {LEVEL}% shortfall, on fresh scenarios"
        return Table(title, header, rows)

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
        return Table(
            "The chance that the outcome, with hedges and premiums, is below the budget",
            header,
            rows,
        )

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
        verdict = (
            f"The losses beyond the limit are more than chance allows, so take the {LEVEL}% "
            "figures as too low."
            if self.has_failed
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
            *(
                as_text(table)
                for table in (self.hedges(), self.best_hedges(), self.stress())
                if table.rows
            ),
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
