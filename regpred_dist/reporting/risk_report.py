"""Currency risk as text and as a page."""

from __future__ import annotations

import math
import textwrap
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from ..model.types import Array
from ..storage.folder import output_folder
from ..storage.locations import Location
from ..support.text import count
from .charts.page import render
from .text.formats import as_csv, as_text
from .text.tables import Table

_LEVEL = 95  # of the headline, the contributions and the hedges
_ROWS_SHOWN = 8
_BINS = 60
_HEDGE_NOTE = "A hedge fixes flows at the last rates. Its cost (forward points) is left out."


@dataclass(frozen=True, eq=False, repr=False)
class Risk:
    """What `cash_flow_risk` found. Losses are positive, in the home currency, against `value`.

    Printing it gives the terminal's text, which a notebook shows too.

    Attributes:
        home: The home currency.
        value: Of all flows, at the last rates.
        summary: By ``level``: ``at_risk`` and ``shortfall``, their Monte Carlo errors, and the
            ``breaches`` of that limit in the ``replays``.
        exposures: By ``currency``: the net ``amount``, the last ``rate`` with its ``date``, and
            their ``value``.
        contributions: ``by`` currency and by month, each ``name``'s part of those two figures.
        hedges: The two figures that are left once a ``share`` of what is ``hedged`` is fixed.
        replays: By past ``cutoff``: the limits of the same schedule, and its real ``loss``.
        losses: On each simulated path.
        model: The forecaster's name.
        notices: What the reader should know.

    Examples:
        >>> risk = cash_flow_risk("examples/flows.csv", home="EUR")  # doctest: +SKIP
        >>> risk.summary.set_index("level").loc[95, "at_risk"]  # doctest: +SKIP
    """

    home: str
    value: float
    summary: pd.DataFrame
    exposures: pd.DataFrame
    contributions: pd.DataFrame
    hedges: pd.DataFrame
    replays: pd.DataFrame
    losses: Array
    model: str
    notices: list[str] = field(default_factory=list)

    def write(self, out: Location) -> str:
        """Write ``risk.csv``, the other tables and ``risk.html``.

        Args:
            out: A folder or a URI.

        Returns:
            The page's address.
        """
        folder = output_folder(out)
        folder.write("risk.csv", as_csv(self.summary))
        for name in ("exposures", "contributions", "hedges", "replays"):
            folder.write(f"{name}.csv", as_csv(getattr(self, name)))
        folder.write("risk.html", _Presenter(self).page())
        return folder.shown("risk.html")

    def __repr__(self) -> str:
        return _Presenter(self).text()


class _Presenter:
    def __init__(self, risk: Risk) -> None:
        self.risk, self.main = risk, risk.summary.set_index("level").loc[_LEVEL]
        size = self.main["shortfall"] or abs(risk.value)
        self._decimals = int(np.clip(3 - math.floor(math.log10(abs(size) or 1000)), 0, 6))

    def money(self, amount: Any) -> str:
        return f"{amount:z,.{self._decimals}f}"

    def headline(self) -> str:
        home = self.risk.home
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

    def _parts(self, by: str) -> pd.DataFrame:
        found = self.risk.contributions
        own = found[(found["by"] == by) & (found["level"] == _LEVEL)].set_index("name")
        return (
            own.sort_values("at_risk", ascending=False, kind="stable") if by == "currency" else own
        )

    def _hedged(self) -> pd.DataFrame:
        return self.risk.hedges[self.risk.hedges["level"] == _LEVEL]

    def currencies(self) -> Table:
        worth = self.risk.exposures.set_index("currency")["value"].to_dict()
        left = self._hedged().query("share == 100").set_index("hedged")["at_risk"].to_dict()
        rows = [
            [
                str(code),
                *map(self.money, (worth[code], row["at_risk"], row["shortfall"], left[code])),
            ]
            for code, row in self._parts("currency").to_dict("index").items()
        ]
        header = ["Currency", "Value", "At risk", "Shortfall", "At risk if hedged"]
        return Table(
            f"Who carries the {_LEVEL}% figures, and what hedging each would leave", header, rows
        )

    def months(self) -> Table:
        rows = [
            [str(month), self.money(row["at_risk"]), self.money(row["shortfall"])]
            for month, row in self._parts("month").to_dict("index").items()
        ]
        return Table("The same by month", ["Month", "At risk", "Shortfall"], rows)

    def shares(self) -> str:
        rows = self._hedged().query("hedged == 'all'").to_dict("records")
        left = "; ".join(f"{row['share']}% leaves {self.money(row['at_risk'])}" for row in rows)
        return f"Hedging a share of all flows: {left} at risk. {_HEDGE_NOTE}"

    def trust(self) -> str:
        replays = self.risk.replays
        if replays.empty:
            return "The schedule was not replayed, so nothing here says how far to trust it."
        counts = "; ".join(
            f"the {row['level']}% limit {count(row['breaches'], 'time')} "
            f"({row['replays'] * (100 - row['level']) / 100:.1f} expected)"
            for row in self.risk.summary.to_dict("records")
        )
        return (
            f"Replayed from {count(len(replays), 'past date')} since {replays['cutoff'].min():%Y}, "
            f"with no look-ahead, the schedule breached {counts}. Replays may overlap, so breaches "
            "come in runs, and this many say little of the 99% limit."
        )

    def text(self) -> str:
        def cut(table: Table) -> Table:
            rest = (
                [[f"{more} more", *[""] * (len(table.header) - 1)]]
                if (more := len(table.rows) - _ROWS_SHOWN) > 4
                else []
            )
            return (
                Table(table.title, table.header, table.rows[:_ROWS_SHOWN] + rest) if rest else table
            )

        tables = [
            as_text(cut(t)) for t in (self.limits(), self.currencies(), self.months()) if t.rows
        ]
        headline, *words = (
            textwrap.fill(x, 88) for x in (self.headline(), self.shares(), self.trust())
        )
        return "\n\n".join([headline, *tables, *words])

    def page(self) -> str:
        parts = {by: self._parts(by)["at_risk"] for by in ("currency", "month")}
        hedged = self._hedged()
        labels = [
            f"{s}% of all" if h == "all" else h
            for h, s in zip(hedged["hedged"], hedged["share"], strict=True)
        ]
        left = pd.Series([self.main["at_risk"], *hedged["at_risk"]], ["Nothing", *labels])
        exposures = [
            [
                row["currency"],
                f"{row['amount']:,.2f}",
                f"{row['rate']:.6g}",
                "" if pd.isna(row["date"]) else f"{row['date']:%Y-%m-%d}",
                self.money(row["value"]),
            ]
            for row in self.risk.exposures.to_dict("records")
        ]
        header = ["Currency", "Net amount", f"Rate in {self.risk.home}", "Of", "Value"]
        return render(
            "risk.html",
            show=self,
            risk=self.risk,
            level=_LEVEL,
            histogram=self._histogram(),
            bars={name: self._bars(values) for name, values in (parts | {"hedge": left}).items()},
            replays=self._replay_points(),
            exposures=Table("The flows at the last rates", header, exposures),
        )

    def _bars(self, values: pd.Series) -> list[dict[str, Any]]:
        """Places are in percent of the chart's width."""
        low, high = min([0, *values]), max([0, *values])
        scale = 100 / (high - low or 1)
        return [
            {
                "name": name,
                "text": self.money(x),
                "left": (min(x, 0) - low) * scale,
                "width": abs(x) * scale,
                "negative": x < 0,
            }
            for name, x in values.items()
        ]

    def _histogram(self) -> dict[str, Any] | None:
        """Of the change in value, so that losses are on the left."""
        changes = -self.risk.losses
        low, high = np.quantile(changes, [0.002, 0.998])
        if low == high:
            return None
        counts, edges = np.histogram(changes, _BINS, (low, high))
        step = 10.0 ** math.floor(math.log10((high - low) / 2))
        step *= next(each for each in (1, 2, 5, 10) if (high - low) / (each * step) <= 5)
        ticks = np.arange(math.ceil(low / step), math.floor(high / step) + 1) * step

        def place(x: float) -> float:
            return float(100 * (x - low) / (high - low))

        return {
            "bins": list(
                zip(100 * counts / counts.max(), edges[1:] <= -self.main["at_risk"], strict=True)
            ),
            "ticks": [(place(tick), self.money(tick)) for tick in ticks if 5 < place(tick) < 95],
            "limits": [
                (place(-row["at_risk"]), row["level"])
                for row in self.risk.summary.to_dict("records")
            ],
        }

    def _replay_points(self) -> dict[str, Any] | None:
        """Places are in percent of the chart, from its top left."""
        replays = self.risk.replays.sort_values("cutoff")
        curves = replays[["loss", f"at_risk_{_LEVEL}", "at_risk_99"]].to_numpy(float)
        if len(replays) < 2 or not np.ptp(curves):
            return None
        high, low = max(curves.max(), 0), min(curves.min(), 0)
        ys = 3 + 94 * (high - curves) / (high - low)
        days = replays["cutoff"].to_numpy("datetime64[D]").astype(float)
        xs = 1 + 98 * (days - days[0]) / np.ptp(days)
        titles = [
            f"{day:%Y-%m-%d}: {self.money(loss)}"
            for day, loss in zip(replays["cutoff"], curves[:, 0], strict=True)
        ]
        return {
            "dots": list(zip(xs, ys[:, 0], curves[:, 0] > curves[:, 1], titles, strict=True)),
            "lines": [
                " ".join(f"{x:.2f},{y:.2f}" for x, y in zip(xs, own, strict=True))
                for own in ys.T[1:]
            ],
            "zero": 3 + 94 * high / (high - low),
            "ends": [f"{day:%Y-%m}" for day in replays["cutoff"].iloc[[0, -1]]],
            "top": self.money(high),
        }
